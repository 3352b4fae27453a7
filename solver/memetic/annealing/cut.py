"""A smooth makespan, and how it changes when one operation is put in at a cut through the plan's order.

The makespan is the length of the longest path in the plan's disjunctive graph. Here every path counts, with the weight
exp(sharpness * its length), and the *path sum* adds up those weights. Then log(path sum) / sharpness is a smooth
makespan, which also feels the paths that are nearly critical.

A *cut* splits the plan's order into the operations before it and those behind it. Each path crosses the cut on exactly
one resource: a job, a machine or a worker. A resource's *head* is the weight of all paths up to the cut, and its *tail*
the weight of all paths from the cut on. They are the usual heads and tails, with + for max and * for +. So

    path sum = the sum over all resources of head * tail

and what an operation at the cut adds to it is known exactly after a few multiplications.

A machine's term also has the weight of the setup that lies across the cut. A release date is a job's first head.

Throughout, `dual` says whether operations need a worker as well as a machine, and `setups` is None if there are none.
"""

from typing import Any

import numpy as np

from solver.compiler.compiling import inlined
from solver.compiler.records import Struct, records
from solver.memetic.annealing.draws import new_noise
from solver.memetic.annealing.setups import Around, MaybeSetups, setup_weight
from solver.memetic.plans import Routing

_MAX_WINDOW = 200
_SPARE_NOISE = 2 * _MAX_WINDOW + 64  # a visit reads two entries for each position in its window, and one for an option


class Cut(Struct):
    """All that a sweep works on. The functions below that make each part list its fields."""

    state: Any
    slots: np.ndarray
    resources: np.ndarray
    options: np.ndarray  # the routing's
    noise: np.ndarray  # see `draws`
    skills: np.ndarray
    rivals: np.ndarray  # positions of the operations that the visited one could eject


def new_cut(routing: Routing, skills: int, window: int, random: np.random.Generator) -> Cut:
    """`skills` is the number of skills that learn. An operation moves by less than `window` positions at once."""
    return Cut(
        state=_new_state(routing.learns, min(window, _MAX_WINDOW)),
        slots=_new_slots(len(routing.job)),
        resources=_new_resources(routing),
        options=routing.options,
        noise=new_noise(_SPARE_NOISE, random),
        skills=_new_skills(skills),
        rivals=np.zeros(_MAX_WINDOW, np.int64),
    )


def _new_state(learns: bool, window: int) -> Any:
    """One record.

    path_sum          of the plan as it stands
    sharpness         in 1 / time
    empty_path        the first head and the last tail of a resource; far below 1, so that no weight overflows
    load_price        in the exponent of a price, for each unit of duration; see `prices`
    experience_price  likewise, for each unit that later operations save through the operation's experience
    uphill_from       the factor on the score from which a move counts as uphill
    visit             the number of the present visit
    critical, uphill  counts of the visits to critical operations, and of those that ended in an uphill move
    """
    state = records(
        1,
        reals="path_sum sharpness empty_path load_price experience_price uphill_from visit",
        counts="learns window critical uphill",
    )[0]
    state["learns"] = learns
    state["window"] = window
    return state


def _new_slots(operations: int) -> np.ndarray:
    """The operations in the order of the sweep, and a spare slot at the end.

    option                 the operation's present one, whose machine, worker, skill, weight and price are copied here
    first_option, options  the first of all its options, and their number
    job_tail, ...          the tails right behind the operation
    machine_tail_family    the family of its machine's next operation
    slowness_beyond        with learning, its skill's slowness once the cut has passed it
    """
    return records(
        operations + 1,
        ids="job machine worker operation option skill first_option options family machine_tail_family",
        reals="weight price job_tail machine_tail worker_tail slowness_beyond",
    )


def _new_resources(routing: Routing) -> np.ndarray:
    """The jobs, machines and workers.

    head, tail              at the cut
    head_ahead, tail_ahead  where the look ahead stands; valid only if `passed_in` is the present visit
    option, weight, price   the resource's offer: the option with which the visited operation would use it
    score                   of that option at the cut; infinite if there is no offer
    partner                 that option's worker if this is its machine, and the reverse
    first_head, last_tail   the root of the weight of a job's release date, at the end where the plan starts; else 1
    head_family, ...        with setups, the families of a machine's operations on both sides of the cut or look ahead
    direction, number       with setups, where a machine's are found in `SetupFactors.level`
    """
    resources = records(
        routing.resource_count,
        ids="option partner head_family tail_family head_family_ahead tail_family_ahead direction number",
        reals="head tail head_ahead tail_ahead passed_in score weight price first_head last_tail",
    )
    jobs = int(routing.job[-1]) + 1
    resources["number"][jobs:] = np.arange(routing.resource_count - jobs)
    resources["first_head"] = resources["last_tail"] = 1.0
    resources["score"] = np.inf
    resources["price"] = np.nan
    return resources


def _new_skills(count: int) -> np.ndarray:
    """With learning, each skill's slowness, which is 1 / its efficiency.

    slowness  at the cut
    last      in the skill's last operation
    final     after that operation
    """
    return records(count, reals="slowness last final")


@inlined
def advance_heads(resources: np.ndarray, slot: Any, option: Any, dual: bool, setups: MaybeSetups) -> None:
    """Puts the slot's operation right before the cut. `option` may also be the slot, which has a copy of its own."""
    job = resources[slot.job]
    machine = resources[option.machine]
    heads = job.head + machine.head * setup_weight(setups, machine, machine.head_family, slot.family)
    if dual:
        heads += resources[option.worker].head
    head = option.weight * heads
    job.head = head
    machine.head = head
    if dual:
        resources[option.worker].head = head
    if setups is not None:
        machine.head_family = slot.family


@inlined
def add_to_tails(resources: np.ndarray, slot: Any, dual: bool, setups: MaybeSetups) -> None:
    """Puts an operation right behind the cut. Its slot keeps the former tails."""
    job = resources[slot.job]
    machine = resources[slot.machine]
    worker = resources[slot.worker]
    slot.job_tail = job.tail
    slot.machine_tail = machine.tail
    tails = job.tail + machine.tail * setup_weight(setups, machine, slot.family, machine.tail_family)
    if dual:
        slot.worker_tail = worker.tail
        tails += worker.tail
    tail = slot.weight * tails
    job.tail = tail
    machine.tail = tail
    if dual:
        worker.tail = tail
    if setups is not None:
        slot.machine_tail_family = machine.tail_family
        machine.tail_family = slot.family


@inlined
def remove_from_tails(resources: np.ndarray, slot: Any, dual: bool, setups: MaybeSetups) -> None:
    """Undoes `add_to_tails`. The operation must be the first behind the cut on each of its resources."""
    resources[slot.job].tail = slot.job_tail
    resources[slot.machine].tail = slot.machine_tail
    if dual:
        resources[slot.worker].tail = slot.worker_tail
    if setups is not None:
        resources[slot.machine].tail_family = slot.machine_tail_family


@inlined
def contribution(resources: np.ndarray, job: int, option: Any, around: Around, dual: bool) -> float:
    """What an operation of `job` at the cut adds to the path sum: the paths through it, less those it interrupts.

    The operation must be in neither the heads nor the tails. `option` may also be a slot. `around` has its setups.
    """
    own_job = resources[job]
    machine = resources[option.machine]
    heads = own_job.head + machine.head * around.into
    tails = own_job.tail + machine.tail * around.out_of
    interrupted = own_job.head * own_job.tail + machine.head * machine.tail * around.across
    if dual:
        worker = resources[option.worker]
        heads += worker.head
        tails += worker.tail
        interrupted += worker.head * worker.tail
    return option.weight * heads * tails - interrupted
