"""Tuning and orthogonal studies, with real solvers but no Ray."""

from collections import Counter
from dataclasses import replace
from functools import partial

import pytest
from staging import StagedRunner, reals, staged_study
from support import DirectRunner, conduct, count_runs, write_study

from harness.cli.study_output import _print_winner
from solver.genetic import GA_VNS
from solver.parameters.ranges import Real, Switch
from studies.file.loading import load_study
from studies.requests import Requests
from studies.tuning.holdout import Candidate, try_on_unseen

HEAD = """kind = "{kind}"
instances = ["gen-8x5-1", "gen-8x5-2", "gen-8x5-3"]
test_instances = ["gen-8x5-4", "gen-8x5-5", "gen-8x5-6", "gen-8x5-7", "gen-8x5-8", "gen-8x5-9"]
repeats = {repeats}
budget = {{ evaluations = 1500 }}
[[solvers]]
name = "{solver}"
"""
# Far too many individuals for this budget, as the defaults: there is something to gain.
POOR = replace(
    GA_VNS,
    parameters={**GA_VNS.parameters, "population_size": replace(GA_VNS.parameters["population_size"], default=1000)},
)


def run(folder, tail="[tune]\nmax_runs = 150\n", kind="tune", solver="ga-vns", repeats=2, instead=None, **changes):
    study = replace(
        load_study(write_study(folder, HEAD.format(kind=kind, solver=solver, repeats=repeats) + tail)), **changes
    )
    if instead:
        study = replace(study, contenders=(replace(study.contenders[0], solver=instead),))
    runner = DirectRunner()
    return study, runner, conduct(study, runner)


def crashing(condition):
    def solve(task):
        if condition(task):
            raise RuntimeError("crash")
        return POOR.solve(task)

    return replace(POOR, solve=solve)


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    return run(tmp_path_factory.mktemp("tuned"), "[tune]\nmax_runs = 300\n", instead=POOR)


def test_tuning_helps_on_unseen_instances(tuned):
    _, _, summary = tuned
    winner, default = summary["test"]
    assert (winner["solver"], default["solver"]) == ("ga-vns tuned", "ga-vns default")
    assert winner["low"] < winner["mean_rpd"] < winner["high"] < default["mean_rpd"]
    assert default["difference"] == pytest.approx(default["mean_rpd"] - winner["mean_rpd"])
    assert summary["verdict"].startswith("Tuning helped")
    assert max(summary["importances"], key=summary["importances"].get) == "population_size"


def test_the_search_starts_from_the_defaults_and_keeps_its_budget(tuned):
    _, runner, _ = tuned
    assert (runner.trials[0].origin, runner.trials[0].params["population_size"]) == ("default", 1000)
    assert 290 <= len(runner.stage("search")) + len(runner.stage("final")) <= 300
    assert "running" not in {trial.state for trial in runner.trials.values()}


def test_most_trials_get_one_run_and_instances_are_used_evenly(tuned):
    _, runner, _ = tuned
    assert sum(trial.state == "dropped" and trial.runs == 1 for trial in runner.trials.values()) > 200
    uses = Counter(request.instance.name for request, _ in runner.stage("search"))
    assert max(uses.values()) - min(uses.values()) <= 4


def test_trials_share_seeds_finals_get_fresh_ones_and_the_test_is_unseen(tuned):
    study, runner, summary = tuned
    search, final = ({(request.instance, request.seed) for request, _ in runner.stage(s)} for s in ("search", "final"))
    assert len(search) < len(runner.stage("search")) / 6
    assert final
    assert not search & final
    assert (
        {instance for instance, _ in search | final}
        == set(study.instances)
        == {i for i in study.instances if i.name in runner.references}
    )
    assert {request.instance for request, _ in runner.stage("test")} == set(study.test_instances)
    assert summary["best"]["trial"] == summary["finals"][0]["trial"]
    assert runner.trials[summary["best"]["trial"]].state == "complete"


@pytest.mark.parametrize("sampler", ["gp", "tpe", "cmaes", "random", "qmc"])
def test_the_seed_decides_and_a_larger_budget_continues(tmp_path, sampler):
    def search(max_runs, **changes):
        tail = f'[tune]\nmax_runs = {max_runs}\nsampler = "{sampler}"\nspace.tournament_size = [2, 4]\n'
        _, runner, summary = run(tmp_path, tail, repeats=1, **changes)
        return [(request.key, slot) for request, slot in runner.stage("search")], summary["best"]

    small, large = search(100), search(160)
    assert small == search(100) != search(100, seed=2)
    assert large[0][: len(small[0])] == small[0]
    assert len(large[0]) > len(small[0])


def test_a_configuration_that_crashed_is_never_recommended(tmp_path):
    """The best region crashes, on one instance only."""
    solver = crashing(lambda task: task.params["population_size"] < 60 and task.instance.name == "gen-8x5-2")
    _, runner, summary = run(tmp_path, instead=solver)
    assert any(trial.state == "failed" for trial in runner.trials.values())
    assert summary["best"]["params"]["population_size"] >= 60


def test_a_winner_that_crashes_on_a_test_instance_is_passed_over(tmp_path):
    first = run(tmp_path, instead=POOR)[2]["best"]
    solver = crashing(lambda task: task.params == first["params"] and task.instance.name == "gen-8x5-5")
    summary = run(tmp_path, instead=solver)[2]
    assert summary["best"]["trial"] != first["trial"]
    assert f"Trial {first['trial']} failed on a test instance" in summary["notes"][0]


def test_crashing_defaults_do_not_stop_the_search_and_all_crashing_recommends_nothing(tmp_path):
    summary = run(tmp_path, instead=crashing(lambda task: task.params["population_size"] == 1000))[2]
    assert "ga-vns default failed 12 of 12 runs" in summary["verdict"]
    assert summary["advice"] == "winner"
    assert run(tmp_path, instead=crashing(lambda task: True))[2]["best"] is None


def test_plain_words_when_tuning_cannot_help(tmp_path):
    deaf = replace(POOR, solve=lambda task: POOR.solve(replace(task, params=task.params | {"elite_share": 0.1})))
    fixed = "".join(f"space.{name} = {p.default}\n" for name, p in GA_VNS.parameters.items() if name != "elite_share")
    summary = run(tmp_path, "[tune]\nmax_runs = 60\n" + fixed, instead=deaf)[2]
    assert summary["verdict"].startswith("Tuning did not help measurably")
    assert summary["test"][1]["p"] == 1
    assert not any("far better" in note for note in summary["notes"]), "a good seed is no fluke"


def test_a_start_that_wins_is_not_compared_with_itself(tmp_path):
    study = staged_study(tmp_path, reals("x", default=0.0), "max_runs = 40")
    study = replace(study, instances=study.instances[:2], test_instances=study.instances[2:])
    summary = conduct(study, StagedRunner(lambda params, *_: 10 * params["x"]))
    assert "It found nothing better than the defaults, so they are its winner." in summary["verdict"]
    assert summary["advice"] == "defaults"


def test_the_quickstart_starts_untuned_says_so_and_shows_that_tuning_helps():
    runner = DirectRunner()
    summary = conduct(load_study("quickstart"), runner)
    assert runner.trials[0].params["population_size"] == 100
    assert summary["verdict"].startswith("Tuning helped")
    assert summary["notes"][0].startswith("ga-vns start has the study's starting parameters")
    assert "default" not in summary["verdict"]
    assert summary["notes"][0] in summary["small_print"]
    assert summary["importances"]["vns_iterations"] > summary["importances"]["crossover_rate"]


def test_a_best_value_at_an_edge_is_flagged(tmp_path):
    from studies.tuning import conducting

    edges = partial(conducting._edges, study_name="mine")
    best = {name: parameter.from_unit(0.5) for name, parameter in GA_VNS.parameters.items()}
    assert edges(GA_VNS, GA_VNS.parameters, best) == []
    [note] = edges(GA_VNS, GA_VNS.parameters, best | {"vns_iterations": 490})
    assert note.startswith("One value is at an edge of its range: vns_iterations = 490 (upper end 500).")
    [note] = edges(GA_VNS, GA_VNS.parameters, best | {"vns_iterations": 490, "tournament_size": 2})
    assert note.startswith("2 values are at an edge of their range: tournament_size = 2 (lower end 2); vns_iterations")
    assert edges(GA_VNS, GA_VNS.parameters, {"crossover_rate": 1.0}) == []
    own = {"x": Real(0, 1, 0.5)}
    assert edges(replace(GA_VNS, parameters=own, built_in=False), own, {"x": 1.0})[0].endswith(
        "widen the range in [tune.space], and in the solver's declaration if it takes such values. "
        'With learn_from = ["mine"] in [tune], the next search builds on these runs.'
    )


@pytest.mark.parametrize("max_runs", [6, 7, 9, 15])
def test_the_smallest_budgets_still_give_a_winner(tmp_path, max_runs):
    _, runner, summary = run(tmp_path, f"[tune]\nmax_runs = {max_runs}\n", repeats=1)
    assert summary["best"]
    assert len(runner.submitted) - len(runner.stage("test")) <= max_runs


def test_starting_from_the_table_tests_its_best_levels_too(tmp_path):
    _, runner, summary = run(tmp_path, "[tune]\nmax_runs = 260\nstart_from_table = true\n", repeats=2)
    assert [trial.origin for trial in runner.trials.values()][:27] == ["default", *["table"] * 25, "table best"]
    assert [row["solver"] for row in summary["test"]] == ["ga-vns tuned", "ga-vns default", "ga-vns table"]


@pytest.mark.parametrize(("solver", "factors"), [("ga-vns", 4), ("ga", 3), ("hdpso", 5)])
def test_the_orthogonal_table_and_its_confirming_run(tmp_path, solver, factors):
    study, runner, summary = run(tmp_path, "", kind="orthogonal", solver=solver, repeats=1)
    table = summary["table"]
    assert len(table["factors"]) == factors
    assert (len(runner.stage("table")), len(runner.stage("confirm"))) == (75, 3)
    assert len(runner.submitted) == count_runs(study)
    assert table["best"].items() <= runner.stage("confirm")[0][0].params.items() == summary["best"]["params"].items()
    assert table["confirmed"] == runner.trials[25].mean_rpd
    first = table["factors"][0]
    rows = [
        t.mean_rpd for t in runner.trials.values() if t.number < 25 and t.params[first["name"]] == first["levels"][0]
    ]
    assert first["means"][0] == pytest.approx(sum(rows) / 5)


def test_six_factors_with_other_levels(tmp_path):
    names = [name for name in GA_VNS.parameters if name != "elite_share"]
    levels = {name: [GA_VNS.parameters[name].from_unit(share) for share in (0, 0.2, 0.4, 0.6, 0.8)] for name in names}
    tail = "[orthogonal.levels]\n" + "".join(f"{name} = {values}\n" for name, values in levels.items())
    summary = run(tmp_path, tail, kind="orthogonal", repeats=1)[2]
    assert {factor["name"]: factor["levels"] for factor in summary["table"]["factors"]} == levels


def test_switches_that_were_only_left_on_are_not_printed(capsys):
    study = load_study("quickstart")
    [contender] = study.contenders
    solver = replace(contender.solver, parameters={**GA_VNS.parameters, "idle": Switch(), "searched": Switch()})
    tuning = replace(study.tuning, space={"searched": Switch()})
    study = replace(study, contenders=(replace(contender, solver=solver),), tuning=tuning, test_instances=())
    requests = Requests(study, DirectRunner(), study.budgets[0])
    _print_winner(try_on_unseen(requests, [Candidate(1, {"searched": True}, 0.0)], "tuned", "Tuning"))
    printed = capsys.readouterr().out
    assert ("searched" in printed, "idle" in printed) == (True, False)
