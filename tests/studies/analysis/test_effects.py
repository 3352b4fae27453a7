"""Effects of parameters, on made-up searches whose true response is known."""

import numpy as np
import pandas as pd
import pytest

from studies.analysis.effects.main_effects import main_effects, table_effects
from studies.analysis.effects.observations import Observations
from studies.analysis.effects.opposition import gail_simon, opposed_effects, with_opposed_effects
from studies.tuning.l25 import analyse, table_rows
from tracking.records.definition import Definition

NUMBER = {"low": 0, "high": 1, "log": False}
SPACE = {"x": NUMBER, "y": NUMBER, "move": {"choices": list("abc")}, "unused": {"choices": list("abcdef")}}
ODD = ["i1", "i3", "i5"]
EVEN = ["i0", "i2", "i4"]


def sign(instance):
    return -1 if instance % 2 else 1


def scattered(random, progress):
    return {
        "x": random.random(),
        "y": random.random(),
        "move": "abc"[random.integers(3)],
        "unused": "abcdef"[random.integers(6)],
    }


def concentrating(random, progress):
    """Ever more trials lie at one point, and y follows x."""
    params = scattered(random, progress)
    if random.random() < progress:
        params = {"x": random.normal(0.8, 0.03), "move": "a", "unused": "c"}
    return params | {"y": 0.8 * params["x"] + 0.2 * random.random()}


def conditional(random, progress):
    params = scattered(random, progress)
    if params["move"] == "a":
        del params["x"]
    return params


def observe(definition, trials, places, response, random):
    """`places` are trials, instances and repeats."""
    rows = [
        ("search", trial, f"i{instance}", repeat, response(trials[trial], instance, repeat) + random.normal())
        for trial, instance, repeat in places
    ]
    runs = pd.DataFrame(rows, columns=["stage", "trial", "instance", "repeat", "rpd"])
    return Observations.of(definition, runs, trials)


def defined(instances, **keys):
    return Definition("tune", instances={f"i{number}": "" for number in range(instances)}, **keys)


def search(response, seed=0, draw=scattered, runs=300, instances=6):
    """One run for each trial, on the instances in turn. Eight trials in a row share an instance's seed."""
    random = np.random.default_rng(seed)
    trials = {number: draw(random, number / runs) for number in range(runs)}
    places = [(number, number % instances, number // (8 * instances)) for number in trials]
    return observe(defined(instances, space=SPACE), trials, places, response, random)


def crossed(definition, configurations, response, repeats, seed=0):
    trials = dict(enumerate(configurations))
    places = np.ndindex(len(trials), len(definition.instances), repeats)
    return observe(definition, trials, places, response, np.random.default_rng(seed))


def opposed(params, instance, repeat):
    return 30 + 10 * instance + sign(instance) * 40 * (params.get("x", 0.5) - 0.5)


def groups(effect):
    return [group["instances"] for group in effect["groups"]]


@pytest.mark.parametrize("draw", [scattered, concentrating, conditional])
def test_an_opposed_number_is_found_with_its_instances_and_its_gain(draw):
    [effect] = opposed_effects(search(opposed, draw=draw))
    assert effect["parameter"] == "x"
    assert groups(effect) == [EVEN, ODD]
    assert [group["best"] for group in effect["groups"]] == [effect["levels"][0], effect["levels"][-1]]
    assert 11 < effect["gain"] < 20  # the very ends of the range would gain 20


def test_an_opposed_choice_leaves_out_the_instances_that_do_not_care():
    def response(params, instance, repeat):
        return 5 * params["y"] + (instance < 4) * sign(instance) * {"a": -3, "b": 0, "c": 3}[params["move"]]

    [effect] = opposed_effects(search(response, runs=600))
    assert effect["parameter"] == "move"
    assert groups(effect) == [["i0", "i2"], ["i1", "i3"]]
    assert effect["unclear"] == ["i4", "i5"]
    assert [group["best"] for group in effect["groups"]] == ["a", "c"]
    assert effect["groups"][0]["lead"] == pytest.approx(6, abs=0.7)
    assert effect["gain"] == pytest.approx(2, abs=0.4)


def test_optima_in_different_places_are_opposed():
    [effect] = opposed_effects(search(lambda params, at, _: 60 * (params["x"] - 0.5 + 0.2 * sign(at)) ** 2))
    assert groups(effect) == [EVEN, ODD]


def test_hundreds_of_instances_are_sorted_into_their_groups():
    [effect] = opposed_effects(search(opposed, runs=6000, instances=200))
    even, odd = ([int(name[1:]) % 2 for name in group] for group in groups(effect))
    assert set(even) == {0}
    assert set(odd) == {1}
    assert len(effect["unclear"]) < 40


def test_a_space_of_two_configurations_is_judged_by_its_repeats():
    definition = defined(6, space={"flag": {"choices": [False, True]}})
    observed = crossed(definition, [{"flag": False}, {"flag": True}], lambda p, at, _: 4 * sign(at) * p["flag"], 8)
    [effect] = opposed_effects(observed)
    assert groups(effect) == [EVEN, ODD]
    assert effect["gain"] == pytest.approx(2, abs=0.5)


NULLS = {
    "noise": lambda p, at, repeat: 10 * at,
    "one sign, many sizes": lambda p, at, repeat: 3**at * (1 - p.get("x", 0.5)) + at * (p["move"] == "b"),
    "lucky seeds": lambda p, at, repeat: 10 * np.random.default_rng([at, repeat]).normal(),
    "wild runs": lambda p, at, repeat: np.exp(3 * np.random.default_rng(int(1e9 * abs(p["y"]))).normal()),
    "poor choices swap": lambda p, at, repeat: {"a": 0, "b": 10 + 3 * sign(at), "c": 10 - 3 * sign(at)}[p["move"]],
}


@pytest.mark.parametrize("draw", [scattered, concentrating, conditional])
@pytest.mark.parametrize("null", NULLS)
def test_false_alarms_are_rare(null, draw):
    searches = [search(NULLS[null], seed, draw) for seed in range(12)]
    assert sum(bool(opposed_effects(observed)) for observed in searches) <= 1
    assert sum(main_effects(observed)[-1].best is not None for observed in searches) <= 1


def test_a_parameter_that_only_follows_an_opposed_one_is_not_blamed():
    found = opposed_effects(search(opposed, draw=concentrating, runs=10000))
    assert [effect["parameter"] for effect in found] == ["x"]


def test_main_effects_mark_a_best_level_only_beyond_the_noise():
    def response(params, instance, repeat):
        return opposed(params, instance, repeat) - 15 * (params["move"] == "b")

    effects = {effect.name: effect for effect in main_effects(search(response))}
    assert {name: effect.best for name, effect in effects.items()} == {"x": None, "y": None, "move": 1, "unused": None}
    assert effects["move"].means == pytest.approx([55, 40, 55], abs=3)


def test_the_intervals_of_main_effects_cover_the_truth():
    covered = []
    for seed in range(40):
        observed = search(NULLS["noise"], seed)
        for effect in main_effects(observed):
            covered += list(np.abs(np.array(effect.means) - observed.rpd.mean()) < effect.margins)
    assert 0.93 < np.mean(covered) < 0.99


@pytest.mark.parametrize("idle", [1, 4])
def test_an_orthogonal_table_shows_both_kinds_of_effect(idle):
    levels = {"x": [0.0, 0.25, 0.5, 0.75, 1.0], "size": [50, 40, 30, 20, 10]}
    levels |= {f"unused{number}": list("abcde") for number in range(idle)}
    rows = table_rows(levels)
    observed = crossed(defined(6, levels=levels), rows, lambda p, at, _: opposed(p, at, 0) + 2 * p["size"], 2)
    [effect] = opposed_effects(observed)
    assert groups(effect) == [EVEN, ODD]
    assert effect["gain"] == pytest.approx(20, abs=1.5)

    table = analyse(levels, [observed.rpd[observed.configuration == row].mean() for row in range(25)])
    effects = table_effects(table["factors"], observed)
    assert {effect.name: effect.labels[effect.best] for effect in effects if effect.best is not None} == {"size": "10"}
    assert np.isfinite([effect.margins for effect in effects]).all()


@pytest.mark.parametrize(("runs", "instances"), [(1, 1), (2, 2), (6, 6), (14, 2), (30, 30), (60, 1)])
def test_too_little_data_gives_no_finding(runs, instances):
    observed = search(NULLS["noise"], runs=runs, instances=instances)
    assert opposed_effects(observed) == []
    assert all(effect.best is None for effect in main_effects(observed))


def test_a_study_whose_runs_all_failed_keeps_its_conclusions():
    runs = pd.DataFrame({"stage": ["search"], "trial": [0], "instance": ["i0"], "repeat": [0], "rpd": [np.nan]})
    assert with_opposed_effects({"notes": []}, defined(1, space=SPACE), runs, {0: {"x": 0.5}}) == {"notes": []}


@pytest.mark.parametrize(("instances", "critical"), [(2, 2.71), (3, 4.23), (5, 6.50)])
def test_gail_and_simons_critical_values(instances, critical):
    z = np.zeros((instances, 1))
    z[0] = 10
    z[1] = -np.sqrt(critical)
    assert gail_simon(z) == pytest.approx([0.05], abs=0.001)
