"""From a solution to its schedule: left to right, each operation as soon as its job, machine and worker are free."""

from typing import NamedTuple

import numpy as np

from instances.learning import efficiency
from solver.kernels.compiling import compile_once, entry, inlined, kernel
from solver.kernels.shop import GENE, MACHINES, SEQUENCE, WORKERS, Genes, Shop

_TABLE_ENTRIES = 2**20
_FIXED, _TABLED, _EXACT = 0, 1, 2  # where a duration comes from
_curve = kernel(efficiency)

Times = np.ndarray | None  # by operation


class Table(NamedTuple):
    """The learning curve's own values at each whole experience, so that results are the same with and without it.

    A hand's row ends at the ceiling, at the most experience that it could gather, or else where space runs out.
    """

    efficiencies: np.ndarray  # empty if times are fractional
    first: np.ndarray  # by hand
    last: np.ndarray
    cut_short: np.ndarray
    choices: np.ndarray  # basic time * 2**32 + machine: one read, which counts once a shop outgrows the cache


class Floor(NamedTuple):
    """The state of the shop while one solution is decoded."""

    upcoming: np.ndarray  # by job: its next operation
    job_free: np.ndarray
    machine_free: np.ndarray
    worker_free: np.ndarray
    experience: np.ndarray  # by hand
    cursor: np.ndarray  # by hand: its experience as a place in the table
    table: Table


def build_table(shop: Shop) -> Table:
    hands = len(shop.curves)
    reach = np.zeros(hands)
    times = np.minimum(shop.choice_time, 2**30).astype(np.uint64)
    whole = shop.learns and hands < _TABLE_ENTRIES and (times == shop.choice_time).all()
    if whole:
        most_experience = np.bincount(shop.choice_machine, shop.choice_time)
        reach = np.repeat(most_experience, np.diff(np.r_[np.unique(shop.hand_start), hands]))
    widths = np.minimum(reach + 1, _TABLE_ENTRIES // max(1, hands) if whole else 0).astype(np.int64)
    choices = times << np.uint64(32) | shop.choice_machine
    table = Table(np.zeros(widths.sum()), np.zeros(hands, GENE), np.zeros(hands, GENE), widths <= reach, choices)
    if not whole:
        return table
    compile_once(_tabulate, shop, widths, table)
    return table._replace(efficiencies=table.efficiencies[: _tabulate(shop, widths, table)].copy())


def new_floor(shop: Shop, table: Table) -> Floor:
    jobs, machines, workers = len(shop.job_start) - 1, len(shop.machine_ids), len(shop.worker_ids)
    free, hands = (np.zeros(jobs), np.zeros(machines), np.zeros(workers)), len(shop.curves)
    return Floor(np.zeros(jobs, GENE), *free, np.zeros(hands), np.zeros(hands, GENE), table)


@inlined
def hand_efficiency(shop: Shop, hand: int, experience: float) -> float:
    return _curve(shop.curves[hand, 0], shop.curves[hand, 1], experience, shop.experience_unit, shop.max_efficiency)


@entry
def _tabulate(shop: Shop, widths: np.ndarray, table: Table) -> int:
    size = 0
    for hand in range(len(widths)):
        table.first[hand] = size
        for experience in range(widths[hand]):
            table.efficiencies[size] = hand_efficiency(shop, hand, float(experience))
            size += 1
            if table.efficiencies[size - 1] >= shop.max_efficiency:
                table.cut_short[hand] = False
                break
        table.last[hand] = size - 1
    return size


@inlined
def fill(values: np.ndarray, value: float) -> None:
    for index in range(len(values)):
        values[index] = value


@inlined
def later(one: float, other: float) -> float:
    """`max` without its care for NaN: one instruction."""
    return one if one > other else other


@inlined
def _clear(shop: Shop, floor: Floor) -> None:
    for job in range(len(floor.upcoming)):
        floor.upcoming[job] = shop.job_start[job]
    fill(floor.job_free, 0.0)
    fill(floor.machine_free, 0.0)
    fill(floor.worker_free, 0.0)


@inlined
def _machine_and_duration(shop: Shop, floor: Floor, choice: int, hand: int, source: int) -> tuple[int, float]:
    if source == _FIXED:
        return shop.choice_machine[choice], shop.hand_cost[hand]
    if source == _TABLED:
        cursor, packed = floor.cursor[hand], floor.table.choices[choice]
        basic = np.uint32(packed >> np.uint64(32))
        floor.cursor[hand] = min(cursor + basic, floor.table.last[hand])
        return np.uint32(packed), basic / floor.table.efficiencies[cursor]  # type: ignore[return-value]
    experience = floor.experience[hand]
    floor.experience[hand] = experience + shop.choice_time[choice]
    return shop.choice_machine[choice], shop.choice_time[choice] / hand_efficiency(shop, hand, experience)


@inlined
def _place(shop: Shop, floor: Floor, genes: Genes, position: int, source: int) -> tuple[int, float, float]:
    job = genes[SEQUENCE, position]
    operation = floor.upcoming[job]
    floor.upcoming[job] = operation + 1
    choice, hand = genes[MACHINES, operation], genes[WORKERS, operation]
    machine, duration = _machine_and_duration(shop, floor, choice, hand, source)
    worker = shop.hand_worker[hand]
    start = later(floor.job_free[job], later(floor.machine_free[machine], floor.worker_free[worker]))
    end = start + duration
    floor.job_free[job] = floor.machine_free[machine] = floor.worker_free[worker] = end
    return operation, start, end


@inlined
def _decode(shop: Shop, floor: Floor, genes: Genes, source: int, starts: Times, ends: Times) -> float:
    _clear(shop, floor)
    for position in range(genes.shape[1]):
        operation, start, end = _place(shop, floor, genes, position, source)
        if starts is not None and ends is not None:
            starts[operation], ends[operation] = start, end
    latest = 0.0
    for machine in range(len(floor.machine_free)):
        latest = later(latest, floor.machine_free[machine])
    return latest


@inlined
def _ran_off_table(floor: Floor) -> bool:
    ran_off = False
    for hand in range(len(floor.cursor)):
        ran_off |= floor.table.cut_short[hand] & (floor.cursor[hand] == floor.table.last[hand])
    return ran_off


@kernel
def time_operations(shop: Shop, floor: Floor, genes: Genes, starts: Times, ends: Times) -> float:
    """Returns the makespan. Numba compiles one version that fills in the times, and one for None that does not."""
    if not shop.learns:
        return _decode(shop, floor, genes, _FIXED, starts, ends)
    if len(floor.table.efficiencies):
        for hand in range(len(floor.cursor)):
            floor.cursor[hand] = floor.table.first[hand]
        latest = _decode(shop, floor, genes, _TABLED, starts, ends)
        if not _ran_off_table(floor):
            return latest
    fill(floor.experience, 0.0)
    return _decode(shop, floor, genes, _EXACT, starts, ends)


@inlined
def makespan(shop: Shop, floor: Floor, genes: Genes) -> float:
    return time_operations(shop, floor, genes, None, None)


@entry
def makespans(shop: Shop, floor: Floor, solutions: Genes, results: np.ndarray) -> None:
    for index in range(len(solutions)):
        results[index] = makespan(shop, floor, solutions[index])


@entry
def timetable(shop: Shop, floor: Floor, genes: Genes, starts: np.ndarray, ends: np.ndarray) -> None:
    """Fills in the start and end of each operation."""
    _clear(shop, floor)
    fill(floor.experience, 0.0)
    for position in range(genes.shape[1]):
        operation, start, end = _place(shop, floor, genes, position, _EXACT if shop.learns else _FIXED)
        starts[operation], ends[operation] = start, end
