"""How fast an operation is done after some practice, under any of the learning curves."""

import math

from instances.curve import COUNT, Curve
from instances.learning import Learning


def efficiency_of(
    learning: Learning | None, curve: Curve | None, worker: int, machine: int, experience: float
) -> float:
    """Without `learning` it is the machine that learns; without a `curve` too, nobody does."""
    if curve is None:
        return learning.efficiency(worker, machine, experience) if learning else 1.0
    if learning is None:
        practice = _practice(curve, experience, curve.experience_unit or 1.0)
        return 1.0 / curve.factor(practice, curve.exponent or 0.0)
    initial = learning.efficiency(worker, machine, 0)
    practice = _practice(curve, experience, learning.experience_unit)
    factor = curve.factor(practice, math.log2(learning.rates[worker]))
    if not factor:
        return learning.max_efficiency
    return min(learning.max_efficiency, initial / factor)


def _practice(curve: Curve, experience: float, unit: float) -> float:
    """The x of the curve: a count of operations as it is, and a time in its unit."""
    return experience if curve.experience == COUNT else experience / unit
