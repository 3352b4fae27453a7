"""A study's records as DataFrames."""

import json

import pandas as pd

from solver.budget import Budget
from solver.runs import rpd
from tracking.ledger.reader import RUN_ROWS, StudyRecords

COLUMNS = [
    *("run", "stage", "solver", "algorithm", "instance", "repeat", "seed", "trial", "status"),
    *("makespan", "reference", "reference_source", "rpd", "lower_bound", "budget", "evaluations", "generations"),
    *("seconds", "busy_seconds", "cpu_seconds", "started", "node", "cpu", "error", "key"),
]
RUN_ID_LENGTH = 12
_STORED = """
    uid, key, stage, label, algorithm, instance, position, repeat, seed, trial, params, budget, makespan, error,
    reference, reference_source, lower_bound, evaluations, generations, seconds, busy_seconds, cpu_seconds, started,
    host
"""
_NUMBERS = ("makespan", "reference", "rpd", "lower_bound", "seconds", "busy_seconds", "cpu_seconds")
_STAGE_ORDER = {"timing": -1, "table": 0, "confirm": 1, "search": 2, "final": 3, "test": 4}


def runs_frame(records: StudyRecords) -> pd.DataFrame:
    """One row for each current run, its parameters last, in an order that does not depend on timing."""
    cursor = records.query(f"SELECT {_STORED} FROM ({RUN_ROWS} AND standing = 'current')")
    cursor.row_factory = None
    raw = pd.DataFrame(cursor.fetchall(), columns=[column[0] for column in cursor.description])
    raw = _in_order(raw, records)
    hosts = {row["id"]: json.loads(row["description"]) for row in records.connection.execute("SELECT * FROM hosts")}
    frame = raw.astype(dict.fromkeys(("makespan", "reference"), float))
    frame = frame.assign(
        run=[uid[:RUN_ID_LENGTH] for uid in raw["uid"].tolist()],
        solver=raw["label"],
        trial=raw["trial"].astype("Int64"),
        status=frame["makespan"].notna().map({True: "ok", False: "failed"}),
        rpd=list(map(rpd, frame["makespan"], frame["reference"])),
        budget=raw["budget"].map({text: str(Budget(**json.loads(text))) for text in raw["budget"].unique()}),
        started=pd.to_datetime((raw["started"].astype(float) * 1000).astype("int64"), unit="ms", utc=True),
        node=raw["host"].map({number: host.get("node") for number, host in hosts.items()}),
        cpu=raw["host"].map({number: host.get("cpu") for number, host in hosts.items()}),
    )
    return frame[COLUMNS].astype(dict.fromkeys(_NUMBERS, float)).join(_parameters(raw["params"]))


def trials_frame(records: StudyRecords) -> pd.DataFrame:
    trials = records.trials()
    frame = pd.DataFrame(trials, columns=["number", "origin", "state", "mean_rpd", "runs"]).astype({"mean_rpd": float})
    return frame.rename(columns={"number": "trial"}).join(pd.DataFrame([trial["params"] for trial in trials]))


def _in_order(raw: pd.DataFrame, records: StudyRecords) -> pd.DataFrame:
    definition = records.header()["definition"]
    stages = {budget: index for index, budget in enumerate(definition["budgets"])} | _STAGE_ORDER
    labels = {solver["label"]: index for index, solver in enumerate(definition["solvers"] + definition["baselines"])}
    keys = raw.assign(stage=raw["stage"].map(stages), rank=raw["label"].map(labels).fillna(-1))
    order = keys.sort_values(["stage", "trial", "position", "rank", "label", "repeat", "uid"]).index
    return raw.loc[order].reset_index(drop=True)


def _parameters(texts: pd.Series) -> pd.DataFrame:
    """Whole numbers stay whole where some solvers lack the parameter; a column of mixed types becomes text."""
    codes, distinct = pd.factorize(texts)
    rows = [json.loads(text) for text in distinct]
    columns = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        values = [row.get(name) for row in rows]
        types = {type(value) for value in values if value is not None}
        dtype = (
            "Int64"
            if types == {int}
            else "boolean"
            if types == {bool}
            else float
            if types <= {int, float}
            else "string"
        )
        columns[name] = pd.Series(values, dtype=object).astype(dtype)
    return pd.DataFrame(columns, index=range(len(rows))).iloc[codes].reset_index(drop=True)
