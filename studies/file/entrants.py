"""The solvers of a stage. An entry with `winners_of` stands for the winners of an earlier stage."""

from collections.abc import Mapping
from typing import Any, NamedTuple
from unicodedata import normalize

from instances.errors import unknown
from solver.parameters.ranges import Params
from studies.file.document import Document, KeyPath
from studies.file.schema import WinnersTable, as_list
from studies.study import Study

Winners = Mapping[str, Params]  # by the name of the study that found them


class Entrant(NamedTuple):
    """A solver's table in a stage."""

    entry: int  # its index in the file's list
    table: Any
    source: Study | None = None  # whose winner it is
    inherited: tuple[str, ...] = ()  # the parameters that it has from there


class Calibrated(NamedTuple):
    """A study of an earlier stage, with the table of the solver that it calibrates."""

    study: Study
    table: dict[str, Any]


def entrants_of(
    document: Document, entries: Any, place: KeyPath, earlier: Mapping[str, list[Calibrated]], winners: Winners
) -> list[Entrant]:
    """Spells out a list of solvers.

    Args:
        document: The whole file.
        entries: The list, as the file has it.
        place: Where it stands in the file.
        earlier: What each earlier stage calibrates, by the stage's name.
        winners: Those found so far. For any other, its study's starting values stand in.
    """
    entrants = []
    for index, table in enumerate(as_list(entries)):
        if not isinstance(table, dict) or "winners_of" not in table:
            entrants.append(Entrant(index, table))
            continue
        entry = document.validate(WinnersTable, table, *place, index)
        for source in _sources(document, entry.winners_of, earlier, (*place, index)):
            entrants.append(_winner(index, entry, source, winners))
    return entrants


def _sources(
    document: Document, name: str, earlier: Mapping[str, list[Calibrated]], place: KeyPath
) -> list[Calibrated]:
    """`name` is that of a stage, or "stage.label" for one of its solvers."""
    known = {stage: sources for stage, sources in earlier.items() if sources}
    for stage, sources in earlier.items():
        for source in sources:
            known[f"{stage}.{source.study.contenders[0].label}"] = [source]
    if found := known.get(name) or known.get(normalize("NFC", name)):
        return found
    cause = f"{unknown('stage', name, known)}; it must come earlier, and tune, sweep or run the table"
    raise document.error(cause, *place, "winners_of")


def _winner(index: int, entry: WinnersTable, source: Calibrated, winners: Winners) -> Entrant:
    start = source.study.contenders[0]
    params = winners.get(source.study.name, start.params)
    label = entry.label or start.label
    if entry.suffix:
        label += f" {entry.suffix}"
    table = source.table | {"label": label, "params": params | entry.params}
    inherited = tuple(name for name in params if name not in entry.params)
    return Entrant(index, table, source.study, inherited)
