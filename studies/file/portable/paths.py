"""Where a study's keys name files, and what the files that shoptune makes for a study are called."""

from collections.abc import Iterator
from typing import Any

from instances.interface import AnyInstance
from solver.problems.registry import problem_of
from studies.keys import as_list

INSTANCE_KEYS = ("instances", "test_instances")
SOLVER_KEYS = ("solvers", "baselines")
INPUTS = "shoptune-inputs"  # a folder beside the study file


def instance_entry(instance: AnyInstance) -> dict[str, Any]:
    """What a copy of the study lists under `instances`. Its path is relative to the study file."""
    entry = problem_of(instance).source_keys(instance)
    if "path" in entry:
        entry["path"] = f"{INPUTS}/{entry['path']}"
    return entry


def as_solver_table(entry: Any) -> Any:
    """An entry under one of the `SOLVER_KEYS`, where a name or a function alone stands for a table."""
    return {"name": entry} if isinstance(entry, str) or callable(entry) else entry


def study_tables(data: dict[str, Any]) -> list[dict[str, Any]]:
    """The tables of a checked study file that hold a study's keys: the top, and each stage."""
    return [data, *data.get("stages", [])]


def solver_tables(data: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """All solvers and baselines in a checked study file."""
    for table in study_tables(data):
        for key in SOLVER_KEYS:
            yield from (entry for entry in as_list(table.get(key, [])) if isinstance(entry, dict))
