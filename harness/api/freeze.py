"""Writing a study's references to a file that the study can name, so that its RPDs stay."""

import os
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from harness.api.results import reading
from harness.defaults import WORKSPACE
from instances.arguments import as_path, check_flags
from instances.errors import InputError
from instances.files.access import check_writable, read_text, write_text
from instances.files.suffixes import check_suffix
from studies.file.tables.references import references_text
from tracking.ledger.earlier_references import movable_references, previous_references
from tracking.ledger.reader import StudyRecords, file_studies
from tracking.records.definition import StoredStudy


def freeze(
    name: str, workspace: str | Path = WORKSPACE, *, out: str | Path | None = None, previous: bool = False
) -> Path:
    """Writes the references of a finished study to a CSV file.

    Once the study's key `references` names that file, further budgets, solvers and instances change no RPD.

    Args:
        name: The study's name. Each stage of a file is a study with references of its own.
        workspace: The folder that the study was run in.
        out: The .csv file to write; by default NAME-references.csv. An existing file may only gain rows.
        previous: Whether to write the references as they were before they last moved.

    Returns:
        The file's path.

    Raises:
        InputError: The study has no such references, or the file holds something else.

    Example:
        >>> import shoptune
        >>> keys = {"name": "kept", "instances": ["gen-4x3-1"], "solvers": ["ga"], "budget": {"evaluations": 200}}
        >>> _ = shoptune.run_study(keys, cpus=1, quiet=True)
        >>> keys["references"] = str(shoptune.freeze("kept"))
        >>> set(shoptune.run_study(keys, cpus=1, quiet=True).runs["reference_source"])
        {'given'}
    """
    check_flags(previous=previous)
    if out is not None:
        out = as_path("out", out)
        check_suffix(out, "the references", [".csv"])
    with reading(name, workspace) as records:
        text = references_text(_references(records, previous), records.definition().criterion)
    path = out or Path(f"{name}-references.csv")
    check_writable(path)
    if path.is_file() and not set(read_text(path).splitlines()) <= set(text.splitlines()):
        raise InputError(
            f"{path}: it holds lines that would be lost. To keep those references, name this file in the study's key "
            "`references`; to write the present ones, choose another file with --out"
        )
    write_text(path, text)
    return path


def _references(records: StudyRecords, previous: bool) -> dict[str, float]:
    study = records.study()
    if study.definition.criterion.is_plain:
        raise InputError(f"{study.name} is scored by plain means, which depend on no reference")
    is_finished = study.state == "finished"
    references = movable_references(records) if is_finished else {}
    if previous:
        earlier = previous_references(records)
        if not earlier:
            raise InputError(f"{study.name} has no earlier references; leave out --previous for the present ones")
        return references | earlier
    if not is_finished:
        raise InputError(f"{study.name} has not finished, so its references may still move; run it to its end first")
    if not references:
        cause = "a search keeps those of its training instances" if study.definition.search else "no run has succeeded"
        raise InputError(f"{study.name} has no references to freeze: {cause}")
    return references


def next_steps(name: str, workspace: str | Path, path: Path) -> list[str]:
    """What to tell the user who has frozen the study `name` into the file at `path`."""
    with reading(name, workspace) as records:
        study = records.study()
        other_stages = [other for other in file_studies(records.connection, name) if other != name]
    folder = Path(study.folder).resolve()
    named = _own_keys(study).get("references")
    if isinstance(named, str) and (folder / Path(named).expanduser()).resolve() == path.resolve():
        lines = ["The study names this file already."]
    else:
        place = "to this stage's table in the study file" if study.definition.stage else "at the top of the study file"
        replacing = ", in place of its present references" if named else ""
        line = tomli_w.dumps({"references": os.path.relpath(path.resolve(), folder)}).strip()
        lines = [f"Add this line {place}{replacing}, and run the study again:", line]
    if study.definition.objective.front:
        lines.append("These are hypervolumes in the study's present boxes, and hold only as long as those stay.")
    if other_stages:
        lines.append(f"The other stages have references of their own: {', '.join(other_stages)}")
    return lines


def _own_keys(study: StoredStudy) -> dict[str, Any]:
    """As its file had them when it last ran. A stage's keys overrule those at the top."""
    try:
        keys = tomllib.loads(study.text)
    except tomllib.TOMLDecodeError:  # an irace scenario
        return {}
    stage = study.definition.stage
    if not stage:
        return keys
    tables = keys.get("stages", [])
    for number, table in enumerate(tables, 1):
        own_name = table.get("name") or f"stage-{number}"
        if f"{study.name}.".startswith(f"{stage.of}.{own_name}."):
            return keys | table
    main = [table for table in tables if table.get("main")] or tables[-1:]
    return keys | (main[0] if main else {})
