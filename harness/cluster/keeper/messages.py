"""What a driver and the keeper say to each other. The keeper gives one `Reply` to each `Begin`, `Work` and `End`."""

import pickle
from typing import IO, Any, NamedTuple

import cloudpickle

from solver.results import Result
from solver.runs import Order


class Begin(NamedTuple):
    """A study begins."""

    built_in: list[str]
    timeout: float | None


class Work(NamedTuple):
    """Adds `runs` to the backlog, and waits up to `seconds` for some to end."""

    shared: dict[int, object]  # the instances and solvers that the keeper lacks, by the numbers in the orders
    runs: list[Order]
    seconds: float


class End(NamedTuple):
    """The study needs no more runs."""


class Reply(NamedTuple):
    results: dict[str, Result]  # by key
    backlog: int
    said: list[str]
    error: Exception | None = None  # after which the keeper ends


def send(message: Begin | Work | End | Reply, pipe: IO[bytes]) -> None:
    pipe.write(cloudpickle.dumps(message))
    pipe.flush()


def receive(pipe: IO[bytes]) -> Any:
    """Raises `EOFError` if the other side is gone."""
    try:
        return pickle.load(pipe)
    except pickle.UnpicklingError:
        raise EOFError from None
