"""From a solution to its schedule: left to right, each operation as soon as its job, machine and worker are free."""

from typing import NamedTuple

import numpy as np

from instances.learning import efficiency
from solver.kernels.compiling import entry, inlined, kernel
from solver.kernels.loading import compile_once
from solver.kernels.shop import GENE, MACHINES, SEQUENCE, WORKERS, Genes, Shop

_TABLE_ENTRIES = 2**20
_FIXED, _TABLED, _EXACT = 0, 1, 2  # where a duration comes from
_curve = kernel(efficiency)

Times = np.ndarray | None  # by operation


class Table(NamedTuple):
    """The learning curve's own values at each whole experience, so that results are the same with and without it.

    A skill's row ends at the ceiling, at the most experience that it could gather, or else where space runs out.
    """

    efficiencies: np.ndarray  # empty if times are fractional
    first: np.ndarray  # by skill
    last: np.ndarray
    cut_short: np.ndarray
    choices: np.ndarray  # basic time * 2**32 + machine: one read, which counts once a shop outgrows the cache


class DecoderState(NamedTuple):
    """The state of the shop while one solution is decoded."""

    upcoming: np.ndarray  # by job: its next operation
    job_free: np.ndarray
    machine_free: np.ndarray
    worker_free: np.ndarray
    experience: np.ndarray  # by skill
    cursor: np.ndarray  # by skill: its experience as a place in the table
    table: Table


def build_table(shop: Shop) -> Table:
    skills = len(shop.curves)
    reach = np.zeros(skills)
    times = np.minimum(shop.choice_time, 2**30).astype(np.uint64)
    whole = shop.learns and skills < _TABLE_ENTRIES and (times == shop.choice_time).all()
    if whole:
        most_experience = np.bincount(shop.choice_machine, shop.choice_time)
        reach = np.repeat(most_experience, np.diff(np.r_[np.unique(shop.skill_start), skills]))
    widths = np.minimum(reach + 1, _TABLE_ENTRIES // max(1, skills) if whole else 0).astype(np.int64)
    choices = times << np.uint64(32) | shop.choice_machine
    table = Table(np.zeros(widths.sum()), np.zeros(skills, GENE), np.zeros(skills, GENE), widths <= reach, choices)
    if not whole:
        return table
    compile_once(_tabulate, shop, widths, table)
    return table._replace(efficiencies=table.efficiencies[: _tabulate(shop, widths, table)].copy())


def new_decoder_state(shop: Shop, table: Table) -> DecoderState:
    jobs, machines, workers = len(shop.job_start) - 1, len(shop.machine_ids), len(shop.worker_ids)
    free, skills = (np.zeros(jobs), np.zeros(machines), np.zeros(workers)), len(shop.curves)
    return DecoderState(np.zeros(jobs, GENE), *free, np.zeros(skills), np.zeros(skills, GENE), table)


@inlined
def skill_efficiency(shop: Shop, skill: int, experience: float) -> float:
    return _curve(shop.curves[skill, 0], shop.curves[skill, 1], experience, shop.experience_unit, shop.max_efficiency)


@entry
def _tabulate(shop: Shop, widths: np.ndarray, table: Table) -> int:
    size = 0
    for skill in range(len(widths)):
        table.first[skill] = size
        for experience in range(widths[skill]):
            table.efficiencies[size] = skill_efficiency(shop, skill, float(experience))
            size += 1
            if table.efficiencies[size - 1] >= shop.max_efficiency:
                table.cut_short[skill] = False
                break
        table.last[skill] = size - 1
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
def _clear(shop: Shop, decoding: DecoderState) -> None:
    for job in range(len(decoding.upcoming)):
        decoding.upcoming[job] = shop.job_start[job]
    fill(decoding.job_free, 0.0)
    fill(decoding.machine_free, 0.0)
    fill(decoding.worker_free, 0.0)


@inlined
def _machine_and_duration(
    shop: Shop, decoding: DecoderState, choice: int, skill: int, source: int
) -> tuple[int, float]:
    if source == _FIXED:
        return shop.choice_machine[choice], shop.skill_cost[skill]
    if source == _TABLED:
        cursor, packed = decoding.cursor[skill], decoding.table.choices[choice]
        basic = np.uint32(packed >> np.uint64(32))
        decoding.cursor[skill] = min(cursor + basic, decoding.table.last[skill])
        return np.uint32(packed), basic / decoding.table.efficiencies[cursor]  # type: ignore[return-value]
    experience = decoding.experience[skill]
    decoding.experience[skill] = experience + shop.choice_time[choice]
    return shop.choice_machine[choice], shop.choice_time[choice] / skill_efficiency(shop, skill, experience)


@inlined
def _place(shop: Shop, decoding: DecoderState, genes: Genes, position: int, source: int) -> tuple[int, float, float]:
    job = genes[SEQUENCE, position]
    operation = decoding.upcoming[job]
    decoding.upcoming[job] = operation + 1
    choice, skill = genes[MACHINES, operation], genes[WORKERS, operation]
    machine, duration = _machine_and_duration(shop, decoding, choice, skill, source)
    worker = shop.skill_worker[skill]
    start = later(decoding.job_free[job], later(decoding.machine_free[machine], decoding.worker_free[worker]))
    end = start + duration
    decoding.job_free[job] = decoding.machine_free[machine] = decoding.worker_free[worker] = end
    return operation, start, end


@inlined
def _decode(shop: Shop, decoding: DecoderState, genes: Genes, source: int, starts: Times, ends: Times) -> float:
    _clear(shop, decoding)
    for position in range(genes.shape[1]):
        operation, start, end = _place(shop, decoding, genes, position, source)
        if starts is not None and ends is not None:
            starts[operation], ends[operation] = start, end
    latest = 0.0
    for machine in range(len(decoding.machine_free)):
        latest = later(latest, decoding.machine_free[machine])
    return latest


@inlined
def _ran_off_table(decoding: DecoderState) -> bool:
    ran_off = False
    for skill in range(len(decoding.cursor)):
        ran_off |= decoding.table.cut_short[skill] & (decoding.cursor[skill] == decoding.table.last[skill])
    return ran_off


@kernel
def _decode_tabled(shop: Shop, decoding: DecoderState, genes: Genes, starts: Times, ends: Times) -> float:
    """A function of its own, since this loop needs every register."""
    for skill in range(len(decoding.cursor)):
        decoding.cursor[skill] = decoding.table.first[skill]
    return _decode(shop, decoding, genes, _TABLED, starts, ends)


@kernel
def time_operations(shop: Shop, decoding: DecoderState, genes: Genes, starts: Times, ends: Times) -> float:
    """Returns the makespan. Numba compiles one version that fills in the times, and one for None that does not."""
    if not shop.learns:
        return _decode(shop, decoding, genes, _FIXED, starts, ends)
    if len(decoding.table.efficiencies):
        latest = _decode_tabled(shop, decoding, genes, starts, ends)
        if not _ran_off_table(decoding):
            return latest
    fill(decoding.experience, 0.0)
    return _decode(shop, decoding, genes, _EXACT, starts, ends)


@inlined
def makespan(shop: Shop, decoding: DecoderState, genes: Genes) -> float:
    return time_operations(shop, decoding, genes, None, None)


@entry
def makespans(shop: Shop, decoding: DecoderState, solutions: Genes, results: np.ndarray) -> None:
    for index in range(len(solutions)):
        results[index] = makespan(shop, decoding, solutions[index])


@entry
def timetable(shop: Shop, decoding: DecoderState, genes: Genes, starts: np.ndarray, ends: np.ndarray) -> None:
    """Fills in the start and end of each operation."""
    _clear(shop, decoding)
    fill(decoding.experience, 0.0)
    for position in range(genes.shape[1]):
        operation, start, end = _place(shop, decoding, genes, position, _EXACT if shop.learns else _FIXED)
        starts[operation], ends[operation] = start, end
