"""What each run of a solver gets, and may not exceed: cores, memory, time, Ray's resources, and variables."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from instances.errors import InputError
from solver.budget import NO_BUDGET, Budget, time_limit
from solver.parameters.ranges import Params

MEGABYTE = 10**6
# By these, libraries and languages decide how many threads or processes to start.
THREAD_VARIABLES = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"),
    *("NUMBA_NUM_THREADS", "NUMEXPR_NUM_THREADS", "LOKY_MAX_CPU_COUNT", "POLARS_MAX_THREADS", "RAYON_NUM_THREADS"),
    *("JULIA_NUM_THREADS", "GOMAXPROCS"),
)
_AMOUNT = re.compile(r"\s*(\d+(?:\.\d*)?|\.\d+)\s*([KMGT])(i?)B?\s*", re.IGNORECASE)
_AT_THE_LIMIT = 0.98  # of a budget in seconds: a solver that keeps to it stops a moment early
_STOPPING_SECONDS = 1.0  # that such a solver has to stop by itself, which spares it a new process


class Reservation(NamedTuple):
    """What Ray sets aside for one worker, and so for each of its runs."""

    cores: int = 1
    memory: int = 0  # in bytes
    resources: tuple[tuple[str, float], ...] = ()

    @property
    def amounts(self) -> dict[str, float]:
        """By Ray's names."""
        return {"CPU": self.cores, **({"memory": self.memory} if self.memory else {}), **dict(self.resources)}

    def times_in(self, available: Mapping[str, float]) -> int:
        """How many such workers fit on a node, which has these amounts `available`."""
        return min(int(available.get(name, 0) / amount + 1e-9) for name, amount in self.amounts.items())

    def __str__(self) -> str:
        return amounts_text(self.amounts)


ONE_CORE = Reservation()


@dataclass(frozen=True)
class Needs:
    """The keys of a solver's table that have these names, and the time limit of its study."""

    cores: int = 1
    memory: int = 0  # in bytes, of all the run's processes together; 0 for no limit
    resources: Mapping[str, float] = field(default_factory=dict)
    environment: Mapping[str, str] = field(default_factory=dict)
    cores_parameter: str | None = None  # a run gets as many cores as this parameter says, if that is more
    timeout: float | None = None  # where time counts, it is at most a budget in seconds
    is_timed: bool = False  # its time is what counts, and so reaching a limit is a result

    @property
    def identity(self) -> dict[str, Any]:
        """All of it but time that can change a result. It is empty for a solver that needs nothing special."""
        parts = {
            "cores": self.cores > 1 and self.cores,
            "cores_parameter": self.cores_parameter,
            "memory": self.memory,
            "resources": dict(self.resources),
            "environment": dict(self.environment),
        }
        return {name: part for name, part in parts.items() if part}

    @property
    def time_mark(self) -> str:
        """How a solver's version ends where time counts, so that runs under different limits can be told apart."""
        return f"~{self.timeout or math.inf:.12g}s" if self.is_timed else ""

    def of_run(self, params: Params) -> "Needs":
        """With the cores of a run that has these `params`."""
        if self.cores_parameter is None or self.cores_parameter not in params:
            return self
        return replace(self, cores=max(self.cores, int(params[self.cores_parameter])))

    @cached_property
    def reservation(self) -> Reservation:
        return Reservation(self.cores, self.memory, tuple(sorted(self.resources.items())))

    @property
    def variables(self) -> dict[str, str]:
        """For a run's processes. A worker has set the threads to 1 already, and `solve` leaves them as they are."""
        threads = dict.fromkeys(THREAD_VARIABLES, str(self.cores)) if self.cores > 1 else {}
        return {"PYTHONHASHSEED": "0", **threads, **self.environment}

    def time_limit(self, budget: Budget) -> float:
        """The seconds that a run with this `budget` may take."""
        return time_limit(budget, self.timeout)

    def stopped_after(self, budget: Budget) -> float:
        """The seconds after which such a run is killed."""
        limit = self.time_limit(budget)
        return limit + _STOPPING_SECONDS if self.is_timed and limit == budget.seconds else limit

    @property
    def checkers_limit(self) -> float:
        """The seconds that a checker may take. A limit that is set to judge the solver is not for it."""
        return time_limit(NO_BUDGET, None if self.is_timed else self.timeout)

    def is_out_of_time(self, budget: Budget, seconds: float) -> bool:
        """Whether a run that ended by itself after so many `seconds` has reached its limit all the same."""
        limit = self.time_limit(budget)
        return self.is_timed and seconds >= (_AT_THE_LIMIT * limit if limit == budget.seconds else limit)


NO_NEEDS = Needs()


def time_mark_of(version: str) -> str:
    """The `Needs.time_mark` in a solver's `version`."""
    return "".join(version.partition("~")[1:])


def parse_memory(text: Any) -> int:
    """In bytes. A GB is 1000³ bytes; a GiB is 1024³, as is the bare G of Slurm and Java."""
    match = _AMOUNT.fullmatch(text) if isinstance(text, str) else None
    if match is None:
        raise InputError('expected an amount with its unit, such as "2 GB" or "500 MiB"')
    number, prefix, binary = match.groups()
    is_decimal = not binary and text.strip()[-1] in "Bb"
    amount = float(number) * (1000 if is_decimal else 1024) ** (1 + "KMGT".index(prefix.upper()))
    if not 16 * MEGABYTE <= amount < 2**60:
        raise InputError("expected at least 16 MB, and an amount that a machine can have")
    return round(amount)


def memory_text(amount: float) -> str:
    """So many bytes, for readers."""
    unit, size = next((pair for pair in [("TB", 10**12), ("GB", 10**9)] if amount >= pair[1]), ("MB", MEGABYTE))
    return f"{amount / size:.4g} {unit}"


def amounts_text(amounts: Mapping[str, float]) -> str:
    """Of Ray's resources, for readers."""
    words = []
    for name, amount in amounts.items():
        if name == "CPU":
            words.append("1 core" if amount == 1 else f"{amount:g} cores")
        elif name == "memory":
            words.append(f"{memory_text(amount)} of memory")
        else:
            words.append(f"{amount:g} {name}")
    return " and ".join(words)
