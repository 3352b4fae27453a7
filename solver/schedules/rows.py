"""The rows of a schedule: its operations, and the points of its history."""

from typing import NamedTuple


class Assignment(NamedTuple):
    """One operation in a `Schedule`. All ids count from 0.

    Attributes:
        job: Its job.
        operation: Its position within the job.
        machine: The machine that it runs on.
        worker: Who runs it; None in a shop without workers.
        start: When it starts.
        end: When it ends.

    Example:
        >>> from shoptune import Assignment
        >>> first = Assignment(job=0, operation=0, machine=1, worker=None, start=2.0, end=7.0)
        >>> first.end - first.start
        5.0
    """

    job: int
    operation: int
    machine: int
    worker: int | None
    start: float
    end: float


class Point(NamedTuple):
    """One moment in the `history` of a `Schedule`.

    Attributes:
        evaluations: The solutions decoded by then.
        seconds: The time of search by then.
        makespan: The best makespan so far, or the best value where the run has another objective.

    Example:
        >>> import shoptune
        >>> history = shoptune.solve("gen-4x3-1", "ga", evaluations=500).history
        >>> history[-1].makespan <= history[0].makespan
        True
    """

    evaluations: int
    seconds: float
    makespan: float


# Saved functions know a class by its module, so these keep the one under which they were released.
Assignment.__module__ = Point.__module__ = "solver.schedules.schedule"
