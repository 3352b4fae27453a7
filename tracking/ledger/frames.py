"""A study's records as DataFrames."""

import json
from array import array
from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from solver.budget import UNITS, stored_budget
from solver.runs import rpd
from tracking.ledger.columns import BUDGET_COLUMNS, COLUMNS, LATER_COLUMNS
from tracking.ledger.definition import DefinitionView
from tracking.ledger.measurements import read_measurements, shown_names
from tracking.ledger.reader import StudyRecords, value_sql

PARAMETER = " (parameter)"
RUN_ID_LENGTH = 12
_WHOLE = {"id", "repeat", "seed", "evaluations", "generations", "checked"}
_REAL = {"value", "trial", "makespan", "reference", "lower_bound", "seconds", "busy_seconds", "cpu_seconds", "started"}
_DISTINCT = {"uid", "key"}  # all other text repeats, and is read as categories
_BRIEF = ["id", "stage", "label", "instance", "repeat", "trial", "makespan", "reference", "evaluations", "seconds"]
_BRIEF += ["generations", "budget", "value", "checked"]
_TIMING = ["host", "busy_seconds", "cpu_seconds"]
_REST = ["uid", "key", "algorithm", "seed", "params", "error", "reference_source", "lower_bound"]
_STAGE_ORDER = {"timing": -1, "table": 0, "confirm": 1, "search": 2, "sweep": 2, "final": 3, "test": 4, "ablation": 5}
_CHUNK = 5000


def runs_frame(records: StudyRecords, condition: str = "TRUE", *values: Any) -> pd.DataFrame:
    """One row for each current run, in an order that does not depend on timing; parameters come last."""
    names = [*_BRIEF, *_TIMING, *_REST, "started", "objectives", "algorithm_version"]
    columns = _read(records, names, condition, values)
    parameters = {_parameter_column(name): column for name, column in _parameters(columns["params"]).items()}
    columns["objective"] = pd.Series(str(records.objective()), columns["uid"].index)
    columns |= {
        "run": columns.pop("uid").str[:RUN_ID_LENGTH],
        "version": columns.pop("algorithm_version"),
        "trial": columns["trial"].astype("Int64"),
        "started": pd.to_datetime((columns["started"] * 1000).astype("int64"), unit="ms", utc=True),
    }
    exported = {name: _plain(columns.pop(name)) for name in COLUMNS + LATER_COLUMNS if name in columns}
    budget = {name: columns[name] for name in BUDGET_COLUMNS}
    measurements = _measurements(records, exported["key"], parameters)
    return pd.DataFrame(exported | budget | measurements | parameters, copy=False)


def rows_frame(records: StudyRecords, ids: Sequence[int]) -> pd.DataFrame:
    """Those rows of `runs_frame` that have these ids in `brief_frame`."""
    return runs_frame(records, "id IN (SELECT value FROM json_each(?2))", json.dumps(list(ids)))


def brief_frame(records: StudyRecords, with_timing: bool = False) -> pd.DataFrame:
    """The rows of `runs_frame` in about 90 bytes each: what a summary needs, with text as categories."""
    columns = _read(records, _BRIEF + (_TIMING if with_timing else []), "TRUE", ())
    return pd.DataFrame({name: c for name, c in columns.items() if name != "reference"}, copy=False)


def trials_frame(records: StudyRecords) -> pd.DataFrame:
    trials = records.trials()
    frame = pd.DataFrame(trials, columns=["number", "origin", "state", "mean_rpd", "runs"]).astype({"mean_rpd": float})
    return frame.rename(columns={"number": "trial"}).join(pd.DataFrame([trial["params"] for trial in trials]))


def _read(records: StudyRecords, names: list[str], condition: str, values: Sequence[Any]) -> dict[str, pd.Series]:
    """The stored columns in order, with those that follow from them."""
    columns = _fetch(records, names, condition, values)
    order = _order(columns, records.definition())
    for name, column in columns.items():
        columns[name] = pd.Series(column.array.take(order), copy=False)
    columns["solver"] = columns.pop("label")
    columns["checked"] = columns["checked"].astype(bool)
    columns["rpd"] = rpd(columns["value"], columns["reference"])
    failed = columns["makespan"].isna()
    columns["status"] = pd.Series(pd.Categorical.from_codes(failed.astype("int8"), ["ok", "failed"]))
    if "host" in columns:
        hosts = {row[0]: json.loads(row[1]) for row in records.connection.execute("SELECT * FROM hosts")}
        host = columns.pop("host")
        for fact in ("node", "cpu"):
            columns[fact] = _recode(host, [hosts[number].get(fact) for number in host.cat.categories])
    return columns | _budget_columns(columns["budget"])


def _budget_columns(stored: pd.Series) -> dict[str, pd.Series]:
    """Each run's budget as text, and as a unit and an amount."""
    budgets = [stored_budget(json.loads(text)) for text in stored.cat.categories]
    units = pd.Categorical([budget.unit or None for budget in budgets], categories=UNITS)
    amounts = np.array([budget.as_dict().get(budget.unit) for budget in budgets], dtype=float)
    return {
        "budget": _recode(stored, [str(budget) for budget in budgets]),
        "budget_unit": pd.Series(units.take(stored.cat.codes)),
        "budget_amount": pd.Series(amounts.take(stored.cat.codes)),
    }


def _fetch(records: StudyRecords, names: list[str], condition: str, values: Sequence[Any]) -> dict[str, pd.Series]:
    """In chunks, since a row of Python objects takes twenty times the memory."""
    selected = (value_sql(records.objective()) if name == "value" else name for name in names)
    cursor = records.query(f"SELECT {', '.join(selected)} FROM {records.rows} AND {condition}", *values)
    cursor.row_factory = None
    numbers = {name: array("d" if name in _REAL else "q" if name in _WHOLE else "i") for name in names}
    texts: dict[str, list[pd.Series]] = {name: [] for name in _DISTINCT}
    codes = {name: defaultdict(count().__next__, {None: -1}) for name in {*names} - _WHOLE - _REAL - _DISTINCT}
    objectives = [pd.DataFrame()]
    while rows := cursor.fetchmany(_CHUNK):
        for name, chunk in zip(names, zip(*rows, strict=True), strict=True):
            if name == "objectives":
                objectives.append(
                    pd.DataFrame(json.loads(f"[{','.join(text or '{}' for text in chunk)}]"), dtype=float)
                )
            elif name in _DISTINCT:
                texts[name].append(pd.Series(chunk))
            elif name in codes:
                numbers[name].extend(map(codes[name].__getitem__, chunk))
            else:
                numbers[name].frombytes(np.array(chunk, numbers[name].typecode).tobytes())
    columns = dict(pd.concat(objectives, ignore_index=True).items())
    for name in [name for name in names if name != "objectives"]:
        column = np.asarray(numbers.pop(name))
        if name in _DISTINCT:
            column = pd.concat(texts.pop(name) or [pd.Series(dtype=str)], ignore_index=True)
        elif name in codes:
            column = pd.Categorical.from_codes(column, list(codes[name])[1:])
        columns[name] = pd.Series(column, copy=False)
    return columns


def _order(columns: dict[str, pd.Series], definition: DefinitionView) -> np.ndarray:
    """A stage or a label that is not known in advance has its place by name: such stages last, such labels first."""

    def ranks(name: str, known: dict[str, int], default: int) -> np.ndarray:
        found = columns[name].cat
        ranked = sorted(found.categories, key=lambda text: (known.get(text, default), text))
        return found.reorder_categories(ranked).cat.codes.to_numpy()

    def positions(names: list[str]) -> dict[str, int]:
        return {name: index for index, name in enumerate(names)}

    stages = positions(definition.budgets) | _STAGE_ORDER
    instances = positions(definition.instances)
    labels = positions(definition.labels)
    keys = [ranks("stage", stages, len(stages)), columns["trial"], ranks("instance", instances, len(instances))]
    keys += [ranks("label", labels, -1), columns["repeat"]]
    if "uid" in columns:
        keys.append(columns["uid"].rank())
    return np.lexsort(keys[::-1])


def _recode(column: pd.Series, values: list[Any]) -> pd.Series:
    """With one of `values`, which may repeat or be None, for each category."""
    return pd.Series(pd.Categorical(values).take(column.cat.codes))


def _plain(column: pd.Series) -> pd.Series:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column
    values = pd.Series([*column.cat.categories, None])  # the code of a missing value is -1
    return values.take(column.cat.codes).reset_index(drop=True)


def _parameter_column(name: str) -> str:
    if name in LATER_COLUMNS or name in BUDGET_COLUMNS:
        return name + PARAMETER
    return name


def _parameters(texts: pd.Series) -> dict[str, pd.Series]:
    """Whole numbers stay whole where some solvers lack the parameter; a column of mixed types becomes text."""
    codes, distinct = pd.factorize(texts)
    rows = [json.loads(text) for text in distinct]
    columns = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        values = [row.get(name) for row in rows]
        column = pd.Series(values, dtype=object).astype(_dtype(values))
        columns[name] = column.take(codes).reset_index(drop=True)
    return columns


def _measurements(records: StudyRecords, keys: pd.Series, parameters: Collection[str]) -> dict[str, pd.Series]:
    """A column for each name that any of these runs has measured."""
    measured = read_measurements(records.connection, keys)
    if not measured:
        return {}
    rows = [measured.get(key, {}) for key in keys]
    names = dict.fromkeys(name for row in rows for name in row)
    shown = shown_names(names, parameters)
    columns = {}
    for name in names:
        values = [row.get(name) for row in rows]
        dtype = _dtype(values) if all(abs(value or 0) < 2**63 for value in values) else "float64"
        columns[shown[name]] = pd.Series(values, dtype=object).astype(dtype)
    return columns


def _dtype(values: list[Any]) -> str:
    types = {type(value) for value in values if value is not None}
    if types == {int}:
        return "Int64"
    if types == {bool}:
        return "boolean"
    if types <= {int, float}:
        return "float64"
    return "string"
