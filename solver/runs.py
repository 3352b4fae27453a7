"""A request for a run, and making that run."""

import json
import math
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from instances.errors import InputError, ShoptuneError
from instances.interface import AnyInstance
from solver.budget import Budget
from solver.interface import Solver, Task
from solver.isolation.solving import SolverProcesses
from solver.isolation.usage import OwnPeak
from solver.keys import stable_hash
from solver.needs import Needs, Reservation
from solver.parameters.ranges import Params
from solver.problems.registry import problem_of
from solver.results import Effort, Ending, Result, RunError, describe_error, storable, thin
from solver.schedules.objectives import MAKESPAN, Objective

_HISTORY_POINTS = 40
_own_peak = OwnPeak()


@dataclass(frozen=True)
class RunRequest:
    """All that decides a run's result."""

    instance: AnyInstance
    solver: Solver
    params: Params
    budget: Budget
    seed: int
    objective: Objective = MAKESPAN
    pace: tuple[int, ...] = ()  # given only to repeat a timed run

    @cached_property
    def key(self) -> str:
        """The hash under which the ledger keeps its result."""
        solver = self.solver.name, self.solver.version
        aim: tuple[object, ...] = () if self.objective == MAKESPAN else (self.objective.weights,)
        if self.objective.front:  # all fronts have the same weights
            aim = self.objective.front, "front"
        pace = (self.pace,) if self.pace else ()
        instance = instance_identity(self.instance, self.solver, self.objective)
        return stable_hash(instance, solver, self.params, self.budget.as_dict(), self.seed, *aim, *pace)

    @property
    def needs(self) -> Needs:
        return self.solver.needs.of_run(self.params)

    @property
    def reservation(self) -> Reservation:
        return self.needs.reservation


class Order(NamedTuple):
    """A request on its way to another process. Its instance and its solver travel once, and then go by a name."""

    instance: Hashable
    solver: Hashable
    params: Params
    budget: Budget
    seed: int
    objective: Objective
    pace: tuple[int, ...] = ()

    @classmethod
    def of(cls, request: RunRequest, instance: Hashable, solver: Hashable) -> "Order":
        return cls(instance, solver, request.params, request.budget, request.seed, request.objective, request.pace)

    def request(self, fetch: Callable[[Any], Any]) -> RunRequest:
        """`fetch` gives what goes by a name."""
        instance, solver = fetch(self.instance), fetch(self.solver)
        return RunRequest(instance, solver, self.params, self.budget, self.seed, self.objective, self.pace)


def instance_identity(instance: AnyInstance, solver: Solver, objective: Objective) -> str:
    """Tells apart all instances on which `solver` may find something else for `objective`.

    It is the plain digest wherever that is enough, as it was in every release.
    """
    further: dict[str, object] = {}
    if solver.reads_names:
        further["names"] = [instance.name, instance.edition]
    further |= problem_of(instance).further_identity(instance, solver)
    if solver.objectives_revision and objective != MAKESPAN:
        further["revision"] = solver.objectives_revision
    if not further:
        return instance.digest
    return instance.digest + json.dumps(further)


def prepared(solver: Solver, instance: AnyInstance, objective: Objective) -> Solver:
    """`solver`, with a `prepare` that leaves nothing to compile in a run on `instance`."""
    problem = problem_of(instance)
    variant = problem.variant(instance, objective)
    if variant == solver.variant:
        return solver
    return replace(problem.prepared(solver, instance, objective), variant=variant)


def solve_once(solver: Solver, task: Task[Any]) -> Result:
    """As `solve_checked`, for a user who watches: a function's output is shown, and it has no time limit."""
    needs = replace(solver.needs.of_run(task.params), timeout=math.inf if solver.runs_apart else None)
    with SolverProcesses(echo=True) as processes:
        return solve_checked(solver, replace(task, needs=needs), processes)


def solve_checked(solver: Solver, task: Task[Any], processes: SolverProcesses) -> Result:
    """The result of a run that ends well. Any other ending is raised. `processes` has the solver's own, if any."""
    problem = problem_of(task.instance)
    if solver.problem != problem.name:
        raise InputError(f"{solver.name} was set up for {solver.problem} instances, so it runs only on those")
    if solver.built_in and len(task.params) < len(solver.parameters):  # a study has made some inactive
        defaults = {name: parameter.default for name, parameter in solver.parameters.items()}
        task = replace(task, params=defaults | task.params)
    problem.check_objective(task.instance, task.objective)
    solver.check_aim(task.objective)
    if attachment := problem.attachment(task.instance):
        attachment.check_here()
    if solver.built_in and not solver.runs_apart:
        return problem.result(solver, task, solver.solve(task))
    return problem.result(solver, task, processes.solve(prepared(solver, task.instance, task.objective), task))


def perform(request: RunRequest, processes: SolverProcesses, host: dict[str, Any] | None = None) -> Result:
    """Solves and checks, on the machine that `host` describes. Whatever the solver does wrong becomes an ending."""
    solver = request.solver
    needs = request.needs
    task = Task(request.instance, request.params, request.budget, request.seed, request.pace, request.objective, needs)
    failure = None
    if solver.uses_own_process:  # before the clock starts
        try:
            processes.ready(prepared(solver, task.instance, task.objective), needs)
        except Exception as error:
            failure = _failed(error)
    _own_peak.start()
    started = time.time()
    clock = time.perf_counter()
    cpu = time.process_time()
    try:
        result = failure or solve_checked(solver, task, processes)
    except Exception as error:
        result = _failed(error)
    if needs.is_timed:
        result = _within_time(result, task)
    if solver.built_in and not solver.runs_apart:
        task.account.append((time.process_time() - cpu, _own_peak.read()))
    effort = result.effort._replace(
        busy_seconds=time.perf_counter() - clock,
        cpu_seconds=sum(seconds for seconds, _ in task.account),
        cores=needs.cores,
        peak_memory=max((peak for _, peak in task.account), default=None),
    )
    history = thin(result.history, _HISTORY_POINTS)
    if task.outside_files:
        result = replace(result, outside_files=tuple(map(storable, task.outside_files)))
    return replace(result, history=history, effort=effort, checked=solver.is_checked, started=started, host=host or {})


def _failed(error: Exception) -> Result:
    if isinstance(error, RunError):
        return Result(ending=error.ending, error=str(error), effort=Effort(seconds=error.seconds))
    return Result(ending=Ending.ERROR, error=str(error) if isinstance(error, ShoptuneError) else describe_error(error))


def _within_time(result: Result, task: Task[Any]) -> Result:
    """Where time counts, a run that has used all of it has timed out, even if it gave an answer."""
    is_late = result.ending is Ending.OK and task.needs.is_out_of_time(task.budget, result.effort.seconds)
    if not (is_late or result.ending is Ending.TIMEOUT):
        return result
    limit = task.needs.time_limit(task.budget)
    error = result.error or f"stopped at the time limit of {limit:g} s"
    return Result(ending=Ending.TIMEOUT, error=error, effort=result.effort._replace(seconds=limit))
