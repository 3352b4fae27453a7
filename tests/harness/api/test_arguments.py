"""Public calls take an instance by name or path, and name the argument that is wrong."""

import inspect
from pathlib import Path

import numpy as np
import pytest

import shoptune
from shoptune import Decoder, InputError, Instance, Solution, Workforce

NAME = "gen-3x2-1"
SHOP = shoptune.load_instance(NAME)
PLAIN = Instance.from_jobs("plain", 2, [[[(0, 6), (1, 8)], [(1, 4)]], [[(0, 5)]]])
SCHEDULE = shoptune.Schedule((shoptune.Assignment(0, 0, 0, None, 0, 6),), 6)

# The arguments that each call cannot do without.
CALLS = {
    shoptune.Budget: {},
    shoptune.Choice: {"choices": [1, 2], "default": 1},
    shoptune.Curve: {},
    shoptune.Decoder: {"instance": PLAIN},
    shoptune.Instance.from_jobs: {"name": "shop", "machines": 1, "jobs": [[[(0, 1)]]]},
    shoptune.Integer: {"low": 0, "high": 2, "default": 1},
    shoptune.Learning: {"initial": [[1]], "rates": [1], "max_efficiency": 1, "experience_unit": 1},
    shoptune.ObjectiveData: {},
    shoptune.Real: {"low": 0, "high": 2, "default": 1},
    shoptune.Setups: {"families": [[0]], "times": [[[1]]]},
    shoptune.Workforce: {},
    shoptune.check: {"instance": PLAIN, "schedule": SCHEDULE},
    shoptune.export: {"name": "study"},
    shoptune.export_histories: {"name": "study", "out": "histories.csv"},
    shoptune.extend: {"instance": PLAIN},
    shoptune.freeze: {"name": "study"},
    shoptune.generate: {"jobs": 2, "machines": 2},
    shoptune.list_instances: {},
    shoptune.load_instance: {"source": NAME},
    shoptune.read_schedule: {"path": "plan.json"},
    shoptune.replay: {"name": "study"},
    shoptune.replay_all: {"name": "study"},
    shoptune.report: {"name": "study"},
    shoptune.run_study: {"study": "missing.toml"},
    shoptune.save_gantt: {"instance": PLAIN, "schedule": SCHEDULE, "path": "chart.svg"},
    shoptune.solve: {"instance": PLAIN},
    shoptune.status: {},
    shoptune.sync: {},
    shoptune.trials: {"name": "study"},
    shoptune.write_instance: {"instance": PLAIN, "path": "shop.json"},
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("call", CALLS, ids=lambda call: call.__name__)
@pytest.mark.parametrize("wrong", [object(), [object()], {object(): 1}], ids=["thing", "list", "dict"])
def test_a_wrong_argument_is_named(call, wrong):
    for argument in inspect.signature(call).parameters:
        if argument == "levels" and np.iterable(wrong):
            continue  # a list of levels matters only to an orthogonal table
        with pytest.raises(InputError, match=argument):
            call(**CALLS[call] | {argument: wrong})


@pytest.mark.parametrize("instance", [NAME, "shop.json", Path("shop.json")], ids=repr)
def test_an_instance_may_be_a_name_or_a_path(instance):
    shoptune.write_instance(SHOP, "shop.json")
    assert shoptune.extend(instance, due_dates=1.5) == shoptune.extend(SHOP, due_dates=1.5)
    shoptune.write_instance(instance, "copy.json")
    assert shoptune.load_instance("copy.json") == SHOP

    decoder = Decoder(instance)
    sequence = [job for job, length in enumerate(SHOP.job_lengths) for _ in range(length)]
    first_options = [[options[0] for options in job] for job in SHOP.all_options()]
    schedule = decoder.schedule(decoder.solution(sequence, first_options))
    schedule.save("plan.csv")
    assert shoptune.read_schedule("plan.csv", instance).makespan == pytest.approx(schedule.makespan)
    assert shoptune.check(instance, "plan.csv") == []
    shoptune.save_gantt(instance, "plan.csv", "chart.svg")
    assert NAME in Path("chart.svg").read_text()


def test_a_workforce_is_never_dropped():
    with pytest.raises(InputError, match="a workforce is given, but learning is off"):
        shoptune.extend(PLAIN, Workforce(workers=3), learning=False)
    steady = shoptune.extend(PLAIN, Workforce(workers=3, learning_rate=(1, 1)))
    assert steady.learning.rates == (1, 1, 1)


def test_numpys_numbers_count_as_pythons():
    assert shoptune.generate(np.int64(3), np.int32(2), seed=np.int64(1), learning=np.True_) == SHOP


@pytest.mark.parametrize(
    ("mistake", "said"),
    [
        (lambda: Decoder(PLAIN).value(None), "solution must be a Solution"),
        (lambda: Decoder(PLAIN).value(Solution([0], [0])), "sequence must be 3 whole numbers"),
        (lambda: Decoder(PLAIN).within(100), "budget must be a Budget"),
        (lambda: Decoder(PLAIN).solution([0, 1, 1], PLAIN.all_options()), "sequence must list job ids"),
        (lambda: PLAIN.options(2, 0), "plain has no job 2"),
        (lambda: PLAIN.options("gear", 0), "job and operation must be whole numbers"),
        (lambda: SCHEDULE.save(None), "path must be a path"),
        (lambda: shoptune.save_gantt(SHOP, SCHEDULE, "chart.svg"), "the schedule does not fit gen-3x2-1"),
        (lambda: shoptune.save_gantt(SHOP, shoptune.Schedule((), 5), "chart.svg"), "no operations"),
    ],
)
def test_a_mistake_is_explained(mistake, said):
    with pytest.raises(InputError, match=said):
        mistake()
