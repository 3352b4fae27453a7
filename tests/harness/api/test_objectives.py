"""Studies of other objectives and of unchecked solvers, on the real Ray and MLflow."""

import json

import numpy as np
import pandas as pd
import pytest
from support import assert_mirrored, mlflow_runs, shoptune, write_study

import harness
from solver.fronts import undominated
from studies.file.loading import load_study

WEIGHTS = """instances = ["shop.json"]
objective = { tardiness = 1, makespan = 0.5 }
repeats = 3
budget = { evaluations = 3000 }
report = true
solvers = [
    { name = "memetic", label = "judged" },
    { name = "ga-vns", label = "frugal", objective = "cost" },
    { name = "paid:solve", params = { cost = 0.25 } },
]
"""
PAID = """
from shoptune import Decoder, Real, tunable

@tunable(cost=Real(0, 1, 0.5))
def solve(instance, params, budget, seed, *, objective):
    assert objective == {"makespan": 0.5, "tardiness": 1}
    decoder, options = Decoder(instance), instance.all_options()
    jobs = [job for job, chain in enumerate(options) for _ in chain]
    solution = decoder.solution(jobs, [[offered[0] for offered in chain] for chain in options])
    decoder.value(solution)
    return solution
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("objectives")
    shop = harness.generate(6, 4, name="shop", curve={"half_life": 30}, due_dates=1.2, rates=True)
    harness.write_instance(shop, folder / "shop.json")
    (folder / "paid.py").write_text(PAID)
    return folder


@pytest.fixture(scope="module")
def weighted(folder, shared_ray):
    return harness.run_study(write_study(folder, WEIGHTS, "weighted"), folder / "work", quiet=True)


@pytest.mark.slow
def test_rpd_the_verdict_and_mlflow_follow_the_studys_objective(weighted):
    runs = weighted.runs
    assert runs["value"].tolist() == pytest.approx((runs["tardiness"] + 0.5 * runs["makespan"]).tolist())
    assert runs["rpd"].tolist() == pytest.approx((100 * (runs["value"] / runs["value"].min() - 1)).tolist())
    means = runs.groupby("solver")[["value", "run_cost"]].mean()
    assert means.idxmin().tolist() == ["judged", "frugal"]
    assert runs["cost"].dropna().unique().tolist() == [0.25]  # the parameter keeps its name
    assert weighted.verdict.startswith("Objective: 0.5 makespan + tardiness. Against frugal, judged is ahead")
    assert_mirrored(weighted.workspace, "weighted", runs)
    logged = {
        run.data.tags["shoptune.id"][:12]: run.data.metrics for run in mlflow_runs(weighted.workspace, "weighted")
    }
    for run in runs.itertuples():
        assert [logged[run.run][name] for name in ("value", "cost")] == pytest.approx([run.value, run.run_cost])
        assert logged[run.run]["best_value"] == pytest.approx(run.run_cost if run.solver == "frugal" else run.value)


@pytest.mark.slow
def test_the_report_marks_the_undominated_runs_and_each_run_replays(weighted):
    runs, front = weighted.runs, pd.read_csv(weighted.folder / "tables" / "tradeoff1.csv", dtype={"Run": str})
    points = list(zip(runs["run"], runs["makespan"].round(9), runs["tardiness"].round(9), strict=True))
    beaten = {run for run, x, y in points for _, a, b in points if a <= x and b <= y and (a, b) != (x, y)}
    assert set(front["Run"]) == set(runs["run"]) - beaten != set(runs["run"])
    assert all(harness.replay("weighted", run, weighted.workspace).confirmed for run in runs["run"])
    best = json.loads((weighted.folder / "schedules" / "shop.json").read_text())
    assert best["objectives"]["tardiness"] == runs.loc[runs["value"].idxmin(), "tardiness"]


def test_equal_points_do_not_dominate_each_other():
    points = np.column_stack([[1, 1, 1, 2, 3], [5, 5, 6, 5, 1]])
    assert undominated(points, keep_equals=True).tolist() == [True, True, False, False, True]


@pytest.mark.slow
def test_tuning_follows_the_objective(folder, shared_ray):
    text = 'kind = "tune"\ninstances = "shop.json"\nobjective = "cost"\nbudget.evaluations = 300\n'
    tuned = harness.run_study(write_study(folder, text + 'solvers.name = "ga"\ntune.max_runs = 20'), folder / "work")
    assert tuned.runs["reference"].iloc[0] in set(tuned.runs["cost"])
    first = tuned.runs.query("trial == 0 and stage == 'search'")
    assert first["rpd"].tolist() == pytest.approx((100 * (first["cost"] / first["reference"] - 1)).tolist())


@pytest.mark.parametrize("solver", ["ga", "ga-vns", "hdpso", "memetic"])
@pytest.mark.slow
def test_each_heuristic_does_best_on_the_objective_that_it_pursues(folder, solver):
    names = ["earliness_tardiness", "cost", "defects", "max_load", "worker_balance"]
    found = {name: harness.solve(folder / "shop.json", solver, evaluations=20_000, objective=name) for name in names}
    for name, schedule in found.items():
        assert schedule.objectives[name] == min(other.objectives[name] for other in found.values())
        assert schedule.history[-1].makespan == pytest.approx(schedule.objectives[name])


def test_missing_data_and_published_makespans(cached_stand_ins, tmp_path):
    text = 'instances = "mk01"\nbudget.evaluations = 9\nsolvers.name = "ga"\nobjective = "{}"'
    assert load_study(write_study(tmp_path, text.format("max_load"))).references["mk01"][:2] == (None, "study")
    with pytest.raises(harness.InputError, match="line 4: objective: the objective tardiness needs 'due'"):
        load_study(write_study(tmp_path, text.format("tardiness")))


def test_solve_takes_an_objective(folder):
    asked = ["solve", folder / "shop.json", "--evaluations", 500, "--json", "--objective"]
    found = json.loads(shoptune(*asked, "cost=2,makespan=1", "--gantt", folder / "chart.png").stdout)
    assert found["value"] == pytest.approx(2 * found["objectives"]["cost"] + found["makespan"])
    assert "did you mean 'cost'" in shoptune(*asked, "cots", code=2).stderr


@pytest.mark.slow
def test_an_unchecked_number_is_marked_everywhere_and_is_no_record(tmp_path, shared_ray):
    text = """instances = ["gen-8x4-1"]\nrepeats = 2\nbudget.evaluations = 1\nreport = true
solvers = [
    { name = "boast", command = ["sh", "-c", "echo Cmax 90", "{instance}"], result = 'Cmax ([0-9]+)' },
    { name = "ga" },
]"""
    result = harness.run_study(write_study(tmp_path, text), tmp_path / "work", quiet=True)
    boast, honest = (result.runs[result.runs["checked"] == checked] for checked in (False, True))
    assert (boast["solver"].tolist(), boast["makespan"].tolist()) == (["boast"] * 2, [90] * 2)
    assert set(result.runs["reference"]) == {honest["makespan"].min()} and honest["makespan"].min() > 90
    assert json.loads((result.folder / "schedules" / "gen-8x4-1.json").read_text())["solver"] == "ga"
    assert "boast are unchecked" in result.warnings[-1] and "boast are unchecked" in result.report.read_text()
    marked = [
        run.data.params["solver"] for run in mlflow_runs(tmp_path / "work", "study") if "checked" in run.data.tags
    ]
    assert marked == ["boast"] * 2
    replayed = shoptune("replay", "study", "--solver", "boast", "--workspace", tmp_path / "work", "--json")
    assert json.loads(replayed.stdout)["checked"] is False
