"""Studies of fronts, from the file to the report, with the real Ray and MLflow."""

import sys

import numpy as np
import pytest
from support import mlflow_runs, shoptune, write_study

import harness
from harness import InputError
from solver.schedules.objectives import Objective
from studies.analysis.fronts import median_attainment
from studies.file.loading import load_study

SHOPS = """instances = [{ generate = { jobs = 5, machines = 4, rates = true, seed = [1, 2] } }]
front = ["makespan", "cost"]
budget.evaluations = 1500
repeats = 2
"""
OPAQUE = """instances = [{ text = "a", format = "opaque" }, { text = "b", format = "opaque" }]
front = { time = "min", profit = "max" }
repeats = 2
"""
OWN = """import shoptune

def two(instance, params, budget, seed):
    return [{"time": 2, "profit": 1}, (5, 3), (6, 2)]

def broken(instance, params, budget, seed):
    return [(1, float("nan"))] if instance.text == "b" else [(5, 1)]

@shoptune.tunable(x=shoptune.Real(0, 1, 0.1))
def knob(instance, params, budget, seed):
    loss = abs(params["x"] - 0.7)
    return [(step + loss, step - loss) for step in range(5)]
"""


def run(folder, text, name="study"):
    return harness.run_study(write_study(folder, text, name), workspace=folder / "work", cpus=2, quiet=True)


def test_a_benchmark_keeps_its_box_and_all_that_follows_agrees(tmp_path):
    work = tmp_path / "work"
    (tmp_path / "paper.csv").write_text(
        "instance,makespan,cost\ngen-5x4-1 rates=true,70,900\ngen-5x4-1 rates=true,71,901\n"
    )
    first = run(tmp_path, SHOPS + 'solvers = ["nsga2"]')
    assert (first.solved, len(first.runs)) == (4, 4)
    second = run(tmp_path, SHOPS + 'report = true\nsolvers = ["nsga2", "memetic", { results = "paper.csv" }]')
    runs = second.runs[second.runs["stage"] != "reported"]
    assert second.solved == 4
    assert list(runs.query("solver == 'nsga2'")["hypervolume"]) == list(first.runs["hypervolume"])
    assert list(runs["value"]) == list(runs["hypervolume"])
    assert {"mean_value", "mean_igd_plus", "mean_front_size"} <= set(second.summary)
    quoted = second.runs[second.runs["stage"] == "reported"].iloc[0]
    assert (quoted["hypervolume"], quoted["front_size"], np.isnan(quoted["makespan"])) == (quoted["value"], 1, True)
    assert "below the lower bound" not in second.report.read_text()
    assert "median attainment surface" in second.report.read_text()
    mirrored = [each.data.metrics["hypervolume"] for each in mlflow_runs(work, "study") if "seed" in each.data.params]
    assert sorted(mirrored) == pytest.approx(sorted(runs["hypervolume"]))

    points = harness.export("study", work, points=True)
    assert dict(points.groupby("run").size()) == dict(zip(runs["run"], runs["front_size"], strict=True))
    chosen = points[points["undominated"]].iloc[-1]
    shoptune(
        "replay",
        "study",
        chosen["run"],
        "--point",
        chosen["point"],
        "--workspace",
        work,
        "--out",
        "p.json",
        cwd=tmp_path,
    )
    assert harness.read_schedule(tmp_path / "p.json").makespan == chosen["makespan"]

    harness.archive("study", work, out=tmp_path / "study.zip", quiet=True)
    harness.restore(tmp_path / "study.zip", tmp_path / "other")
    assert harness.export("study", tmp_path / "other", points=True).equals(points)
    assert set(harness.replay_all("study", tmp_path / "other", quiet=True)["outcome"]) == {"confirmed"}


def test_a_function_and_a_command_give_fronts_of_opaque_instances_in_a_given_box(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    command = [sys.executable, "-c", "print('starting'); print('2 1'); print('8, 4')", "{instance}"]
    solvers = f'solvers = ["own:two", "own:broken", {{ name = "printer", command = {command} }}]\n'
    result = run(tmp_path, OPAQUE + solvers + "box = { time = [0, 10], profit = [0, 4], b = { time = [0, 20] } }")
    found = result.runs.groupby(["solver", "instance"])["hypervolume"].mean()
    assert dict(found.dropna()) == pytest.approx(
        {
            ("own:two", "a"): 0.8 * 0.25 + 0.5 * 0.5,
            ("own:two", "b"): 0.9 * 0.25 + 0.75 * 0.5,
            ("printer", "a"): 0.8 * 0.25 + 0.2 * 0.75,
            ("printer", "b"): 0.9 * 0.25 + 0.6 * 0.75,
            ("own:broken", "a"): 0.5 * 0.25,
        }
    )
    assert set(result.runs.query("status != 'ok'")["ending"]) == {"invalid"}

    run(tmp_path, OPAQUE + 'solvers = ["own:knob", "own:two"]\nbox = { time = [0, 40], profit = [0, 4] }', "other")
    compared = harness.compare("study", "other", workspace=tmp_path / "work", report=False)
    assert any("different boxes" in warning for warning in compared.warnings)
    assert list(compared.runs.query("solver == 'own:two'")["value"]) == [0.95 * 0.25 + 0.875 * 0.5] * 4
    wide = run(tmp_path, OPAQUE + 'solvers = ["own:two"]\nbox = { time = [0, 1e9], profit = [-1e9, 4] }', "other")
    assert any("fill the whole box" in warning for warning in wide.warnings)


def test_a_search_finds_the_setting_with_the_best_fronts_and_goes_on_in_its_box(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    text = OPAQUE + 'kind = "tune"\nsolvers = ["own:knob"]\n'
    assert run(tmp_path, text + "tune.max_runs = 60").best_params["x"] == pytest.approx(0.7, abs=0.05)
    assert run(tmp_path, text + "tune.max_runs = 70").solved < 30


def test_the_median_attainment_surface_is_what_half_of_the_runs_reach():
    fronts = [{"a": [1, 4], "b": [5, 1]}, {"a": [2], "b": [3]}, {"a": [5], "b": [6]}]
    assert np.array_equal(median_attainment(fronts, Objective.of_front(["a", "b"])), [[2, 5], [4, 3]])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('solvers = ["hdpso"]', "line 5.*hdpso cannot find a front"),
        ('solvers = ["nsga2"]\nobjective = "cost"', "line 6.*does not go with `front`"),
        ('solvers = ["nsga2"]\nbox.makespan = [1, 2]', "cost needs two different numbers"),
        ('solvers = ["nsga2"]\nbox.mk01.makespan = [1, 2]', "unknown instance"),
        ('solvers = [{ name = "c", command = ["true", "{instance}"], result = "(.*)" }]', "must give schedules"),
    ],
)
def test_mistakes_are_found_before_anything_runs(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        load_study(write_study(tmp_path, SHOPS + keys))
