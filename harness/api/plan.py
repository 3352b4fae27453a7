"""What a study would cost, without running it or touching its workspace."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from statistics import fmean
from typing import Any

from harness.defaults import WORKSPACE
from harness.driver.restart import restart_cautions
from harness.driver.shared_runs import name_cautions
from instances.model import Instance
from solver.budget import Budget
from solver.host.cpus import usable_cpus
from solver.interface import Task
from solver.parameters.ranges import Params
from solver.runs import Outcome, RunRequest
from studies.analysis.summary import design_warnings
from studies.file.stages import StudyFileStages
from studies.kinds.registry import cautions, conduct, count_runs, design_cautions, usable_cores
from studies.protocol import Slot, TrialRecord
from studies.study import Allowance, Contender, Study
from tracking.ledger.connection import open_ledger
from tracking.ledger.writer import Recorder
from tracking.workspace import Workspace

_OVERHEAD_SECONDS = 0.002  # of a core for each run: checking, the ledger and MLflow
_START_SECONDS = 10.0
_SAMPLED_INSTANCES = 8
_PROBE = {"evaluations": 4000, "generations": 4}


def plan_study(study: str | Path, workspace: str | Path = WORKSPACE, *, cpus: int | None = None) -> dict[str, Any]:
    """Counts the runs, and estimates those still to do from short trial runs. A user's solver is not tried."""
    file, place, plans = StudyFileStages(study), Workspace(workspace), []
    winners: dict[str, Params] = {}
    instances, guessed = set(), False
    for loaded in file.studies(winners):
        plans.append(_plan(loaded, place, cpus or usable_cpus(), winners))
        instances |= {instance.digest for instance in loaded.all_instances}
        guessed |= bool(loaded.stage and set(loaded.stage.sources) - winners.keys())
    main = next(plan for plan in plans if plan["study"] == file.name)
    if not loaded.stage:
        return main
    whole = main | {"instances": len(instances), "usable_cores": max(plan["usable_cores"] for plan in plans)}
    for key in ("runs", "finished", "cpu_seconds", "seconds"):
        values = [plan[key] for plan in plans]
        whole[key] = None if None in values else round(sum(values), 1)
    warnings = [f"{plan['study']}: {warning}" for plan in plans for warning in plan["warnings"]]
    if guessed and whole["seconds"] is not None:
        warnings.append("The time is rough: starting values stand in for the winners that are still to be found.")
    return whole | {"warnings": warnings, "stages": plans}


def _plan(loaded: Study, place: Workspace, cores: int, winners: dict[str, Params]) -> dict[str, Any]:
    """If the ledger holds the whole study, its winner joins `winners`."""
    total, done, usable = count_runs(loaded), 0, usable_cores(loaded)
    warnings = cautions(loaded) + design_cautions(loaded) + design_warnings(loaded.describe())
    if place.ledger.exists():
        with open_ledger(place) as ledger:
            warnings += name_cautions(ledger, loaded) + restart_cautions(ledger, loaded)
            rehearsal = _Rehearsal(Recorder(ledger, loaded.name, loaded.objective).finished)
            with suppress(_UnknownError):
                if best := conduct(loaded, rehearsal).get("best"):
                    winners[loaded.name] = best["params"]
                total = rehearsal.answered
        done = rehearsal.answered
    each = _mean_seconds(loaded) if done < total else 0.0
    cost = None if each is None else (total - done) * (each + _OVERHEAD_SECONDS)
    return {
        "study": loaded.name,
        "kind": loaded.kind,
        "instances": len(loaded.all_instances),
        "runs": total,
        "finished": done,
        "cpus": cores,
        "usable_cores": usable,
        "cpu_seconds": cost and round(cost, 1),
        "seconds": cost and round(cost / min(cores, usable) + _START_SECONDS),
        "warnings": warnings,
    }


class _UnknownError(Exception):
    pass


class _Rehearsal:
    """A runner that follows a study for as long as the ledger has its answers."""

    def __init__(self, finished: Callable[[str], Outcome | None]) -> None:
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

    def record_trial(self, trial: TrialRecord) -> None:
        pass


def _mean_seconds(study: Study) -> float | None:
    by_size = sorted(study.all_instances, key=lambda instance: instance.operations)
    count = min(_SAMPLED_INSTANCES, len(by_size))
    sample = [by_size[(2 * index + 1) * len(by_size) // (2 * count)] for index in range(count)]
    times = [
        _seconds(c, instance, allowance)
        for allowance in study.allowances
        for c in study.contenders
        for instance in sample
    ]
    return None if None in times else fmean(time for time in times if time is not None)


def _seconds(contender: Contender, instance: Instance, allowance: Allowance) -> float | None:
    contender, budget = allowance.time_of or contender, allowance.budget
    if budget.seconds or not contender.solver.built_in:
        return budget.seconds
    wanted = budget.as_dict()[budget.unit]
    tried = min(wanted, _PROBE[budget.unit])
    task = Task(instance, contender.params, Budget(**{budget.unit: tried}), seed=1, objective=contender.objective)  # type: ignore[arg-type]
    return contender.solver.solve(task).seconds * wanted / tried
