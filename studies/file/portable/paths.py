"""Where a study's keys name files, and what the files that shoptune makes for a study are called."""

from collections.abc import Iterator
from typing import Any

from instances.files.suffixes import safe_stem
from instances.model import Instance
from studies.file.schema import as_list

INSTANCE_KEYS = ("instances", "test_instances")
SOLVER_KEYS = ("solvers", "baselines")
INPUTS = "shoptune-inputs"  # a folder beside the study file


def instance_path(instance: Instance) -> str:
    """Relative to the study file. It differs for different instances of one name."""
    return f"{INPUTS}/{safe_stem(instance.name)}-{instance.edition[:12]}.json"


def study_tables(data: dict[str, Any]) -> list[dict[str, Any]]:
    """The tables of a checked study file that hold a study's keys: the top, and each stage."""
    return [data, *data.get("stages", [])]


def solver_tables(data: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """All solvers and baselines in a checked study file."""
    for table in study_tables(data):
        for key in SOLVER_KEYS:
            yield from (entry for entry in as_list(table.get(key, [])) if isinstance(entry, dict))
