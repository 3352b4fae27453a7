"""What every solver is, whoever wrote it."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Generic, Protocol

from typing_extensions import TypeVar

from instances.errors import InputError
from instances.generator import generate
from instances.model import Instance
from instances.problem import Problem
from solver.budget import Budget
from solver.parameters.conditions import broken_rule, complete
from solver.parameters.ranges import Parameter, Params
from solver.schedules.objectives import MAKESPAN, Objective
from solver.schedules.schedule import Schedule

Solved = TypeVar("Solved", bound=Problem, default=Instance)


@dataclass(frozen=True)
class Task(Generic[Solved]):
    instance: Solved
    params: Params
    budget: Budget
    seed: int
    pace: tuple[int, ...] = ()  # given only to repeat a timed run
    objective: Objective = MAKESPAN


class UserFunction(Protocol):
    """A user's Python function, in a form that travels."""

    def warm_up(self) -> None:
        """Imports what it needs."""

    def opened(self, blame: str = "") -> AbstractContextManager[Callable[..., Any]]:
        """The function, in its own working directory. An error inside becomes a message that starts with `blame`."""


@dataclass(frozen=True)
class Solver:
    """`version` is part of every run's key: it must change whenever the same task could give another result."""

    name: str
    version: str
    summary: str
    parameters: Mapping[str, Parameter]
    solve: Callable[[Task[Any]], Schedule]  # for an opaque instance, one with no operations and its value as `makespan`
    prepare: Callable[[], None]  # compiles or imports, so that no run is charged for it
    default_budget: Budget = Budget(generations=100)  # noqa: RUF009 (a budget is immutable)
    built_in: bool = True
    is_command: bool = False
    gives_schedule: bool = True  # or only a number, which is unchecked; also True if a user's checker confirms it
    needs: tuple[str, ...] = ()  # units of budget that it cannot do without
    forbidden: tuple[str, ...] = ()  # conditions on the parameters under which it must not run
    starts: tuple[Params, ...] = ()  # configurations that a search tries first
    check_problem: Callable[[Any, Objective], None] | None = None  # raises InputError if it cannot take it
    until_stopped: bool = False  # a command that gets SIGTERM at its budget
    uncovered: tuple[str, ...] = ()  # what may change its results, though `version` does not cover it
    reads_names: bool = False  # its result may depend on what the instance and its jobs and resources are called
    objectives_revision: int = 0  # like `version`, but only for objectives other than the makespan
    # The user's files that travel with it: content and whether it is executable, by the path from the study's folder.
    # `solve` holds the same mapping, so a pickle has it once.
    files: Mapping[str, tuple[bytes, bool]] = field(default_factory=dict, compare=False, repr=False)
    outside: tuple[str, ...] = ()  # absolute paths of the files that count towards `version`, but do not travel
    function: UserFunction | None = field(default=None, compare=False, repr=False)  # of a Python solver
    is_opaque: bool = False  # it takes opaque instances, and no shops
    shares_folder: bool = False  # its runs all work in one folder, so two attempts at one run must not overlap

    def configured(self, given: Mapping[str, Any]) -> Params:
        """All active parameters, unless their combination is forbidden."""
        params = complete(self.parameters, given)
        if rule := broken_rule(self.forbidden, params, self.parameters):
            raise InputError(f"{self.name} forbids these parameters: {rule}")
        return params

    def check_budget(self, unit: str) -> None:
        if self.until_stopped and unit != "seconds":
            raise InputError(f"the command {self.name} runs until it is stopped, so its budget must be in seconds")
        for needed in self.needs:
            if needed != unit:
                given = f"the budget is in {unit}" if unit else "the study has no budget"
                raise InputError(f"the command {self.name} uses {{{needed}}}, but {given}")


def trivial_task(solver: Solver) -> Task:
    """The least work that still passes through all of a solver's kernels."""
    return Task(generate(2, 2), complete(solver.parameters, {}), Budget(evaluations=1), seed=0)


def prepared_for(solver: Solver, objective: Objective) -> Solver:
    """Other objectives have kernels of their own, which those who want the makespan do not wait for."""
    if objective == MAKESPAN or objective.is_opaque or solver.is_command:
        return solver
    return replace(solver, prepare=partial(_prepare_all, solver))


def prepared_for_setups(solver: Solver) -> Solver:
    """So have setups. Were they compiled in a run, that could exceed the study's `timeout`."""
    if not solver.built_in:
        return solver
    return replace(solver, prepare=partial(_prepare_setups, solver))


def _prepare_setups(solver: Solver) -> None:
    solver.prepare()
    solver.solve(replace(trivial_task(solver), instance=generate(2, 2, learning=False, setups=(1, 2))))


def _prepare_all(solver: Solver) -> None:
    from solver.decoding import Decoder

    solver.prepare()
    shop = generate(2, 2, learning=False, due_dates=1)
    objective = Objective.of("earliness_tardiness")
    Decoder(shop, dict(objective.weights))
    if solver.built_in:
        solver.solve(replace(trivial_task(solver), instance=shop, objective=objective))
