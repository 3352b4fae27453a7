"""The checker's account of who has practised how much."""

from collections.abc import Hashable

from instances.curve import COUNT, MACHINE, WORKER, Curve, retained, rounded
from instances.model import Instance


class Practice:
    """Takes operations in the order of time: `begin` each, and `finish` it before the next."""

    def __init__(self, instance: Instance, added_idle: float = 0.0) -> None:
        """`added_idle` lengthens or shortens every pause, to see what times that were rounded may hide."""
        self._instance = instance
        self._curve = instance.curve or Curve()
        self._added_idle = added_idle
        self._experience: dict[Hashable, float] = {}
        self._last_end: dict[Hashable, float] = {}
        self._learner: Hashable = None

    def begin(self, machine: int, worker: int | None, time: float, start: float) -> tuple[float, float]:
        """The operation's duration, and the efficiency with which it is done."""
        curve = self._curve
        learner = self._learner = self._who_learns(machine, worker)
        experience = self._experience.get(learner, 0.0)
        if curve.half_life and experience:
            idle = max(0.0, start - self._last_end[learner] + self._added_idle)
            experience *= retained(idle, curve.half_life)
        efficiency = self._instance.efficiency(worker, machine, experience)
        self._experience[learner] = experience + (1.0 if curve.experience == COUNT else time)
        duration = time / efficiency
        if curve.round_to:
            duration = float(rounded(duration, curve.round_to))
        return duration, efficiency

    def finish(self, end: float) -> None:
        self._last_end[self._learner] = end

    def _who_learns(self, machine: int, worker: int | None) -> Hashable:
        if self._curve.learner == WORKER:
            return worker
        if self._curve.learner == MACHINE:
            return machine
        return worker, machine
