"""Faults with real processes. After each, the results are those of an undisturbed study."""

import json
import os
import random
import shutil
import signal
import subprocess
import time

import optuna
import pytest
from processes import BENCHMARK, Driver, assert_undisturbed
from support import COMMAND, assert_mirrored, mlflow_runs, shoptune, wait_for, write_study

import harness

TUNING = """kind = "tune"
instances = ["gen-8x5-1", "gen-8x5-2"]
test_instances = ["gen-8x5-3"]
repeats = 3
budget = { evaluations = 100000 }
[[solvers]]
name = "ga-vns"
[tune]
max_runs = 90
"""
MISBEHAVING = """
import os, time
from harness import Choice, Solution, tunable

@tunable(fault=Choice(["none", "raises", "hangs", "dies", "lies"], "none"))
def solve(instance, params, budget, seed):
    assert os.environ["HOME"] == os.environ["REAL_HOME"]
    fault = "none" if os.path.exists(os.environ["MENDED"]) else params["fault"]
    if fault == "raises":
        raise ValueError("no licence")
    if fault == "hangs":
        time.sleep(600)
    if fault == "dies":
        os._exit(1)
    return [] if fault == "lies" else Solution([0], [0], [0])
"""


def assert_whole(folder):
    assert_mirrored(folder / "shoptune-work", "study", assert_undisturbed(folder))


@pytest.mark.slow
def test_a_benchmark_survives_kills_signals_and_a_dying_worker(tmp_path):
    write_study(tmp_path, BENCHMARK.replace("15", "25"))
    draw = random.Random(1)
    with Driver(tmp_path) as driver:  # while Ray starts
        wait_for(lambda: len(driver.descendants()) > 4)
        driver.process.kill()
        driver.finish(-signal.SIGKILL)
    assert harness.status("study", tmp_path / "shoptune-work")["state"].item() == "interrupted"
    for stop, code in [(signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 130), (signal.SIGTERM, 143)]:
        with Driver(tmp_path) as driver:
            driver.wait_for_runs(driver.runs() + draw.randint(3, 12))
            time.sleep(draw.random() / 10)
            before = driver.runs()
            (os.killpg if stop == signal.SIGINT else os.kill)(driver.process.pid, stop)  # Ctrl-C reaches the group
            said = driver.finish(code, seconds=30)
            assert driver.runs() >= before
            assert stop == signal.SIGKILL or "run the same command again:\n  shoptune run study.toml" in said
    with Driver(tmp_path) as driver:
        driver.wait_for_runs(driver.runs() + 2)
        next(process for process in driver.descendants() if process.name().startswith("ray::Worker")).kill()
        driver.finish()
    assert_whole(tmp_path)


@pytest.mark.slow
def test_a_tuning_study_survives_kills_on_any_number_of_cores_and_can_be_continued(tmp_path):
    write_study(tmp_path, TUNING)
    workspace, draw = tmp_path / "shoptune-work", random.Random(2)
    for cpus in "12":
        with Driver(tmp_path, "--cpus", cpus) as driver:
            driver.wait_for_runs(driver.runs() + draw.randint(10, 25))
            driver.process.kill()
            driver.finish(-signal.SIGKILL)
    shoptune("run", "study.toml", cwd=tmp_path)
    assert_whole(tmp_path)
    searched = set(harness.export("study", workspace).query("stage == 'search'")["key"])
    write_study(tmp_path, TUNING.replace("90", "120"))
    result = json.loads(shoptune("run", "study.toml", "--json", cwd=tmp_path).stdout)
    assert_whole(tmp_path)
    runs, trials = harness.export("study", workspace), harness.trials("study", workspace)
    assert searched < set(runs["key"])
    assert result["solved"] <= len(runs) - len(searched)

    held = {run.info.run_id: run.data for run in mlflow_runs(workspace, "study")}
    for run in held.values():
        kind, parent = run.tags["shoptune.kind"], held.get(run.tags.get("mlflow.parentRunId"))
        if kind == "run" and run.params["stage"] != "test":
            assert (parent.tags["shoptune.kind"], parent.params["trial"]) == ("trial", run.params["trial"])
        elif kind != "study":
            assert parent.tags["shoptune.kind"] == "study"
    assert sum(run.tags["shoptune.kind"] == "trial" for run in held.values()) == len(trials)
    copied = optuna.load_study(study_name="study", storage=f"sqlite:///{workspace}/optuna.db").trials
    assert [trial.value for trial in copied] == trials["mean_rpd"].tolist()
    best = json.loads(
        shoptune("solve", "gen-3x3-1", "--params", workspace / "reports/study/best.toml", "--json").stdout
    )
    assert best["params"] == result["best"]["params"]


def misbehaving(folder, faults, repeats):
    (folder / "solver.py").write_text(MISBEHAVING)
    solvers = "".join(f'[[solvers]]\nname = "solver:solve"\nlabel = "{f}"\nparams.fault = "{f}"\n' for f in faults)
    write_study(
        folder, f'instances = ["gen-1x1-1"]\nrepeats = {repeats}\ntimeout = 1\nbudget.evaluations = 1\n{solvers}'
    )
    return {"REAL_HOME": os.environ["HOME"], "MENDED": str(folder / "mended")}


@pytest.mark.slow
def test_failed_runs_are_recorded_with_their_cause_and_can_be_retried(tmp_path):
    env, workspace = misbehaving(tmp_path, ["none", "raises", "hangs", "dies", "lies"], 1), tmp_path / "shoptune-work"
    done = shoptune("run", "study.toml", "--json", cwd=tmp_path, env=env, code=1)
    assert "A worker died" not in done.stderr  # the crash costs the solver's own process, and not Ray's
    assert json.loads(done.stdout)["solved"] == 5
    runs = harness.export("study", workspace)
    assert runs["status"].tolist() == ["ok", "failed", "failed", "failed", "failed"]
    causes = ["solver.py, line 10: ValueError: no licence", "time limit of 1 s", "process", "invalid schedule"]
    assert [cause in error for cause, error in zip(causes, runs["error"][1:], strict=True)] == [True] * 4
    assert_mirrored(workspace, "study", runs)
    (tmp_path / "mended").touch()
    assert json.loads(shoptune("run", "study.toml", "--json", cwd=tmp_path, env=env).stdout)["solved"] == 4
    assert_mirrored(workspace, "study", harness.export("study", workspace))


@pytest.mark.slow
def test_a_study_in_which_everything_fails_stops_early(tmp_path):
    done = shoptune("run", "study.toml", cwd=tmp_path, env=misbehaving(tmp_path, ["raises"], 5000), code=1)
    assert "stopped early" in done.stderr
    assert "no licence" in done.stderr
    assert 10 <= len(harness.export("study", tmp_path / "shoptune-work")) < 500


@pytest.mark.slow
def test_a_second_driver_is_refused_but_other_studies_and_readers_work(tmp_path):
    write_study(tmp_path, BENCHMARK.replace("15", "2000"))
    write_study(tmp_path, BENCHMARK.replace("15", "1"), name="other")
    with Driver(tmp_path, "--cpus", "1") as driver:
        driver.wait_for_runs(4)
        assert "already running" in shoptune("run", "study.toml", cwd=tmp_path, code=2).stderr
        assert json.loads(shoptune("run", "other.toml", "--json", cwd=tmp_path).stdout)["solved"] == 0  # the same keys
        states = {row["study"]: row["state"] for row in json.loads(shoptune("status", "--json", cwd=tmp_path).stdout)}
        assert states == {"study": "running", "other": "finished"}
        page = tmp_path / shoptune("report", "study", cwd=tmp_path).stdout.strip()
        assert "This study is unfinished (running)" in page.read_text()
        driver.process.terminate()
        driver.finish(143)
    assert_mirrored(tmp_path / "shoptune-work", "other", harness.export("other", tmp_path / "shoptune-work"))
    assert "RUNNING" not in {run.info.status for run in mlflow_runs(tmp_path / "shoptune-work", "study")}


@pytest.mark.slow
def test_a_full_disk(tmp_path):
    private = ["unshare", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*private, "true"]).returncode:
        pytest.skip("needs the right to make a mount namespace")
    write_study(tmp_path, BENCHMARK)
    script = """
        mkdir small && mount -t tmpfs -o size=800k none small || exit
        "$0" run study.toml --workspace small --tracking-uri "sqlite:///$PWD/elsewhere.db" 2> run.log; echo $? > code
        cat /dev/zero > small/filler 2> /dev/null
        "$0" status --workspace small --json > status.json && rm small/filler && cp -r small shoptune-work
    """
    subprocess.run([*private, "sh", "-c", script, *COMMAND], cwd=tmp_path, check=True)
    said = (tmp_path / "run.log").read_text()
    assert ((tmp_path / "code").read_text(), "is the disk full?" in said, "Traceback" in said) == (
        "1\n",
        True,
        False,
    ), said
    assert 0 < json.loads((tmp_path / "status.json").read_text())[0]["runs"] < 60
    shoptune("run", "study.toml", cwd=tmp_path)
    assert_whole(tmp_path)
