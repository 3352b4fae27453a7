"""From a solution to its schedule: left to right, each operation as soon as its job, machine and worker are free."""

import numpy as np

from solver.compiler.compiling import entry, inlined, kernel, shared
from solver.compiler.loading import Call
from solver.compiler.records import Struct
from solver.kernels.curves import Table, duration_after, remembered, rounded_to
from solver.kernels.shop import GENE, MACHINES, NO_GENES, SEQUENCE, WORKERS, Genes, Shop

# Where a duration comes from.
_FIXED = 0
_TABLED = 1
# What is kept for each learner.
EXPERIENCE = 0
LAST_END = 1
# The columns of an operation's `notes`.
EARLIEST = 0
EFFICIENCY = 1

Times = np.ndarray | None  # by operation


class DecoderState(Struct):
    """The state of the shop while one solution is decoded."""

    upcoming: np.ndarray  # by job: its next operation
    job_free: np.ndarray
    machine_free: np.ndarray
    worker_free: np.ndarray
    set_up_for: np.ndarray  # by machine: the family of its last operation, as a row of `Shop.setups`
    learners: np.ndarray  # EXPERIENCE and LAST_END of each
    notes: np.ndarray  # by operation, for `decode_exactly`: its EARLIEST start, and the EFFICIENCY that it had
    cursor: np.ndarray  # by skill: its experience as a place in the table
    placed: np.ndarray  # one number: the positions that are decoded. Only for a partial solution is it less than all
    spare_times: np.ndarray  # by operation, for starts and ends that nobody wants
    table: Table


def new_decoder_state(shop: Shop, table: Table) -> DecoderState:
    jobs = len(shop.job_start) - 1
    operations = len(shop.choice_start) - 1
    machines = len(shop.machine_ids)
    skills = len(shop.curves)
    return DecoderState(
        upcoming=np.zeros(jobs, GENE),
        job_free=np.zeros(jobs),
        machine_free=np.zeros(machines),
        worker_free=np.zeros(len(shop.worker_ids)),
        set_up_for=np.zeros(machines, GENE),
        learners=np.zeros((skills, 2)),
        notes=np.zeros((operations, 2)),
        cursor=np.zeros(skills, GENE),
        placed=np.array([operations]),
        spare_times=np.zeros(operations),
        table=table,
    )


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
        decoding.job_free[job] = shop.release[job]
    fill(decoding.machine_free, 0.0)
    fill(decoding.worker_free, 0.0)


@inlined
def _machine_and_duration(
    shop: Shop, decoding: DecoderState, choice: int, skill: int, source: int
) -> tuple[int, float]:
    if source == _FIXED:
        return shop.choice_machine[choice], shop.skill_cost[skill]
    cursor = decoding.cursor[skill]
    packed = decoding.table.choices[choice]
    basic = np.uint32(packed >> np.uint64(32))
    decoding.cursor[skill] = min(cursor + basic, decoding.table.last[skill])
    return np.uint32(packed), basic / decoding.table.efficiencies[cursor]  # type: ignore[return-value]


@inlined
def _set_up(shop: Shop, decoding: DecoderState, machine: int, operation: int) -> float:
    """Readies a machine for an operation, and returns how long that takes."""
    family = shop.family[operation]
    before = decoding.set_up_for[machine]
    decoding.set_up_for[machine] = family
    return shop.setups[machine, before, family]


@inlined
def _place(
    shop: Shop, decoding: DecoderState, genes: Genes, position: int, source: int, setups: bool
) -> tuple[int, float, float]:
    job = genes[SEQUENCE, position]
    operation = decoding.upcoming[job]
    decoding.upcoming[job] = operation + 1
    choice = genes[MACHINES, operation]
    skill = genes[WORKERS, operation]
    machine, duration = _machine_and_duration(shop, decoding, choice, skill, source)
    worker = shop.skill_worker[skill]
    ready = decoding.machine_free[machine]
    if setups:
        ready += _set_up(shop, decoding, machine, operation)
    start = later(decoding.job_free[job], later(ready, decoding.worker_free[worker]))
    end = start + duration
    decoding.job_free[job] = decoding.machine_free[machine] = decoding.worker_free[worker] = end
    return operation, start, end


@inlined
def _decode(
    shop: Shop, decoding: DecoderState, genes: Genes, source: int, setups: bool, starts: Times, ends: Times
) -> float:
    """Callers give `source` and `setups` as constants, so that each gets a loop without the tests for them."""
    _clear(shop, decoding)
    if setups:
        fill(decoding.set_up_for, shop.setups.shape[2])
    if source == _TABLED:
        for skill in range(len(decoding.cursor)):
            decoding.cursor[skill] = decoding.table.first[skill]
    for position in range(decoding.placed[0]):
        operation, start, end = _place(shop, decoding, genes, position, source, setups)
        if starts is not None and ends is not None:
            starts[operation] = start
            ends[operation] = end
    return _latest(decoding)


@inlined
def _latest(decoding: DecoderState) -> float:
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
    return _decode(shop, decoding, genes, _TABLED, False, starts, ends)


@kernel
def _decode_with_setups(shop: Shop, decoding: DecoderState, genes: Genes, starts: Times, ends: Times) -> float:
    if shop.learns:
        return _decode(shop, decoding, genes, _TABLED, True, starts, ends)
    return _decode(shop, decoding, genes, _FIXED, True, starts, ends)


@shared
def decode_exactly(shop: Shop, decoding: DecoderState, genes: Genes, starts: np.ndarray, ends: np.ndarray) -> float:
    """Fills in the start and end of each operation, for any shop and under any curve. Returns the makespan."""
    if shop.learns and not shop.has_setups:
        return _decode_by_curve(shop, decoding, genes, True, False, starts, ends)
    return _decode_by_curve(shop, decoding, genes, shop.learns, shop.has_setups, starts, ends)


@inlined
def _decode_by_curve(
    shop: Shop, decoding: DecoderState, genes: Genes, learns: bool, setups: bool, starts: np.ndarray, ends: np.ndarray
) -> float:
    _clear(shop, decoding)
    if setups:
        fill(decoding.set_up_for, shop.setups.shape[2])
    for learner in range(len(decoding.learners)):
        decoding.learners[learner, EXPERIENCE] = decoding.learners[learner, LAST_END] = 0.0
    for position in range(decoding.placed[0]):
        job = genes[SEQUENCE, position]
        operation = decoding.upcoming[job]
        decoding.upcoming[job] = operation + 1
        choice = genes[MACHINES, operation]
        skill = genes[WORKERS, operation]
        machine = shop.choice_machine[choice]
        worker = shop.skill_worker[skill]
        ready = decoding.machine_free[machine]
        if setups:
            ready += _set_up(shop, decoding, machine, operation)
        start = later(decoding.job_free[job], later(ready, decoding.worker_free[worker]))
        start = later(start, decoding.notes[operation, EARLIEST])
        if learns:
            learner = shop.skill_learner[skill]
            idle = start - decoding.learners[learner, LAST_END]
            experience = remembered(shop, decoding.learners[learner, EXPERIENCE], idle)
            basic = shop.choice_time[choice]
            duration, efficiency = duration_after(shop, decoding.table, skill, experience, basic)
            end = start + rounded_to(shop, duration)
            decoding.notes[operation, EFFICIENCY] = efficiency
            decoding.learners[learner, EXPERIENCE] = experience + (1.0 if shop.curve.by_count else basic)
            decoding.learners[learner, LAST_END] = end
        else:
            end = start + shop.skill_cost[skill]
        decoding.job_free[job] = decoding.machine_free[machine] = decoding.worker_free[worker] = end
        starts[operation] = start
        ends[operation] = end
    return _latest(decoding)


@inlined
def _decode_quickly(shop: Shop, decoding: DecoderState, genes: Genes, starts: Times, ends: Times) -> float:
    """The makespan, or a negative number if only `decode_exactly` knows it. With None, no times are filled in."""
    if not (shop.learns or shop.has_setups):
        return _decode(shop, decoding, genes, _FIXED, False, starts, ends)
    if decoding.table.by_time or not shop.learns:
        if shop.has_setups:
            latest = _decode_with_setups(shop, decoding, genes, starts, ends)
        else:
            latest = _decode_tabled(shop, decoding, genes, starts, ends)
        if not _ran_off_table(decoding):
            return latest
    return -1.0


@shared
def time_operations(shop: Shop, decoding: DecoderState, genes: Genes, starts: np.ndarray, ends: np.ndarray) -> float:
    """As `decode_exactly`, and quicker where the shop allows it."""
    latest = _decode_quickly(shop, decoding, genes, starts, ends)
    return latest if latest >= 0 else decode_exactly(shop, decoding, genes, starts, ends)


@shared
def makespan(shop: Shop, decoding: DecoderState, genes: Genes) -> float:
    """As `time_operations`, without the times."""
    latest = _decode_quickly(shop, decoding, genes, None, None)
    return latest if latest >= 0 else decode_exactly(shop, decoding, genes, decoding.spare_times, decoding.spare_times)


@entry
def makespans(shop: Shop, decoding: DecoderState, solutions: Genes, results: np.ndarray) -> None:
    for index in range(len(solutions)):
        results[index] = makespan(shop, decoding, solutions[index])


def timing_calls(shop: Shop, decoding: DecoderState) -> list[Call]:
    """The shared entries that a caller of `time_operations` needs."""
    arguments = shop, decoding, NO_GENES, decoding.spare_times, decoding.spare_times
    return [(time_operations, *arguments), (decode_exactly, *arguments)]
