"""A study whose solver and checker are functions, on Ray."""

import pytest
from own_solvers import write

import harness


@pytest.mark.slow
def test_a_function_as_checker_reaches_the_workers_and_replay(tmp_path, shared_ray):
    toll = 100

    def honest(instance, params, budget, seed):
        return [int(word) for word in instance.path.read_text().split()]

    def lazy(instance, params, budget, seed):
        return [1]

    def check(instance, output):
        return toll + sum(output) if len(output) == 2 else "a stop is missing"

    study = {
        "name": "stops",
        "instances": {"path": write(tmp_path / "stops.txt", "3 4"), "format": "opaque"},
        "solvers": [honest, lazy],
        "checker": check,
        "repeats": 1,
    }
    harness.run_study(study, tmp_path / "work", quiet=True)
    runs = harness.export("stops", tmp_path / "work").set_index("solver")
    assert runs.loc["honest", "value"] == 107
    assert runs.loc["lazy", "error"] == "the checker rejects the solution: a stop is missing"
    assert harness.replay("stops", workspace=tmp_path / "work").schedule.makespan == 107
