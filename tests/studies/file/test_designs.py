import tomllib
from pathlib import Path

import pytest

import shoptune
from studies.file.loading import load_study

REST = 'solvers = ["ga"]\nbudget.evaluations = 30\nrepeats = 1\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shoptune.write_instance(shoptune.generate(5, 4, learning=False, name="plain"), "plain.json")


def study_of(*entries):
    Path("study.toml").write_text(f"{REST}instances = [{', '.join(entries)}]")
    return load_study("study.toml")


def test_a_design_has_a_shop_for_each_combination_with_its_factors_and_family():
    study = study_of("{ generate = { jobs = [3, 4], machines = 3, times = [[1, 5], 9] }, extend.workers = [2, 3] }")
    assert len({shop.digest for shop in study.instances}) == 8
    last = study.instances[-1]
    assert (last.name, last.jobs, last.workers, set(last.option_time)) == ("gen-4x3-1 times=9 workers=3", 4, 3, {9})
    assert study.factors["gen-3x3-1 times=1..5 workers=2"] == {"times": "1..5", "workers": 2}
    assert sorted(study.families.values()) == ["gen-3x3-1"] * 4 + ["gen-4x3-1"] * 4


def test_adding_a_worker_keeps_the_others_and_the_smallest_crew_is_that_of_extend():
    entry = '{ path = "plain.json", extend = { workers = LEVELS, rates = true, due_dates = 1.2 } }'
    three, five, eight = study_of(entry.replace("LEVELS", "[3, 5, 8]")).instances
    assert (
        three.digest == shoptune.extend("plain.json", shoptune.Workforce(workers=3), rates=True, due_dates=1.2).digest
    )
    for fewer, more in [(three, five), (five, eight)]:
        count = fewer.workers
        assert (more.learning.initial[:count], more.learning.rates[:count]) == (
            fewer.learning.initial,
            fewer.learning.rates,
        )
        assert (more.data.wages[:count], more.data.due) == (fewer.data.wages, fewer.data.due)
    assert len(set(eight.learning.initial)) == len(eight.data.wages) == 8
    assert study_of(entry.replace("LEVELS", "[8, 3]")).instances[0].digest == eight.digest


def test_the_learning_rate_changes_nothing_else_and_a_pair_of_levels_is_explained(caplog):
    quick, slow = study_of(
        '{ path = "plain.json", extend = { workers = [2, 6], learning_rate = [0.8, 0.95] } }'
    ).instances[2:]
    assert quick.learning.initial == slow.learning.initial
    assert (quick.learning.rates, slow.learning.rates) == ((0.8,) * 6, (0.95,) * 6)
    assert "For the range between them, write { low = 0.8, high = 0.95 }" in caplog.text


def test_variants_are_found_by_their_content_or_by_the_users_word():
    shoptune.write_instance(shoptune.extend("plain.json"), "staffed.json")
    kin = '{ path = "gen-3x3-N", family = "ours" }'
    study = study_of('"plain.json"', '"staffed.json"', '"gen-4x4-1"', kin.replace("N", "1"), kin.replace("N", "2"))
    assert study.families == {"plain": "plain", "plain-le": "plain", "gen-3x3-1": "ours", "gen-3x3-2": "ours"}
    assert not {"factors", "families"} & study_of('"gen-4x4-1"', '"gen-4x4-2"').definition.as_json().keys()


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("{ generate = { jobs = 3 } }", "`machines` is required"),
        ("{ generate = { jobs = 3, machines = 3, sead = 1 } }", "did you mean 'seed'"),
        ("{ generate = { jobs = [], machines = 3 } }", "jobs has no levels"),
        ('{ generate = { jobs = "many", machines = 3 } }', "jobs"),
        ('{ generate = { jobs = 3, machines = 3, times = "long" } }', "a level of times is a number"),
        ('{ path = "plain.json", generate = { jobs = 3, machines = 3 } }', "generated shops have no `path`"),
        ('{ path = "gen-3x3-1", extend = { workers = 2 } }', "already has workers"),
        ('{ path = "plain.json", extend = { workers = 2, worker_ratio = 1 } }', "either workers or worker_ratio"),
        (
            '{ path = "plain.json", name = "one", extend = { workers = [2, 3] } }',
            "one name is given to the 2 instances",
        ),
        ('{ path = "plain.json", factors = { jobs = 9 } }', "plain has jobs = 5 by itself"),
        ('{ path = "plain.json", factors = { plant = [1] } }', "expected a number, a text"),
        ('{ path = "plain.json", factors = { a = 1 } }, { path = "plain.json", factors = { a = 2 } }', "listed twice"),
    ],
)
def test_a_mistake_is_told_with_its_line(entry, cause):
    with pytest.raises(shoptune.InputError, match=rf"study.toml.*\b4\b.*{cause}"):
        study_of(entry)


@pytest.mark.slow
def test_factors_reach_the_export_and_outlast_an_archive():
    study_of(
        '{ path = "plain.json", extend = { workers = [2, 3] }, factors = { plant = "=north", tournament_size = 1 } }'
    )
    shoptune.run_study(tomllib.loads(Path("study.toml").read_text()) | {"name": "designed"}, cpus=1, quiet=True)
    runs = shoptune.export("designed")
    plain = shoptune.load_instance("plain.json")
    flexibility = sum(len(options) for job in plain.all_options() for options in job) / plain.operations
    assert runs[["jobs", "machines", "workers", "operations", "plant", "family"]].to_numpy().tolist() == [
        [5, 4, workers, plain.operations, "=north", "plain"] for workers in (2, 3)
    ]
    assert list(runs["flexibility"]) == pytest.approx([flexibility] * 2, abs=1e-3)
    assert (set(runs["tournament_size"]), set(runs["run_tournament_size"])) == ({8}, {1})
    shoptune.archive("designed", out="designed.zip")
    shoptune.restore("designed.zip", workspace="other")
    assert shoptune.run_study("designed", "other", quiet=True).solved == 0
    assert shoptune.export("designed", "other").equals(runs)


def test_a_test_on_variants_of_training_shops_draws_a_warning():
    crew = {"path": "plain.json", "extend": {"workers": 2}}
    keys = {"kind": "tune", "solvers": ["ga"], "budget": {"evaluations": 30}, "instances": [crew]}
    warnings = shoptune.plan_study(keys | {"test_instances": ["gen-3x3-1", "plain.json"]})["warnings"]
    assert "1 of the 2 test instances, such as plain, belong to the family" in str(warnings)
