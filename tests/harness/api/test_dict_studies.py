"""Studies that are given as a dict."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import EXAMPLE, write_study

import harness
from harness import InputError
from studies.file.stages import StudyFileStages

KEYS = {"instances": ["gen-4x3-1"], "solvers": ["ga"], "budget": {"evaluations": 50}}
SCRIPT = """
import json, shoptune

STEP = {step}

def rotated(instance, params, budget, seed):
    jobs = [job for job, length in enumerate(instance.job_lengths) for _ in range(length)]
    firsts = [[instance.options(job, k)[0] for k in range(n)] for job, n in enumerate(instance.job_lengths)]
    return shoptune.Decoder(instance).solution(jobs[STEP:] + jobs[:STEP], firsts)

keys = dict(name="mine", instances=[shoptune.generate(4, 3)], solvers=[dict(name=rotated)], repeats=2)
result = shoptune.run_study(keys | dict(budget=dict(evaluations=5)), cpus=1, quiet=True)
print(json.dumps([result.solved, result.failed, list(result.runs["solver"].unique())]))
"""


def test_a_dict_with_pythons_own_values_is_the_same_study_as_its_file(tmp_path):
    text = f"""
        kind = "tune"
        instances = ["{EXAMPLE}", {{ path = "gen-4x3-1", name = "small" }}]
        solvers = [{{ name = "ga", params = {{ population_size = 20 }} }}]
        budget = {{ evaluations = 50 }}
        tune.space.crossover_rate = {{ low = 0.5, high = 0.9 }}
    """
    keys = {
        "kind": "tune",
        "instances": (EXAMPLE, {"path": harness.load_instance("gen-4x3-1"), "name": "small"}),
        "solvers": {"name": "ga", "label": None, "params": {"population_size": np.int64(20)}},
        "budget": harness.Budget(evaluations=50),
        "tune": {"space": {"crossover_rate": harness.Real(0.5, 0.9, 0.7)}},
    }
    [from_file] = StudyFileStages(write_study(tmp_path, text)).planned
    [from_dict] = StudyFileStages(keys).planned
    assert from_dict.definition == from_file.definition


def test_studies_without_a_name_do_not_replace_each_other():
    names = [StudyFileStages(KEYS | {"seed": seed}).name for seed in (1, 1, 2)]
    assert names[0] == names[1] != names[2]


MISTAKES = [
    ({"repets": 3}, "study: repets: unknown key 'repets'.*repeats"),
    ({"budget": None}, "study: budget: this key is required"),
    ({"solvers": ["ga", {"name": "hdpso", "params": {"size": 1}}]}, r"study: solvers\[1\].params: unknown parameter"),
    (
        {"solvers": [{"name": "ga", "params": {"population_size": None}}]},
        r"solvers\[0\].params.population_size: .*None",
    ),
    ({"solvers": [lambda shop: 1]}, r"study: solvers\[0\].name: .*\(instance, params, budget, seed\)"),
    ({"instances": ["gen-4x3-1", object()]}, r"study: instances\[1\]: expected a number, a text"),
    ({"instances": {"gen-4x3-1"}}, "study: instances: a set has no order"),
    ({"instances": [harness.generate(2, 2, name="a"), harness.generate(3, 2, name="a")]}, r"instances\[1\]: two diff"),
    ({"references": {1: 2}}, "study: references: a key must be a text"),
    ({"stages": [{"repeats": 0}]}, r"study: stages\[0\].repeats: "),
]


@pytest.mark.parametrize(("change", "message"), MISTAKES)
def test_a_mistake_names_its_key(change, message, tmp_path):
    with pytest.raises(InputError, match=message):
        harness.plan_study(KEYS | change, tmp_path)


def test_a_closure_is_tuned_replayed_and_handed_over(tmp_path, shared_ray):
    def make(offset):
        @harness.tunable(step=harness.Integer(0, 5, 0))
        def rotated(instance, params, budget, seed):
            jobs = [job for job, length in enumerate(instance.job_lengths) for _ in range(length)]
            firsts = [[instance.options(job, k)[0] for k in range(n)] for job, n in enumerate(instance.job_lengths)]
            cut = params["step"] + offset
            return harness.Decoder(instance).solution(jobs[cut:] + jobs[:cut], firsts)

        return rotated

    shop = harness.generate(4, 3)
    keys = {"name": "closure", "kind": "tune", "instances": shop, "solvers": make(1), "tune": {"max_runs": 40}}
    result = harness.run_study(keys | {"budget": {"evaluations": 5}}, tmp_path / "a", quiet=True)
    assert result.failed == 0
    assert harness.replay("closure", workspace=tmp_path / "a").confirmed
    harness.restore(harness.archive("closure", tmp_path / "a", out=tmp_path / "x.zip"), tmp_path / "b", quiet=True)
    assert harness.run_study("closure", tmp_path / "b", quiet=True).solved == 0


@pytest.mark.slow
def test_a_new_process_solves_again_only_after_an_edit(tmp_path):
    def run(step):
        Path(tmp_path / "script.py").write_text(SCRIPT.format(step=step))
        done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    assert [run(1), run(1), run(2)] == [[2, 0, ["rotated"]], [0, 0, ["rotated"]], [2, 0, ["rotated"]]]
    (tmp_path / "script.py").unlink()
    assert harness.replay("mine", workspace=tmp_path / "shoptune-work").confirmed
