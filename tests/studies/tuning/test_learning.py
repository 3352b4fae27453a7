"""A search that learns from earlier ones, on formulas whose optimum is known."""

import json
from dataclasses import replace

import pytest
from staging import StagedRunner, reals, staged_study
from support import conduct

from instances.errors import InputError
from solver.budget import Budget
from studies.analysis.conclusions import with_seen_instances
from studies.kinds.registry import cautions, kind_of
from studies.study import StudyBudget
from tracking.records.lessons import EarlierRun

NAMES = "abcdef"
PARAMETERS = reals(*NAMES)
LEARN = 'learn_from = "earlier"\n'


def distance(params):
    return sum((params[name] - 0.3) ** 2 for name in NAMES)


def bowl(params, instance, draw):
    return 20 * distance(params) + instance + draw.gauss(0, 0.3)


class Earlier:
    """A workspace with one finished search."""

    def __init__(self, study, cost=bowl):
        self.names = ["earlier"]
        self._study = study
        self.runner = StagedRunner(cost)
        self.winner = conduct(study, self.runner)["best"]["params"]

    def definition(self, name):
        return self._study.definition

    def runs(self, name, criterion, but_stages):
        return [
            EarlierRun(
                run.key,
                run.solver.name,
                run.solver.version,
                run.params,
                json.dumps(run.budget.as_dict()),
                run.instance.digest,
                run.seed,
                criterion.cost(self.runner.outcome(run)),
            )
            for run, slot in self.runner.submitted
            if slot.stage not in but_stages
        ]

    def lessons(self, name):
        return ()


def learner(folder, past, tune, **options):
    study = staged_study(folder, PARAMETERS, LEARN + tune, **options)
    return kind_of(study).building_on(study, past)


def learn(folder, past, tune="max_runs = 30", cost=bowl, **options):
    runner = StagedRunner(cost)
    return runner, conduct(learner(folder, past, tune, **options), runner)


def with_another_budget(study):
    return replace(study, budgets=(StudyBudget(Budget(evaluations=2)),))


@pytest.fixture(scope="module")
def narrow(tmp_path_factory):
    """It could not reach the optimum of a."""
    return Earlier(staged_study(tmp_path_factory.mktemp("narrow"), PARAMETERS, "max_runs = 150\nspace.a.low = 0.5"))


def test_observations_from_narrower_ranges_save_runs_and_cost_none(tmp_path, narrow):
    runner, learned = learn(tmp_path, narrow)
    fresh = conduct(staged_study(tmp_path, PARAMETERS, "max_runs = 30"), StagedRunner(bowl))
    assert distance(learned["best"]["params"]) < 0.02 < distance(narrow.winner) < distance(fresh["best"]["params"])
    assert (
        f"The search took {len(narrow.runner.submitted)} runs of earlier as its own observations." in learned["notes"]
    )
    assert 26 <= len(runner.submitted) == sum(trial.runs for trial in runner.trials.values()) <= 30
    again = [slot.trial for request, slot in runner.submitted if request.key in narrow.runner.outcomes]
    assert again == [0] * 4, "only the defaults repeat known runs"


def test_runs_outside_the_new_space_teach_but_never_run_or_win(tmp_path, narrow):
    runner, learned = learn(tmp_path, narrow, 'max_runs = 30\nspace.b.low = 0.5\nforbidden = "c < 0.4"')
    assert all(request.params["b"] >= 0.5 and request.params["c"] >= 0.4 for request, _ in runner.submitted)
    assert learned["best"]["params"]["b"] == pytest.approx(0.5, abs=0.05)
    assert any("It left out" in note for note in learned["notes"])


def test_a_parameter_that_was_fixed_can_join_the_space_and_leave_it(tmp_path, narrow):
    fixed = Earlier(staged_study(tmp_path, PARAMETERS, "max_runs = 40\nspace.a = 0.7"))
    [lesson] = learner(tmp_path, fixed, "").lessons
    assert lesson.difference is None and {params["a"] for params in lesson.configurations} == {0.7}
    differences = [lesson.difference for lesson in learner(tmp_path, fixed, "space.a = 0.6").lessons]
    assert differences == ["other values of fixed parameters"]


@pytest.mark.parametrize(("sign", "fate"), [(1, "bore out"), (-1, "contradicted")])
def test_the_new_runs_decide_what_a_hint_is_worth(tmp_path, sign, fate):
    earlier = with_another_budget(staged_study(tmp_path, PARAMETERS, "max_runs = 120"))
    past = Earlier(earlier, lambda *run: 60 + sign * bowl(*run) / 2)
    _, learned = learn(tmp_path, past, "max_runs = 50")
    assert f"with another budget as a hint, which its own runs {fate}." in " ".join(learned["notes"])
    assert distance(learned["best"]["params"]) < (0.03 if sign > 0 else 0.3)


def test_runs_on_other_instances_are_a_hint_and_a_seen_test_instance_is_named(tmp_path, narrow):
    study = staged_study(tmp_path, PARAMETERS, LEARN)
    study = replace(study, instances=study.instances[:3], test_instances=study.instances[3:])
    study = kind_of(study).building_on(study, narrow)
    assert [lesson.difference for lesson in study.lessons] == [None, "other instances"]
    assert study.definition.search.seen == ["gen-3x3-4"]


def test_earlier_failures_are_avoided(tmp_path):
    def crashing(params, instance, draw):
        return None if params["a"] < 0.4 else bowl(params, instance, draw)

    past = Earlier(staged_study(tmp_path, PARAMETERS, "max_runs = 150"), crashing)
    runner, learned = learn(tmp_path, past, "max_runs = 40", crashing)
    assert 0.4 <= learned["best"]["params"]["a"] < 0.55
    assert sum(request.params["a"] < 0.4 for request, _ in runner.submitted) <= 10


def test_another_sampler_is_told_of_the_earlier_trials(tmp_path, narrow):
    def median_distance(runner):
        distances = sorted(distance(request.params) for request, _ in runner.stage("search"))
        return distances[len(distances) // 2]

    tune = 'max_runs = 30\nsampler = "tpe"'
    fresh = StagedRunner(bowl)
    conduct(staged_study(tmp_path, PARAMETERS, tune), fresh)
    assert median_distance(learn(tmp_path, narrow, tune)[0]) < median_distance(fresh) / 2


def test_a_study_that_is_missing_or_teaches_nothing_is_named(tmp_path, narrow):
    study = staged_study(tmp_path, PARAMETERS, 'learn_from = ["earleir"]')
    with pytest.raises(InputError, match="line 7: tune.learn_from: unknown study 'earleir'; did you mean 'earlier'"):
        kind_of(study).building_on(study, narrow)
    far = learner(tmp_path, narrow, "space.a.high = 0.1")
    assert "learns nothing from earlier" in " ".join(cautions(far))
    [note] = [note for note in conduct(far, StagedRunner(bowl))["notes"] if "earlier" in note]
    assert note.startswith("The search learns nothing from earlier.")


def test_a_verdict_does_not_call_instances_unseen_that_a_source_has_trained_on(tmp_path):
    definition = staged_study(tmp_path, PARAMETERS, "max_runs = 30").definition
    helped = {"verdict": "Tuning helped on unseen instances. Use the winner."}
    assert with_seen_instances(helped, definition) == helped
    leaky = replace(definition, search=replace(definition.search, seen=["gen-4x3-1"]))
    assert with_seen_instances(helped, leaky)["verdict"].startswith("Tuning helped in the test, but an earlier study")


def test_an_edited_study_whose_source_is_gone_is_told_what_it_can_learn_from(tmp_path, narrow):
    stored = learner(tmp_path, narrow, "max_runs = 30")
    past = Earlier(stored)
    past.names = [stored.name]
    past.lessons = lambda name: stored.lessons
    with pytest.raises(InputError, match=f'earlier, from which the last one learned, is not here.*put "{stored.name}"'):
        learner(tmp_path, past, "max_runs = 30\nspace.a.low = 0.1")
