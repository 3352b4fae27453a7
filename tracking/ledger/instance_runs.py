"""The runs on one instance, in a number that can be drawn at once."""

import json
from collections.abc import Sequence
from random import Random
from typing import NamedTuple

import pandas as pd

from tracking.ledger.frames import runs_frame
from tracking.ledger.reader import CURRENT_RESULTS, CURRENT_RUNS, StudyRecords, value_sql


class InstanceRuns(NamedTuple):
    """Rows of `runs_frame`, out of so many `in_all`."""

    runs: pd.DataFrame
    in_all: int


def instance_runs(records: StudyRecords, instance: str, trials: Sequence[int], most: int) -> InstanceRuns:
    """All runs on `instance`; or if there are over `most`, so many at random, the best, and those of the `trials`."""
    ids = [row[0] for row in records.query(f"SELECT id FROM {CURRENT_RUNS} AND instance = ?2", instance)]
    chosen = ids
    if len(ids) > most:
        chosen = Random(0).sample(ids, most) + _best(records, instance)
    condition = (
        "instance = ?2 AND (id IN (SELECT value FROM json_each(?3)) OR trial IN (SELECT value FROM json_each(?4)))"
    )
    runs = runs_frame(records, condition, instance, json.dumps(chosen), json.dumps(list(trials)))
    return InstanceRuns(runs, len(ids))


def _best(records: StudyRecords, instance: str) -> list[int]:
    """The id of the best run that has a schedule, if there is one."""
    scheduled = f"{CURRENT_RESULTS} AND instance = ?2 AND checked AND makespan NOT NULL"
    select = f"SELECT id FROM {scheduled} ORDER BY {value_sql(records.objective())} LIMIT 1"
    return [row[0] for row in records.query(select, instance)]
