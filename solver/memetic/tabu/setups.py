"""Setups as the lengths of the graph's machine arcs.

A shop without setups has None in place of `SetupArcs`. Numba compiles that case apart, and drops what adds nothing.
"""

import numpy as np

from solver.compiler.compiling import inlined
from solver.compiler.records import Struct
from solver.kernels.shop import GENE, Shop

_NOTHING = -0.0  # the compiler may drop x + -0.0, but not x + 0.0, which can change a sign


class SetupArcs(Struct):
    """Arrays by operation have one more entry, for "no operation"."""

    times: np.ndarray  # the shop's
    family: np.ndarray  # by operation
    machine: np.ndarray  # by operation: its present one, as a resource
    first_machine: int  # among the resources
    before: np.ndarray  # by operation: the setup that it now waits for
    after: np.ndarray  # and the one that follows it


MaybeSetups = SetupArcs | None


def new_setup_arcs(shop: Shop) -> MaybeSetups:
    if not shop.has_setups:
        return None
    family = np.append(shop.family, shop.setups.shape[2]).astype(GENE)
    size = len(family)
    jobs = len(shop.job_start) - 1
    return SetupArcs(shop.setups, family, np.zeros(size, GENE), jobs, np.zeros(size), np.zeros(size))


@inlined
def setup_between(setups: MaybeSetups, machine: int, first: int, second: int) -> float:
    """If these two operations were neighbours on that `machine`. Either may be "no operation"."""
    if setups is None:
        return _NOTHING
    if second == len(setups.family) - 1:
        return 0.0
    return setups.times[np.uint32(machine - setups.first_machine), setups.family[first], setups.family[second]]


@inlined
def setup_towards(setups: MaybeSetups, machine: int, one: int, other: int, forward: bool) -> float:
    """From `one` to the `other`, which follows it if `forward`, and else precedes it."""
    if forward:
        return setup_between(setups, machine, one, other)
    return setup_between(setups, machine, other, one)


@inlined
def present_setup(setups: MaybeSetups, operation: int, after: bool) -> float:
    """Between an operation and its neighbour on its machine: the one `after` it, or else the one before."""
    if setups is None:
        return _NOTHING
    return setups.after[operation] if after else setups.before[operation]


@inlined
def machine_of(setups: MaybeSetups, operation: int) -> int:
    """Only setups need it."""
    if setups is None:
        return 0
    return setups.machine[operation]


@inlined
def note_neighbours(setups: MaybeSetups, machine: int, first: int, second: int) -> None:
    """The two have become neighbours on that `machine`."""
    if setups is not None:
        setups.after[first] = setups.before[second] = setup_between(setups, machine, first, second)
        setups.machine[first] = setups.machine[second] = machine
