"""A study's instance is a shop, or an opaque file. Outside the solvers, only its name and digests are needed."""

import json
from pathlib import Path

from instances.formats.json_format import from_json, to_json
from instances.model import Instance
from instances.opaque import STORED_FORMAT, OpaqueInstance

Problem = Instance | OpaqueInstance


def stored_text(problem: Problem) -> str:
    """JSON: a whole shop, or what identifies an opaque instance."""
    if isinstance(problem, OpaqueInstance):
        return json.dumps(problem.to_stored())
    return to_json(problem)


def from_stored_text(text: bytes, name: str, folder: Path) -> Problem:
    """The reverse of `stored_text`, under `name`. An opaque instance's file is in `folder`."""
    document = json.loads(text) | {"name": name}
    if document.get("format") == STORED_FORMAT:
        return OpaqueInstance.from_stored(document, folder)
    return from_json(document, name)
