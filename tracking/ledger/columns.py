"""The columns in a table of runs: ours, and those of a solver's own measurements."""

import json
import sqlite3
from collections.abc import Collection, Iterable

from solver.criterion import Criterion
from solver.schedules.objectives import OBJECTIVES
from tracking.records.fronts import INDICATORS

COLUMNS = [
    *("run", "stage", "solver", "algorithm", "instance", "repeat", "seed", "trial", "status"),
    *("makespan", "reference", "reference_source", "rpd", "lower_bound", "budget", "evaluations", "generations"),
    *("seconds", "busy_seconds", "cpu_seconds", "started", "node", "cpu", "error", "key"),
]
# A solver's parameter may be named like any further column. In the export it keeps its name; until then it ends so.
PARAMETER = " (parameter)"
BUDGET_COLUMNS = ["budget_unit", "budget_amount"]  # for the analysis; the export leaves them out
_LATER_COLUMNS = ["objective", "value", "checked", "version"]
_USAGE_COLUMNS = ["cores", "peak_memory_mb", "oversubscribed"]
# The names that no measurement could ever have. One may be named like a newer column, as a parameter may.
_OURS = {
    *COLUMNS,
    *_LATER_COLUMNS,
    *OBJECTIVES,
    *BUDGET_COLUMNS,
    *("starved", "overspent", "study"),  # further columns of tables of runs
    *("best_makespan", "best_value", "mean_rpd", "test_mean_rpd", "runs", "failed_runs"),  # further metrics
}


def run_columns(criterion: Criterion) -> list[str]:
    """Ours, in order. The problem's main value stands where a shop has its makespan."""
    main, *others = criterion.problem.value_names
    first = [main if name == "makespan" else name for name in COLUMNS]
    others += INDICATORS if criterion.objective.front else []
    return list(dict.fromkeys([*first, *_LATER_COLUMNS, *others, "ending", *_USAGE_COLUMNS]))


def read_measurements(connection: sqlite3.Connection, keys: Iterable[str]) -> dict[str, dict[str, float]]:
    """By the key of each result that has any. `keys` is not read if the ledger has none at all."""
    if not connection.execute("SELECT 1 FROM measurements LIMIT 1").fetchone():
        return {}
    select = "SELECT key, numbers FROM measurements WHERE key IN (SELECT value FROM json_each(?))"
    return {key: json.loads(numbers) for key, numbers in connection.execute(select, (json.dumps(list(keys)),))}


def shown_names(names: Collection[str], others: Collection[str]) -> dict[str, str]:
    """A measurement keeps its name, unless that is ours or among the `others`. Then it starts with `measured_`."""
    taken = {*_OURS, *others}
    shown = {name: name for name in names if name not in taken}
    for name in sorted(taken.intersection(names)):
        free = name
        while free in taken or free in shown.values():
            free = f"measured_{free}"
        shown[name] = free
    return shown
