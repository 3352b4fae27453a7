"""The user's words for the numbers of a schedule."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate

from instances.model import Instance, Names, Setups
from instances.objective_data import due_dates


@dataclass(frozen=True)
class Labels:
    """What a schedule keeps of its instance: names, dates and setups, and none of the options.

    Each method gives the name of an id, or the id itself where the instance has no name for it.

    Attributes:
        names: The instance's `Names`.
        job_lengths: The number of operations in each job.
        due: Each job's due date; empty if there are none.
        release: Each job's release date; likewise.
        setups: The instance's `Setups`, or None.

    Example:
        >>> from shoptune import Labels, Names
        >>> labels = Labels(Names(machines=("saw", "lathe")))
        >>> labels.machine(1), labels.job(1)
        ('lathe', 1)
    """

    names: Names = field(default_factory=Names)
    job_lengths: tuple[int, ...] = ()
    due: tuple[float | None, ...] = ()
    release: tuple[float, ...] = ()
    setups: Setups | None = None

    @classmethod
    def of(cls, instance: Instance) -> "Labels":
        """Those of an `instance`. It shares the instance's own tuples, so it costs a run nothing."""
        return cls(instance.names, instance.job_lengths, due_dates(instance.data), instance.release, instance.setups)

    @property
    def has_names(self) -> bool:
        """Whether anything has a name besides its number."""
        return self.names != Names()

    def job(self, job: int) -> str | int:
        """The name of a `job`."""
        return _name(self.names.jobs, job)

    def operation(self, job: int, operation: int) -> str | int:
        """The label of an `operation`, which is counted from 0 within its `job`."""
        exists = 0 <= job < len(self.job_lengths) and 0 <= operation < self.job_lengths[job]
        if not (exists and self.names.operations):
            return operation
        return self.names.operations[self._job_starts[job] + operation]

    def machine(self, machine: int) -> str | int:
        """The name of a `machine`."""
        return _name(self.names.machines, machine)

    def worker(self, worker: int | None) -> str | int | None:
        """The name of a `worker`; None in a shop without workers."""
        return None if worker is None else _name(self.names.workers, worker)

    @cached_property
    def _job_starts(self) -> list[int]:
        return [0, *accumulate(self.job_lengths)]


def _name(names: Sequence[str], index: int) -> str | int:
    return names[index] if 0 <= index < len(names) else index
