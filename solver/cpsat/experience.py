"""The experiences that an operation can meet on a machine. They are the steps of the learning curve in the model."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise

from instances.curve import COUNT, MACHINE, WORKER, rounded
from instances.errors import InputError
from instances.model import Instance, Option

MAX_OPERATIONS = 30
MAX_STEPS = 100_000
TICKS = 10**6  # of experience, to one unit of time


def ticks(instance: Instance, basic_time: float) -> int:
    """What an operation adds to experience. Rounded up, so that durations are never too long and the bound holds."""
    return TICKS if instance.curve and instance.curve.experience == COUNT else math.ceil(basic_time * TICKS - 1e-6)


def most_ticks(instance: Instance) -> int:
    return sum(ticks(instance, time) for time in instance.option_time.tolist())


def learner(instance: Instance, option: Option) -> object:
    whose = instance.curve and instance.curve.learner
    return option.worker if whose == WORKER else option.machine if whose == MACHINE else option[:2]


def steps(instance: Instance) -> Iterator[tuple[int, Option, list[tuple[int, float]]]]:
    """For each operation and option: the rising experiences in ticks, each with its duration, up to the ceiling."""
    step = instance.curve and instance.curve.round_to
    most = most_ticks(instance) / TICKS
    operations = [(job, options) for job, chain in enumerate(instance.all_options()) for options in chain]
    for index, (job, options) in enumerate(operations):
        earlier = [others for at, (owner, others) in enumerate(operations) if owner != job or at < index]
        for option in options:
            after = partial(instance.efficiency, option.worker, option.machine)
            whose = learner(instance, option)
            efficiency = {0: after(0)}
            top = after(most)
            for others in earlier:
                added = {ticks(instance, other.time) for other in others if learner(instance, other) == whose}
                reached = {x + more for x, value in efficiency.items() if value < top for more in added}
                efficiency |= {x: after(x / TICKS) for x in reached - set(efficiency)}
                if len(efficiency) > MAX_STEPS:
                    raise _too_large(instance)
            enough = min((x for x, value in efficiency.items() if value >= top), default=math.inf)
            durations = {x: option.time / efficiency[x] for x in sorted(efficiency) if x <= enough}
            yield index, option, [(x, float(rounded(time, step)) if step else time) for x, time in durations.items()]


def check_size(instance: Instance) -> None:
    if not instance.learns:
        return
    if instance.forgets:
        raise InputError(f"cpsat cannot model forgetting, and {instance.name} has a half_life; use memetic")
    if instance.curve and any(one[1] < other[1] for one, other in pairwise(instance.curve.curve or ())):
        raise InputError(f"cpsat takes only a curve that never rises, unlike that of {instance.name}; use memetic")
    if instance.operations > MAX_OPERATIONS:
        raise InputError(
            f"{instance.name} has {instance.operations:,} operations, and with learning cpsat takes at most "
            f"{MAX_OPERATIONS}; use memetic"
        )
    if instance.option_time.sum() > 1e9:
        raise InputError(f"the times of {instance.name} add up to over 1e9, too much for cpsat with learning")
    total = 0
    for _, _, curve in steps(instance):
        total += len(curve)
        if total > MAX_STEPS:
            raise _too_large(instance)


def _too_large(instance: Instance) -> InputError:
    return InputError(
        f"the operations of {instance.name} can have over {MAX_STEPS:,} different durations in all, "
        "which is the most that cpsat takes with learning; use memetic"
    )
