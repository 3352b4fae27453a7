"""The worked example under each curve and objective, with values worked out beforehand."""

import json
from dataclasses import replace

import pytest
from support import EXAMPLE

from instances.errors import InputError
from instances.formats.json_format import from_json, to_json
from solver.schedules.checker import Practice, check_schedule
from solver.schedules.objectives import MAKESPAN, Objective
from solver.schedules.rows import Assignment
from solver.schedules.schedule import Schedule

DATA = {"due": [18, 17, 14], "weights": [2, 1, 3], "machine_rates": [1, 2, 3], "wages": [4, 5]}
DATA["defect_rates"] = [0.02, 0.05]
VALUES = {
    "makespan": 19.015152,
    "tardiness": 7.075758,
    "earliness_tardiness": 8.090479,
    "cost": 212.865785,
    "defects": 0.259042,
    "max_load": 15.985278,
    "total_load": 34.500430,
    "worker_balance": 3.200129,
}
CURVES = [
    ({}, 19.015152),
    ({"learner": "worker"}, 18.409091),
    ({"floor": 0.5}, 19.178997),
    ({"experience": "count", "floor": 0.5}, 19.248848),
    ({"half_life": 2, "floor": 0.5}, 19.228212),
    ({"round_to": 0.5}, 19.0),
]


def example(**keys):
    return from_json(json.loads(EXAMPLE.read_text()) | keys, "example")


def worked(instance):
    practice, free, rows = Practice(instance), {}, []
    for job, machine, worker in zip([0, 2, 1, 0, 2, 1, 0], [0, 1, 0, 1, 1, 0, 2], [0, 1, 0, 1, 1, 0, 1], strict=True):
        operation, users = sum(row.job == job for row in rows), [("j", job), ("m", machine), ("w", worker)]
        start = max(free.get(user, 0.0) for user in users)
        end = start + practice.begin(machine, worker, instance.times_on(job, operation, machine)[0], start)[0]
        practice.finish(end)
        free |= dict.fromkeys(users, end)
        rows.append(Assignment(job, operation, machine, worker, start, end))
    return Schedule(tuple(rows), max(free.values()))


@pytest.mark.parametrize(("table", "makespan"), CURVES)
def test_each_curve_gives_its_makespan_also_from_six_decimals(table, makespan):
    instance = example(learning=table)
    schedule = worked(instance)
    rows = tuple(row._replace(start=round(row.start, 6), end=round(row.end, 6)) for row in schedule.operations)
    faults, checked = check_schedule(instance, replace(schedule, operations=rows))
    assert (faults, checked.makespan) == ([], pytest.approx(makespan, abs=2e-6))
    assert bool(check_schedule(example(), schedule).faults) == bool(table)


def test_each_objective_has_its_value():
    instance = example(**DATA)
    assert check_schedule(instance, worked(instance)).schedule.objectives == pytest.approx(VALUES, abs=1e-6)


def test_an_objective_has_no_value_without_its_data():
    values = check_schedule(example(), worked(example())).schedule.objectives
    assert {"makespan", "max_load", "total_load", "worker_balance"} <= set(values)
    assert {"tardiness", "earliness_tardiness", "cost", "defects"}.isdisjoint(values)


def test_a_pause_that_is_forgotten_in_must_show_in_the_duration():
    instance = example(learning={"half_life": 2, "floor": 0.5})
    rows = list(worked(instance).operations)
    rows[5] = rows[5]._replace(start=rows[5].start + 2, end=rows[5].end + 2)
    [fault] = check_schedule(instance, Schedule(tuple(rows), max(row.end for row in rows))).faults
    assert fault.startswith("job 1, operation 1 lasts")


def test_a_curve_is_part_of_the_fingerprint_and_defaults_and_rates_are_not():
    plain = example()
    assert example(learning={"learner": "pair", "floor": 0, "experience": "time"}).digest == plain.digest
    assert len({example(learning=table).fingerprint for table, _ in CURVES}) == len(CURVES)
    assert (example(**DATA).fingerprint, example(**DATA).digest != plain.digest) == (plain.fingerprint, True)


def test_points_are_joined_by_lines_and_flat_beyond_them():
    table = {"curve": [[1, 1], [3, 0.5], [4, 0.25]]}
    shop = from_json({"machines": 1, "jobs": [[[[0, 1]]]], "learning": table, "experience_unit": 2}, "points")
    assert [1 / shop.efficiency(None, 0, time) for time in (0, 4, 7, 99)] == [1, 0.75, 0.375, 0.25]
    for instance in (shop, example(learning={"half_life": 2}, **DATA)):
        assert from_json(json.loads(to_json(instance)), "") == instance


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"learning": {"halflife": 2}}, "did you mean 'half_life'"),
        ({"learning": {"floor": 2}}, "learning.floor must be between 0 and 1"),
        ({"learning": {"learner": ["pair"]}}, "learning.learner"),
        ({"learning": {"exponent": -0.2}}, "without workers"),
        ({"learning": {"curve": [[1, 1], [1, 0.5]]}}, "point 1: x must"),
        ({"due": [1, 2]}, "due: 2 numbers for 3 jobs"),
        ({"wages": [1, -1]}, r"wages\[1\] must be"),
    ],
)
def test_a_bad_table_or_list_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        example(**keys)


def test_an_objective_is_a_name_or_weights_and_needs_its_data():
    assert Objective.of({"cost": 0, "makespan": 1}) == Objective.of("makespan") == MAKESPAN
    mixed = Objective.of({"cost": 0.5, "makespan": 1})
    assert (str(mixed), mixed.value({"makespan": 3, "cost": 8, "defects": 1})) == ("makespan + 0.5 cost", 7)
    with pytest.raises(InputError, match="tardiness needs 'due', which the instance example lacks"):
        Objective.of("tardiness").check(example())
