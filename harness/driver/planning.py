"""What one study would cost, without running it or touching its workspace."""

import logging
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from itertools import product
from statistics import fmean
from typing import Any, NamedTuple, NotRequired, TypedDict

from harness.driver.edits import edit_cautions, name_cautions, reading_cautions, restart_cautions
from harness.driver.runner import demands_of
from harness.driver.timekeeping import Timekeeper
from instances.errors import InputError, ShoptuneError
from instances.interface import AnyInstance
from solver.budget import Budget, stored_budget
from solver.interface import Task
from solver.isolation.solving import SolverProcesses
from solver.parameters.ranges import Params
from solver.results import Outcome
from solver.runs import RunRequest, solve_checked
from solver.variants.variant import busy_params
from studies.analysis.summary import design_warnings
from studies.boxes import with_frozen_boxes
from studies.clock import SearchClock
from studies.kinds.kind import Allowance
from studies.kinds.registry import cautions, kind_of
from studies.protocol import Slot
from studies.study import Contender, Study, StudyBudget
from studies.tuning.lessons import what_is_taken
from tracking.ledger.connection import open_ledger
from tracking.ledger.past import LedgerPast
from tracking.ledger.writer import Recorder
from tracking.records.overview import Incumbent, TrialRecord
from tracking.workspace import Workspace

_OVERHEAD_SECONDS = 0.002  # of a core for each run: checking, the ledger and MLflow
_START_SECONDS = 10.0
_SAMPLED_INSTANCES = 8
_CHECKED_INSTANCES = 3
_CHECKING_BUDGET = Budget(seconds=0.5)
_CHECKING_LIMIT = 20.0
_PROBE = {"evaluations": 4000, "generations": 4}


class Plan(TypedDict):
    """What a study would cost: the dict that `plan_study` returns.

    Attributes:
        study: The study's name.
        kind: Its kind.
        instances: The number of its instances.
        runs: The number of its runs; for a search, the most. With `max_seconds`, an estimate; or, if only
            time limits a search of your own solver, the fewest.
        runs_known: False if `runs` is only the fewest.
        finished: The number of those runs that the workspace already holds.
        cpus: The cores that the estimate is for.
        usable_cores: How many runs can be under way at once.
        cpu_seconds: The estimated CPU time of the missing runs; None if that depends on your own solver.
        seconds: The estimated wall-clock time of the missing runs.
        notes: What a search takes from the studies in its `learn_from`.
        warnings: What you should know before you run it.
        stages: For a file with stages, the plan of each study. The other keys then cover all stages.

    Example:
        After the example of `run_study`:

        >>> import shoptune
        >>> plan: shoptune.Plan = shoptune.plan_study("tiny.toml")
        >>> plan["kind"], plan["finished"] == plan["runs"]
        ('tune', True)
    """

    study: str
    kind: str
    instances: int
    runs: int
    runs_known: bool
    finished: int
    cpus: int
    usable_cores: int
    cpu_seconds: float | None
    seconds: float | None
    notes: list[str]
    warnings: list[str]
    stages: NotRequired[list["Plan"]]


class Planned(NamedTuple):
    """A plan, and the study's winner if the ledger holds all its runs."""

    plan: Plan
    winner: Params | None


def plan_one(study: Study, workspace: Workspace, cores: int) -> Planned:
    """Counts what `workspace` lacks of `study`, and estimates its time on so many `cores`."""
    _check_operators(study)
    kind = kind_of(study)
    with open_ledger(workspace) if workspace.ledger.exists() else nullcontext() as ledger:
        study = kind.building_on(with_frozen_boxes(study, LedgerPast(ledger)), LedgerPast(ledger))
    runs = kind.count_runs(study)
    finished = 0
    winner = None
    is_done = False
    allowance = kind.allowance(study)
    search_seconds = allowance.max_seconds
    warnings = cautions(study) + kind.design_cautions(study) + design_warnings(study.definition)
    try:
        demands_of(study).check_this_machine(cores)
    except InputError as error:
        warnings.append(f"It will be refused here: {error}.")
    if workspace.ledger.exists():
        with open_ledger(workspace) as ledger:
            warnings += name_cautions(ledger, study) + restart_cautions(ledger, study)
            warnings += edit_cautions(ledger, study, workspace) + reading_cautions(ledger, study)
            recorder = Recorder(ledger, study.name, study.criterion)
            timekeeper = Timekeeper(study, recorder, now=lambda: 0.0)
            search_seconds = timekeeper.seconds_left()
            rehearsal = _Rehearsal(recorder.finished, timekeeper.clock)
            with suppress(_UnknownError):
                if best := kind.conduct(study, rehearsal).get("best"):
                    winner = best["params"]
                runs = rehearsal.answered
                is_done = True
        finished = rehearsal.answered

    usable = kind.usable_cores(study)
    each_run = fmean(solver.cores for solver in study.definition.solvers)  # its cores
    busy = min(max(1, cores // each_run), usable)
    is_own = not all(contender.solver.built_in for contender in study.contenders)
    is_open = allowance.is_open_ended and (bool(allowance.max_time) or (is_own and not study.budgets[0].limit.seconds))
    if search_seconds is not None and not is_done:
        runs, cost = _within_time(study, allowance, finished, search_seconds * busy)
    elif allowance.max_time and not is_done:
        runs = max(runs, finished + 1)
        cost = None if finished else allowance.max_time
    else:
        each = _mean_seconds(study) if finished < runs else 0.0
        cost = None if each is None else (runs - finished) * (each + _OVERHEAD_SECONDS)
    plan = Plan(
        study=study.name,
        kind=study.kind,
        instances=len(study.all_instances),
        runs=runs,
        runs_known=is_done or not is_open,
        finished=finished,
        cpus=cores,
        usable_cores=usable,
        cpu_seconds=cost and round(cost * each_run, 1),
        seconds=cost and round(cost / busy + _START_SECONDS),
        notes=[f"The search takes {what_is_taken(lesson)}." for lesson in study.lessons if lesson.runs],
        warnings=warnings,
    )
    return Planned(plan, winner)


def _within_time(study: Study, allowance: Allowance, finished: int, cpu_seconds: float) -> tuple[int, float | None]:
    """All runs, and the CPU time of the missing ones, if the search of `study` has so many `cpu_seconds` left."""
    afterwards = allowance.runs_afterwards
    counted = kind_of(study).count_runs(study)
    each = _mean_seconds(study)
    if each is None:
        is_known = allowance.is_open_ended and not afterwards
        return max(counted, finished + 1), cpu_seconds if is_known else None
    each += _OVERHEAD_SECONDS
    runs = finished + int(cpu_seconds / each) + afterwards
    most = allowance.most_runs + afterwards
    runs = max(counted, min(runs, most)) if allowance.is_open_ended else min(counted, runs)
    return runs, (runs - finished) * each


class _UnknownError(Exception):
    """The ledger lacks a run that the study waits for."""


class _Rehearsal:
    """A runner that follows a study for as long as the ledger has its answers."""

    def __init__(self, finished: Callable[[str], Outcome | None], clock: SearchClock) -> None:
        self.clock = clock
        self._finished = finished
        self.submitted = self.answered = 0

    def submit(self, request: RunRequest, slot: Slot) -> None:
        self.submitted += 1
        self.answered += self._finished(request.key) is not None

    def outcome(self, request: RunRequest) -> Outcome:
        if outcome := self._finished(request.key):
            return outcome
        raise _UnknownError

    def drain(self) -> None:
        if self.answered < self.submitted:
            raise _UnknownError

    def freeze_reference(self, instance_name: str, value: float) -> None:
        pass

    def earlier_trials(self, origin: str) -> list[tuple[int, Params]]:
        return []

    def record_incumbents(self, incumbents: list[Incumbent], importances: object) -> None:
        pass

    def record_trial(self, trial: TrialRecord) -> None:
        pass


def _sample(study: Study, most: int) -> list[AnyInstance]:
    """Of its instances, spread over their sizes."""
    by_size = sorted(study.all_instances, key=study.criterion.problem.size)
    count = min(most, len(by_size))
    return [by_size[(2 * index + 1) * len(by_size) // (2 * count)] for index in range(count)]


def _check_operators(study: Study) -> None:
    """Gives each variant some brief runs in the checked mode, and raises the first mistake in a user's operator."""
    variants = {each.solver.version: each for each in study.contenders + study.baselines if each.solver.base}
    if variants:
        labels = ", ".join(contender.label for contender in variants.values())
        logging.getLogger("shoptune").warning("Checking the operators of %s.", labels)
    with SolverProcesses(echo=True) as processes:
        for contender, instance in product(variants.values(), _sample(study, _CHECKED_INSTANCES)):
            solver = contender.solver
            params = busy_params(solver, contender.params)
            needs = replace(solver.needs, timeout=_CHECKING_LIMIT, is_timed=False)
            task: Task[Any] = Task(
                instance, params, _CHECKING_BUDGET, 1, (), contender.objective, needs, is_checking=True
            )
            try:
                solve_checked(solver, task, processes)
            except ShoptuneError as error:
                raise InputError(f"{contender.label} fails on {instance.name}: {error}") from None


def _mean_seconds(study: Study) -> float | None:
    sample = _sample(study, _SAMPLED_INSTANCES)
    times = [_seconds(c, instance, given) for given in study.budgets for c in study.contenders for instance in sample]
    return None if None in times else fmean(time for time in times if time is not None)


def _seconds(contender: Contender, instance: AnyInstance, given: StudyBudget) -> float | None:
    contender = given.time_of or contender
    budget = given.limit
    if budget.seconds or not contender.solver.built_in:
        return budget.seconds
    wanted = budget.as_dict()[budget.unit]
    tried = min(wanted, _PROBE[budget.unit])
    task: Task[Any] = Task(
        instance, contender.params, stored_budget({budget.unit: tried}), seed=1, objective=contender.objective
    )
    return contender.solver.solve(task).seconds * wanted / tried
