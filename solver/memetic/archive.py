"""The undominated plans that a search for a front has met, and the direction in which it looks for more."""

import numpy as np

from solver.compiler.compiling import inlined, kernel
from solver.compiler.records import Struct, records
from solver.fronts import MOST_POINTS, chosen_rows
from solver.kernels.objectives import note_values
from solver.kernels.search import Search
from solver.kernels.shop import GENE
from solver.memetic.plans import Plan, Routing

_MOST_MEMBERS = 1500
_MOST_GENES = 5_000_000  # of all members
_TIE = 1 + 1e-11  # so that the order of a sum makes no new member


class Archive(Struct):
    """The first `size[0]` rows of `values` and `homes` are its members."""

    size: np.ndarray
    values: np.ndarray  # by member and objective
    homes: np.ndarray  # by member: its row in `plans`, so that dropping one moves no plan
    plans: np.ndarray  # the order and the options of each
    numbers: np.ndarray  # of the objectives
    latest: np.ndarray  # the values of the plan that was offered last
    aims: np.ndarray  # for each objective: its `weight`, and the `fine` for each unit beyond its `limit`

    @property
    def points(self) -> np.ndarray:
        return self.values[: self.size[0]]

    def plan(self, member: int) -> Plan:
        """A copy."""
        return Plan(*self.plans[self.homes[member]].copy())

    def make_room(self) -> None:
        """Thins it, if it is nearly full."""
        if self.size[0] > 0.9 * len(self.values):
            kept = chosen_rows(self.points, 2 * len(self.values) // 3)
            order = np.r_[kept, np.setdiff1d(np.arange(len(self.values)), kept)]
            self.values[:] = self.values[order]
            self.homes[:] = self.homes[order]
            self.size[0] = len(kept)


MaybeArchive = Archive | None  # Numba compiles a search without one apart, and drops what it does not need


def new_archive(routing: Routing, numbers: np.ndarray) -> Archive:
    operations = len(routing.job)
    room = max(2 * MOST_POINTS, min(_MOST_MEMBERS, _MOST_GENES // operations))
    return Archive(
        size=np.zeros(1, np.int64),
        values=np.zeros((room, len(numbers))),
        homes=np.arange(room),
        plans=np.zeros((room, 2, operations), GENE),
        numbers=numbers,
        latest=np.zeros(len(numbers)),
        aims=records(len(numbers), reals="weight limit fine"),
    )


@inlined
def judged(search: Search, archive: MaybeArchive, value: float) -> float:
    """What the plan that was scored last is worth by the archive's aims. Without an archive it is its `value`."""
    if archive is None:
        return value
    note_values(search.scoring, archive.numbers, archive.latest)
    total = 0.0
    for axis in range(len(archive.latest)):
        aim = archive.aims[axis]
        total += aim.weight * archive.latest[axis] + aim.fine * max(0.0, archive.latest[axis] - aim.limit)
    return total


@kernel
def is_news(archive: Archive) -> bool:
    """Whether no member is as good as the plan that was judged last. One that is comes first, to be asked first."""
    values = archive.values
    for member in range(archive.size[0]):
        is_as_good = True
        for axis in range(values.shape[1]):
            is_as_good &= values[member, axis] <= archive.latest[axis] * _TIE
        if is_as_good:
            _swap(archive, 0, member)
            return False
    return True


@kernel
def admit(archive: Archive, plan: Plan) -> None:
    """The `plan` that was judged last, and that `is_news`, replaces the members that it dominates."""
    values = archive.values
    size = archive.size[0]
    for member in range(size - 1, -1, -1):
        is_dominated = True
        for axis in range(values.shape[1]):
            is_dominated &= archive.latest[axis] <= values[member, axis] * _TIE
        if is_dominated:
            size -= 1
            _swap(archive, member, size)
    if size < len(values):
        for axis in range(values.shape[1]):
            values[size, axis] = archive.latest[axis]
        home = archive.homes[size]
        for index in range(len(plan.order)):
            archive.plans[home, 0, index] = plan.order[index]
            archive.plans[home, 1, index] = plan.option[index]
        size += 1
    archive.size[0] = size


@inlined
def _swap(archive: Archive, one: int, other: int) -> None:
    values = archive.values
    archive.homes[one], archive.homes[other] = archive.homes[other], archive.homes[one]
    for axis in range(values.shape[1]):
        values[one, axis], values[other, axis] = values[other, axis], values[one, axis]
