"""A copy of a study that needs nothing else: its file, instances, parameter files and solvers' code."""

import os
from collections.abc import Iterator, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

import tomli_w

from instances.files.access import read_bytes, read_text
from instances.files.suffixes import safe_stem
from instances.interface import AnyInstance
from solver.custom.bundle import Bundle
from solver.interface import Solver
from solver.keys import stable_hash
from studies.file.document import Document
from studies.file.portable.paths import INPUTS, INSTANCE_KEYS, instance_entry, solver_tables, study_tables
from studies.file.solver_tables import read_params
from studies.keys import as_list
from studies.study import Study
from tracking.records.study_copy import StudyCopy

_LEVELS_UP = 2  # from the study's folder, within which a solver's outside files are copied too
_MOST_OUTSIDE_BYTES = 16 * 2**20  # of each of them


def copy_study(document: Document, name: str, stages: Sequence[Sequence[Study]]) -> StudyCopy:
    """Copies the study `name`, which was read from `document`. `stages` has the studies of each stage, or it alone."""
    folder = Path(os.path.abspath(document.path.parent))
    data = deepcopy(document.data) | {"name": name}
    files = _copy_named_files(data, folder)
    instances = _copy_instances(data, [studies[0] for studies in stages])
    outside: set[str] = set()
    for solver in _solvers([study for studies in stages for study in studies]):
        files |= solver.files
        outside.update(solver.outside)

    near = [Path(path) for path in sorted(outside) if _is_near(Path(path), folder)]
    root = Path(os.path.commonpath([folder, *near]))
    home = folder.relative_to(root)
    files = {(home / path).as_posix(): file for path, file in files.items()}
    files |= Bundle.of(root, near).files
    study_file = (home / f"{name}.toml").as_posix()
    while study_file in files:
        study_file += ".toml"
    files[study_file] = tomli_w.dumps(data).encode(), False
    placed = {(home / path).as_posix(): instance for path, instance in instances.items()}
    return StudyCopy(study_file, files, placed, tuple(sorted(outside - set(map(str, near)))))


def repeatable_text(document: Document) -> str:
    """The text of `document`, with the values of the parameter files that it names; those change with every search."""
    folder = document.path.parent
    data = deepcopy(document.data)
    for table in solver_tables(data):
        if isinstance(table.get("params"), str) and (folder / table["params"]).is_file():
            table["params"] = read_params(folder / table["params"]).params
    text = document.text
    if data != document.data:
        text = tomli_w.dumps({"name": document.path.stem} | data)
    for path in dict.fromkeys(starts[index] for starts, index in _start_files(data, folder)):
        lines = [f"Save this as {path!r}:", *read_text(folder / path).splitlines()]
        text += "\n" + "".join(f"# {line}\n" for line in lines)
    return text


def _copy_named_files(data: dict[str, Any], folder: Path) -> dict[str, tuple[bytes, bool]]:
    """The files of parameters, references and published results. `data` is changed to name the copies."""
    places: list[tuple[Any, Any]] = list(_start_files(data, folder))
    for table in solver_tables(data):
        for key in ("params", "results"):
            if isinstance(table.get(key), str) and (folder / table[key]).is_file():
                places.append((table, key))
    places += [(table, "references") for table in study_tables(data) if isinstance(table.get("references"), str)]
    files = {}
    for holder, key in places:
        source = folder / holder[key]
        content = bytes(read_bytes(source))
        unpacked = Path(source.name.removesuffix(".gz"))
        holder[key] = f"{INPUTS}/{stable_hash(content.hex())[:12]}/{safe_stem(unpacked.stem)}{unpacked.suffix}"
        files[holder[key]] = content, False
    return files


def _start_files(data: dict[str, Any], folder: Path) -> Iterator[tuple[list[Any], int]]:
    """Each list `tune.start` with the index of a file in it."""
    for table in study_tables(data):
        tune = table.get("tune")
        starts = as_list(tune.get("start", [])) if isinstance(tune, dict) else []
        for index, start in enumerate(starts):
            if isinstance(start, str) and (folder / start).is_file():
                table["tune"]["start"] = starts
                yield starts, index


def _copy_instances(data: dict[str, Any], studies: Sequence[Study]) -> dict[str, AnyInstance]:
    """All instances of `studies`, one for each stage, by their paths in the copy. `data` is changed to list those."""
    tables = data.get("stages") or [data]
    instances = {}
    for key in INSTANCE_KEYS:
        data.pop(key, None)
        for table, study in zip(tables, studies, strict=True):
            table.pop(key, None)
            for instance in getattr(study, key):
                entry = instance_entry(instance)
                told = {"factors": study.factors.get(instance.name), "family": study.families.get(instance.name)}
                entry |= {name: value for name, value in told.items() if value}
                table.setdefault(key, []).append(entry)
                if "path" in entry:
                    instances[entry["path"]] = instance
    return instances


def _solvers(studies: Sequence[Study]) -> Iterator[Solver]:
    for study in studies:
        timed = [budget.time_of for budget in study.budgets if budget.time_of]
        yield from (contender.solver for contender in [*study.contenders, *study.baselines, *timed])


def _is_near(file: Path, folder: Path) -> bool:
    """Whether a study may well reach `file` by a relative path, as with `../solver.py`."""
    shared = Path(os.path.commonpath([file, folder]))
    is_close = len(shared.parts) > 1 and len(folder.parts) - len(shared.parts) <= _LEVELS_UP
    return is_close and file.is_file() and os.access(file, os.R_OK) and file.stat().st_size <= _MOST_OUTSIDE_BYTES
