"""What to say when a study runs in a workspace that has runs already: what an edit changes, and what is shared."""

import shlex
import shutil
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from math import comb
from pathlib import Path
from sqlite3 import Connection

from harness.defaults import WORKSPACE
from harness.driver.outputs import BEST_PARAMS, write_winner
from solver.criterion import rpd
from solver.isolation.reading import is_withheld
from solver.needs import time_mark_of
from studies.kinds.registry import kind_of, uncovered_caution
from studies.study import Study
from tracking.ledger.earlier_references import Move
from tracking.ledger.history import Variant
from tracking.ledger.reader import StudyRecords, outside_files, study_names
from tracking.records.definition import Definition, StoredSolver
from tracking.records.overview import first_names
from tracking.workspace import Workspace

PREVIOUS = "previous"  # as in NAME@previous
_MOST_PATHS = 3


def variant_of(solver: StoredSolver) -> Variant:
    """What the ledger's results know of `solver`."""
    return Variant.of(solver.name, solver.version, solver.params, solver.objective.as_stored())


def edit_cautions(ledger: Connection, study: Study, workspace: Workspace) -> list[str]:
    """Warnings, if the solvers, instances or published numbers of `study` differ from those in `ledger`."""
    if study.name not in study_names(ledger):
        return []
    records = StudyRecords(ledger, study.name)
    before = records.definition()
    now = study.definition
    cautions = _instance_cautions(before, now) + _rival_cautions(before, now) + _reported_cautions(before, now)
    kept = set(map(variant_of, now.all_solvers))
    changes = [_change(solver, now) for solver in before.all_solvers if variant_of(solver) not in kept]
    if not changes or not records.counts()["runs"]:
        return cautions
    caution = f"{'; '.join(changes)}. The earlier runs leave the export and the report, but stay in the workspace."
    can_compare = before.criterion.limits == now.criterion.limits
    if can_compare and kind_of(now).compared_stages(now) and kind_of(before).compared_stages(before):
        caution += f" After this run, see whether the change helped: {command_line('compare', study.name, workspace)}"
    return [caution, *cautions]


def _change(old: StoredSolver, now: Definition) -> str:
    new = next((solver for solver in now.all_solvers if solver.label == old.label), None)
    if new is None:
        return f"{old.label} is no longer in the study"
    if time_mark_of(new.version) != time_mark_of(old.version):
        return f"{old.label} is timed under another limit"
    if (new.name, new.version) != (old.name, old.version):
        return f"{old.label} has changed from version {old.version} to {new.version}"
    names = [name for name in old.params | new.params if old.params.get(name) != new.params.get(name)]
    return f"{old.label} has changed its {', '.join(names) or 'objective'}"


def _instance_cautions(before: Definition, now: Definition) -> list[str]:
    """A reference goes by its instance's name, so one from a file outlasts a change of the instance."""
    earlier = before.all_instances
    changed = [name for name, digest in now.all_instances.items() if earlier.get(name, digest) != digest]
    given = [name for name in changed if now.references[name].source == "given"]
    stale = [name for name in given if now.references[name].value == before.references[name].value]
    if not changed:
        return []
    caution = f"These instances have changed since the study last ran, and are solved again: {first_names(changed)}."
    if stale:
        caution += f" The references that you give for {len(stale)} of them are still those of the earlier instances."
    return [caution]


def _rival_cautions(before: Definition, now: Definition) -> list[str]:
    earlier, present = len(before.solvers), len(now.solvers)
    if not 1 < earlier < present:
        return []
    return [
        f"With {present} solvers, Holm's correction is over {comb(present, 2)} pairs and not {comb(earlier, 2)}. "
        "So each earlier p may rise, and a difference that was significant may no longer be."
    ]


def _reported_cautions(before: Definition, now: Definition) -> list[str]:
    cautions = []
    earlier = {entry.label: entry for entry in before.reported}
    both = before.instances.keys() & now.instances.keys()
    for entry in now.reported:
        if entry.label not in earlier:
            continue
        old, new = ([row for row in each.rows if row.instance in both] for each in (earlier[entry.label], entry))
        if old != new:
            cautions.append(f"{entry.file} has changed. Its numbers replace those that were stored for {entry.label}.")
    return cautions


def reference_cautions(moves: Sequence[Move], study: Study, workspace: Workspace) -> list[str]:
    """A warning, if `study` has ended with other references than it did before. It shows the largest of the `moves`."""
    criterion = study.criterion
    if not moves or criterion.is_plain:
        return []
    largest = max(moves, key=lambda move: abs(rpd(move.now, move.before)))
    costs = [criterion.shown(largest.before), criterion.shown(largest.now)]
    before, now = (f"{cost:.7g}" for cost in costs)
    if before == now:
        before, now = map(repr, costs)
    is_found = study.references[largest.instance].value is None
    cause = "It is the best value found, so it changes with the study's runs. " if is_found else ""
    return [
        f"The reference has moved on {len(moves)} of {len(study.all_instances)} instances since {study.name} last "
        f"finished, and with it the RPDs there: on {largest.instance} from {before} to {now}. {cause}"
        f"To keep the earlier numbers: {command_line('freeze', study.name, workspace)} --previous"
    ]


def command_line(verb: str, name: str, workspace: Workspace) -> str:
    """What the user would type here, to do that to the study `name`."""
    words = ["shoptune", verb, name]
    folder = workspace.folder
    if folder != Workspace(WORKSPACE).folder:
        words += ["--workspace", str(folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder)]
    return shlex.join(words)


def restart_cautions(ledger: Connection, study: Study) -> list[str]:
    """A warning, if running `study` would replace a search that `ledger` holds under its name."""
    if study.name not in study_names(ledger):
        return []
    stored = StudyRecords(ledger, study.name).study()
    cause = kind_of(study).why_it_starts_anew(stored.definition, study.definition)
    notice = (
        f"Running {study.name} again starts another search, since {cause}. Its trials replace those of the stored "
        "one in the export and the report; to keep both, give the study another name."
    )
    search = study.definition.search
    if search and study.name not in search.learn_from:
        notice += f' To build on its runs, add learn_from = ["{study.name}"] to [tune].'
    return [notice] if cause else []


def keep_winner(ledger: Connection, name: str, folder: Path) -> Path | None:
    """Saves the stored winner as best-1.toml, or under the next free number."""
    if not (folder / BEST_PARAMS).is_file():
        write_winner(StudyRecords(ledger, name).study(), folder)
    if not (folder / BEST_PARAMS).is_file():
        return None
    names = (folder / BEST_PARAMS.replace(".", f"-{number}.") for number in count(1))
    return Path(shutil.copyfile(folder / BEST_PARAMS, next(path for path in names if not path.exists())))


def name_cautions(ledger: Connection, study: Study) -> list[str]:
    """A warning, if `study` has an instance whose content it, or a study in `ledger`, knows under other names.

    Such instances share their runs. That is wrong only for a solver that reads names, and we cannot see into all.
    """
    solvers = [contender.solver for contender in study.contenders + study.baselines]
    unknown = {solver.version: solver.name for solver in solvers if not solver.built_in and not solver.reads_names}
    if not unknown:
        return []
    known_as: dict[str, set[tuple[str, str]]] = defaultdict(set)  # names and editions, by digest
    for instance in study.all_instances:
        known_as[instance.digest].add((instance.name, instance.edition))
    for name in study_names(ledger):
        records = StudyRecords(ledger, name)
        definition = records.definition()
        if any(solver.version in unknown for solver in definition.all_solvers):
            for instance_name, digest in definition.all_instances.items():
                if digest in known_as:
                    known_as[digest].add((instance_name, records.edition(instance_name)))
    shared = [instance.name for instance in study.all_instances if len(known_as[instance.digest]) > 1]
    if not shared:
        return []
    return [
        f"The runs on {', '.join(shared)} are shared with an instance that differs only in names. If the results of "
        f"{' or '.join(unknown.values())} depend on names, add `reads_names = true` to its table."
    ]


def reading_cautions(ledger: Connection, study: Study) -> list[str]:
    """A warning for each solver whose runs were seen to read files that neither its version nor a caution names."""
    solvers = {each.solver.version: each.solver for each in study.contenders + study.baselines}
    cautions = []
    for version, solver in solvers.items():
        named = " ".join(solver.uncovered)
        paths = outside_files(ledger, version)
        if read := [path for path in paths if not is_withheld(path) and f"{path}," not in named]:
            cautions.append(
                uncovered_caution(
                    [solver.name], [f"{first_names(read, _MOST_PATHS)}, which its runs have read or looked for"]
                )
            )
        if withheld := [path for path in paths if is_withheld(path)]:
            cautions.append(
                f"Runs of {solver.name} looked for {first_names(withheld, _MOST_PATHS)} in vain, "
                "so their results may be wrong. "
                "A run gets only copies of its solver's files from the study's folder; list further ones in `files`."
            )
    return cautions
