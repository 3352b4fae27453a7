import json
import math
from dataclasses import replace
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from shops import random_solution, shops
from support import EXAMPLE

from instances.errors import InputError
from instances.lookup import load_instance
from instances.model import Instance
from solver.decoding import Decoder
from solver.schedules.checker import check_schedule, violations
from solver.schedules.rows import Assignment
from solver.schedules.schedule import Schedule, read_schedule

ROWS = [
    Assignment(0, 0, 0, 0, 0.0, 7.5),
    Assignment(2, 0, 1, 1, 0.0, 7.0),
    Assignment(1, 0, 0, 0, 7.5, 12.348915),
    Assignment(0, 1, 1, 1, 7.5, 11.136364),
    Assignment(2, 1, 1, 1, 11.136364, 15.681818),
    Assignment(1, 1, 0, 0, 12.348915, 15.985278),
    Assignment(0, 2, 2, 1, 15.681818, 19.015152),
]


def schedule(rows):
    return Schedule(tuple(Assignment(*row) for row in rows), max((row[5] for row in rows), default=0))


def edited(index, **changes):
    return schedule([row._replace(**changes) if at == index else row for at, row in enumerate(ROWS)])


def test_a_schedule_written_with_six_decimals_is_valid():
    assert violations(load_instance(EXAMPLE), schedule(ROWS)) == []


@pytest.mark.parametrize(
    ("broken", "fault"),
    [
        (schedule(ROWS[:-1]), "job 0, operation 2 is missing"),
        (schedule([*ROWS, ROWS[0]]), "job 0, operation 0 is scheduled 2 times"),
        (schedule([*ROWS, (3, 0, 0, 0, 20, 21)]), "job 3, operation 0 is not in the instance"),
        (edited(0, machine=2), "cannot run on machine 2"),
        (edited(0, machine=-3), "cannot run on machine -3"),
        (edited(0, worker=1), "worker 1 cannot run it on machine 0"),
        (edited(0, worker=-2), "worker -2 cannot run it"),
        (edited(0, worker=None), "has no worker"),
        (edited(1, start=-1.0, end=6.0), "before time 0"),
        (edited(1, end=math.nan), "not a finite number"),
        (edited(0, end=6.0), "lasts 6, but takes 7.5"),
        (edited(5, end=12.348915 + 4 / 0.8), "lasts 5, but takes 3.636"),  # as if the worker had not learnt
        (edited(5, end=12.348915 + 4 / 1.163), "but takes 3.636"),  # as if learning had no ceiling
        (edited(6, end=19.0151), "but takes 3.333"),
        (edited(3, start=7.0, end=10.636364), "before its predecessor ends at 7.5"),
        (edited(6, start=15.0, end=18.333333), "worker 1 has two operations at time 15"),
        (replace(schedule(ROWS), makespan=18.0), "the makespan is given as 18"),
        (replace(schedule(ROWS), makespan=math.nan), "the makespan is given as nan"),
    ],
)
def test_each_kind_of_broken_schedule_is_rejected(broken, fault):
    assert fault in "\n".join(violations(load_instance(EXAMPLE), broken))


def test_a_machine_does_one_thing_at_a_time_even_if_that_takes_no_time():
    instance = Instance.from_jobs("shop", 1, [[[(0, 10)]], [[(0, 0)]], [[(0, 2)]]])
    first, last = (0, 0, 0, None, 0, 10), (2, 0, 0, None, 10, 12)
    assert violations(instance, schedule([first, (1, 0, 0, None, 10, 10), last])) == []
    assert violations(instance, schedule([first, (1, 0, 0, None, 0, 0), last])) == []
    faults = violations(instance, schedule([first, (1, 0, 0, None, 4, 4), (2, 0, 0, None, 6, 8)]))
    assert [fault[:38] for fault in faults] == [f"machine 0 has two operations at time {at}" for at in (4, 6)]


def test_workers_of_the_other_two_kinds():
    plain, crewed = Instance.from_jobs("a", 1, [[[(0, 3)]]]), Instance.from_jobs("b", 1, [[[(0, 0, 3), (0, 2, 4)]]], 3)
    assert "the instance has none" in violations(plain, schedule([(0, 0, 0, 0, 0, 3)]))[0]
    assert violations(crewed, schedule([(0, 0, 0, 2, 0, 4)])) == []
    assert "but takes 4" in violations(crewed, schedule([(0, 0, 0, 2, 0, 3)]))[0]
    assert "worker 1 cannot" in violations(crewed, schedule([(0, 0, 0, 1, 0, 3)]))[0]


def test_the_tolerance_shrinks_with_tiny_times():
    instance = Instance.from_jobs("tiny", 1, [[[(0, 1e-7)]], [[(0, 1e-7)]]])
    assert "two operations" in violations(instance, schedule([(0, 0, 0, None, 0, 1e-7), (1, 0, 0, None, 0, 1e-7)]))[0]


CHAINS = {
    "job": Instance.from_jobs("job", 2000, [[[(n, 1)] for n in range(2000)]]),
    "machine": Instance.from_jobs("machine", 1, [[[(0, 1)]]] * 2000),
    "worker": Instance.from_jobs("worker", 2000, [[[(n, 0, 1)]] for n in range(2000)], 1),
}


def chain(link, step, length, first=0.0):
    ids = {"job": lambda n: (0, n, n, None), "machine": lambda n: (n, 0, 0, None), "worker": lambda n: (n, 0, n, 0)}
    return schedule([(*ids[link](n), first + n * step, first + n * step + length) for n in range(2000)])


@pytest.mark.parametrize("link", CHAINS)
@pytest.mark.parametrize("length", [1 - 9e-7, 1], ids=["short", "overlapping"])
def test_tolerances_do_not_add_up(link, length):
    faults, exact = check_schedule(CHAINS[link], chain(link, 1 - 9e-7, length))
    assert (faults, exact) == ([], chain(link, 1, 1))
    assert exact.makespan == 2000


@pytest.mark.parametrize("link", CHAINS)
def test_a_late_start_buys_no_tolerance(link):
    assert "lasts 0, but takes 1" in violations(CHAINS[link], chain(link, 0, 0, first=1e17))[0]
    assert "lasts 0.5, but takes 1" in violations(CHAINS[link], chain(link, 0.5, 0.5, first=1e15))[0]


def test_waits_are_kept():
    waiting = chain("job", 1.5, 1, first=7)
    assert check_schedule(CHAINS["job"], waiting) == ([], waiting)
    late = schedule([(0, 0, 0, None, 1e12, 1e12 + 0.3)])
    assert check_schedule(Instance.from_jobs("late", 1, [[[(0, 0.3)]]]), late) == ([], late)


def test_an_operation_without_duration_keeps_its_place_though_rounded_past_the_next():
    instance = Instance.from_jobs("shop", 2, [[[(0, 0)], [(1, 5)]], [[(0, 5)]]])
    rounded = schedule([(0, 0, 0, None, 1e-6, 1e-6), (0, 1, 1, None, 0, 5), (1, 0, 0, None, 0, 5)])
    assert check_schedule(instance, rounded).schedule.makespan == 5 + 1e-6


@given(shops(), st.integers(0, 2**32))
def test_exact_times_stay_and_no_others_give_a_shorter_makespan(instance, seed):
    random = Random(seed)
    exact = Decoder(instance).schedule(random_solution(instance, random))
    assert check_schedule(instance, exact) == ([], exact)
    for blur in (lambda time: round(time, 6), lambda time: max(0, time - 9e-7 * random.random())):
        rows = [row._replace(start=blur(row.start), end=blur(row.end)) for row in exact.operations]
        faults, retimed = check_schedule(instance, schedule(rows))
        assert faults == []
        assert exact.makespan <= retimed.makespan <= exact.makespan + 1e-6
        assert check_schedule(instance, retimed) == ([], retimed)


def test_the_file_keeps_a_schedule_and_names_its_faults(tmp_path):
    path = tmp_path / "schedule.json"
    schedule(ROWS).save(path, later="keys may follow")
    assert read_schedule(path) == schedule(ROWS)
    document = json.loads(path.read_text())
    document["operations"][2] |= {"job": 1.0}
    path.write_bytes(json.dumps(document).encode("utf-16"))
    assert read_schedule(path) == schedule(ROWS)
    del document["operations"][4]["end"]
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match=r"schedule.json: operations\[4\]: the key 'end' is missing"):
        read_schedule(path)
