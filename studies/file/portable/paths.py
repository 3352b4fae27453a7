"""Where a study's keys name files, and what the files that shoptune makes for a study are called."""

from collections.abc import Iterator
from typing import Any

from instances.files.suffixes import safe_stem
from instances.opaque import OPAQUE, OpaqueInstance
from instances.problem import Problem
from studies.file.schema import as_list

INSTANCE_KEYS = ("instances", "test_instances")
SOLVER_KEYS = ("solvers", "baselines")
INPUTS = "shoptune-inputs"  # a folder beside the study file


def instance_path(instance: Problem) -> str:
    """Relative to the study file. It differs for different instances of one name."""
    if isinstance(instance, OpaqueInstance):
        return f"{INPUTS}/{instance.edition[:12]}/{instance.file_name}"
    return f"{INPUTS}/{safe_stem(instance.name)}-{instance.edition[:12]}.json"


def instance_entry(instance: Problem) -> dict[str, Any]:
    """What a copy of the study lists under `instances`."""
    entry: dict[str, Any] = {"path": instance_path(instance), "name": instance.name}
    if isinstance(instance, OpaqueInstance):
        entry |= {"format": OPAQUE, "text": instance.text, "number": instance.number}
        entry["arguments"] = list(instance.arguments) or None
        if instance.path is None:
            del entry["path"]
    return {key: value for key, value in entry.items() if value is not None}


def study_tables(data: dict[str, Any]) -> list[dict[str, Any]]:
    """The tables of a checked study file that hold a study's keys: the top, and each stage."""
    return [data, *data.get("stages", [])]


def solver_tables(data: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """All solvers and baselines in a checked study file."""
    for table in study_tables(data):
        for key in SOLVER_KEYS:
            yield from (entry for entry in as_list(table.get(key, [])) if isinstance(entry, dict))
