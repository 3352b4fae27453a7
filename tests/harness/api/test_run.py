"""Whole studies, on the real Ray and MLflow."""

import json
import re
import shutil
import subprocess
import sys
import weakref

import pandas as pd
import pytest
from support import EXAMPLE, assert_mirrored, mlflow_client, mlflow_runs, repeatable, shoptune, write_study

import harness
from harness.api.run import run_file
from harness.driver import runner

STUDY = """name = "compare"
instances = ["gen-6x4-1", "mine.json"]
repeats = 3
budget = { evaluations = 2000 }

[[solvers]]
name = "ga-vns"
label = "=1+1"
params = { population_size = 20 }

[[solvers]]
name = "ga"

[[solvers]]
name = "hdpso"
"""


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A study run on two cores, from a folder full of files named like our packages."""
    folder = tmp_path_factory.mktemp("données 100%")
    for name in ("solver", "harness", "tracking", "studies"):
        (folder / f"{name}.py").write_text("raise SystemExit('confused')")
    (folder / "instances").mkdir()
    (folder / "instances" / "__init__.py").write_text("raise SystemExit('confused')")
    (folder / "home").mkdir()
    shutil.copyfile(EXAMPLE, folder / "mine.json")
    write_study(folder, STUDY)
    return folder, shoptune("run", "study.toml", "--cpus", 2, cwd=folder, env={"HOME": str(folder / "home")})


@pytest.fixture
def copy(first, tmp_path):
    for name in ("study.toml", "mine.json"):
        shutil.copyfile(first[0] / name, tmp_path / name)
    shutil.copytree(first[0] / "shoptune-work", tmp_path / "shoptune-work")
    return tmp_path


def test_a_benchmark_ends_with_a_summary_and_the_way_to_the_dashboard(first):
    folder, done = first
    verdict, table = done.stdout.strip().split("\n\n")
    assert [line.split()[2] for line in table.split("\n")[1:]] == ["=1+1", "ga", "hdpso"]
    assert "needs at least 7 instances" in verdict
    assert "shoptune ui compare" in done.stderr.strip().split("\n")[-1]
    assert list((folder / "home").iterdir()) == []
    [row] = json.loads(shoptune("status", "--json", cwd=folder).stdout)
    assert [row[name] for name in ("state", "runs", "planned", "failed", "unsent")] == ["finished", 18, 18, 0, 0]


def test_the_export(first, tmp_path):
    for name in ("runs.csv", "runs.parquet"):
        shoptune("export", "compare", "--out", tmp_path / name, cwd=first[0])
    runs = pd.read_parquet(tmp_path / "runs.parquet")
    assert set(runs["status"]) == {"ok"}
    assert set(runs["evaluations"]) == {2000}
    assert (runs.groupby(["instance", "repeat"])["seed"].nunique() == 1).all()
    assert (runs["reference"] == runs.groupby("instance")["makespan"].transform("min")).all()
    assert runs["rpd"].tolist() == pytest.approx((100 * (runs["makespan"] / runs["reference"] - 1)).tolist())
    assert set(runs.loc[runs["solver"] == "=1+1", "population_size"]) == {20}
    assert set(pd.read_csv(tmp_path / "runs.csv")["solver"]) == {"'=1+1", "ga", "hdpso"}
    run = runs.iloc[4]
    params = {"population_size": 20} if run.solver == "=1+1" else {}
    assert (
        harness.solve(run.instance, run.algorithm, seed=int(run.seed), evaluations=2000, params=params).makespan
        == run.makespan
    )


def test_mlflow_holds_every_run_with_its_curve(copy):
    workspace = copy / "shoptune-work"
    assert_mirrored(workspace, "compare", harness.export("compare", workspace))
    client, runs = mlflow_client(workspace), mlflow_runs(workspace, "compare")
    run = next(run for run in runs if run.data.params.get("solver") == "=1+1")
    curve = sorted(client.get_metric_history(run.info.run_id, "best_makespan"), key=lambda point: point.step)
    assert (curve[0].step, curve[-1].step, curve[-1].value) == (1, 2000, run.data.metrics["makespan"])
    assert run.data.params["population_size"] == "20"
    assert "numba" in run.data.tags["versions"]
    study = next(run for run in runs if run.data.tags["shoptune.kind"] == "study")
    assert len(client.list_artifacts(study.info.run_id, "schedules")) == 2
    assert harness.check(EXAMPLE, workspace / "reports" / "compare" / "schedules" / "example.json") == []


def test_running_again_solves_nothing_and_starts_no_ray(copy):
    before = harness.export("compare", copy / "shoptune-work")
    done = shoptune("run", "study.toml", "--json", cwd=copy)
    assert json.loads(done.stdout)["solved"] == 0
    assert "Ray" not in done.stderr
    pd.testing.assert_frame_equal(harness.export("compare", copy / "shoptune-work"), before)
    assert_mirrored(copy / "shoptune-work", "compare", before)


@pytest.mark.slow
def test_one_cpu_gives_the_same_results_and_python_can_run_study_after_study(copy):
    script = """
import os, ray, harness
before = dict(os.environ), os.getcwd()
first = harness.run_study("study.toml", "one", cpus=1)
open("study.toml", "a").write("params = { inertia = 0.01 }")
second = harness.run_study("study.toml", "shoptune-work", cpus=1, quiet=True)
names = "HOME", "PYTHONUSERBASE", "OMP_NUM_THREADS"
changed = {name for name in names if os.environ.get(name) != before[0].get(name)}
print(first.solved, len(first.summary), second.solved, ray.is_initialized(), changed, before[1] == os.getcwd())
"""
    expected = harness.export("compare", copy / "shoptune-work")
    assert subprocess.check_output([sys.executable, "-c", script], cwd=copy, text=True) == "18 3 6 False set() True\n"
    pd.testing.assert_frame_equal(repeatable(harness.export("compare", copy / "one")), repeatable(expected))


@pytest.mark.slow
def test_an_edited_study_runs_only_what_is_new_and_keeps_nothing_stale(copy):
    def run():
        solved = json.loads(shoptune("run", "study.toml", "--json", cwd=copy).stdout)["solved"]
        runs = harness.export("compare", copy / "shoptune-work")
        assert_mirrored(copy / "shoptune-work", "compare", runs)
        assert (runs["reference"] == runs.groupby("instance")["makespan"].transform("min")).all()
        return solved, runs

    original = harness.export("compare", copy / "shoptune-work")
    (copy / "mine.json").write_text(EXAMPLE.read_text().replace("[0, 6]", "[0, 1]"))
    write_study(copy, STUDY.replace("repeats = 3", "repeats = 4").replace("= 20 }", "= 30 }"))
    solved, runs = run()
    assert (solved, len(runs)) == (12 + 4 + 2, 24)  # the changed file, the changed parameter, the new repeat
    assert set(runs.loc[runs["solver"] == "=1+1", "population_size"]) == {30}
    shutil.copyfile(EXAMPLE, copy / "mine.json")
    write_study(copy, STUDY)
    solved, runs = run()
    assert solved == 0
    pd.testing.assert_frame_equal(runs, original)


@pytest.mark.slow
def test_nothing_leaves_the_machine(tmp_path):
    """Traced inside a network namespace, where an attempt is seen but could reach nobody."""
    isolated = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    if not all(map(shutil.which, ["strace", "unshare", "ip"])) or subprocess.run([*isolated, "true"]).returncode:
        pytest.skip("needs strace, iproute2 and the right to make a network namespace")
    write_study(tmp_path, 'instances = ["gen-3x3-1"]\nrepeats = 4\nbudget = { seconds = 1 }\n[[solvers]]\nname = "ga"')
    trace = ["strace", "-f", "--seccomp-bpf", "-qq", "-yy", "-s", "0", "-o", "trace"]
    trace += ["-e", "trace=connect,listen,sendto,sendmsg"]
    shoptune("run", "study.toml", "--cpus", 2, cwd=tmp_path, prefix=isolated + trace)
    traced = (tmp_path / "trace").read_text()
    calls = re.findall(r'(\w+)\(.*port=htons\((\d+)\).*?(?:inet_addr\(|AF_INET6, )"([^"]+)"', traced)
    listening = re.findall(r"listen\(\d+<TCP(?:v6)?:\[\[?(.*?)\]?(?::\d+)?\]>", traced)
    loopback = {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert "connect" in {call for call, _, _ in calls}
    assert {host for _, _, host in calls} <= loopback
    assert listening
    assert set(listening) <= loopback
    assert "53" not in {port for _, port, _ in calls}


@pytest.mark.slow
def test_the_backlog_is_bounded_and_no_request_outlives_its_run(copy, monkeypatch):
    alive, most, submit = weakref.WeakValueDictionary(), [], runner.LedgerRunner.submit

    def watched(self, request, slot):
        alive[request.key] = request
        submit(self, request, slot)
        most.append(len(alive))

    monkeypatch.setattr(runner, "_MOST_WAITING", 10)
    monkeypatch.setattr(runner.LedgerRunner, "submit", watched)
    study = write_study(
        copy, 'instances = ["gen-3x3-1"]\nrepeats = 400\nbudget.evaluations = 9\n[[solvers]]\nname = "ga"'
    )
    result = run_file(study, copy / "shoptune-work", 1, None, None, quiet=True)
    assert (result.count, result.solved, result.unsent) == (400, 400, 0)
    assert max(most) < 100
    assert "runs" not in vars(result)
    assert result.runs["repeat"].tolist() == list(range(400))
