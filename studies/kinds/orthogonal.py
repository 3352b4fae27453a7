"""Calibration by the L25 orthogonal table, as in the article."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from solver.criterion import Score
from solver.parameters.conditions import broken_rule
from solver.parameters.ranges import Parameter
from studies.analysis.live.standings import CombinationTally, Tally
from studies.keys import StudyKeys
from studies.kinds.calibration import Calibration, without_params
from studies.kinds.ranges import table_levels
from studies.protocol import CONFIRM, TABLE, Runner
from studies.requests import Pending, Requests, ended_trial, pairs_of
from studies.study import Study
from studies.tuning.holdout import Candidate, try_on_unseen
from studies.tuning.l25 import ROWS, analyse, table_rows
from tracking.records.conclusions import Conclusions
from tracking.records.definition import Definition
from tracking.records.overview import TrialRecord

_PATIENCE = 6  # rows


class Orthogonal(Calibration):
    """Runs the table's 25 rows, and then the best level of each factor, to confirm them."""

    name = "orthogonal"
    keys = (*Calibration.keys, "orthogonal")
    method = "The table"

    def read(self, study: Study, keys: StudyKeys) -> Study:
        return replace(study, levels=table_levels(keys, study.contenders[0]))

    def starting_from(
        self, keys: dict[str, Any], inherited: Sequence[str], declared: Mapping[str, Parameter]
    ) -> dict[str, Any]:
        match keys:
            case {"orthogonal": {"levels": dict(levels)}}:
                factors = list(levels)
            case _:
                factors = [name for name in declared if declared[name].levels] or list(declared)
        return without_params(keys, set(inherited) & set(factors))

    def count_training_runs(self, study: Study) -> int:
        return (ROWS + 1) * _runs_of_a_row(study)

    def usable_cores(self, study: Study) -> int:
        return ROWS * _runs_of_a_row(study)

    def patience(self, study: Study) -> int:
        return _PATIENCE * _runs_of_a_row(study)

    def tally(self, definition: Definition) -> Tally:
        return CombinationTally(definition, [TABLE, CONFIRM])

    def conduct(self, study: Study, runner: Runner) -> Conclusions:
        requests = Requests(study, runner, study.budgets[0])
        rows = _run_rows(requests)
        ranked = sorted((row for row in rows if row.state == "complete"), key=lambda row: row.mean_rpd or 0)
        if not ranked:
            return try_on_unseen(requests, [], "table", self.method)

        table = analyse(study.levels, [row.mean_rpd for row in rows])
        confirming = TrialRecord(ROWS, {name: table["best"][name] for name in study.levels}, "table best")
        contender = study.contenders[0].variant(confirming.params)
        if not broken_rule(contender.solver.forbidden, contender.params, contender.solver.parameters):
            confirming = _finish(requests, confirming, _start(requests, confirming, CONFIRM))
        table["confirmed"] = confirming.mean_rpd

        complete = [trial for trial in (confirming, *ranked) if trial.state == "complete"]
        candidates = [Candidate(trial.number, trial.params, trial.mean_rpd) for trial in complete]
        summary = try_on_unseen(requests, candidates, "table", self.method)
        summary["notes"] += _notes(study.criterion.score, confirming, ranked[0], failed=ROWS - len(ranked))
        summary["table"] = table
        return summary


def _runs_of_a_row(study: Study) -> int:
    return len(study.instances) * study.repeats


def _run_rows(requests: Requests) -> list[TrialRecord]:
    rows = [TrialRecord(number, params, "table") for number, params in enumerate(table_rows(requests.study.levels))]
    started = [_start(requests, row, TABLE) for row in rows]
    requests.freeze_references(started)
    return [_finish(requests, row, pending) for row, pending in zip(rows, started, strict=True)]


def _start(requests: Requests, trial: TrialRecord, stage: str) -> Pending:
    study = requests.study
    requests.runner.record_trial(trial)
    pairs = pairs_of(study.instances, range(study.repeats))
    return requests.submit(study.contenders[0].variant(trial.params), pairs, stage, trial.number)


def _finish(requests: Requests, trial: TrialRecord, pending: Pending) -> TrialRecord:
    requests.freeze_references([pending])
    # Where every row is infeasible, none is frozen. That instance must not drown the others in the means.
    references = np.array([requests.references.get(one.name, sys.float_info.max) for one in requests.study.instances])
    trial = ended_trial(requests.study.criterion.score, trial, len(pending), requests.mean_costs(pending), references)
    requests.runner.record_trial(trial)
    return trial


def _notes(score: Score, confirming: TrialRecord, best_row: TrialRecord, failed: int) -> list[str]:
    notes = []
    if failed:
        notes.append(f"{failed} rows had a failed run; the response table counts them as the worst row.")
    if not confirming.runs:
        notes.append("The predicted best levels are a forbidden combination, so the best row is recommended.")
    elif confirming.mean_rpd is None:
        notes.append("The predicted best levels failed their confirming run, so the best row is recommended.")
    elif best_row.mean_rpd is not None and best_row.mean_rpd < confirming.mean_rpd:
        notes.append(
            f"Row {best_row.number} ({score.text(best_row.mean_rpd)}) beat the predicted best levels "
            f"({score.text(confirming.mean_rpd)}): the factors interact, or the difference is noise."
        )
    return notes
