"""What a driver and the keeper say to each other. The keeper gives one `Reply` to each `Begin`, `Work` and `End`."""

import pickle
from typing import IO, Any, NamedTuple

import cloudpickle

from instances.problem import Problem
from solver.budget import Budget
from solver.interface import Solver
from solver.parameters.ranges import Params
from solver.runs import RunResult
from solver.schedules.objectives import Objective


class Begin(NamedTuple):
    """A study begins."""

    built_in: list[str]
    timeout: float | None


class Run(NamedTuple):
    """A run request. Its instance and solver travel once in a study, and then go by a number."""

    instance: int
    solver: int
    params: Params
    budget: Budget
    seed: int
    objective: Objective


class Work(NamedTuple):
    """Adds `runs` to the backlog, and waits up to `seconds` for some to end."""

    instances: dict[int, Problem]
    solvers: dict[int, Solver]
    runs: list[Run]
    seconds: float


class End(NamedTuple):
    """The study needs no more runs."""


class Reply(NamedTuple):
    results: dict[str, RunResult]  # by key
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
