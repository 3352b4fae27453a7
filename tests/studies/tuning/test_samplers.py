"""Any Optuna sampler proposes a search's trials."""

import sys

import optuna
import pytest
from staging import StagedRunner, reals, staged_study, tune
from support import conduct

from instances.errors import InputError
from studies.file.loading import study_of
from studies.file.portable.python_keys import document_of
from studies.kinds.registry import cautions

OWN = """
from optuna.samplers import RandomSampler

class Stuck(RandomSampler):
    def __init__(self, at, seed):
        super().__init__(seed)
        self.at = at

    def sample_independent(self, study, trial, name, distribution):
        if self.at == "fail":
            raise OSError("no licence")
        return self.at if name == "x" else super().sample_independent(study, trial, name, distribution)
"""


def slope(params, instance, draw):
    return params["x"] + params["y"]


def sampled(runner):
    return [trial.params for trial in runner.trials.values() if trial.origin == "sampler"]


def proposed(folder, keys, seed=1):
    return sampled(tune(folder, reals("x", "y"), slope, f"max_runs = 24\n{keys}", seed=seed)[0])


def with_object(folder, sampler):
    solver = {"name": "ga", "params": {"population_size": 4}}
    keys = {"kind": "tune", "instances": ["gen-3x3-1"], "budget": {"evaluations": 1}, "solvers": [solver]}
    return study_of(document_of(keys | {"tune": {"max_runs": 20, "sampler": sampler}}, folder))


def test_a_name_and_an_import_path_give_the_same_sampler_with_the_studys_seed(tmp_path):
    names = ["random", "RandomSampler", "optuna.samplers.RandomSampler", "optuna.samplers:RandomSampler"]
    first, *others = (proposed(tmp_path, f'sampler = "{name}"') for name in names)
    assert len(first) > 8 and others == [first] * 3
    assert proposed(tmp_path, 'sampler = "RandomSampler"', seed=2) != first


def test_a_users_class_beside_the_study_gets_its_options_and_the_blame(tmp_path):
    (tmp_path / "stuck_sampler.py").write_text(OWN)
    keys = 'sampler = "stuck_sampler:Stuck"\nsampler_options.at = '
    assert {params["x"] for params in proposed(tmp_path, keys + "0.25")} == {0.25}
    with pytest.raises(InputError, match=r"the sampler failed with OSError: no licence \(\w+.py, line \d+\)"):
        proposed(tmp_path, keys + '"fail"')


@pytest.mark.filterwarnings("ignore:`GridSampler` is re-evaluating")
def test_a_search_outlasts_the_end_of_a_grid(tmp_path):
    keys = 'max_runs = 30\nsampler = "GridSampler"\nsampler_options.search_space = { x = [0.1, 0.2], y = [0.5] }'
    runner, _ = tune(tmp_path, reals("x", "y"), slope, keys)
    assert sorted((params["x"], params["y"]) for params in sampled(runner)) == [(0.1, 0.5), (0.2, 0.5)]
    assert len(runner.stage("search")) > 12


def test_an_object_is_copied_so_that_its_study_repeats(tmp_path):
    sampler = optuna.samplers.TPESampler(seed=3, n_startup_trials=2)
    runners = [StagedRunner(lambda params, *_: params["mutation_rate"]) for _ in range(2)]
    studies = [with_object(tmp_path, sampler) for _ in runners]
    for study, runner in zip(studies, runners, strict=True):
        conduct(study, runner)
    assert sampled(runners[0]) == sampled(runners[1]) != []
    assert studies[0].definition == studies[1].definition
    assert studies[0].tuning.sampler == "TPESampler" and cautions(studies[0]) == []
    assert with_object(tmp_path, optuna.samplers.TPESampler(seed=4)).definition != studies[0].definition


def test_an_object_without_a_seed_draws_a_warning_and_a_class_does_not(tmp_path):
    assert "has no seed" in cautions(with_object(tmp_path, optuna.samplers.TPESampler()))[0]
    assert cautions(with_object(tmp_path, optuna.samplers.TPESampler)) == []
    with pytest.raises(InputError, match="expected an Optuna sampler; found a int"):
        with_object(tmp_path, 3)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('sampler = "tep"', "unknown sampler 'tep'; did you mean 'tpe'"),
        ('sampler = "nowhere.Sampler"', "nowhere.Sampler cannot be imported: No module named 'nowhere'"),
        ('sampler = "fractions.Fraction"', "expected an Optuna sampler; found a Fraction"),
        ('sampler = "tpe"\nsampler_options.startup = 1', "unknown option 'startup'"),
        ('sampler = "tpe"\nsampler_options.n_startup_trial = 1', "did you mean 'n_startup_trials'"),
        ('sampler = "optuna.samplers.TpeSampler"', "did you mean 'TPESampler'"),
        ('sampler = "optuna.samplers:RandomSamper"', "did you mean 'RandomSampler'"),
        ('sampler = "tpe"\nsampler_options.n_startup_trials = "5"', "an option of TPESampler has the wrong type"),
        ("sampler_options.n = 1", "gp takes no sampler_options"),
        ("sampler = 3", "expected a name such as"),
    ],
)
def test_a_wrong_sampler_is_refused_before_any_run(tmp_path, keys, cause):
    *earlier, last = keys.split("\n")
    key = last.split()[0].partition(".")[0]
    with pytest.raises(InputError, match=f"line {7 + len(earlier)}: tune.{key}: .*{cause}"):
        staged_study(tmp_path, reals("x"), keys)


def test_a_library_that_a_sampler_needs_only_later_is_missed_before_any_run(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(InputError, match=r"GPSampler needs a library that is not installed: .*torch"):
        staged_study(tmp_path, reals("x"), 'sampler = "GPSampler"')


def test_a_grid_is_not_tried_on_a_made_up_range(tmp_path, recwarn):
    wide = "x = { low = 0.0, high = 9.0, default = 1.0 }"
    staged_study(tmp_path, wide, 'sampler = "GridSampler"\nsampler_options.search_space.x = [4.0, 7.0]')
    assert not [each for each in recwarn if "out of range" in str(each.message)]
