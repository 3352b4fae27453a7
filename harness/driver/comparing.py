"""From the ledgers of several studies to the data of one report."""

import json
import os
import shlex
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from harness.driver.edits import PREVIOUS, variant_of
from instances.errors import InputError, quote
from instances.interface import AnyInstance
from solver.budget import NO_BUDGET, Budget
from solver.needs import time_mark_of
from solver.results import Result
from solver.schedules.rows import Point
from studies.analysis.external.merging import SIDE, judge_merged, merge
from studies.analysis.external.sides import Side
from studies.kinds.registry import DEFAULT_KIND, KINDS, kind_of
from studies.protocol import TIMING
from studies.report.content import ReportData
from tracking.ledger.connection import open_ledger, transaction
from tracking.ledger.expressions import pursued_objective
from tracking.ledger.frames import instance_factors, runs_frame
from tracking.ledger.history import RunGroup, of_version, previous, run_groups
from tracking.ledger.reader import StudyRecords
from tracking.records.definition import StoredBudget, StoredSolver, StoredStudy
from tracking.workspace import Workspace


class Source(NamedTuple):
    """A study as `compare` takes it: [WORKSPACE/]NAME[@VERSION]."""

    title: str
    workspace: Path
    name: str
    version: str | None

    @classmethod
    def parse(cls, text: str, workspace: Path) -> "Source":
        """Without a folder in `text`, the study is in `workspace`. No study has a slash or an @ in its name."""
        folder, last = os.path.split(text)
        name, at, version = last.partition("@")
        return cls(text, Workspace(folder or workspace).folder, name, version if at else None)


@contextmanager
def comparison_data(sources: Sequence[Source]) -> Iterator[ReportData]:
    """The `sources` as one benchmark. A single one meets its previous version. The ledgers stay open in the block."""
    is_alone = len(sources) == 1
    if is_alone:
        sources = _with_counterpart(sources[0])
    with ExitStack() as stack:
        ledgers = {}
        for folder in dict.fromkeys(source.workspace for source in sources):
            ledgers[folder] = stack.enter_context(open_ledger(Workspace(folder)))
            stack.enter_context(transaction(ledgers[folder], "DEFERRED"))
        records = [StudyRecords(ledgers[source.workspace], source.name) for source in sources]
        sides = [_side(source, own) for source, own in zip(sources, records, strict=True)]
        if is_alone:
            sides[0] = _only_edited(*sides)
        merged = merge(sides, DEFAULT_KIND)
        study = StoredStudy(
            name=" vs ".join(side.title for side in sides),
            definition=merged.definition,
            planned=len(merged.runs),
            text=shlex.join(["shoptune", "compare", *(side.title for side in sides)]),
            updated=max(side.study.updated for side in sides),
            host=sides[0].study.host,
        )
        conclusions = judge_merged(merged)
        archive = _Archives(records, merged.runs, merged.definition.instances)
        factors = instance_factors(merged.definition, archive.instance)
        yield ReportData(
            study,
            KINDS[DEFAULT_KIND],
            conclusions,
            merged.runs,
            pd.DataFrame(),
            archive,
            cautions=merged.warnings,
            factors=factors,
        )


class _Archives:
    """Fetches each run's curve and result from the ledger that it came from."""

    def __init__(self, records: list[StudyRecords], runs: pd.DataFrame, digests: dict[str, str]) -> None:
        self._first = records[0]
        self._digests = digests
        # One key may have another result in each workspace. The best comes last and stands, since it may be drawn.
        ordered = runs.sort_values("value", ascending=False, na_position="first")
        self._homes = {key: records[side] for key, side in zip(ordered["key"], ordered[SIDE], strict=True)}

    def instance(self, name: str) -> AnyInstance:
        stored = self._first.study().definition.all_instances
        return self._first.instance(next(own for own, digest in stored.items() if digest == self._digests[name]))

    def curve(self, key: str) -> list[Point]:
        return self._homes[key].curve(key)

    def result(self, key: str) -> Result:
        return self._homes[key].result(key)


def _with_counterpart(source: Source) -> list[Source]:
    """The study as it is now, and as it was."""
    if source.version is None:
        return [source, source._replace(title=f"{source.title}@{PREVIOUS}", version=PREVIOUS)]
    return [source._replace(title=source.title.removesuffix(f"@{source.version}"), version=None), source]


def _only_edited(now: Side, before: Side) -> Side:
    """Solvers that stayed as they were would only weaken the test of the change."""
    edited = tuple(solver for solver in now.solvers if solver.label in {old.label for old in before.solvers})
    if len(edited) < len(before.solvers):  # one was renamed or replaced, and any may be its successor
        return now
    return replace(now, solvers=edited, reported=())


def _side(source: Source, records: StudyRecords) -> Side:
    study = records.study()
    study = replace(study, state=Workspace(source.workspace).true_state(study.name, study.state))
    groups = _groups(source, records, study)
    runs = runs_frame(records, [row for group in groups for row in group.ids])
    if kind_of(study.definition).calibrates:
        runs = _test_runs(runs, study)
    runs = runs.reset_index(drop=True)
    is_earlier = not any(group.is_current for group in groups)
    digests = {group.instance: group.digest for group in groups}
    order = dict.fromkeys([*study.definition.all_instances, *digests])
    return Side(
        title=source.title,
        study=study,
        runs=runs,
        solvers=_solvers(study, groups, runs),
        budgets=_budgets(study, runs),
        digests={name: digests[name] for name in order if name in digests},
        reported=study.definition.reported if source.version is None else (),
        is_earlier=is_earlier,
    )


def _groups(source: Source, records: StudyRecords, study: StoredStudy) -> list[RunGroup]:
    """The rows that `source` stands for."""
    definition = study.definition
    kind = kind_of(definition)
    stages = kind.compared_stages(definition)
    if not stages:
        raise InputError(f"{source.title}: it has no test_instances, and only the runs on those can be compared")
    groups = run_groups(records, stages, None if kind.calibrates else TIMING)
    if source.version is None:
        if current := [group for group in groups if group.is_current]:
            return current
        raise InputError(f"{source.title}: it has no runs to compare yet; run it to its end first")
    if source.version != PREVIOUS:
        return of_version(groups, _whole_version(source, groups))
    if earlier := previous(groups, [variant_of(solver) for solver in definition.all_solvers]):
        return earlier
    raise InputError(
        f"{source.name} has no previous version: it has not run again after an edit of a solver. "
        "To compare it with another study, name both"
    )


def _whole_version(source: Source, groups: list[RunGroup]) -> str:
    """The start of a version is enough."""
    assert source.version is not None
    known = {group.variant.version: group.label for group in groups}
    if source.version in known:
        return source.version
    fitting = [version for version in known if version.startswith(source.version)]
    if source.version and len(fitting) == 1:
        return fitting[0]
    cause = "several versions start with" if source.version and fitting else "it has no version"
    choices = ", ".join([PREVIOUS, *(f"{version} (of {label})" for version, label in known.items())])
    raise InputError(f"{source.name}: {cause} {quote(source.version)}; choose from {choices}")


def _test_runs(runs: pd.DataFrame, study: StoredStudy) -> pd.DataFrame:
    """Under the name of their budget, and without the candidates that were passed over for a failed run."""
    passed_over = runs.loc[runs["status"] != "ok", "trial"].dropna()
    runs = runs[~runs["trial"].isin(passed_over)]
    budget = study.definition.budgets[0]
    return runs.assign(stage=budget.name if budget.time_of else runs["budget"])


def _solvers(study: StoredStudy, groups: list[RunGroup], runs: pd.DataFrame) -> tuple[StoredSolver, ...]:
    programs = {solver.name: solver.program for solver in study.definition.all_solvers}
    by_label = {group.label: group for group in sorted(groups, key=lambda group: group.checked)}
    solvers = []
    for label in runs["solver"].unique():
        name, version, params, pursued = by_label[label].variant
        if time_mark_of(version) != study.definition.criterion.limits.time_mark:
            raise InputError(
                f"{study.name}: the earlier runs of {label} had another time limit, or were not timed. "
                "They cannot be scored by the study's present rule"
            )
        objective = pursued_objective(pursued)
        program = programs.get(name, {})
        solvers.append(
            StoredSolver(label, name, version, program, json.loads(params), objective, by_label[label].checked)
        )
    return tuple(solvers)


def _budgets(study: StoredStudy, runs: pd.DataFrame) -> tuple[StoredBudget, ...]:
    """An earlier version may have had others than the study has now."""
    declared = {budget.name: budget for budget in study.definition.budgets}
    return tuple(
        declared.get(run.stage) or StoredBudget(run.stage, _limit(run.budget_unit, run.budget_amount))
        for run in runs.drop_duplicates("stage").itertuples()
    )


def _limit(unit: Any, amount: Any) -> Budget:
    return NO_BUDGET if pd.isna(unit) else Budget(**{unit: amount})
