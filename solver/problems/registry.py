"""The problems by name, and the problem of an instance."""

import json
from pathlib import Path
from typing import Any

from instances.interface import AnyInstance, Attachment
from solver.problems.opaque import Opaque
from solver.problems.problem import Problem
from solver.problems.shop import SHOP

PROBLEMS: dict[str, Problem[Any]] = {
    problem.name: problem
    for problem in (
        SHOP,
        Opaque(),
    )
}
_BY_TYPE = {problem.instance_type: problem for problem in PROBLEMS.values()}
_BY_STORED_FORMAT = {problem.stored_format: problem for problem in PROBLEMS.values()}


def problem_of(instance: AnyInstance) -> Problem[Any]:
    """The object that knows what to do with `instance`. Users may pass their own subclass of a shop."""
    return _BY_TYPE.get(type(instance), SHOP)


def problem_for(form: str | None) -> Problem[Any]:
    """That of a study's instances with this `format`. Any format that is no problem's name is one of a shop's file."""
    return PROBLEMS.get(form or "", SHOP)


def attachment_of(instance: AnyInstance) -> Attachment | None:
    """See `Problem.attachment`."""
    return problem_of(instance).attachment(instance)


def stored_text(instance: AnyInstance) -> str:
    """See `Problem.stored_text`."""
    return problem_of(instance).stored_text(instance)


def from_stored_text(text: bytes, name: str, folder: Path) -> AnyInstance:
    """The reverse of `stored_text`, under `name`. Attachments lie in `folder`."""
    document = json.loads(text) | {"name": name}
    return _BY_STORED_FORMAT.get(document.get("format"), SHOP).from_stored(document, folder)
