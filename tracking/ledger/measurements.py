"""A solver's own measurements in the ledger, and what the export and MLflow call them."""

import json
import sqlite3
from collections.abc import Collection, Iterable

from tracking.ledger.columns import BUDGET_COLUMNS, COLUMNS, LATER_COLUMNS

# Only a result with measurements has a row. `numbers` is JSON. Ledgers of earlier releases lack this table.
MEASUREMENTS_TABLE = "CREATE TABLE IF NOT EXISTS measurements (key TEXT PRIMARY KEY, numbers TEXT NOT NULL)"
_OURS = {
    *COLUMNS,
    *LATER_COLUMNS,
    *BUDGET_COLUMNS,
    *("starved", "overspent", "study"),  # further columns of tables of runs
    *("best_makespan", "best_value", "mean_rpd", "test_mean_rpd", "runs", "failed_runs"),  # further metrics
}


def read_measurements(connection: sqlite3.Connection, keys: Iterable[str]) -> dict[str, dict[str, float]]:
    """By the key of each result that has any. `keys` is not read if the ledger has none at all."""
    if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'measurements'").fetchone():
        return {}
    if not connection.execute("SELECT 1 FROM measurements LIMIT 1").fetchone():
        return {}
    select = "SELECT key, numbers FROM measurements WHERE key IN (SELECT value FROM json_each(?))"
    return {key: json.loads(numbers) for key, numbers in connection.execute(select, (json.dumps(list(keys)),))}


def shown_names(names: Collection[str], parameters: Collection[str]) -> dict[str, str]:
    """A measurement keeps its name, unless that is ours or a parameter's. Then it starts with `measured_`."""
    taken = {*_OURS, *parameters}
    shown = {name: name for name in names if name not in taken}
    for name in sorted(taken.intersection(names)):
        free = name
        while free in taken or free in shown.values():
            free = f"measured_{free}"
        shown[name] = free
    return shown
