"""Calibration by the L25 orthogonal table, as in the article."""

from statistics import fmean
from typing import Any

from solver.parameters.conditions import broken_rule
from studies.protocol import CONFIRM, TABLE, Runner, TrialRecord
from studies.requests import Pending, Requests, pairs_of
from studies.study import Study
from studies.tuning.holdout import Candidate, conclude
from studies.tuning.l25 import ROWS, analyse, table_rows


def run_orthogonal(study: Study, runner: Runner) -> dict[str, Any]:
    requests, contender = Requests(study, runner, study.allowances[0]), study.contenders[0]
    pairs = pairs_of(study.instances, range(study.repeats))

    def start(trial: TrialRecord, stage: str) -> Pending:
        runner.record_trial(trial)
        return requests.submit(contender.variant(trial.params), pairs, stage, trial.number)

    def finish(trial: TrialRecord, pending: Pending) -> TrialRecord:
        rpds = requests.rpds(pending)
        state, mean = ("complete", fmean(rpds.values())) if rpds else ("failed", None)
        trial = trial._replace(state=state, mean_rpd=mean, runs=len(pairs))
        runner.record_trial(trial)
        return trial

    rows = [TrialRecord(number, params, "table") for number, params in enumerate(table_rows(study.levels))]
    stage = [start(row, TABLE) for row in rows]
    requests.freeze_references(stage)
    rows = [finish(row, pending) for row, pending in zip(rows, stage, strict=True)]
    ranked = sorted((row for row in rows if row.state == "complete"), key=lambda row: row.mean_rpd or 0)
    if not ranked:
        return conclude(requests, [], "table")
    table = analyse(study.levels, [row.mean_rpd for row in rows])
    confirming = TrialRecord(ROWS, {name: table["best"][name] for name in study.levels}, "table best")
    if not broken_rule(contender.solver.forbidden, contender.variant(confirming.params).params):
        confirming = finish(confirming, start(confirming, CONFIRM))
    table["confirmed"] = confirming.mean_rpd
    candidates = [Candidate(trial.number, trial.params) for trial in (confirming, *ranked) if trial.state == "complete"]
    summary = conclude(requests, candidates, "table")
    summary["notes"] += _notes(confirming, ranked[0], failed=ROWS - len(ranked))
    return summary | {"table": table}


def _notes(confirming: TrialRecord, best_row: TrialRecord, failed: int) -> list[str]:
    notes = [f"{failed} rows had a failed run; the response table counts them as the worst row."] if failed else []
    if not confirming.runs:
        notes.append("The predicted best levels are a forbidden combination, so the best row is recommended.")
    elif confirming.mean_rpd is None:
        notes.append("The predicted best levels failed their confirming run, so the best row is recommended.")
    elif best_row.mean_rpd is not None and best_row.mean_rpd < confirming.mean_rpd:
        notes.append(
            f"Row {best_row.number} ({best_row.mean_rpd:.2f}%) beat the predicted best levels "
            f"({confirming.mean_rpd:.2f}%): the factors interact, or the difference is noise."
        )
    return notes
