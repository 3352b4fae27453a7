"""Facts about the public instances: sets, bounds and best-known makespans. Credits are in docs/instances.md."""

import csv
import re
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files

from instances.curve import COUNT, MACHINE, Curve
from instances.errors import InputError, unknown
from instances.model import Instance
from instances.model.identity import curve_fingerprint

LEARNING_SUFFIX = "-le"
_WITH_OPERATORS = re.compile(r"(.+)-op([1-9]\d{0,5})", re.ASCII)


@dataclass(frozen=True)
class Entry:
    name: str
    sets: tuple[str, ...]
    jobs: int
    operations: int
    lower_bound: float | None
    best_known: float | None
    fingerprint: str
    source: str
    path: str
    base: str | None = None  # the entry that this one extends; it has no file of its own
    curve: Curve | None = None  # by which its machines learn
    operators: int | None = None  # that it is given; with neither these nor a curve, it gets workers who learn


@cache
def entries() -> dict[str, Entry]:
    """The published instances, then the sets `paper`, `position-learning` and `operators`."""
    published = [
        Entry(
            row["name"],
            tuple(row["sets"].split()),
            int(row["jobs"]),
            int(row["operations"]),
            float(row["lower_bound"]) if row["lower_bound"] else None,
            float(row["best_known"]) if row["best_known"] else None,
            row["fingerprint"],
            row["source"],
            row["path"],
        )
        for row in _rows("catalogue.csv")
    ]
    paper = [_extended(entry, ("paper",)) for entry in published if "fjsp33" in entry.sets]
    named = {entry.name: entry for entry in published + paper}
    positional = [_positional(named[row["name"]], row) for row in _rows("position_learning.csv")]
    staffed = [_solved_with_operators(named[row["name"]], row) for row in _rows("operators.csv")]
    return named | {entry.name: entry for entry in positional + staffed}


def find(name: str) -> Entry | None:
    """The entry of that name. Any FJSP entry can be asked for with workers: as NAME-le, or as NAME-op3."""
    name = name.lower()
    if name in entries():
        return entries()[name]
    match = _WITH_OPERATORS.fullmatch(name)
    base = entries().get(match[1] if match else name.removesuffix(LEARNING_SUFFIX))
    if not base or base.base or "workers" in base.sets:
        return None
    return _with_operators(base, int(match[2])) if match else _extended(base, ())


def set_names() -> list[str]:
    return sorted({name for entry in entries().values() for name in entry.sets})


def members(set_name: str) -> list[Entry]:
    found = [entry for entry in entries().values() if set_name.lower() in entry.sets]
    if not found:
        raise InputError(unknown("set", set_name, set_names()))
    return found


def identify(instance: Instance) -> Entry | None:
    """The published instance with the same content. Names play no part."""
    return _by_fingerprint().get(instance.fingerprint)


@cache
def _by_fingerprint() -> dict[str, Entry]:
    return {entry.fingerprint: entry for entry in entries().values() if entry.fingerprint}


def _extended(entry: Entry, sets: tuple[str, ...]) -> Entry:
    name = entry.name + LEARNING_SUFFIX
    return replace(entry, name=name, sets=sets, lower_bound=None, best_known=None, fingerprint="", base=entry.name)


def _with_operators(entry: Entry, count: int) -> Entry:
    return replace(_extended(entry, ()), name=f"{entry.name}-op{count}", operators=count)


def _solved_with_operators(entry: Entry, row: dict[str, str]) -> Entry:
    optimum = float(row["optimum"])
    staffed = _with_operators(entry, int(row["operators"]))
    return replace(
        staffed, sets=("operators",), lower_bound=optimum, best_known=optimum, fingerprint=row["fingerprint"]
    )


def _positional(entry: Entry, row: dict[str, str]) -> Entry:
    """NAME-pl1 has the exponent -0.1, and so on."""
    curve = Curve(COUNT, MACHINE, exponent=float(row["exponent"]), round_to=0.01)
    return replace(
        entry,
        name=f"{entry.name}-pl{row['exponent'].removeprefix('-0.')}",
        sets=("position-learning",),
        lower_bound=None,
        best_known=float(row["best_known"]),
        fingerprint=curve_fingerprint(entry.fingerprint, curve),
        base=entry.name,
        curve=curve,
    )


def _rows(table: str) -> list[dict[str, str]]:
    return list(csv.DictReader(files(__name__).joinpath(table).read_text("utf-8").splitlines()))
