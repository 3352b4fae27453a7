"""One run of CP-SAT, from a first schedule to the best one and its bound."""

import time
from dataclasses import replace

from ortools.sat.python import cp_model

from instances.errors import ShoptuneError
from instances.model import Option
from solver.cpsat.dispatching import dispatch
from solver.cpsat.model import Model
from solver.decoding import Decoder
from solver.host.interrupting import run_interruptibly
from solver.interface import Task
from solver.schedules.checker import check_schedule
from solver.schedules.objectives import MAKESPAN
from solver.schedules.rows import Point
from solver.schedules.schedule import Schedule

# CP-SAT counts its work in deterministic seconds, which makes budgets in these two units repeatable.
_EVALUATIONS_A_SECOND = 100_000
_EVALUATIONS_A_GENERATION = 10_000


class _History(cp_model.CpSolverSolutionCallback):
    def __init__(self, first: float, scale: float) -> None:
        super().__init__()
        self.points = [Point(1, 0.0, first)]
        self._scale = scale

    def on_solution_callback(self) -> None:
        if (makespan := self.objective_value / self._scale) < self.points[-1].makespan:
            self.points.append(Point(_evaluations(self.deterministic_time), self.wall_time, makespan))


def prove(task: Task) -> Schedule:
    """The decoder times the schedule, so no rounding of the model is left in it."""

    def value(schedule: Schedule) -> float:
        if task.objective == MAKESPAN:
            return schedule.makespan
        return task.objective.value(check_schedule(task.instance, schedule).schedule.objectives)

    first = dispatch(task.instance)
    if task.start:
        first = min(task.start, first, key=value)
    model = Model(task.instance, first, task.objective)
    solver = _configured(task)
    history = _History(value(first), model.unit)
    started = time.perf_counter()
    status = run_interruptibly(lambda: solver.solve(model.constraints, history), solver.stop_search)
    seconds = time.perf_counter() - started
    if status in (cp_model.MODEL_INVALID, cp_model.INFEASIBLE):
        raise ShoptuneError(f"CP-SAT rejected the model of {task.instance.name}: {solver.solution_info()}")
    best = first
    if status != cp_model.UNKNOWN:
        best = min(_solution(task, model, solver), first, key=value)
    least = value(best)
    evaluations = _evaluations(solver.deterministic_time)
    bound = solver.best_objective_bound
    if status == cp_model.OPTIMAL and task.objective != MAKESPAN:
        bound = solver.objective_value  # with real coefficients, CP-SAT's own bound can stay far below its optimum
    *earlier, last = history.points
    return replace(
        best,
        evaluations=evaluations,
        generations=evaluations // _EVALUATIONS_A_GENERATION,
        seconds=seconds,
        history=(
            *(point for point in earlier if point.makespan > least),
            last._replace(makespan=least),
        ),
        lower_bound=min(least, bound / model.unit),
    )


def _configured(task: Task) -> cp_model.CpSolver:
    solver = cp_model.CpSolver()
    budget = task.budget
    settings = solver.parameters
    settings.num_workers = int(task.params["threads"])
    settings.linearization_level = int(task.params["linearization_level"])
    if task.objective.rewards_waiting:
        # Without the linear relaxation, each new solution lets a job wait for just one tick more.
        settings.linearization_level = max(1, settings.linearization_level)
    if task.objective != MAKESPAN:
        settings.absolute_gap_limit = 0  # by default, it calls a value optimal that is 1e-4 above its bound
    settings.random_seed = task.seed % 2**31
    settings.catch_sigint_signal = False
    # By default, CP-SAT spends its first seconds on a flexible shop making and probing literals.
    settings.cp_model_probing_level = 0
    settings.max_size_to_create_precedence_literals_in_disjunctive = 0
    settings.use_dynamic_precedence_in_disjunctive = True
    if budget.seconds:
        settings.max_time_in_seconds = budget.seconds
    else:
        evaluations = budget.evaluations or _EVALUATIONS_A_GENERATION * (budget.generations or 0)
        settings.max_deterministic_time = evaluations / _EVALUATIONS_A_SECOND
        settings.interleave_search = settings.num_workers > 1  # threads that race are not repeatable
    return solver


def _evaluations(deterministic_seconds: float) -> int:
    return max(1, round(deterministic_seconds * _EVALUATIONS_A_SECOND))


def _solution(task: Task, model: Model, solver: cp_model.CpSolver) -> Schedule:
    instance = task.instance
    chosen: list[list[Option]] = [[] for _ in range(instance.jobs)]
    options = [option for each in model.operations for option, taken in each.chosen.items() if solver.value(taken)]
    spans = [(solver.value(operation.start), solver.value(operation.end)) for operation in model.operations]
    for operation, option in zip(model.operations, model.pools.named(options, spans), strict=True):
        chosen[operation.job].append(option)
    decoder = Decoder(instance)
    prompt = decoder.schedule(decoder.solution(_sequence(model, solver), chosen))
    if not task.objective.rewards_waiting:
        return prompt
    rows = []
    for row in prompt.operations:  # the model's waits are exact, and count
        operation = model.operations[instance.job_start[row.job] + row.operation]
        start = solver.value(operation.start) / model.scale
        end = solver.value(operation.end) / model.scale
        rows.append(row._replace(start=start, end=end))
    return replace(prompt, operations=tuple(rows), makespan=max(row.end for row in rows))


def _sequence(model: Model, solver: cp_model.CpSolver) -> list[int]:
    """The job of each operation, in the order of time."""
    ranks = model.circuits.ranks if model.circuits else {}
    moments = [
        (solver.value(operation.start), solver.value(operation.end), solver.value(ranks.get(index, 0)), operation.job)
        for index, operation in enumerate(model.operations)
    ]
    return [job for *_, job in sorted(moments)]
