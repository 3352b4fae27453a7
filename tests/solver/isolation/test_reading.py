"""A file that a solver reads, and that its version does not cover, draws a warning however its path was made."""

import sqlite3
from contextlib import closing

import pandas as pd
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

def looks(instance, params, budget, seed):
    import pandas as pd
    sqlite3.connect(f"file:{place('BASE')}?mode=ro", uri=True)
    return len(pd.read_parquet(place("FRAME"))) + os.path.exists("OWN".lower() + "_settings".upper())

def compiled(instance, params, budget, seed):
    import pandas as pd, pyarrow.csv
    os.fsencode(place("BASE"))  # as h5py does
    return len(pyarrow.csv.read_csv(place("ROWS"))) + len(pd.read_parquet(place("PARTS")))

def ordinary(instance, params, budget, seed):
    import logging, multiprocessing, subprocess, sys
    import joblib, matplotlib.pyplot as plt, pandas as pd
    logging.basicConfig(filename=place("LOG"))
    logging.warning("a run")
    plt.plot(np.arange(3))
    plt.savefig("plot.png")
    pd.DataFrame({"x": [1]}).to_parquet("frame.parquet")
    subprocess.run([sys.executable, "-c", ""], env={**os.environ, "UNREAD": place("TABLE")})
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.map(abs, [1])
    joblib.Parallel(2)(joblib.delayed(abs)(x) for x in [1, 2])
    return len(os.path.expanduser("~")) + len(pd.read_parquet("frame.parquet"))

def hopes(instance, params, budget, seed):
    return 1 + os.path.exists(place("LATER"))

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
    pd.DataFrame({"x": [1]}).to_parquet(data / "frame")
    (data / "rows").write_text("x\n1\n")
    pd.DataFrame({"x": [1], "y": [2]}).to_parquet(data / "parts", partition_cols=["x"])
    (tmp_path / "study").mkdir()
    (tmp_path / "study/own_SETTINGS").touch()
    monkeypatch.chdir(tmp_path / "study")
    (tmp_path / "study/reader.py").write_text(SOLVER)

    def study(function):
        solver = {"name": f"reader:{function}", "version": function, "environment": {"DATA": str(data)}}
        return {"instances": {"path": data / "instance", "format": "opaque"}, "solvers": solver, "repeats": 2}

    def caution(function):
        assert harness.run_study(study(function), cpus=1).failed == 0
        lines = capfd.readouterr().err.splitlines()
        return "\n".join(line.removeprefix("Warning: ") for line in lines if "looked for" in line)

    first = caution("reads")
    assert f"{data}/base, {data}/early, {data}/folder and others, which" in first  # the table is the fourth
    assert caution("reads") == first
    assert first in harness.plan_study(study("reads"))["warnings"]
    read, withheld = caution("looks").splitlines()
    assert f"a change to {data}/base, {data}/early, {data}/frame, which" in read
    assert "looked for own_SETTINGS in vain" in withheld
    assert f"a change to {data}/early, {data}/later, which" in caution("hopes")
    [only] = caution("tidy").splitlines()
    assert f"a change to {data}/early, which" in only
    [only] = caution("ordinary").splitlines()
    assert f"a change to {data}/early, which" in only
    assert f"a change to {data}/base, {data}/early, {data}/parts and others, which" in caution("compiled")
