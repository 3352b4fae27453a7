import copy
from dataclasses import replace
from itertools import pairwise

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shops import learning_shops, shops

from shoptune import Chromosome, Decoder, InputError, Instance, Solution, check, generate, solve, variant
from solver.schedules.checker import check_schedule

SHOP = generate(6, 4, flexibility=(2, 3), due_dates=1.1, setups=(1, 5))
ANY_SHOP = shops() | learning_shops() | st.just(SHOP) | st.just(replace(SHOP, release=(0, 90, 5, 0, 40, 7)))


def tour(decoder):
    """Uses the whole toolbox."""
    whole = decoder.chromosome()
    length = decoder.randrange(decoder.operations + 1)
    last = decoder.operations - 1
    machine = decoder.eligible_machines(last)[-1]
    worker = decoder.eligible_workers(last, machine)[-1]
    other = whole.copy()
    other.machines[last] = machine
    other.workers[last] = worker
    whole.copy_from(other)
    facts = [decoder.jobs, decoder.first_operation[-1], decoder.job_of[last], decoder.release[0], decoder.due[0]]
    facts += [decoder.basic_time(last, machine), decoder.duration(last, machine, worker), decoder.random()]
    facts += [decoder.setup_time(machine, -1, last), decoder.setup_time(machine, 0, last)]
    facts += [decoder.value(whole), decoder.value(whole, length), decoder.value(whole, length=length)]
    facts += [float(position) for position in decoder.positions(whole)]
    facts += [float(operation) for operation in decoder.critical_path(whole, length)]
    return np.array(facts), decoder.times(whole, length), decoder.times(whole), whole


compiled_tour = numba.njit(tour)


@settings(max_examples=40)
@given(ANY_SHOP)
def test_the_toolbox_is_the_same_in_compiled_code_and_in_python(shop):
    one, other = Decoder(shop), Decoder(shop)
    for _ in range(3):
        np.testing.assert_equal(compiled_tour(one), tour(other))
    assert one.evaluations == other.evaluations >= 3 * 3


@settings(max_examples=60)
@given(ANY_SHOP)
def test_times_and_the_critical_path_are_those_of_the_checked_schedule(shop):
    decoder = Decoder(shop)
    chromosome = decoder.chromosome()
    schedule = decoder.schedule(chromosome)
    assert check(shop, schedule) == []
    rows = sorted(schedule.operations)
    assert np.array(decoder.times(chromosome)).T.tolist() == [[row.start, row.end] for row in rows]
    assert [(row.machine, row.worker or 0) for row in rows] == list(zip(*chromosome[1:], strict=True))
    path = decoder.critical_path(chromosome)
    assert rows[path[-1]].end == schedule.makespan
    first = rows[path[0]]
    assert first.start in (decoder.release[first.job], decoder.setup_time(first.machine, -1, path[0]))
    for earlier, later in pairwise(path):
        one, other = rows[earlier], rows[later]
        setup = decoder.setup_time(other.machine, earlier, later)
        shares = one.job == other.job or (shop.workers and one.worker == other.worker)
        assert (shares and one.end == other.start) or (one.machine == other.machine and one.end + setup == other.start)


@settings(max_examples=40)
@given(ANY_SHOP, st.floats(0, 1))
def test_a_partial_solution_is_the_start_of_the_whole(shop, share):
    decoder = Decoder(shop)
    chromosome = decoder.chromosome()
    length = round(share * shop.operations)
    _, ends = decoder.times(chromosome)
    is_placed = decoder.positions(chromosome) < length
    chromosome.machines[~is_placed] = -1  # what is not placed need not be legal
    np.testing.assert_equal(decoder.times(chromosome, length)[1], np.where(is_placed, ends, np.nan))
    assert decoder.value(chromosome, length) == ends[is_placed].max(initial=0)


TWO_JOBS = Instance.from_jobs("two jobs", 2, [[[(0, 6)], [(1, 4)]], [[(0, 5)]]])


def test_a_job_of_a_partial_solution_counts_as_ended_where_it_has_got_to():
    shop = replace(TWO_JOBS, data=replace(TWO_JOBS.data, due=(2, 1)))
    first_two = Solution([1, 0], [0, 0])
    assert [Decoder(shop, "tardiness").value(first_two, length) for length in range(3)] == [0, 4, 4 + 9]
    assert Decoder(shop, "total_load").value(first_two, 2) == 11
    with pytest.raises(InputError, match="sequence must be 3 whole numbers"):
        Decoder(shop).value(first_two)


def test_all_objectives_cost_one_evaluation_and_timing_the_same_again_costs_none():
    decoder = Decoder(SHOP)
    chromosome = decoder.chromosome()
    values = decoder.objectives(chromosome)
    assert decoder.evaluations == 1
    assert {"makespan", "tardiness", "total_load"} <= values.keys()
    assert values == pytest.approx(
        {name: Decoder(SHOP, name).value(chromosome) for name in values}
        | {
            "earliness_tardiness": values["earliness_tardiness"]  # for that one alone, operations would wait
        }
    )
    decoder.times(chromosome)
    decoder.critical_path(chromosome)
    assert decoder.evaluations == 2
    decoder.times(decoder.chromosome())
    assert decoder.evaluations == 3


def test_a_schedule_becomes_a_chromosome_and_a_decoder_can_be_copied():
    found = solve(SHOP, "ga", evaluations=200)
    decoder = copy.deepcopy(Decoder(SHOP))
    assert decoder.value(decoder.chromosome(found)) == pytest.approx(found.makespan)


def test_compiled_code_is_refused_an_illegal_chromosome():
    value = numba.njit(lambda decoder, chromosome: decoder.value(chromosome))
    decoder = Decoder(TWO_JOBS)
    assert value(decoder, Chromosome(*np.array([[0, 1, 0], [0, 1, 0], [0, 0, 0]]))) == 11
    for rows in ([[0, 0, 0], [0, 1, 0], [0] * 3], [[0, 1, 0], [0, 2**32 + 1, 0], [0] * 3], [[0, 1], [0, 1], [0, 0]]):
        with pytest.raises(InputError, match=r"illegal|too short"):
            value(decoder, Chromosome(*np.array(rows)))


def test_a_write_is_not_lost_in_a_function_with_a_comprehension():
    @numba.njit
    def rewritten(chromosome):
        other = chromosome.copy()
        for place in [index + 1 for index in range(2)]:
            other.machines[place] = 7
        return other

    assert rewritten(Chromosome(*np.zeros((3, 3), int))).machines.tolist() == [0, 7, 7]


# A run's one count


def sample(decoder):
    best = decoder.chromosome()
    least = decoder.value(best)
    while decoder.within():
        other = decoder.chromosome()
        decoder.value(other, 1)  # less than any whole solution, and never the best
        value = decoder.value(other) if decoder.within() else least
        if value < least:
            best, least = other, value
    return best


def test_a_solver_in_numba_is_counted_and_seeded_as_one_in_python():
    compiled = numba.njit(sample)
    runs = [
        solve(
            SHOP,
            lambda instance, params, budget, seed, search=search: search(Decoder(instance)),
            seed=seed,
            evaluations=300,
        )
        for search, seed in [(sample, 1), (compiled, 1), (compiled, 2)]
    ]
    assert runs[0].operations == runs[1].operations != runs[2].operations
    assert {run.evaluations for run in runs} == {300}
    assert [point[::2] for point in runs[0].history] == [point[::2] for point in runs[1].history]
    assert runs[1].history[-1].makespan == pytest.approx(runs[1].makespan)


def test_compiling_takes_nothing_from_a_budget_in_seconds():
    found = solve(SHOP, lambda instance, *_: numba.njit(sample)(Decoder(instance)), seconds=0.2)
    assert found.evaluations > 100


@pytest.mark.parametrize("inner", ["ga-vns", "memetic", variant("ga")], ids=str)
@pytest.mark.parametrize(("budget", "spent"), [(50, 500), (800, 800)])
def test_the_evaluations_of_a_nested_solve_count(inner, budget, spent):
    def hybrid(instance, params, budget, seed):
        first = solve(instance, inner, evaluations=500, seed=seed)
        decoder = Decoder(instance)
        while decoder.within(budget):
            decoder.value(decoder.chromosome())
        return first

    found = solve(SHOP, hybrid, evaluations=budget)
    assert found.evaluations == spent
    assert found.history[-1].makespan == pytest.approx(found.makespan)


def test_a_shops_solver_may_report_its_progress():
    def by_itself(instance, params, budget, seed, *, report):
        for value, evaluations in [(20, 1), (25, 2), (float("inf"), 3), (11, 40)]:
            report(value, evaluations)
        return Solution([0, 1, 0], [0, 0, 1])

    found = solve(TWO_JOBS, by_itself)
    assert (found.evaluations, [point[::2] for point in found.history]) == (40, [(1, 20), (40, 11)])


# A start


@pytest.mark.parametrize("objective", ["makespan", "tardiness", "earliness_tardiness"])
@pytest.mark.parametrize("solver", ["ga", "ga-vns", "hdpso", "memetic", "cpsat", variant("ga")], ids=str)
def test_a_solver_returns_nothing_worse_than_its_start(solver, objective):
    shop = generate(6, 4, learning=False, due_dates=1.1)
    start = solve(shop, "ga-vns", evaluations=20_000, objective=objective)

    def value(schedule):
        return (schedule.objectives | {"makespan": schedule.makespan})[objective]

    found = solve(shop, solver, evaluations=2, objective=objective, start=start)
    assert check(shop, found) == []
    assert value(found) <= value(start) < value(solve(shop, solver, evaluations=2, objective=objective))


@pytest.mark.parametrize("objective", ["makespan", "tardiness"])
@pytest.mark.parametrize("solver", ["ga-vns", "hdpso", "memetic"])
def test_a_search_goes_on_from_its_start(solver, objective):
    shop = generate(15, 8, due_dates=0.8)
    start = solve(shop, "ga-vns", evaluations=3000, objective=objective)
    found = solve(shop, solver, evaluations=1500, objective=objective, start=start)
    assert found.history[0].makespan == pytest.approx(start.history[-1].makespan)
    assert found.history[-1].makespan < start.history[-1].makespan


def test_a_start_whose_waits_pay_is_kept():
    shop = replace(TWO_JOBS, data=replace(TWO_JOBS.data, due=(100, 200)))
    waiting = solve(shop, "cpsat", objective="earliness_tardiness")
    found = solve(shop, "ga", evaluations=1, objective="earliness_tardiness", start=waiting)
    assert check_schedule(shop, found).schedule.objectives["earliness_tardiness"] == 0


def test_a_wrong_start_is_refused_with_its_file(tmp_path):
    solve(TWO_JOBS, "ga", evaluations=1).save(tmp_path / "plan.json")
    assert solve(TWO_JOBS, "ga", evaluations=1, start=tmp_path / "plan.json").makespan <= 15
    with pytest.raises(InputError, match=r"plan.json: the start is not a valid schedule of"):
        solve(SHOP, "ga", start=tmp_path / "plan.json")
    with pytest.raises(InputError, match="only a built-in solver or a variant takes a start"):
        solve(TWO_JOBS, lambda *_: None, start=tmp_path / "plan.json")
