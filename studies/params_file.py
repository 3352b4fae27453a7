"""The file that holds a tuned configuration. `solve --params` and a study's `params = "FILE"` read it."""

import json
from pathlib import Path
from typing import Any

from instances.files import write_text
from solver.parameters import Params
from studies.document import Document
from studies.schema import Table


class ParamsFile(Table):
    name: str | None = None
    params: dict[str, Any]


def read_params(path: Path) -> ParamsFile:
    document = Document.read(path)
    return document.validate(ParamsFile, document.data)


def write_params(path: Path, solver_name: str, params: Params) -> None:
    lines = [f"name = {_toml(solver_name)}", "", "[params]"]
    lines += [f"{name} = {_toml(value)}" for name, value in params.items()]
    write_text(path, "\n".join(lines) + "\n")


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
