"""A file that a solver reads, and that its version does not cover, draws a warning however its path was made."""

import sqlite3
from contextlib import closing

import pytest

import harness

SOLVER = """
import os, pickle, shutil, sqlite3, tempfile
from pathlib import Path
import numpy as np

def place(name):
    return os.path.join(os.environ["DATA"], name.lower())

AT_IMPORT = len(open(place("EARLY")).read())

def reads(instance, params, budget, seed):
    rows = sqlite3.connect(place("BASE")).execute("select 1").fetchall()
    return float(np.loadtxt(place("TABLE"))) + len(os.listdir(place("FOLDER"))) + len(rows)

def tidy(instance, params, budget, seed):
    with open(place("LOG"), "a") as log, tempfile.TemporaryDirectory() as folder:
        print(seed, file=log)
        shutil.copy(instance.path, folder)
    assert pickle.loads(pickle.dumps([open, os.listdir])) == [open, os.listdir]
    return len(instance.path.read_text()) + len(Path(__file__).read_text())
"""


@pytest.mark.slow
def test_what_runs_have_read_is_named_then_and_when_they_are_reused(tmp_path, monkeypatch, capfd):
    data = tmp_path / "data"
    (data / "folder").mkdir(parents=True)
    for name in ("early", "table", "log", "instance"):
        (data / name).write_text("1")
    with closing(sqlite3.connect(data / "base")) as base:
        base.execute("create table t (x)")
    (tmp_path / "study").mkdir()
    monkeypatch.chdir(tmp_path / "study")
    (tmp_path / "study/reader.py").write_text(SOLVER)

    def study(function):
        solver = {"name": f"reader:{function}", "version": function, "environment": {"DATA": str(data)}}
        return {"instances": {"path": data / "instance", "format": "opaque"}, "solvers": solver, "repeats": 2}

    def caution(function):
        assert harness.run_study(study(function), cpus=1).failed == 0
        [line] = [line for line in capfd.readouterr().err.splitlines() if "runs have read" in line]
        return line.removeprefix("Warning: ")

    first = caution("reads")
    assert f"{data}/base, {data}/early, {data}/folder and more, which" in first  # the table is the fourth
    assert caution("reads") == first
    assert first in harness.plan_study(study("reads"))["warnings"]
    assert f"a change to {data}/early, which" in caution("tidy")
