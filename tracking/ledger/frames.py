"""A study's records as DataFrames."""

import json
from array import array
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import count
from random import Random
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from instances.interface import AnyInstance
from solver.budget import UNITS, stored_budget
from solver.criterion import rpds
from tracking.ledger import expressions
from tracking.ledger.columns import BUDGET_COLUMNS, PARAMETER, read_measurements, run_columns, shown_names
from tracking.ledger.expressions import CORES, ENDING, OVERSUBSCRIBED, PEAK_MEMORY_MB, cost_sql
from tracking.ledger.reader import ANY_RESULTS, CURRENT_RESULTS, CURRENT_RUNS, StoredTrial, StudyRecords
from tracking.records.definition import Definition
from tracking.records.fronts import IGD_PLUS, POINTS, indicators

RUN_ID_LENGTH = 12
FAMILY = "family"  # a column that only a study with variants of one instance has
_WHOLE = {"id", "repeat", "seed", "evaluations", "generations", "checked", "oversubscribed"}
_REAL = {"value", "trial", "makespan", "reference", "lower_bound", "seconds", "busy_seconds", "cpu_seconds", "started"}
_REAL |= {"cores", "peak_memory_mb"}
_DISTINCT = {"uid", "key", POINTS}  # all other text repeats, and is read as categories
_BRIEF = ["id", "stage", "label", "instance", "repeat", "trial", "makespan", "reference", "evaluations", "seconds"]
_BRIEF += ["generations", "budget", "value", "checked", "ending", "oversubscribed"]
_TIMING = ["cores", "host", "busy_seconds", "cpu_seconds"]
_REST = ["uid", "key", "algorithm", "seed", "params", "error", "reference_source", "lower_bound", "peak_memory_mb"]
_STAGE_ORDER = {"timing": -1, "table": 0, "confirm": 1, "search": 2, "sweep": 2, "final": 3, "test": 4, "ablation": 5}
_TRIAL_COLUMNS = ["number", "origin", "state", "mean_rpd", "runs"]
_EXPRESSIONS = {"ending": ENDING, "cores": CORES, "peak_memory_mb": PEAK_MEMORY_MB, "oversubscribed": OVERSUBSCRIBED}
_EXPRESSIONS[POINTS] = expressions.POINTS
_CHUNK = 5000


def runs_frame(records: StudyRecords, ids: Sequence[int] | None = None) -> pd.DataFrame:
    """One row for each current run, in an order that does not depend on timing; parameters come last.

    With `ids`, as `brief_frame` has them, only those rows; they may have left the study.
    """
    definition = records.definition()
    ours = run_columns(definition.criterion)
    names = [*_BRIEF, *_TIMING, *_REST, "started", "objectives", "algorithm_version"]
    columns = _read(records, names, ids)
    parameters = _parameters(columns["params"])
    columns["objective"] = pd.Series(str(definition.objective), columns["uid"].index)
    columns |= {
        "run": columns.pop("uid").str[:RUN_ID_LENGTH],
        "version": columns.pop("algorithm_version"),
        "cores": columns["cores"].astype("Int64"),
        "trial": columns["trial"].astype("Int64"),
        "started": pd.to_datetime((columns["started"] * 1000).astype("int64"), unit="ms", utc=True),
    }
    exported = {name: _plain(columns.pop(name)) for name in [*ours, FAMILY, POINTS] if name in columns}
    budget = {name: columns[name] for name in BUDGET_COLUMNS}
    measurements = _measurements(records, exported["key"], [*parameters, *definition.criterion.problem.value_names])
    taken = {*ours, *BUDGET_COLUMNS, FAMILY}
    users = {name + PARAMETER * (name in taken): column for name, column in (measurements | parameters).items()}
    return pd.DataFrame(exported | budget | users, copy=False)


def brief_frame(records: StudyRecords, with_timing: bool = False) -> pd.DataFrame:
    """The rows of `runs_frame` in about 100 bytes each: what a summary needs, with text as categories."""
    return pd.DataFrame(_read(records, _BRIEF + (_TIMING if with_timing else [])), copy=False)


def instance_factors(definition: Definition, instance: Callable[[str], AnyInstance]) -> pd.DataFrame:
    """A row for each instance: its problem's factors, and then its own. `instance` fetches one by its name."""
    problem = definition.criterion.problem
    rows = {
        name: problem.factors(instance(name)) | definition.factors.get(name, {}) for name in definition.all_instances
    }
    columns = {}
    for factor in dict.fromkeys(factor for row in rows.values() for factor in row):
        levels = [row.get(factor) for row in rows.values()]
        columns[factor] = pd.Series(levels, list(rows), object).astype(_dtype(levels))
    return pd.DataFrame(columns, index=list(rows))


def run_ids(records: StudyRecords, run: str) -> list[int]:
    """The ids of the rows whose `run` column starts so."""
    select = f"SELECT id FROM {CURRENT_RUNS} AND instr(uid, ?2) = 1"
    return [row_id for (row_id,) in records.query(select, run[:RUN_ID_LENGTH])]


class InstanceRuns(NamedTuple):
    """Rows of `runs_frame`, out of so many `in_all`."""

    runs: pd.DataFrame
    in_all: int


def instance_runs(records: StudyRecords, instance: str, trials: Collection[int], most: int) -> InstanceRuns:
    """All runs on `instance`; or if there are over `most`, so many at random, the best, and those of the `trials`."""
    trial_of = dict(map(tuple, records.query(f"SELECT id, trial FROM {CURRENT_RUNS} AND instance = ?2", instance)))
    chosen = list(trial_of)
    if len(chosen) > most:
        solved = f"{CURRENT_RESULTS} AND instance = ?2 AND checked AND makespan NOT NULL"
        best = f"SELECT id FROM {solved} ORDER BY {cost_sql(records.definition().criterion)} LIMIT 1"
        chosen = Random(0).sample(chosen, most)
        chosen += [row_id for (row_id,) in records.query(best, instance)]
        chosen += [row_id for row_id, trial in trial_of.items() if trial in trials]
    return InstanceRuns(runs_frame(records, chosen), len(trial_of))


def trials_frame(records: StudyRecords) -> pd.DataFrame:
    trials = records.trials()
    frame = pd.DataFrame(trials, columns=StoredTrial._fields)[_TRIAL_COLUMNS].astype({"mean_rpd": float})
    return frame.rename(columns={"number": "trial"}).join(pd.DataFrame([trial.params for trial in trials]))


def _read(records: StudyRecords, names: list[str], ids: Sequence[int] | None = None) -> dict[str, pd.Series]:
    """The stored columns in order, with those that follow from them."""
    definition = records.definition()
    columns = _fetch(records, names + [POINTS] * bool(definition.objective.front), ids)
    order = _order(columns, definition)
    for name, column in columns.items():
        columns[name] = pd.Series(column.array.take(order), copy=False)
    columns["solver"] = columns.pop("label")
    for flag in ("checked", "oversubscribed"):
        columns[flag] = columns[flag].astype(bool)
    columns["rpd"] = rpds(columns["value"], columns["reference"])
    main = columns.pop("makespan")
    columns.setdefault(definition.criterion.problem.value_names[0], main)  # the cost stands for one named "value"
    failed = main.isna() & columns["value"].isna()
    columns["status"] = pd.Series(pd.Categorical.from_codes(failed.astype("int8"), ["ok", "failed"]))
    if "host" in columns:
        hosts = {row[0]: json.loads(row[1]) for row in records.connection.execute("SELECT * FROM hosts")}
        host = columns.pop("host")
        for fact in ("node", "cpu"):
            columns[fact] = _recode(host, [hosts[number].get(fact) for number in host.cat.categories])
    if POINTS in columns:
        columns[POINTS] = columns[POINTS].map(json.loads, na_action="ignore").astype(object)
        columns |= dict(indicators(columns["instance"], columns[POINTS], definition).items())
        if ids is not None:  # the other runs have their part in it
            del columns[IGD_PLUS]
    if definition.families:
        names = columns["instance"].cat.categories
        columns[FAMILY] = _recode(columns["instance"], [definition.families.get(name, name) for name in names])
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


def _fetch(records: StudyRecords, names: list[str], ids: Sequence[int] | None = None) -> dict[str, pd.Series]:
    """In chunks, since a row of Python objects takes twenty times the memory."""
    computed = _EXPRESSIONS | {"value": cost_sql(records.definition().criterion)}
    selected = ", ".join(computed.get(name, name) for name in names)
    if ids is None:
        cursor = records.query(f"SELECT {selected} FROM {CURRENT_RESULTS}")
    else:
        chosen = f"{ANY_RESULTS} AND runs.id IN (SELECT value FROM json_each(?2))"
        cursor = records.query(f"SELECT {selected} FROM {chosen}", json.dumps(list(ids)))
    cursor.row_factory = None
    numbers = {name: array("d" if name in _REAL else "q" if name in _WHOLE else "i") for name in names}
    texts: dict[str, list[pd.Series]] = {name: [] for name in _DISTINCT}
    codes = {name: _category_codes() for name in {*names} - _WHOLE - _REAL - _DISTINCT}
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


def _category_codes() -> dict[Any, int]:
    """Gives each value that is looked up the next code from 0. A missing value has -1, as in pandas."""
    next_code = count()
    return defaultdict(lambda: next(next_code), {None: -1})


def _order(columns: dict[str, pd.Series], definition: Definition) -> np.ndarray:
    """A stage or a label that is not known in advance has its place by name: such stages last, such labels first."""

    def ranks(name: str, known: dict[str, int], default: int) -> np.ndarray:
        found = columns[name].cat
        ranked = sorted(found.categories, key=lambda text: (known.get(text, default), text))
        return found.reorder_categories(ranked).cat.codes.to_numpy()

    def positions(names: Iterable[str]) -> dict[str, int]:
        return {name: index for index, name in enumerate(names)}

    stages = positions(budget.name for budget in definition.budgets) | _STAGE_ORDER
    instances = positions(definition.all_instances)
    labels = positions(solver.label for solver in definition.all_solvers)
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


def _measurements(records: StudyRecords, keys: pd.Series, taken: Collection[str]) -> dict[str, pd.Series]:
    """A column for each name that any of these runs has measured."""
    measured = read_measurements(records.connection, keys)
    if not measured:
        return {}
    rows = [measured.get(key, {}) for key in keys]
    names = dict.fromkeys(name for row in rows for name in row)
    shown = shown_names(names, taken)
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
