"""Release dates and setups in the decoder, the checker, the bounds and the files of a schedule."""

import random
from dataclasses import replace

import pytest
from exhaustive import VARIANTS, optima, plans, timed, tiny_shop, values

from harness import Decoder, Instance, Names, Schedule, Setups, Solution, check, read_schedule
from instances.bounds.makespan import best_lower_bound, lower_bound
from solver.schedules.checker import check_schedule
from solver.schedules.rows import Assignment

PAINT = replace(
    Instance.from_jobs("paint", 1, [[[(0, 6)]], [[(0, 5)]]], names=Names(jobs=("door", "lid"), machines=("booth",))),
    release=(0, 4),
    setups=Setups([[0], [1]], [[[0, 2], [9, 0]]], [[1, 3]]),
)


def painted(door, lid):
    rows = Assignment(0, 0, 0, None, door, door + 6), Assignment(1, 0, 0, None, lid, lid + 5)
    return replace(Decoder(PAINT).schedule(Solution([0, 1], [0, 0])), operations=rows, makespan=max(door + 6, lid + 5))


def solution_of(shop, plan):
    jobs, _, options = zip(*plan, strict=True)
    workers = [option.worker for option in options] if shop.workers else None
    return Solution(jobs, [option.machine for option in options], workers)


def some_plans(shop, count):
    return random.Random(1).choices(list(plans(shop)), k=count)


@pytest.mark.parametrize("variant", VARIANTS)
def test_decoder_and_checker_agree_with_a_plain_timing(variant):
    for seed in range(10):
        shop = tiny_shop(variant, seed, times=(0, 1, 3, 8))
        for plan in some_plans(shop, 8):
            solution = solution_of(shop, plan)
            schedule = Decoder(shop).schedule(solution)
            for row, expected in zip(sorted(schedule.operations), sorted(timed(shop, plan)[0]), strict=True):
                assert row == pytest.approx(expected)
            faults, checked = check_schedule(shop, schedule)
            assert not faults
            for name, value in values(shop, plan).items():
                assert Decoder(shop, name).value(solution) == pytest.approx(value)
                assert checked.objectives[name] == pytest.approx(value) or not shop.setups  # a tie may go either way


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("objective", ["makespan", "earliness_tardiness"])
def test_operations_without_duration_keep_their_order_in_every_file(variant, objective, tmp_path):
    for seed in range(4):
        shop = tiny_shop(variant, seed, times=(0, 0, 0, 0.7))
        decoder = Decoder(shop, objective)
        for index, plan in enumerate(some_plans(shop, 12)):
            solution = solution_of(shop, plan)
            path = tmp_path / ("plan.xlsx" if index == 0 else ["plan.json", "plan.csv"][index % 2])
            decoder.schedule(solution).save(path)
            faults, checked = check_schedule(shop, read_schedule(path, shop))
            assert not faults
            assert checked.objectives[objective] == pytest.approx(decoder.value(solution), abs=1e-9)


@pytest.mark.parametrize(
    ("door", "lid", "fault"),
    [
        (
            0,
            9,
            "machine 'booth' needs a setup of 1 before its first operation, but job 'door', operation 0 starts at 0",
        ),
        (18, 3, "job 'lid', operation 0 starts at 3, before its job is released at 4"),
        (
            1,
            8,
            "machine 'booth' needs a setup of 2 after job 'door', operation 0 ends at 7, "
            "but job 'lid', operation 0 starts at 8",
        ),
    ],
)
def test_a_fault_is_told_in_the_shops_words(door, lid, fault):
    assert check(PAINT, painted(door, lid)) == [fault]


def test_the_tolerance_gains_no_time():
    assert check_schedule(PAINT, painted(1 - 1e-6, 9 - 2e-6)).schedule.operations == painted(1, 9).operations
    assert check_schedule(PAINT, painted(18 - 2e-6, 4 - 1e-6)).schedule.operations == painted(18, 4).operations


def test_the_checker_finds_the_order_of_operations_without_duration():
    shop = Instance.from_jobs("instants", 1, [[[(0, 0)]]] * 4)
    only_downwards = [[0 if after == before - 1 else 5 for after in range(4)] for before in range(4)]
    shop = replace(shop, setups=Setups([[0], [1], [2], [3]], [only_downwards]))
    rows = [Assignment(job, 0, 0, None, 0, 0) for job in range(4)]
    faults, checked = check_schedule(shop, Schedule(tuple(rows), 0))
    assert not faults
    assert [row.job for row in checked.operations] == [3, 2, 1, 0]
    rows[1] = rows[1]._replace(start=9, end=9)
    assert "needs a setup of 5" in check(shop, Schedule(tuple(rows), 9))[0]


def test_only_neighbours_need_a_setup():
    shop = Instance.from_jobs("detour", 1, [[[(0, 1)]]] * 3)
    shop = replace(shop, setups=Setups([[0], [1], [2]], [[[0, 0, 50], [50, 0, 0], [50, 50, 0]]]))
    rows = tuple(Assignment(job, 0, 0, None, job, job + 1) for job in range(3))
    assert check(shop, Schedule(rows, 3)) == []
    assert lower_bound(shop) == 3


@pytest.mark.parametrize("variant", VARIANTS)
def test_no_bound_is_above_the_optimum(variant):
    for seed in range(30):
        shop = tiny_shop(variant, seed, lengths=[(2, 2), (1, 1, 1, 1), (3, 1)][seed % 3], machines=2 + (seed > 20))
        bound = best_lower_bound(shop) if seed < 6 else lower_bound(shop)
        assert lower_bound(replace(shop, release=(), setups=None)) <= bound <= optima(shop)["makespan"] + 1e-9


def test_the_bound_counts_releases_and_changes_of_family():
    one = Instance.from_jobs("one machine", 1, [[[(0, 2)]]] * 6)
    two = Instance.from_jobs("two machines", 2, [[[(0, 2), (1, 2)]]] * 8)
    changes = [[0 if before == after else 10 for after in range(4)] for before in range(4)]
    assert lower_bound(replace(one, release=(0, 0, 0, 20, 20, 20))) == 26
    assert lower_bound(replace(one, setups=Setups([[0], [1], [2]] * 2, [changes]))) == 32
    assert lower_bound(replace(two, setups=Setups([[0], [1], [2], [3]] * 2, [changes] * 2))) == 18


def test_a_table_shows_each_setup_and_release(tmp_path, capsys):
    path = tmp_path / "plan.csv"
    painted(door=18, lid=4).save(path)
    assert path.read_text().splitlines() == [
        "job,operation,machine,start,end,setup,release",
        "lid,0,booth,4,9,3,4",
        "door,0,booth,18,24,9,0",
    ]
    assert check(PAINT, path) == []
    assert not capsys.readouterr().err
