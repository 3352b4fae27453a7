"""A TOML file whose errors name the line and the key."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from instances.errors import InputError, quote, unknown
from instances.files.access import read_text
from instances.files.limits import MAX_NESTING
from instances.model import Instance
from solver.parameters.conditions import ConditionError
from studies.file import schema
from studies.keys import Model

KeyPath = tuple[str | int, ...]

_MAX_BYTES = 4 * 2**20
_HEADER = re.compile(r"\s*(\[\[?)\s*([\w.-]+)\s*\]")
_KEY = re.compile(r"\s*([\w.-]+)\s*=")
_DEEP_KEY = re.compile(rf"^[ \t\[]*+(?:[\w\"' -]++\.){{{MAX_NESTING}}}", re.MULTILINE)
# A space from a word processor or a web page, outside of strings and comments, which are the first group.
_ODD_SPACE = re.compile(
    r"""(\"\"\"(?:\\.|[^\\])*?\"\"\"|'''.*?'''|"(?>\\.|[^"\\\n])*+"|'[^'\n]*+'|#[^\n]*+)|[\xa0\u2000-\u200b\u202f\u3000]""",
    re.DOTALL,
)
# Keys that are dealt with before a table is checked, and can still be misspelt.
_ALSO: dict[type[BaseModel], tuple[str, ...]] = {
    schema.StudyFile: ("stages", *schema.KIND_KEYS),
    schema.SolverTable: ("winners_of",),
}


class PlacedError(InputError):
    """Already names its file and place."""


def python_place(place: KeyPath) -> str:
    """A place in a study that was given as a dict, such as `study: solvers[1].params`."""
    steps = [f"[{part}]" if isinstance(part, int) else f".{part}" for part in place]
    return f"study: {''.join(steps).removeprefix('.')}".removesuffix(": ")


@dataclass(frozen=True)
class Document:
    """The `data` of a study file. One that `is_dict` has no file: `path` only says where its paths start."""

    path: Path
    text: str
    data: dict[str, Any]
    is_dict: bool = field(default=False, kw_only=True)
    instances: Mapping[str, Instance] = field(default_factory=dict, kw_only=True)  # by the paths that stand for them

    @classmethod
    def read(cls, path: Path) -> "Document":
        text = read_text(path, _MAX_BYTES)
        if not text.isascii():
            text = _ODD_SPACE.sub(lambda match: match[1] or " ", text)
        try:
            if _DEEP_KEY.search(text):
                raise RecursionError
            return cls(path, text, tomllib.loads(text))
        except ValueError as error:
            raise InputError(f"{path}: not valid TOML: {error}") from None
        except RecursionError:
            raise InputError(f"{path}: nested deeper than the limit of {MAX_NESTING} levels") from None

    def validate(self, model: type[Model], data: Any, *place: str | int) -> Model:
        try:
            return model.model_validate(data)
        except ValidationError as failure:
            # A misspelt key also makes the right one missing; the misspelling is the cause.
            error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
            inner = error["loc"]
            if error["type"] == "extra_forbidden":
                key = str(inner[-1])
                cause = unknown("key", key, _keys_at(model, inner[:-1]))
                if key in _ALSO.get(schema.SolverTable, ()):
                    cause = "this belongs in the solvers or baselines of one of several [[stages]]"
                elif key in schema.STUDY_KEYS and len(place + inner) > 1:
                    cause = f"the key {key!r} does not belong in this table"
                    if not self.is_dict:
                        cause += "; top-level keys go above the first [table]"
            elif error["type"] == "missing":
                cause = "this key is required"
            else:
                wanted = "expected a table" if error["type"] == "model_type" else error["msg"]
                cause = f"{wanted.removeprefix('Value error, ')}; found {quote(error['input'])}"
            raise self.error(cause, *place, *inner) from None

    @contextmanager
    def at(self, *place: str | int) -> Iterator[None]:
        """Input errors raised inside are blamed on this place."""
        try:
            yield
        except PlacedError:
            raise
        except InputError as error:
            raise self.error(str(error), *place) from None

    @contextmanager
    def conditions_at(self, *place: str | int) -> Iterator[None]:
        """A fault in a parameter's condition is blamed on that parameter in this table."""
        try:
            yield
        except ConditionError as error:
            raise self.error(str(error), *place, error.parameter) from None

    def error(self, cause: str, *place: str | int) -> PlacedError:
        if self.is_dict:
            return PlacedError(f"{python_place(place)}: {cause}")
        line = self._line_of(place)
        key = ".".join(part for part in place if isinstance(part, str))
        return PlacedError(f"{self.path}{f', line {line}' if line else ''}: {key + ': ' if key else ''}{cause}")

    def _line_of(self, place: KeyPath) -> int | None:
        """The line whose key shares most with the place. TOML parsers do not keep positions."""
        best, depth = None, 0
        table: KeyPath = ()
        seen: Counter[KeyPath] = Counter()  # entries so far, of each array of tables
        for number, line in enumerate(self.text.split("\n"), 1):
            if header := _HEADER.match(line):
                table, names = (), header[2].split(".")
                for level, name in enumerate(names, 1):
                    table += (name,)
                    seen[table] += header[1] == "[[" and level == len(names)
                    table += (seen[table] - 1,) if seen[table] else ()
                here = table
            elif key := _KEY.match(line):
                here = (*table, *key[1].split("."))
            else:
                continue
            here = here[: len(place)]  # `space.x.step = 2` is a line of `space.x`
            if len(here) > depth and place[: len(here)] == here:
                best, depth = number, len(here)
        return best


def _keys_at(model: type[BaseModel], place: KeyPath) -> list[str]:
    for part in place:
        if isinstance(part, str) and part in model.model_fields:
            model = _table_in(model.model_fields[part].annotation) or model
    return list(dict.fromkeys([*model.model_fields, *_ALSO.get(model, ())]))


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, getattr(annotation, "__args__", ()))), None)
