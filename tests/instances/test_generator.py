import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from shops import shops
from support import EXAMPLE

from instances.errors import InputError
from instances.generator import Workforce, extend, generate
from instances.lookup import load_instance, load_instances

# These define released instances. They must never be regenerated to make a test pass.
PINNED = json.loads((Path(__file__).parent / "fingerprints.json").read_text())


def test_the_set_paper_never_changes(public_data):
    found = {instance.name: instance.fingerprint[:16] for instance in load_instances("set:paper")}
    assert len(found) == 33
    assert found.items() <= PINNED.items()


def test_generated_instances_never_change():
    assert load_instance("gen-10x6-1").fingerprint[:16] == PINNED["gen-10x6-1"]
    assert generate(10, 6, seed=2).fingerprint[:16] != PINNED["gen-10x6-1"]


@given(shops(kinds=("FJSP",), resources=12), st.integers(0, 1000))
def test_the_extension_follows_its_rules(instance, seed):
    extended = extend(instance, seed=seed)
    learning = extended.learning
    assert (extended.name, extended.workers) == ("drawn-le", -(-7 * instance.machines // 10))
    assert all(len(learning.crew(machine)) >= min(2, extended.workers) for machine in range(instance.machines))
    assert all(any(row) for row in learning.initial)
    assert all(0.6 <= value <= 1 and value == round(value, 2) for row in learning.initial for value in row if value)
    assert all(0.85 <= rate <= 0.95 and rate == round(rate, 2) for rate in learning.rates)
    assert learning.max_efficiency == 1.2
    assert learning.experience_unit == max(1, round(instance.option_time.mean()))


def test_every_rule_is_an_option():
    plan = Workforce(
        3, skill_probability=1, efficiency=(0.5, 0.5), learning_rate=(1, 1), max_efficiency=2, experience_unit=7
    )
    learning = extend(generate(2, 2, learning=False), plan).learning
    assert (learning.initial, learning.rates) == (((0.5, 0.5),) * 3, (1, 1, 1))
    assert (learning.max_efficiency, learning.experience_unit) == (2, 7)


def test_the_generator_keeps_to_its_ranges():
    instance = generate(30, 5, operations=(2, 3), flexibility=(4, 5), times=(7, 8), learning=False)
    assert set(instance.job_lengths) == {2, 3}
    assert {len(instance.options(job, 0)) for job in range(30)} == {4, 5}
    assert set(instance.option_time) == {7, 8}


def test_impossible_requests_are_refused():
    with pytest.raises(InputError, match="already has workers"):
        extend(load_instance(EXAMPLE))
    with pytest.raises(InputError, match="flexibility"):
        generate(3, 3, flexibility=(1, 4))
    with pytest.raises(InputError, match="efficiency"):
        Workforce(efficiency=(0.5, 1.5))


def test_operators_take_the_machines_times_and_keep_the_rest_of_the_shop():
    plain = generate(3, 3, learning=False, setups=(1, 4), release=0.5, due_dates=1.5)
    shop = extend(plain, operators=2)
    assert (shop.name, shop.kind, shop.workers) == ("gen-3x3-1-op2", "FJSSP-W", 2)
    expected = [(option.machine, worker, option.time) for option in plain.options(1, 0) for worker in (0, 1)]
    assert list(map(tuple, shop.options(1, 0))) == expected
    assert (shop.release, shop.setups, shop.data) == (plain.release, plain.setups, plain.data)


@pytest.mark.parametrize(
    ("learning", "arguments", "cause"),
    [
        (True, {"operators": 2}, "already has workers"),
        (False, {"operators": 0}, "operators"),
        (False, {"operators": 2.5}, "operators"),
        (False, {"operators": 2, "workforce": Workforce(workers=2)}, "either operators"),
    ],
)
def test_operators_that_cannot_be_added_are_refused(learning, arguments, cause):
    with pytest.raises(InputError, match=cause):
        extend(generate(3, 3, learning=learning), **arguments)


def test_drawn_rates_and_due_dates_are_the_same_for_any_number_of_operators():
    two, three = (
        extend(generate(4, 3, learning=False), operators=count, rates=True, due_dates=1.5) for count in (2, 3)
    )
    assert (two.data.machine_rates, two.data.due) == (three.data.machine_rates, three.data.due)
    assert three.data.wages == two.data.wages[:1] * 3
