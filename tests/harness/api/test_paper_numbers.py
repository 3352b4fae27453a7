"""What a submitted paper needs: references that stay, the histories as a table, and a check of every run."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT
from typer.testing import CliRunner

import harness
from harness import InputError
from harness.api.histories import best_so_far
from harness.cli.main import app
from solver.schedules.rows import Point

SHOPS = {
    "name": "shops",
    "instances": ["gen-6x4-1", "gen-6x4-2"],
    "solvers": ["ga-vns"],
    "budget": [{"evaluations": 300}, {"seconds": 0.02}],
    "repeats": 2,
}
# The values of the solvers "low", "high" and "top". A null is a crash.
VALUES = {"=a, 'b'": [[0.1 + 0.2], [123.456], [200]], "-c": [[-4], [0], [None]], "d": [[7], [5], [6]]}
LEDGER = "shoptune-work/results.db"


@pytest.fixture(scope="module", autouse=True)
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    shutil.copy(ROOT / "tests" / "helpers" / "staged_solvers.py", folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        yield folder
    harness.shutdown()


@pytest.fixture(scope="module")
def shops():
    return run(SHOPS).runs


def run(keys):
    return harness.run_study(keys, cpus=1, quiet=True)


def command(*words, code=0):
    done = CliRunner().invoke(app, words, catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done


def dictated(name, solvers, **keys):
    """A study that maximises the `VALUES`, with the first so many `solvers`."""
    instances = [{"name": name, "text": json.dumps(rows), "format": "opaque"} for name, rows in VALUES.items()]
    tables = [
        {"name": "staged_solvers:dictated", "label": label, "params": {"row": row}}
        for row, label in enumerate(["low", "high", "top"][:solvers])
    ]
    return {"name": name, "instances": instances, "solvers": tables, "maximise": True, "repeats": 1} | keys


def rpds(result, solver):
    return result.runs[result.runs["solver"] == solver].set_index("instance")["rpd"].to_dict()


def moves(result):
    return [warning for warning in result.warnings if "has moved" in warning]


def test_moved_references_are_told_and_can_be_had_back():
    first = run(dictated("moved", 1))
    assert not moves(first)
    with pytest.raises(InputError, match="no earlier references"):
        harness.freeze("moved", previous=True)

    assert moves(run(dictated("moved", 2))) == [
        "The reference has moved on 2 of 3 instances since moved last finished, and with it the RPDs there: "
        "on =a, 'b' from 0.3 to 123.456. It is the best value found, so it changes with the study's runs. "
        "To keep the earlier numbers: shoptune freeze moved --previous"
    ]
    assert not moves(run(dictated("moved", 2)))
    assert '\nreferences = "moved-references.csv"' in command("freeze", "moved", "--previous").stderr
    table = "instance,reference\n\"'=a, 'b'\",0.30000000000000004\n'-c,-4.0\nd,7.0\n"
    assert Path("moved-references.csv").read_text() == table
    with pytest.raises(InputError, match="holds lines that would be lost"):
        harness.freeze("moved")

    kept = run(dictated("moved", 3, references="moved-references.csv"))
    assert not moves(kept)
    assert rpds(kept, "low") == rpds(first, "low") == dict.fromkeys(VALUES, 0)
    assert rpds(kept, "high")["-c"] == -100
    assert "names this file already" in command("freeze", "moved").stderr


def test_edits_that_change_submitted_numbers_are_told():
    keys = dictated("edited", 2, references={"d": 7})
    run(keys)
    assert "on d from 7 to 70" in moves(run(keys | {"references": {"d": 70}}))[0]
    assert not moves(run(keys))

    assert "over 3 pairs and not 1" in str(harness.plan_study(dictated("edited", 3))["warnings"])
    keys["instances"][2]["text"] = "[[1], [2]]"
    [warning] = [warning for warning in harness.plan_study(keys)["warnings"] if "have changed" in warning]
    assert warning.endswith(": d. The references that you give for 1 of them are still those of the earlier instances.")


def test_each_stage_is_frozen_by_itself():
    keys = dictated("staged", 2)
    stages = [{"name": "pilot", "solvers": keys["solvers"][:1]}, {"name": "full"}]
    run(keys | {"stages": stages})
    assert "this stage's table" in command("freeze", "staged.pilot").stderr

    stages[0] = {"name": "pilot", "references": "staged.pilot-references.csv"}
    result = run(keys | {"stages": stages})
    assert rpds(result.stages["staged.pilot"], "low")["-c"] == rpds(result, "high")["-c"] == 0
    assert "already" in command("freeze", "staged.pilot").stderr
    said = command("freeze", "staged").stderr
    assert "Add this line" in said and "of their own: staged.pilot" in said


def test_freezing_leaves_a_search_as_it_is():
    keys = dictated("search", 1, kind="tune", tune={"max_runs": 20})
    keys |= {"instances": keys["instances"][2:], "test_instances": keys["instances"][:1]}
    keys["solvers"] = [{"name": "staged_solvers:dictated"}]
    keys["tune"] |= {"space": {"row": {"low": 0, "high": 2}}}
    run(keys)
    path = harness.freeze("search")
    assert list(pd.read_csv(path)["instance"]) == ["'=a, 'b'"]
    assert (harness.report("search").parent / "tables" / "test-paper.tex").is_file()
    assert "another search" not in str(harness.plan_study(keys | {"references": str(path)})["warnings"])


def test_the_histories_end_at_each_runs_result(shops):
    command("export", "shops", "--histories", "--out", "histories.csv")
    table = pd.read_csv("histories.csv", dtype={"run_id": str}, converters={"best": float, "seconds": float})
    assert set(table["configuration"]) == {"ga-vns (300 evaluations)", "ga-vns (0.02 seconds)"}
    sizes = {name: harness.load_instance(name).operations for name in SHOPS["instances"]}
    assert list(table["dimension"]) == list(table["instance"].map(sizes))
    assert len(table) > len(shops) == table["run"].nunique()
    for _, points in table.groupby("run"):
        assert points["evaluations"].is_unique and points["evaluations"].is_monotonic_increasing
        assert points["best"].is_monotonic_decreasing
    ends = table.groupby("run_id").last().loc[shops["run"]]
    for ours, theirs in [("best", "makespan"), ("evaluations", "evaluations"), ("seconds", "seconds")]:
        assert list(ends[ours]) == list(shops[theirs])


def test_a_history_is_put_in_order():
    history = [Point(5, 0.1, 9), Point(3, 0.2, 8), Point(6, 0.3, 8.5), Point(7, 0.4, 1)]
    assert best_so_far(history, Point(9, 0.5, 4)) == [(5, 0.2, 8), (6, 0.3, 8), (7, 0.4, 4), (9, 0.5, 4)]
    assert best_so_far([Point(0, 0.1, 9)], Point(0, 0.5, 4)) == [(0, 0.1, 9), (0, 0.5, 4)]


def test_a_whole_study_is_confirmed_without_a_write(shops):
    def content():
        with closing(sqlite3.connect(LEDGER)) as ledger:
            return list(ledger.iterdump())

    before = content()
    found = harness.replay_all("shops", cpus=1, quiet=True)
    assert list(found["outcome"]) == ["confirmed"] * 8
    assert list(found["replayed"]) == list(shops["makespan"])
    assert content() == before
    said = command("replay", "shops", "--all", "--instance", "gen-6x4-2", "--repeat", "1", "--cpus", "1").stdout
    assert said == "2 runs: 2 confirmed, 0 different, 0 cannot be repeated\n"


def test_runs_that_differ_fail_or_cannot_be_repeated_are_counted():
    runs = run(dictated("mixed", 3, seed=9, budget=[{"evaluations": 5}, {"seconds": 5}])).runs
    assert harness.export_histories("mixed", out="mixed.csv") == 16
    table = pd.read_csv("mixed.csv")
    assert sorted(table[table["instance"] == "'-c"]["best"]) == [-4, -4, 0, 0]

    forged = runs[(runs["instance"] == "d") & (runs["solver"] == "low")].iloc[0]
    with closing(sqlite3.connect(LEDGER)) as ledger, ledger:
        ledger.execute("UPDATE results SET makespan = 8 WHERE key = ?", (forged["key"],))
    found = json.loads(command("replay", "mixed", "--all", "--json", "--cpus", "1", code=1).stdout)
    [differing] = found.pop("differing")
    assert found == {"runs": 18, "confirmed": 7, "differs": 1, "unrepeatable": 8, "failed": 2}
    assert (differing["run"], differing["recorded"], differing["replayed"]) == (forged["run"], 8, 7)
    with pytest.raises(InputError, match="do not go with --all"):
        command("replay", "mixed", forged["run"], "--all")
