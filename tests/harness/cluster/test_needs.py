"""Runs get the cores, the memory and the resources that their tables ask for, from a real Ray."""

import json

import pytest
from support import mlflow_runs, shoptune, write_study

import harness
from harness.cluster.demands import shortage
from solver.needs import Reservation

INSTANCES = [{"text": "a", "format": "opaque"}]


def napper(label, seconds=0.3, **keys):
    command = ["sh", "-c", f"sleep {seconds}; echo $OMP_NUM_THREADS", "{instance}"]
    return {"name": label, "command": command} | keys


def most_at_once(runs, weights):
    """The largest sum of the `weights` of runs that were under way together."""
    starts = runs["started"].map(lambda moment: moment.timestamp())
    middles = starts + runs["busy_seconds"] / 2
    return max(weights[(starts < moment) & (moment < starts + runs["busy_seconds"])].sum() for moment in middles)


@pytest.fixture(autouse=True)
def _own_ray():
    yield
    harness.shutdown()


@pytest.mark.slow
def test_solvers_of_different_needs_share_the_cores_and_never_have_more(tmp_path):
    solvers = [napper("one", 0.5), napper("three", 0.5, cores=3), napper("two", 0.5, cores=2, memory="100 MB")]
    study = {"name": "s", "instances": INSTANCES, "solvers": solvers, "repeats": 16}
    runs = harness.run_study(study, tmp_path, cpus=4, quiet=True).runs
    assert (runs["value"] == runs["cores"]).all()
    assert runs.groupby("solver")["cores"].first().to_dict() == {"one": 1, "two": 2, "three": 3}
    assert most_at_once(runs, runs["cores"]) == 4

    # The next study finds its room, though the last has left workers of other sizes.
    study = {"name": "t", "instances": INSTANCES, "solvers": [napper("four", cores=4)], "repeats": 2}
    assert list(harness.run_study(study, tmp_path, cpus=4, quiet=True).runs["value"]) == [4, 4]


@pytest.mark.slow
def test_licences_and_gpus_are_counted_and_hold_up_no_other_solver(tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_OVERRIDE_RESOURCES", json.dumps({"licence": 1, "GPU": 1}))
    gpu = {"name": "gpu", "command": ["sh", "-c", "echo 1$CUDA_VISIBLE_DEVICES", "{instance}"], "resources": {"GPU": 1}}
    solvers = [napper("paid", 0.5, resources={"licence": 1}), napper("free", 0.5), gpu]
    runs = harness.run_study(
        {"instances": INSTANCES, "solvers": solvers, "repeats": 12}, tmp_path, cpus=3, quiet=True
    ).runs
    assert most_at_once(runs, runs["solver"] == "paid") == 1
    assert most_at_once(runs, runs["cores"]) == 3
    assert set(runs.loc[runs["solver"] == "gpu", "value"]) == {10}


@pytest.mark.slow
def test_a_parameter_may_give_the_cores_as_cpsats_threads_do(tmp_path):
    pytest.importorskip("ortools")
    solvers = [{"name": "cpsat", "params": {"threads": 2}}, {"name": "cpsat", "label": "by cores", "cores": 2}]
    study = {"instances": "gen-3x3-1", "solvers": solvers, "repeats": 1, "budget": {"seconds": 5}}
    runs = harness.run_study(study, tmp_path, cpus=2, quiet=True).runs
    assert runs[["cores", "threads"]].to_numpy().tolist() == [[2, 2], [2, 2]]

    solver = napper("nap", cores="n", parameters={"n": {"low": 1, "high": 2, "default": 1}})
    solver["command"].append("{n}")
    study = {"name": "w", "kind": "sweep", "instances": INSTANCES, "solvers": [solver], "sweep": {"n": [1, 2]}}
    runs = harness.run_study(study | {"repeats": 2}, tmp_path, cpus=2, quiet=True).runs
    assert list(runs["value"]) == list(runs["cores"]) == [1, 1, 2, 2]
    with pytest.raises(harness.InputError, match="a run of nap needs 2 cores, but --cpus allows 1"):
        harness.run_study(study | {"repeats": 3}, tmp_path, cpus=1, quiet=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("need", "cause"),
    [
        ("cores = 5000", "needs 5000 cores, but this machine has"),
        ('memory = "900 TB"', "needs 900 TB of memory, but this machine has"),
        ("resources.licence = 1", "needs 1 licence, but this machine has 0 licence. To tell Ray"),
    ],
)
def test_a_need_that_cannot_be_met_is_refused_before_any_run(tmp_path, need, cause):
    tables = "".join(
        f'[[solvers]]\nname = "{name}"\ncommand = ["echo", "{{instance}}"]\n' for name in ("plain", "needy")
    )
    write_study(tmp_path, f'instances = {{ text = "1", format = "opaque" }}\n{tables}{need}')
    assert f"a run of needy {cause}" in shoptune("run", "study.toml", cwd=tmp_path, code=2).stderr
    assert harness.export("study", tmp_path / "shoptune-work").empty


def test_a_shortage_names_what_is_lacking():
    nodes = [{"CPU": 8, "memory": 4e9}, {"CPU": 2, "memory": 64e9}]
    assert shortage("a", Reservation(16), nodes).endswith("needs 16 cores, but no node has more than 8 cores")
    assert shortage("a", Reservation(4, 10**10), nodes).endswith("and 10 GB of memory, and no node has all of that")


@pytest.mark.slow
def test_a_run_that_takes_more_cores_than_it_has_is_marked_everywhere(tmp_path):
    if harness.plan_study({"instances": INSTANCES, "solvers": [napper("a")]}, tmp_path)["cpus"] < 2:
        pytest.skip("one core cannot be exceeded")
    burn = "timeout 1 sh -c 'while :; do :; done'"
    greedy = {
        "name": "greedy",
        "command": ["sh", "-c", f"for n in 1 2 3 4 5 6 7 8; do {burn} & done; wait; echo 1", "{instance}"],
    }
    study = {"name": "s", "instances": INSTANCES, "solvers": [greedy, napper("calm")]}
    for repeats in range(6, 61, 6):  # it gets a second core only when other tests leave one free
        result = harness.run_study(study | {"repeats": repeats}, tmp_path, cpus=1, quiet=True)
        if result.runs["oversubscribed"].any():
            break
    assert result.runs.groupby("solver")["oversubscribed"].any().to_dict() == {"greedy": True, "calm": False}
    assert "The comparison is unequal, since greedy used more cores than were reserved." in result.verdict
    assert any("Reserve what it needs with `cores`" in warning for warning in result.warnings)
    mirrored = [run.data for run in mlflow_runs(tmp_path, "s") if run.data.tags["shoptune.kind"] == "run"]
    assert sum("oversubscribed" in run.tags for run in mirrored) == result.runs["oversubscribed"].sum()
    assert sorted(run.metrics["peak_memory_mb"] for run in mirrored) == sorted(result.runs["peak_memory_mb"])
