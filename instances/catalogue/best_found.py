"""The best makespans that shoptune has found, where none is published or the published one is beaten.

Each has its checked schedule in benchmarks/best-found, and benchmarks/best_found.py keeps the two in step.
"""

import csv
from functools import cache
from importlib.resources import files

from instances.model import Instance


def best_found(instance: Instance) -> float | None:
    """For the same content. Names play no part."""
    return _by_fingerprint().get(instance.fingerprint)


@cache
def _by_fingerprint() -> dict[str, float]:
    rows = csv.DictReader(files("instances.catalogue").joinpath("best_found.csv").read_text("utf-8").splitlines())
    return {row["fingerprint"]: float(row["makespan"]) for row in rows}
