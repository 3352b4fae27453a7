"""Sweeps of solvers whose best combination is known, from the study file to the report."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import assert_mirrored, write_study

import harness
from harness.api.results import reading
from harness.cli.study_output import print_result
from harness.driver.reporting import report_data
from instances.errors import InputError
from studies.analysis.sweep.effects import SweepResults, pair_effects, parameter_effects
from studies.file.loading import load_study
from studies.file.stages import StudyFileStages
from tracking.records.definition import Definition
from tracking.workspace import Workspace

UNSEEN = f"test_instances = {[f'gen-3x2-{number}' for number in range(3, 9)]}"


def text(solver, grid, solver_keys="", keys=""):
    return f"""kind = "sweep"
instances = ["gen-3x2-1", "gen-3x2-2"]
repeats = 1
budget.evaluations = 1
{keys}
[[solvers]]
name = "landscapes:{solver}"
{solver_keys}
[sweep]
{grid}
"""


@pytest.fixture
def folder(tmp_path):
    shutil.copy(Path(__file__).parent / "landscapes.py", tmp_path)
    return tmp_path


def run(folder, study):
    return harness.run_study(write_study(folder, study), workspace=folder / "work", quiet=True)


def effects_of(result):
    with reading(result.name, result.workspace) as records:
        data = report_data(records, Workspace(result.workspace))
    results = SweepResults.of(data.definition, data.runs, data.trial_params)
    switches = data.definition.settings["switches"]
    effects = {effect.name: effect for effect in parameter_effects(results, switches)}
    return effects, pair_effects(results, switches, list(results.levels))


@pytest.mark.parametrize(
    ("grid", "solver_keys", "message"),
    [
        ("a = [1]\nbb = [1]", "", "line 11: sweep.bb: unknown parameter"),
        ("a = [1, 101]", "", "line 10: sweep.a: must be a whole number from 0 to 100"),
        ("a = [1, 2, 1.0]", "", "line 10: sweep.a: 1 is listed more than once"),
        ("a = []", "", "line 10: sweep.a: expected a list"),
        ("a = 3", "", "line 10: sweep.a: expected a list"),
        ("a = [1]\nseed = 2", "", "line 11: sweep.seed: .* top-level keys go above"),
        ("a = [1, 2]", "params = { a = 1 }", "line 10: sweep.a: this parameter is also fixed"),
        ("a = [1, 2]", "forbidden = 'a > 0'", "line 9: sweep: every combination is forbidden by a > 0"),
        ("", "", "line 9: sweep: a sweep needs a table"),
    ],
)
def test_a_mistake_names_its_line(folder, grid, solver_keys, message):
    with pytest.raises(InputError, match=message):
        load_study(write_study(folder, text("bowl", grid, solver_keys)))


def test_too_large_a_sweep_is_refused(folder):
    study = text("bowl", "a = [1, 2, 3]").replace("repeats = 1", "repeats = 200000")
    with pytest.raises(InputError, match="line 9: sweep: the study has 1,200,000 runs"):
        load_study(write_study(folder, study))
    shares = [step / 1000 for step in range(10, 1000)]
    grid = "\n".join(f"{name} = {shares}" for name in ("crossover_rate", "mutation_rate", "vns_share"))
    with pytest.raises(InputError, match="at least 970,299,000 combinations"):
        load_study(write_study(folder, text("bowl", grid).replace("landscapes:bowl", "ga-vns")))


def test_a_parameter_that_is_never_active_is_named(folder):
    plan = harness.plan_study(write_study(folder, text("switched", "tenure = [1, 2]")), workspace=folder / "work")
    assert plan["runs"] == 2
    assert "tenure is inactive in every combination, so none of its values is tried." in plan["warnings"]


def test_a_stage_sweeps_the_winner_of_another(folder):
    study = """instances = ["gen-3x2-1"]
budget.evaluations = 1
kind = "sweep"
[[stages]]
name = "first"
solvers = [{ name = "landscapes:bowl", label = "bowl" }]
sweep = { a = [1, 2], b = [1, 2] }
[[stages]]
solvers = [{ winners_of = "first" }]
sweep.b = [3, 4]
"""
    _, second = StudyFileStages(write_study(folder, study)).studies({"study.first.bowl": {"a": 2, "b": 1}})
    assert second.contenders[0].given == {"a": 2}
    assert second.levels == {"b": (3, 4)}


@pytest.mark.slow
@pytest.mark.usefixtures("shared_ray")
def test_an_added_value_runs_alone_and_the_best_is_confirmed(folder):
    first = run(folder, text("bowl", "a = [2, 4]\nb = [1, 3]", keys=UNSEEN))
    before = first.runs
    larger = text("bowl", "a = [1, 2, 4]\nb = [1, 3]", keys=UNSEEN)
    plan = harness.plan_study(write_study(folder, larger), workspace=folder / "work")
    assert (plan["runs"], plan["finished"]) == (6 * 2 + 12, 4 * 2 + 6)  # the winner is not known yet

    result = run(folder, larger)
    assert result.solved == 2 * 2
    assert set(before["run"]) < set(result.runs["run"])
    assert_mirrored(folder / "work", "study", result.runs)
    assert result.best_params == {"a": 2, "b": 1}
    assert tomllib.loads((result.folder / "best.toml").read_text())["params"] == result.best_params
    assert result.conclusions["advice"] == "winner"
    assert list(result.summary["mean_rpd"]) == pytest.approx([0, 1, 4, 20, 21, 24])
    assert list(result.summary["a"]) == [2, 1, 4, 2, 1, 4]
    by_trial = result.summary.sort_values("trial")
    assert list(result.trials["mean_rpd"]) == pytest.approx(list(by_trial["mean_rpd"]))


@pytest.mark.slow
@pytest.mark.usefixtures("shared_ray")
def test_failed_runs_flatter_nothing(folder, capsys):
    result = run(folder, text("fragile", "a = [0, 1, 2]\nb = [0, 2]"))
    assert result.best_params == {"a": 1, "b": 0}
    assert list(result.summary["failed"]) == [0, 0, 0, 0, 1, 1]
    assert result.summary["mean_rpd"].tail(2).isna().all()
    effects, _ = effects_of(result)
    assert np.isnan(effects["a"].means[0])
    assert list(effects["a"].failed) == [2, 0, 0]
    print_result(result, as_json=False)
    printed = capsys.readouterr().out
    assert "optimistic unless test_instances confirm it" in printed
    assert "2 of 6 combinations had a failed run" in printed


@pytest.mark.slow
@pytest.mark.usefixtures("shared_ray")
def test_conditions_and_rules_leave_holes_that_the_report_allows_for(folder):
    grid = "method = ['tabu', 'anneal']\ntenure = [0, 2, 4]\nsize = [0, 1]"
    rules = """forbidden = ["tenure == 2 and size == 1", "method == 'anneal' and size == 1"]"""
    result = run(folder, text("switched", grid, rules, keys=f"report = true\n{UNSEEN}"))
    assert len(result.trials) == 6
    notes = " ".join(result.conclusions["notes"])
    assert "runs 6 of 12 combinations. Left out: 4 that differ" in notes
    assert "and 2 forbidden" in notes
    assert "The defaults are forbidden" in notes

    effects, pairs = effects_of(result)
    assert list(effects["tenure"].means) == pytest.approx([1.5, 3.5, 5.5])  # the plain mean at 2 would be 2
    assert np.diff(effects["size"].means) == pytest.approx([3])  # plain means would favour size 1
    assert pairs[0].labels == (["tabu", "anneal"], ["0", "2", "4", "inactive"])
    figures = {path.stem for path in (result.folder / "figures").iterdir()}
    assert {"sweep-effects", "sweep-heat-map-1", "sweep-heat-map-3"} <= figures
    assert "optimistic" in result.report.read_text()


def results_of(levels, trials, rpd, instances=("one", "two", "three"), repeats=1):
    rows = [
        ("sweep", trial, instance, repeat, "ok", rpd(params, index + repeat))
        for trial, params in enumerate(trials)
        for index, instance in enumerate(instances)
        for repeat in range(repeats)
    ]
    runs = pd.DataFrame(rows, columns=["stage", "trial", "instance", "repeat", "status", "value"])
    runs = runs.assign(value=100 + runs["value"], reference=100.0)
    definition = Definition("sweep", repeats=repeats, instances=dict.fromkeys(instances, ""), levels=levels)
    return SweepResults.of(definition, runs, dict(enumerate(trials)))


@pytest.mark.parametrize(("instances", "repeats"), [(("one", "two", "three"), 1), (("one",), 3)])
def test_intervals_are_paired(instances, repeats):
    trials = [{"a": 0}, {"a": 1}]
    results = results_of({"a": [0, 1]}, trials, lambda params, unit: (100 + 2 * params["a"]) * unit, instances, repeats)
    [effect] = parameter_effects(results, {"a": []})
    assert list(effect.means) == pytest.approx([100, 102])
    assert list(effect.margins) == pytest.approx([4.302653 / 3**0.5] * 2)  # the distances are 0, 1 and 2


def test_parameters_that_only_change_together_are_flagged():
    trials = [{"a": 0, "b": 0}, {"a": 1, "b": 1}]
    results = results_of({"a": [0, 1], "b": [0, 1]}, trials, lambda params, unit: 4 * params["a"])
    for effect in parameter_effects(results, {"a": [], "b": []}):
        assert effect.is_confounded
        assert list(effect.means) == [0, 4]


def test_many_values_share_points_and_cells():
    levels = {"a": list(range(120)), "b": [0, 1]}
    trials = [{"a": a, "b": b} for a in levels["a"] for b in levels["b"]]
    results = results_of(levels, trials, lambda params, unit: params["a"] * params["b"])
    effect, _ = sorted(parameter_effects(results, {"a": [], "b": []}), key=lambda effect: effect.name)
    assert effect.labels[:2] == ["0 to 2", "3 to 5"]
    assert list(effect.means[:2]) == pytest.approx([0.5, 2])
    [pair] = pair_effects(results, {"a": [], "b": []}, ["a", "b"])
    assert pair.means.shape == (12, 2)
    assert list(pair.means[-1]) == pytest.approx([0, 114.5], abs=1e-6)


@pytest.mark.parametrize("made", [0, 1])
def test_an_unfinished_sweep_ranks_only_what_is_complete(made):
    levels = {"flag": [True, False], "failed": ["none", 3]}
    trials = {0: {"flag": True}, 1: {"flag": False, "failed": 3}, 2: {"flag": False, "failed": "none"}}
    rows = [("sweep", 1, "one", 0, "ok", 4.0), ("sweep", 1, "two", 0, "ok", 6.0), ("sweep", 0, "one", 0, "ok", 0.0)]
    runs = pd.DataFrame(rows * made, columns=["stage", "trial", "instance", "repeat", "status", "value"])
    runs = runs.assign(value=100 + runs["value"], reference=100.0)
    definition = Definition("sweep", instances={"one": "", "two": ""}, levels=levels)
    results = SweepResults.of(definition, runs, trials)
    ranking = results.ranking().set_index("trial")
    assert ranking["mean_rpd"].dropna().to_dict() == ({1: 5.0} if made else {})
    assert ranking["failed (parameter)"].dropna().to_dict() == {1: 3, 2: "none"}
    assert len(parameter_effects(results, {"flag": [], "failed": ["flag"]})) == 2 * made
