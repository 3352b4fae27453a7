"""The shop's own words for what the model only numbers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Names:
    """What a shop calls its jobs, machines, workers and operations. A tuple is empty where it only numbers them.

    Attributes:
        jobs: A name for each job.
        machines: A name for each machine.
        workers: A name for each worker.
        operations: A label for each operation, job after job.

    Example:
        >>> from shoptune import Instance, Names
        >>> shop = Instance.from_jobs("shop", 2, [[[(1, 5)]]], names=Names(machines=("saw", "lathe")))
        >>> shop.names.machines[1]
        'lathe'
    """

    jobs: tuple[str, ...] = ()
    machines: tuple[str, ...] = ()
    workers: tuple[str, ...] = ()
    operations: tuple[str, ...] = ()
