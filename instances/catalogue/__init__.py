"""Facts about the public instances: sets, bounds and best-known makespans. Credits are in docs/instances.md."""

import csv
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files

from instances.errors import InputError, unknown
from instances.model import Instance

LEARNING_SUFFIX = "-le"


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
    base: str | None = None  # the entry that this one extends with learning workers; it has no file of its own


@cache
def entries() -> dict[str, Entry]:
    """The published instances, then the set `paper`."""
    rows = csv.DictReader(files(__name__).joinpath("catalogue.csv").read_text("utf-8").splitlines())
    published = [
        Entry(
            row["name"],
            tuple(row["sets"].split()),
            int(row["jobs"]),
            int(row["operations"]),
            float(row["lower_bound"]) if row["lower_bound"] else None,
            float(row["best_known"]),
            row["fingerprint"],
            row["source"],
            row["path"],
        )
        for row in rows
    ]
    paper = [_extended(entry, ("paper",)) for entry in published if "fjsp33" in entry.sets]
    return {entry.name: entry for entry in published + paper}


def find(name: str) -> Entry | None:
    """The entry of that name. Any FJSP entry can be asked for with learning workers, as NAME-le."""
    name = name.lower()
    if name in entries():
        return entries()[name]
    base = entries().get(name.removesuffix(LEARNING_SUFFIX))
    return _extended(base, ()) if base and not base.base and "workers" not in base.sets else None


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
    return {entry.fingerprint: entry for entry in entries().values() if not entry.base}


def _extended(entry: Entry, sets: tuple[str, ...]) -> Entry:
    name = entry.name + LEARNING_SUFFIX
    return replace(entry, name=name, sets=sets, lower_bound=None, best_known=None, fingerprint="", base=entry.name)
