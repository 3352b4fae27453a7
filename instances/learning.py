"""How workers get faster with practice."""

import math
from dataclasses import dataclass

from instances.arguments import as_floats, check_numbers, wrong_argument
from instances.errors import InputError


def efficiency(initial: float, learning_rate: float, experience: float, unit: float, ceiling: float) -> float:
    """The curve of an instance without a `learning` table; `instances.curve` has the others.

    `experience` is the sum of the basic times that the worker has finished on the machine.
    Numba compiles this function too, so keep it to arithmetic on floats.
    """
    return min(ceiling, initial * (1.0 + experience / unit) ** -math.log2(learning_rate))


@dataclass(frozen=True)
class Learning:
    """The workers of a DRCFJSP-LE instance, who get faster with practice. `Instance.from_jobs` takes it as `workers`.

    Attributes:
        initial: The efficiency at the start, as `initial[worker][machine]`; None where the worker cannot run it.
        rates: Each worker's learning rate, in (0, 1]. Lower is faster, and 1 is no learning.
        max_efficiency: Where learning stops.
        experience_unit: The basic time that counts as one unit of practice.

    Example:
        >>> from shoptune import Learning
        >>> workers = Learning(initial=((0.8, None),), rates=(0.8,), max_efficiency=1.2, experience_unit=10)
        >>> round(workers.efficiency(worker=0, machine=0, experience=10), 6)
        1.0
    """

    initial: tuple[tuple[float | None, ...], ...]
    rates: tuple[float, ...]
    max_efficiency: float
    experience_unit: float

    def __post_init__(self) -> None:
        # Floats throughout, so that 1 and 1.0 give one fingerprint.
        try:
            rows = tuple(tuple(None if value is None else float(value) for value in row) for row in self.initial)
        except (TypeError, ValueError):
            raise wrong_argument("initial", "a list of efficiencies for each worker", self.initial) from None
        object.__setattr__(self, "initial", rows)
        object.__setattr__(self, "rates", as_floats("rates", self.rates))
        check_numbers(max_efficiency=self.max_efficiency, experience_unit=self.experience_unit)
        for name in ("max_efficiency", "experience_unit"):
            value = float(getattr(self, name))
            if not 0 < value < math.inf:
                raise InputError(f"{name} must be a positive, finite number, not {value}")
            object.__setattr__(self, name, value)
        if not rows or len(rows) != len(self.rates):
            raise InputError("workers: there must be at least one, each with efficiencies and a learning rate")
        for worker in range(len(rows)):
            self._check_worker(worker)

    def _check_worker(self, worker: int) -> None:
        if not 0 < self.rates[worker] <= 1:
            raise InputError(f"worker {worker}: learning_rate must be in (0, 1], not {self.rates[worker]}")
        for machine, value in enumerate(self.initial[worker]):
            if value is not None and not 1e-100 < value <= self.max_efficiency:
                raise InputError(
                    f"worker {worker}, machine {machine}: efficiency must be above 0 and at most max_efficiency "
                    f"({self.max_efficiency}), not {value}; null marks a machine that the worker cannot run"
                )

    def efficiency(self, worker: int, machine: int, experience: float) -> float:
        """Of a `worker` on a `machine` under the usual curve, with an `experience` of that much basic time there."""
        initial = self.initial[worker][machine]
        if initial is None:
            raise InputError(f"worker {worker} cannot run machine {machine}")
        try:
            return efficiency(initial, self.rates[worker], experience, self.experience_unit, self.max_efficiency)
        except OverflowError:
            return self.max_efficiency

    def crew(self, machine: int) -> list[int]:
        """The workers who can run a `machine`."""
        return [worker for worker, row in enumerate(self.initial) if row[machine] is not None]
