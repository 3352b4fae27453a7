"""Workers whom nothing tells apart. The model holds them as one resource with a capacity, and names them afterwards.

With a name for each, CP-SAT would prove the same thing for every way of renaming them.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from instances.model import FJSSP_W, Instance, Option
from solver.schedules.objectives import Objective


class Pools:
    """Each pool goes by its first worker. One who has no equal is a pool of one."""

    def __init__(self, instance: Instance, objective: Objective, has_instants: bool) -> None:
        """An operation that takes no time needs a free worker, which a capacity would not see: `has_instants`."""
        compares_workers = any("workers" in definition.needs for definition in objective.definitions)
        may_pool = instance.kind == FJSSP_W and not (has_instants or compares_workers)
        pools = _equal_workers(instance) if may_pool else []
        self._members = {pool[0]: pool for pool in pools}
        self._heads = {worker: pool[0] for pool in pools for worker in pool}

    def head(self, worker: int | None) -> int | None:
        """The worker who stands for this one in the model."""
        return None if worker is None else self._heads.get(worker, worker)

    def capacity(self, head: int) -> int:
        return len(self._members.get(head, [head]))

    def named(self, options: Sequence[Option], spans: Sequence[tuple[int, int]]) -> list[Option]:
        """The model's chosen `options`, each with a member of its pool who is free from its start to its end."""
        named = list(options)
        free: dict[int, int] = defaultdict(int)
        for index in sorted(range(len(options)), key=spans.__getitem__):
            head = options[index].worker
            if head is not None and head in self._members:
                worker = min(self._members[head], key=free.__getitem__)
                _, free[worker] = spans[index]
                named[index] = options[index]._replace(worker=worker)
        return named


def _equal_workers(instance: Instance) -> list[list[int]]:
    """Grouped by what they can do, how long they need, and their rates."""
    operation = np.repeat(np.arange(instance.operations), np.diff(instance.option_start))
    options = np.column_stack([operation, instance.option_machine, instance.option_time])
    rates = [given for given in (instance.data.wages, instance.data.defect_rates) if given]
    groups = defaultdict(list)
    for worker in range(instance.workers):
        skills = options[instance.option_worker == worker].tobytes()
        groups[skills, *(given[worker] for given in rates)].append(worker)
    return list(groups.values())
