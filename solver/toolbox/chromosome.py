"""A solution as users' operators see it."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload_method

from solver.compiler.compiling import inlined

ID = np.int32  # comparing two chromosomes takes half as long as with 64 bits


class Chromosome(NamedTuple):
    """A solution as three NumPy arrays, which an operator changes in place. It also works in compiled code.

    Operations are numbered from 0, job after job. Any reordering of `sequence` leaves a chromosome legal.

    Attributes:
        sequence: Job ids. The n-th occurrence of a job stands for its n-th operation.
        machines: The machine of each operation, by the operation's number.
        workers: Likewise its worker; zeros in a shop without workers.

    Example:
        >>> from shoptune import Decoder, Instance
        >>> decoder = Decoder(Instance.from_jobs("two jobs", 2, [[[(0, 6), (1, 8)], [(1, 4)]], [[(0, 5)]]]))
        >>> chromosome = decoder.chromosome()
        >>> chromosome.sequence[:] = [1, 0, 0]
        >>> chromosome.machines[0] = 1
        >>> decoder.value(chromosome)
        12.0
    """

    sequence: np.ndarray
    machines: np.ndarray
    workers: np.ndarray

    def copy(self) -> "Chromosome":
        """One with arrays of its own."""
        return Chromosome(self.sequence.copy(), self.machines.copy(), self.workers.copy())

    def copy_from(self, other: "Chromosome") -> None:
        """Takes over the genes of the `other`."""
        if len(other.sequence) != len(self.sequence):
            raise ValueError("the two chromosomes differ in length")
        for index in range(len(self.sequence)):
            self.sequence[index] = other.sequence[index]
            self.machines[index] = other.machines[index]
            self.workers[index] = other.workers[index]


@inlined
def as_chromosome(rows: np.ndarray) -> Chromosome:
    """It shares the memory of the three `rows`."""
    return Chromosome(rows[0], rows[1], rows[2])


def is_chromosome(kind: Any) -> bool:
    """Of one of Numba's types."""
    return getattr(kind, "instance_class", None) is Chromosome


@overload_method(types.BaseNamedTuple, "copy", strict=False)
def _copy(self: Any) -> Callable[..., Any] | None:
    return Chromosome.copy if is_chromosome(self) else None


@overload_method(types.BaseNamedTuple, "copy_from", strict=False, jit_options={"boundscheck": True})
def _copy_from(self: Any, other: Any) -> Callable[..., Any] | None:
    return Chromosome.copy_from if is_chromosome(self) and is_chromosome(other) else None


def _keep_writes(statement: Any, _arguments: Any, _types: Any, _function: Any, _aliases: Any, shared: set[str]) -> None:
    """Tells Numba that a chromosome's arrays are seen elsewhere.

    In a function with a comprehension it drops, without a word, each write to an array of a local tuple: the fault of
    its issue 7595.
    """
    if getattr(statement.value, "op", None) == "getattr" and statement.value.attr in Chromosome._fields:
        shared.add(statement.target.name)


with suppress(ImportError, AttributeError):  # this hook is not part of Numba's public interface
    from numba.core import ir, ir_utils

    ir_utils.alias_analysis_extensions.setdefault(ir.Assign, _keep_writes)
