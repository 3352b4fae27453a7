"""The problem as a constraint model, in whole ticks of time.

Durations, setups and release dates are rounded down to ticks, so a bound on the model is a bound on the instance.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

from ortools.sat.python import cp_model

from instances.bounds.makespan import lower_bound
from instances.bounds.practice import rounding_share, top_efficiency
from instances.model import Instance, Option
from solver.cpsat import experience, objectives
from solver.cpsat.circuits import Circuits
from solver.cpsat.pools import Pools
from solver.schedules.objectives import MAKESPAN, Objective
from solver.schedules.schedule import Schedule

_ROUNDED_DIGITS = 8  # of the horizon, where times must be rounded
_LARGEST_COEFFICIENT = 1e9


class Operation(NamedTuple):
    job: int
    start: Any
    duration: Any
    end: Any
    chosen: dict[Option, Any]
    shared: dict[tuple[str, int], Any]  # whether it uses a machine or worker that several of its options share
    present: dict[tuple[str, int], Any]  # the same for every machine and worker that it can use


class Model:
    """`first` is any schedule. It is the search's hint, and for the makespan it bounds all times."""

    def __init__(self, instance: Instance, first: Schedule, objective: Objective) -> None:
        if objective == MAKESPAN:
            horizon = first.makespan
            self.scale = _scale(instance, horizon)
            self.unit = self.scale  # of the objective, in the model
        else:
            horizon = objectives.horizon(instance)
            self.scale = objectives.exact_scale(instance, objective)
            self.unit = 1.0
        self.constraints = cp_model.CpModel()
        self._instance = instance
        self._horizon = math.ceil(horizon * self.scale)
        self._ceiling = top_efficiency(instance) / (rounding_share(instance) or 1e-300)
        least = min(self._ticks(lower_bound(instance)), self._horizon)
        self.makespan = self.constraints.new_int_var(least, self._horizon, "")
        self.pools = Pools(instance, objective, has_instants=not self._capped(instance.option_time.min()))
        self.operations = [
            self._operation(job, options) for job, chain in enumerate(instance.all_options()) for options in chain
        ]
        self._keep_job_order()
        for job, release in enumerate(instance.release):
            self.constraints.add(self.operations[instance.job_start[job]].start >= self._ticks(release))
        self.circuits = None
        if instance.setups:
            self.circuits = Circuits(self.constraints, instance, self.operations, self._capped, self._instants(), first)
        self._one_at_a_time("machine")
        if instance.workers:
            self._one_at_a_time("worker")
        if instance.learns:
            self._learn()
        self._hint(first)
        if objective == MAKESPAN:
            self.constraints.minimize(self.makespan)
        else:
            variables = objectives.ModelVariables(
                self.constraints, instance, self.operations, self.makespan, self.scale, self._horizon
            )
            self._minimise_rescaled(variables.weighted(objective))

    def _minimise_rescaled(self, value: Any) -> None:
        """CP-SAT rounds coefficients to a fixed precision, so the smallest is brought to 1 in any units."""
        expression = cp_model.FlatFloatExpr(cp_model.LinearExpr.sum([value, 0.0 * self.makespan, 0.0]))
        sizes = [abs(coefficient) for coefficient in expression.coeffs if coefficient]
        if sizes:
            self.unit = min(1 / min(sizes), _LARGEST_COEFFICIENT / max(sizes))
        self.constraints.minimize(expression * self.unit)

    def _ticks(self, time: float) -> int:
        return math.floor(time * self.scale * (1 + 1e-15))

    def _operation(self, job: int, options: Sequence[Option]) -> Operation:
        model = self.constraints
        chosen = {
            option: model.new_bool_var("") for option in options if self.pools.head(option.worker) == option.worker
        }
        model.add_exactly_one(chosen.values())
        if self._instance.learns:
            duration = model.new_int_var(0, self._horizon, "")
        else:
            times = [self._capped(option.time) for option in chosen]
            duration = model.new_int_var_from_domain(cp_model.Domain.from_values(times), "")
            model.add(duration == cp_model.LinearExpr.weighted_sum(list(chosen.values()), times))
        start, end = (model.new_int_var(0, self._horizon, "") for _ in range(2))
        model.new_interval_var(start, duration, end, "")
        return Operation(job, start, duration, end, chosen, {}, {})

    def _capped(self, time: float) -> int:
        """What is longer than the horizon cannot be used, however long it is."""
        return self._ticks(min(time, (self._horizon + 2) / self.scale))

    def _instants(self) -> list[int]:
        """The operations that may take no tick."""
        shortest = [min(option.time for option in operation.chosen) for operation in self.operations]
        return [index for index, time in enumerate(shortest) if not self._capped(time / self._ceiling)]

    def _keep_job_order(self) -> None:
        for one, following in pairwise(self.operations):
            if following.job == one.job:
                self.constraints.add(one.end <= following.start)
            else:
                self.constraints.add(one.end <= self.makespan)
        self.constraints.add(self.operations[-1].end <= self.makespan)

    def _one_at_a_time(self, resource: str) -> None:
        """One interval for each operation that a machine or worker could do. The sum of its work tightens the bound."""
        model = self.constraints
        intervals = defaultdict(list)
        work = defaultdict(list)
        for operation in self.operations:
            by_user = defaultdict(list)
            for option in operation.chosen:
                by_user[getattr(option, resource)].append(option)
            for user, options in by_user.items():
                present = operation.chosen[options[0]]
                if len(options) > 1:
                    present = operation.shared[resource, user] = model.new_bool_var("")
                    model.add_exactly_one([~present, *(operation.chosen[option] for option in options)])
                operation.present[resource, user] = present
                if len(options) == 1 and not self._instance.learns:
                    size = self._capped(options[0].time)
                    interval = model.new_optional_fixed_size_interval_var(operation.start, size, present, "")
                else:
                    interval = model.new_optional_interval_var(
                        operation.start, operation.duration, operation.end, present, ""
                    )
                intervals[user].append(interval)
                work[user].append(self._capped(min(option.time for option in options) / self._ceiling) * present)
        for user in intervals:
            capacity = self.pools.capacity(user) if resource == "worker" else 1
            if capacity == 1:
                model.add_no_overlap(intervals[user])
            else:
                model.add_cumulative(intervals[user], [1] * len(intervals[user]), capacity)
            if self.circuits and resource == "machine":
                work[user] += self.circuits.add(user)
            model.add(cp_model.LinearExpr.sum(work[user]) <= capacity * self.makespan)

    def _learn(self) -> None:
        """An operation gets shorter with each step of the curve that its experience reaches."""
        model = self.constraints
        for index, option, curve in experience.steps(self._instance):
            operation = self.operations[index]
            gathered = self._gathered(index, option) if len(curve) > 1 else 0
            _, untrained = curve[0]
            duration = self._capped(untrained)
            reached = operation.chosen[option]
            for (_, longer), (needed, shorter) in pairwise(curve):
                previous = reached
                reached = model.new_bool_var("")
                model.add_implication(reached, previous)
                model.add(gathered >= needed).only_enforce_if(reached)
                model.add(gathered < needed).only_enforce_if(~reached)
                duration -= (self._capped(longer) - self._capped(shorter)) * reached
            model.add(operation.duration == duration).only_enforce_if(operation.chosen[option])

    def _gathered(self, index: int, option: Option) -> Any:
        """The experience of the option's learner before the operation, in its ticks."""
        model = self.constraints
        operation = self.operations[index]
        mine = operation.chosen[option]
        terms = []
        learner = partial(experience.learner, self._instance)
        for at, other in enumerate(self.operations):
            for theirs, chosen in other.chosen.items():
                if learner(theirs) == learner(option) and (other.job != operation.job or at < index):
                    before = model.new_bool_var("")
                    model.add_bool_and(mine, chosen).only_enforce_if(before)
                    model.add(other.end <= operation.start).only_enforce_if(before)
                    model.add(operation.end <= other.start).only_enforce_if(~before, mine, chosen)
                    terms.append(experience.ticks(self._instance, theirs.time) * before)
        gathered = model.new_int_var(0, experience.most_ticks(self._instance), "")
        model.add(gathered == cp_model.LinearExpr.sum(terms))
        return gathered

    def _hint(self, first: Schedule) -> None:
        """Without learning or rounding the hint is complete, and the search starts from it at once."""
        hint = self.constraints.add_hint
        for operation, row in zip(self.operations, sorted(first.operations), strict=True):
            users = {"machine": row.machine, "worker": self.pools.head(row.worker)}
            for option, chosen in operation.chosen.items():
                hint(chosen, option[:2] == tuple(users.values()))
            for (resource, user), shared in operation.shared.items():
                hint(shared, users[resource] == user)
            if not self._instance.learns:
                start = round(row.start * self.scale)
                end = round(row.end * self.scale)
                hint(operation.start, start)
                hint(operation.duration, end - start)
                hint(operation.end, end)
        hint(self.makespan, math.ceil(first.makespan * self.scale))


def _scale(instance: Instance, horizon: float) -> float:
    """Ticks to one unit of time: the least power of ten that makes all times whole, or else one that rounds little."""
    if not instance.learns:
        times = objectives.listed_times(instance)
        for digits in range(objectives.MOST_DECIMALS + 1):
            fits = horizon * 10**digits <= objectives.MOST_TICKS
            if fits and objectives.are_whole(times * 10**digits):
                return 10.0**digits
    return 10.0 ** min(300, _ROUNDED_DIGITS - math.ceil(math.log10(horizon or 1)))
