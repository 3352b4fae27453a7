"""The experiences that an operation can meet on a machine. They are the steps of the learning curve in the model."""

import math
from collections.abc import Iterator

from instances.errors import InputError
from instances.model import Instance, Option

MAX_OPERATIONS = 30
MAX_STEPS = 100_000
TICKS = 10**6  # of experience, to one unit of time


def ticks(basic_time: float) -> int:
    """Rounded up, so that the model's durations are never too long and its bound holds."""
    return math.ceil(basic_time * TICKS - 1e-6)


def steps(instance: Instance) -> Iterator[tuple[int, Option, list[tuple[int, float]]]]:
    """For each operation and option: the rising experiences in ticks, each with its duration, up to the ceiling."""
    assert instance.learning
    learning = instance.learning
    operations = [(job, options) for job, chain in enumerate(instance.all_options()) for options in chain]
    for index, (job, options) in enumerate(operations):
        earlier = [others for at, (owner, others) in enumerate(operations) if owner != job or at < index]
        for option in options:
            machine, worker = option.machine, option.worker or 0
            efficiency = {0: learning.efficiency(worker, machine, 0)}
            top = learning.efficiency(worker, machine, float(instance.option_time.sum()))
            for time in [other.time for others in earlier for other in others if other[:2] == option[:2]]:
                reached = {experience + ticks(time) for experience, value in efficiency.items() if value < top}
                efficiency |= {x: learning.efficiency(worker, machine, x / TICKS) for x in reached - set(efficiency)}
                if len(efficiency) > MAX_STEPS:
                    raise _too_large(instance)
            enough = min((x for x, value in efficiency.items() if value >= top), default=math.inf)
            yield index, option, [(x, option.time / efficiency[x]) for x in sorted(efficiency) if x <= enough]


def check_size(instance: Instance) -> None:
    if not instance.learning:
        return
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
