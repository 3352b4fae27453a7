"""The checker's account of who has practised how much."""

from collections.abc import Hashable

from instances.curve import COUNT, MACHINE, WORKER, Curve, retained, rounded
from instances.model import Instance


class Practice:
    """Takes operations in the order of time: `begin` each, and `finish` it before the next."""

    def __init__(self, instance: Instance, added_idle: float = 0.0) -> None:
        """`added_idle` lengthens or shortens every pause, to see what times that were rounded may hide."""
        self._instance, self._curve, self._added_idle = instance, instance.curve or Curve(), added_idle
        self._experience: dict[Hashable, float] = {}
        self._last_end: dict[Hashable, float] = {}
        self._learner: Hashable = None

    def begin(self, machine: int, worker: int | None, time: float, start: float) -> tuple[float, float]:
        """The operation's duration, and the efficiency with which it is done."""
        curve, whose = self._curve, self._curve.learner
        learner = self._learner = worker if whose == WORKER else machine if whose == MACHINE else (worker, machine)
        experience = self._experience.get(learner, 0.0)
        if curve.half_life and experience:
            experience *= retained(max(0.0, start - self._last_end[learner] + self._added_idle), curve.half_life)
        efficiency = self._instance.efficiency(worker, machine, experience)
        self._experience[learner] = experience + (1.0 if curve.experience == COUNT else time)
        return float(rounded(time / efficiency, curve.round_to)) if curve.round_to else time / efficiency, efficiency

    def finish(self, end: float) -> None:
        self._last_end[self._learner] = end
