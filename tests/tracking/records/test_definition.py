"""A study's stored definition, in today's form and in those of earlier releases."""

import json
import sqlite3
from contextlib import closing

from support import ROOT, write_study

from solver.budget import Budget
from studies.file.loading import load_study
from tracking.records.definition import Definition, StoredSearch

STUDY = """instances = "gen-3x3-1"
solvers = [{ name = "ga", label = "time of day at 5" }]
budget = [{ seconds = 0.25 }, { evaluations = 300, time_of = "time of day at 5" }]
"""


def first_release(name):
    path = ROOT / "tests" / "released" / "workspace-v1" / "results.db"
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as ledger:
        [stored] = ledger.execute("SELECT definition FROM studies WHERE name = ?", (name,)).fetchone()
    return Definition.read(json.loads(stored))


def test_the_first_releases_budgets_and_search_are_typed():
    limits = [budget.limit for budget in first_release("compare").budgets]
    assert limits == [Budget(evaluations=900), Budget(seconds=0.001)]
    search = first_release("tune").search
    assert search == StoredSearch(10, "tpe", 6)
    assert search.is_race


def test_a_definition_without_limits_reads_the_same_and_is_the_same_study(tmp_path):
    now = load_study(write_study(tmp_path, STUDY)).definition.as_json()
    before = {key: value for key, value in now.items() if key not in ("limits", "problem")}
    assert Definition.read(before) == Definition.read(now)
    assert [budget.time_of for budget in Definition.read(before).budgets] == [None, "time of day at 5"]
    assert Definition.read(before).asks_for_the_same_runs(Definition.read(now))
    assert not Definition.read(before | {"seed": 2}).asks_for_the_same_runs(Definition.read(now))


def test_a_limit_keeps_the_digits_that_its_name_drops(tmp_path):
    study = load_study(write_study(tmp_path, STUDY.replace("0.25", "0.123456789")))
    budget = study.definition.budgets[0]
    assert (budget.name, budget.limit.seconds) == ("0.123457 seconds", 0.123456789)
