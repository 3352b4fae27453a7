"""A study that is given as a dict, turned into what a study file would hold."""

import os
from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from instances.errors import InputError, quote
from instances.files.limits import MAX_NESTING
from instances.model import Instance
from solver.budget import Budget
from solver.custom.checkers import check_checker_signature
from solver.custom.function import check_signature
from solver.keys import stable_hash
from solver.parameters.ranges import Choice, Real
from solver.schedules.objectives import Objective
from studies.file.document import Document, KeyPath, PlacedError, python_place
from studies.file.portable.paths import INSTANCE_KEYS, SOLVER_KEYS, as_solver_table, instance_entry
from studies.file.solver_tables import cache_function
from studies.study import MAX_RUNS
from studies.tuning.samplers import as_study_key


def document_of(keys: Mapping[str, Any], folder: Path) -> Document:
    """The study with these `keys`, whose paths start at `folder`.

    Without a name it is named for its content, so that it never takes the place of another study.
    """
    converter = _Converter()
    data = converter.plain(keys, ())
    data.setdefault("name", f"study-{stable_hash(data)[:8]}")
    return Document(folder / "study.toml", tomli_w.dumps(data), data, is_dict=True, instances=converter.instances)


class _Converter:
    """Leaves only TOML's types. The `instances` that it meets are kept, under the paths that stand for them."""

    def __init__(self) -> None:
        self.instances: dict[str, Instance] = {}

    def plain(self, value: Any, place: KeyPath) -> Any:
        if len(place) > MAX_NESTING:
            raise _error(f"nested deeper than the limit of {MAX_NESTING} levels", place[:1])
        role = _role(place)
        if role in INSTANCE_KEYS and isinstance(value, Instance):
            return self._source(value)
        if role in INSTANCE_KEYS and isinstance(value, Mapping) and isinstance(value.get("path"), Instance):
            rest = {key: inner for key, inner in value.items() if key != "path"}
            return self._source(value["path"]) | self._table(rest, place)
        if role in SOLVER_KEYS:
            value = as_solver_table(value)
        if callable(value) and place[-1:] == ("name",) and _role(place[:-1]) in SOLVER_KEYS:
            return _function(value, place)
        if role == "checker" and place[-1] == role and callable(value):
            return _function(value, place, check_checker_signature)
        if place[-2:] == ("tune", "sampler") and not isinstance(value, str | Mapping):
            return _sampler(value, place)
        return self._by_type(_as_keys(value), place)

    def _by_type(self, value: Any, place: KeyPath) -> Any:
        if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and not value.ndim):
            value = value.item()
        if isinstance(value, os.PathLike):
            value = os.fsdecode(value)
        if isinstance(value, str):
            return _text(value, place)
        for kind in (bool, int, float):
            if isinstance(value, kind):
                return kind(value)
        if isinstance(value, Mapping):
            return self._table(value, place)
        if isinstance(value, set | frozenset):
            raise _error("a set has no order; give a list", place)
        if isinstance(value, Iterable) and not isinstance(value, bytes) and not hasattr(value, "columns"):
            return self._list(value, place)
        raise _error(f"expected a number, a text, a list or a dict; found {quote(value)}", place)

    def _table(self, table: Mapping[Any, Any], place: KeyPath) -> dict[str, Any]:
        converted = {}
        for key, value in table.items():
            if not isinstance(key, str):
                raise _error(f"a key must be a text; found {quote(key)}", place)
            if value is None and place[-1:] == ("params",):
                raise _error("a parameter cannot be None; leave it out to take its default", (*place, key))
            if value is not None:  # Python's way to leave a key out
                converted[_text(key, place)] = self.plain(value, (*place, key))
        return converted

    def _list(self, values: Iterable[Any], place: KeyPath) -> list[Any]:
        taken = list(islice(values, MAX_RUNS + 1))
        if len(taken) > MAX_RUNS:
            raise _error(f"more than the limit of {MAX_RUNS:,} entries", place)
        return [self.plain(value, (*place, index)) for index, value in enumerate(taken)]

    def _source(self, instance: Instance) -> dict[str, str]:
        entry = instance_entry(instance)
        self.instances[entry["path"]] = instance
        return entry


def _role(place: KeyPath) -> str | int | None:
    """The study's key, if `place` is that key itself or an entry of its list."""
    if place[:1] == ("stages",):
        place = place[2:]
    if len(place) == 1 or (len(place) == 2 and isinstance(place[1], int)):
        return place[0]
    return None


def _as_keys(value: Any) -> Any:
    """One of our own objects as a study file spells it."""
    if isinstance(value, Budget):
        return value.as_dict()
    if isinstance(value, Objective):
        return dict(value.weights)
    if isinstance(value, Real | Choice):
        return {key: inner for key, inner in value.describe().items() if key != "whole"}
    return value


def _function(function: Callable[..., Any], place: KeyPath, check: Callable[[str, Any], None] = check_signature) -> str:
    try:
        return cache_function(function, check)
    except InputError as error:
        raise _error(str(error), place) from None


def _sampler(sampler: Any, place: KeyPath) -> Any:
    if isinstance(sampler, type):
        return f"{sampler.__module__}:{sampler.__qualname__}"
    try:
        return as_study_key(sampler)
    except InputError as error:
        raise _error(str(error), place) from None


def _text(text: str, place: KeyPath) -> str:
    try:
        return text.encode().decode()
    except UnicodeError:
        raise _error(f"{quote(text)} is not valid Unicode", place) from None


def _error(cause: str, place: KeyPath) -> PlacedError:
    return PlacedError(f"{python_place(place)}: {cause}")
