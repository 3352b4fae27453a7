"""A request for a run, and making that run."""

import json
import resource
import time
import traceback
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from instances.errors import InputError, ShoptuneError
from instances.interface import AnyInstance
from solver.budget import Budget
from solver.interface import Solver, Task
from solver.keys import stable_hash
from solver.parameters.ranges import Params
from solver.problems.registry import problem_of
from solver.results import Effort, Ending, Result, RunError, thin
from solver.schedules.objectives import MAKESPAN, Objective

_HISTORY_POINTS = 40


@dataclass(frozen=True)
class RunRequest:
    """All that decides a run's result."""

    instance: AnyInstance
    solver: Solver
    params: Params
    budget: Budget
    seed: int
    objective: Objective = MAKESPAN

    @cached_property
    def key(self) -> str:
        """The hash under which the ledger keeps its result."""
        solver = self.solver.name, self.solver.version
        aim = () if self.objective == MAKESPAN else (self.objective.weights,)
        instance = instance_identity(self.instance, self.solver, self.objective)
        return stable_hash(instance, solver, self.params, self.budget.as_dict(), self.seed, *aim)


class Order(NamedTuple):
    """A request on its way to another process. Its instance and its solver travel once, and then go by a name."""

    instance: Hashable
    solver: Hashable
    params: Params
    budget: Budget
    seed: int
    objective: Objective

    @classmethod
    def of(cls, request: RunRequest, instance: Hashable, solver: Hashable) -> "Order":
        return cls(instance, solver, request.params, request.budget, request.seed, request.objective)

    def request(self, fetch: Callable[[Any], Any]) -> RunRequest:
        """`fetch` gives what goes by a name."""
        return RunRequest(fetch(self.instance), fetch(self.solver), self.params, self.budget, self.seed, self.objective)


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


def solve_checked(solver: Solver, task: Task[Any]) -> Result:
    """The result of a run that ends well. Any other ending is raised."""
    problem = problem_of(task.instance)
    if solver.problem != problem.name:
        raise InputError(f"{solver.name} was set up for {solver.problem} instances, so it runs only on those")
    if solver.built_in and len(task.params) < len(solver.parameters):  # a study has made some inactive
        defaults = {name: parameter.default for name, parameter in solver.parameters.items()}
        task = replace(task, params=defaults | task.params)
    problem.check_objective(task.instance, task.objective)
    if attachment := problem.attachment(task.instance):
        attachment.check_here()
    return problem.result(solver, task, solver.solve(task))


def perform(request: RunRequest, host: dict[str, Any] | None = None) -> Result:
    """Solves and checks, on the machine that `host` describes. Whatever the solver does wrong becomes an ending."""
    started = time.time()
    clock = time.perf_counter()
    cpu = _cpu_time()
    task: Task[Any] = Task(request.instance, request.params, request.budget, request.seed, objective=request.objective)
    try:
        result = solve_checked(request.solver, task)
    except RunError as error:
        result = Result(ending=error.ending, error=str(error), effort=Effort(seconds=error.seconds))
    except ShoptuneError as error:
        result = Result(ending=Ending.ERROR, error=str(error))
    except Exception as error:
        lines = [*traceback.format_exception_only(error), traceback.format_exc(limit=-5)]
        result = Result(ending=Ending.ERROR, error="".join(lines))
    return replace(
        result,
        history=thin(result.history, _HISTORY_POINTS),
        effort=result.effort._replace(busy_seconds=time.perf_counter() - clock, cpu_seconds=_cpu_time() - cpu),
        checked=request.solver.is_checked,
        started=started,
        host=host or {},
    )


def _cpu_time() -> float:
    """Of this process and of the commands that it has waited for."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime
