"""The job shop. Its solutions are schedules, and every one passes the checker."""

import hashlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import isclose
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from instances.bounds.makespan import best_lower_bound
from instances.errors import InputError, unknown
from instances.formats.json_format import FORMAT, from_json, to_json
from instances.generator import generate
from instances.model import Instance
from solver.custom.answers import Answer
from solver.custom.checkers import Checker
from solver.custom.dialect import Dialect
from solver.fronts import chosen_rows, size_of
from solver.interface import SHOP_PROBLEM, Solver, Task, trivial_task
from solver.problems.problem import Evaluation, InstanceSource, Plot, Problem, Reference, bare_front, bare_schedule
from solver.problems.shop_dialect import ShopDialect
from solver.results import Effort, Ending, Result, RunError, first_faults
from solver.schedules.checker import check_schedule
from solver.schedules.front import Front
from solver.schedules.labels import Labels
from solver.schedules.objectives import MAKESPAN, OBJECTIVES, Objective
from solver.schedules.rows import Assignment
from solver.schedules.schedule import Schedule, values_of


class JobShop(Problem[Instance]):
    """A study has this problem unless its instances name another. `Problem` explains each method."""

    name = SHOP_PROBLEM
    instance_type = Instance
    stored_format = FORMAT
    value_names = tuple(OBJECTIVES)
    solution_name = "schedule"
    has_known_scale = True
    has_bounds = True
    needs_budget = True
    refused_keys: ClassVar[Mapping[str, str]] = {
        "maximise": "this is for opaque instances; a shop's objectives are minimised",
        "checker": "this is for opaque instances; shoptune checks a shop's schedules itself",
    }

    def load(self, source: InstanceSource, folder: Path) -> Sequence[tuple[Instance, Path | None]]:
        from instances.lookup import load_with_files  # here, so that a worker starts without the readers of instances

        for key in ("arguments", "number", "text"):
            if getattr(source, key) not in (None, []):
                raise InputError(f'`{key}` needs format = "opaque"')
        if source.path is None:
            raise InputError("the key `path` is required")
        return load_with_files(source.path, folder, source.format, source.columns)

    def stored_text(self, instance: Instance) -> str:
        return to_json(instance)

    def from_stored(self, document: dict[str, Any], folder: Path) -> Instance:
        return from_json(document, document["name"])

    def source_keys(self, instance: Instance) -> dict[str, Any]:
        keys = super().source_keys(instance)
        del keys["format"]  # that of a shop is its file's
        return keys

    def further_identity(self, instance: Instance, solver: Solver) -> dict[str, object]:
        if not solver.built_in and instance.has_unlisted_machines:
            return {"machines": instance.machines}
        return {}

    def size(self, instance: Instance) -> int:
        return instance.operations

    def factors(self, instance: Instance) -> dict[str, float]:
        """Its flexibility is the mean number of machines that can do an operation."""
        operation = np.repeat(np.arange(instance.operations), np.diff(instance.option_start))
        choices = len(np.unique(operation * instance.machines + instance.option_machine))
        sizes = {name: getattr(instance, name) for name in ("jobs", "machines", "workers", "operations")}
        return sizes | {"flexibility": round(choices / instance.operations, 3)}

    def core(self, instance: Instance) -> Hashable:
        """Its jobs, with their machines and basic times."""
        operation = np.repeat(np.arange(instance.operations), np.diff(instance.option_start))
        options = np.column_stack([operation, instance.option_machine, instance.option_time])
        is_new = np.r_[True, np.diff(options, axis=0).any(axis=1)]  # identical operators repeat an option
        return hashlib.sha256(instance.job_start.tobytes() + options[is_new].tobytes()).digest()

    def objective(self, given: Any, maximise: bool) -> Objective:
        return MAKESPAN if given is None else Objective.of(given)

    def front(self, given: Any) -> Objective:
        objective = Objective.of_front(given)
        for name, sign in objective.front:
            if name not in OBJECTIVES:
                raise InputError(unknown("objective", name, OBJECTIVES))
            if sign < 0:
                raise InputError(f"a shop's objectives are minimised, and so is {name}")
        return objective

    def check_objective(self, instance: Instance, objective: Objective) -> None:
        objective.check(instance)

    def reference(self, instance: Instance, objective: Objective, use_best_found: bool) -> Reference:
        from instances import catalogue
        from instances.catalogue.best_found import best_found

        if use_best_found and objective != MAKESPAN:
            raise InputError(f"those are makespans, and no reference for {objective}")
        bound = best_lower_bound(instance)
        if use_best_found and (found := best_found(instance)):
            return Reference(found, "found", bound)
        if objective == MAKESPAN and (entry := catalogue.identify(instance)) and entry.best_known:
            return Reference(entry.best_known, "published", bound)
        return Reference(lower_bound=bound)

    @property
    def program_keys(self) -> dict[str, Any]:
        return {}

    def dialect(self, instance_format: str = "json", checker: Checker | None = None) -> Dialect:
        if checker:
            raise InputError(f"checker: {self.refused_keys['checker']}")
        return ShopDialect.writing(instance_format)

    def variant(self, instance: Instance, objective: Objective) -> Hashable:
        return objective == MAKESPAN, instance.setups is None, bool(objective.front)

    def prepared(self, solver: Solver, instance: Instance, objective: Objective) -> Solver:
        """Setups, and objectives other than the makespan, have kernels that only their users should wait for."""
        if objective != MAKESPAN and solver.has_kernels:
            solver = replace(solver, prepare=partial(_prepare_objectives, solver))
        if objective.front and solver.built_in:
            solver = replace(solver, prepare=partial(_prepare_fronts, solver))
        if instance.setups is not None and solver.built_in:
            solver = replace(solver, prepare=partial(_prepare_setups, solver))
        return solver

    def evaluate(self, instance: Instance, output: Schedule) -> Evaluation:
        """Its times become exact, whatever the solver claimed."""
        faults, schedule = check_schedule(instance, output)
        if faults:
            raise RunError(f"returned an invalid schedule: {first_faults(faults)}", Ending.INVALID)
        return Evaluation(values_of(schedule), pack(schedule.operations))

    def result(self, solver: Solver, task: Task, answer: Answer | Schedule | Front) -> Result:
        if isinstance(answer, Front):
            return self._of_front(solver, task, answer)
        if isinstance(answer, Answer):
            return self._of_number(solver, task, answer)
        try:
            evaluation = self.evaluate(task.instance, answer)
        except RunError as error:
            raise RunError.reworded(error, f"{solver.name} {error}") from None
        return Result(
            values=evaluation.values,
            solution=evaluation.packed_solution,
            effort=Effort(answer.evaluations, answer.generations, answer.seconds),
            history=answer.history,
            measurements=answer.measurements,
            lower_bound=answer.lower_bound,
            pace=answer.pace,
        )

    def _of_front(self, solver: Solver, task: Task, answer: Front) -> Result:
        """Each of its values is the best that any of its schedules has."""
        if not answer.schedules:
            raise RunError(f"{solver.name} returned a front without schedules", Ending.INVALID)
        evaluations = []
        for index, schedule in enumerate(answer.schedules):
            try:
                evaluations.append(self.evaluate(task.instance, schedule))
            except RunError as error:
                raise RunError.reworded(error, f"{solver.name} {error} (schedules[{index}] of its front)") from None
        names = list(task.objective.directions)
        costs = np.array([[each.values[name] for name in names] for each in evaluations])
        kept = [evaluations[row] for row in chosen_rows(costs)]
        values = {name: min(each.values[name] for each in kept) for name in ["makespan", *names]}
        return Result(
            values=values,
            solution=Evaluation(values, b"".join(each.solution for each in kept)).packed_solution,
            effort=Effort(answer.evaluations, answer.generations, answer.seconds),
            measurements=answer.measurements,
            front={name: [each.values[name] for each in kept] for name in names},
            pace=answer.pace,
        )

    def _of_number(self, solver: Solver, task: Task, answer: Answer) -> Result:
        """All that can be checked of a bare makespan is that it is possible."""
        bound = best_lower_bound(task.instance)
        if answer.value is not None and answer.value < bound * (1 - 1e-9):
            claim = f"{solver.name} claims a makespan of {answer.value:.10g}"
            raise RunError(f"{claim}, below the proved lower bound of {bound:.10g}", Ending.INVALID)
        return super().result(solver, task, answer)

    def solution_text(self, result: Result, **details: Any) -> str:
        return (_front_of(result, Labels()) if result.front else _schedule_of(result)).to_json(**details)

    def save_solution(
        self, instance: Instance, result: Result, path: Path, chart: Path, details: Mapping[str, Any]
    ) -> dict[str, Any]:
        from solver.plots.gantt import save_gantt

        if not result.solution:
            return {"checked": False}
        schedule = self.as_schedule(instance, result)
        schedule.save(path, **details)
        save_gantt(instance, schedule, chart)
        return {"schedule": str(path), "gantt": str(chart)}

    def plots(self, instance: Instance, result: Result, run: str) -> list[Plot]:
        from solver.plots.efficiency import efficiency_figure
        from solver.plots.gantt import gantt_figure

        schedule = _schedule_of(result)
        if result.front:
            front = self.as_front(instance, result)
            schedule = front.schedules[front.compromise]
            run = f"point {front.compromise}, the compromise, of {run}"
        plots = [Plot("gantt", f"Gantt chart of {run}.", partial(gantt_figure, instance, schedule))]
        if instance.learning:
            caption = (
                "Each worker's efficiency during each operation. It drops on changing to a less practised machine."
            )
            plots.append(Plot("efficiency", caption, partial(efficiency_figure, instance, schedule)))
        return plots

    def as_schedule(self, instance: Instance, result: Result) -> Schedule:
        return replace(_schedule_of(result), labels=Labels.of(instance))

    def as_front(self, instance: Instance, result: Result) -> Front:
        return _front_of(result, Labels.of(instance))

    def is_same(self, instance: Instance, again: Schedule, recorded: Schedule) -> bool:
        # Processors may differ in the last bit of a power, and the first release stored a solver's rounded times.
        exact = check_schedule(instance, recorded).schedule
        values = [(value, again.objectives[name]) for name, value in exact.objectives.items()]
        same = all(isclose(one, other, rel_tol=1e-9, abs_tol=1e-9) for one, other in values)
        return same and abs(again.makespan - exact.makespan) <= 1e-12 * exact.makespan


SHOP = JobShop()


def pack(operations: Sequence[Assignment]) -> bytes:
    """A stored format: the six columns as little-endian doubles, NaN for no worker."""
    return np.array(operations, dtype="<f8").T.tobytes()


def unpack(packed: bytes) -> tuple[Assignment, ...]:
    """The reverse of `pack`. A run that gave only a number has no bytes."""
    rows = np.frombuffer(packed, dtype="<f8").reshape(6, -1).T.tolist()
    return tuple(Assignment(int(j), int(o), int(m), int(w) if w >= 0 else None, s, e) for j, o, m, w, s, e in rows)


def _schedule_of(result: Result) -> Schedule:
    """Of a front, the first."""
    schedule = replace(bare_schedule(result), operations=unpack(_packed_schedules(result)[0]))
    if not result.front:
        return schedule
    first = {name: values[0] for name, values in result.front.items()}
    return replace(schedule, makespan=max(row.end for row in schedule.operations), objectives=first)


def _front_of(result: Result, labels: Labels) -> Front:
    front = bare_front(result)
    schedules = [
        Schedule(rows, max(row.end for row in rows), objectives=point.objectives, labels=labels)
        for point, rows in zip(front.schedules, map(unpack, _packed_schedules(result)), strict=True)
    ]
    return replace(front, schedules=tuple(schedules))


def _packed_schedules(result: Result) -> list[bytes]:
    """A stored format: those of a front follow each other, in the order of its points."""
    packed = result.unpacked_solution()
    count = size_of(result.front) or 1
    size = len(packed) // count
    return [packed[index * size : (index + 1) * size] for index in range(count)]


def _prepare_fronts(solver: Solver) -> None:
    solver.prepare()
    solver.solve(replace(trivial_task(solver), objective=Objective.of_front(["makespan", "total_load"])))


def _prepare_setups(solver: Solver) -> None:
    solver.prepare()
    solver.solve(replace(trivial_task(solver), instance=generate(2, 2, learning=False, setups=(1, 2))))


def _prepare_objectives(solver: Solver) -> None:
    from solver.decoding import Decoder

    solver.prepare()
    shop = generate(2, 2, learning=False, due_dates=1)
    objective = Objective.of("earliness_tardiness")
    Decoder(shop, dict(objective.weights))
    if solver.built_in:
        solver.solve(replace(trivial_task(solver), instance=shop, objective=objective))
