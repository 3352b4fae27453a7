"""What the recorder writes, and what that costs."""

import pandas as pd
import pytest
from ledgers import SHOP, Scribe
from support import main_value

import harness
from solver.budget import Budget
from solver.registry import BUILT_IN
from solver.results import Result
from solver.runs import RunRequest
from studies.analysis.summary import best_runs, solver_summary
from tracking.ledger.frames import brief_frame, runs_frame
from tracking.ledger.reader import Changes, StudyRecords
from tracking.ledger.recording.study_row import StudyRow
from tracking.ledger.writer import SolvedRun
from tracking.records.overview import TrialRecord


def test_trials_wait_for_the_next_write_and_keep_their_last_values(tmp_path):
    with Scribe(tmp_path, trials=True) as scribe:
        statements = []
        scribe.ledger.set_trace_callback(statements.append)
        for state, mean_rpd, runs in [("running", None, 0), ("complete", 2.0, 1), ("running", None, 1)]:
            scribe.recorder.record_trial(TrialRecord(5, {"rate": 1}, "ablation", state, mean_rpd, runs))
        assert statements == []
        scribe.solve([0])
        assert harness.trials("study", tmp_path)["mean_rpd"].tolist() == [0, 2]
        scribe.recorder.record_trial(TrialRecord(5, {"rate": 1}, "ablation", "complete", 1.5, 4))
        scribe.recorder.record_trial(
            TrialRecord(0, {"rate": 9}, "surface", "dropped", 7.0, 1)
        )  # another under the same number
        scribe.end()
    trials = harness.trials("study", tmp_path)
    assert trials[["origin", "mean_rpd", "runs"]].values.tolist() == [["surface", 7, 1], ["ablation", 1.5, 4]]


def test_an_unchanged_study_changes_no_row_and_a_shorter_one_drops_the_rest(tmp_path):
    with Scribe(tmp_path, trials=True) as scribe:
        scribe.solve(range(9))
        scribe.end()
        records = StudyRecords(scribe.ledger, "study")
        before = records.study().change
        scribe.begin()
        scribe.solve(range(6))
        scribe.end()
        for table in ("runs", "trials"):
            changed = Changes(records, table, before).take(100, records.study().change)
            assert [row["standing"] for row in changed] == ["stale"] * 3
        scribe.begin()
        scribe.solve(range(3, 6))
        scribe.end()
    assert set(harness.export("study", tmp_path)["reference"]) == {103}


def test_a_write_that_is_interrupted_loses_no_trial_and_no_reference(tmp_path, monkeypatch):
    def interrupt(study, **columns):
        monkeypatch.undo()
        raise KeyboardInterrupt

    with Scribe(tmp_path, "first", trials=True) as scribe:
        scribe.solve(range(3))
    with Scribe(tmp_path, trials=True) as scribe:
        scribe.solve(range(3))  # answered from the ledger, so they wait
        monkeypatch.setattr(StudyRow, "update", interrupt)
        with pytest.raises(KeyboardInterrupt):
            scribe.recorder.flush()
        scribe.recorder.end("interrupted")
    assert harness.export("study", tmp_path)["reference"].tolist() == [100] * 3
    assert len(harness.trials("study", tmp_path)) == 3


def test_pages_of_changes_hold_every_row_once(tmp_path):
    with Scribe(tmp_path) as scribe:
        for numbers in (range(7), [7], range(8, 12)):
            scribe.solve(numbers)
        records = StudyRecords(scribe.ledger, "study")
        changes, last, repeats = Changes(records, "runs", 0), records.study().change, []
        while changes.complete_up_to < last:
            repeats += [row["repeat"] for row in changes.take(3, last)]
            assert records.unsent(changes.complete_up_to) >= 12 - len(repeats)
    assert repeats == list(range(12))


def test_the_brief_frame_gives_the_summary_and_the_best_runs_of_the_export(tmp_path):
    with Scribe(tmp_path) as scribe:
        scribe.solve([4, 2, 3], makespan=60.0)
        scribe.solve([0, 5])
        scribe.solve([1], error="no licence")
        records = StudyRecords(scribe.ledger, "study")
        brief, whole = brief_frame(records), runs_frame(records)
        best = runs_frame(records, best_runs(brief)["id"].tolist())
    assert best["run"].tolist() == best_runs(whole)["run"].tolist() == [whole["run"][2]]
    summary = solver_summary(brief)
    pd.testing.assert_frame_equal(summary, solver_summary(whole))
    assert summary[["runs", "failed", "mean_rpd"]].values.tolist() == [[6, 1, pytest.approx(100 * 85 / 60 / 5)]]


def test_the_frames_give_budgets_in_numbers_and_the_export_leaves_their_names_to_parameters(tmp_path):
    budgets = [Budget(seconds=0.123456789), Budget(generations=7), Budget(evaluations=10**15)]
    with Scribe(tmp_path) as scribe:
        records = StudyRecords(scribe.ledger, "study")
        assert runs_frame(records)["budget_amount"].empty
        for repeat, budget in enumerate(budgets):
            request = RunRequest(SHOP, BUILT_IN["ga"], {"budget_unit": "euro"}, budget, seed=0)
            row = scribe.recorder.row_for(request, "1000 evaluations", "ga", repeat, None)
            scribe.recorder.record([SolvedRun(request, Result({"makespan": 10.0}), [row])])
        brief = brief_frame(records)
        for runs in (brief, runs_frame(records), runs_frame(records, brief["id"].tolist())):
            assert runs["budget_unit"].dtype == "category"
            assert runs["budget_unit"].tolist() == ["seconds", "generations", "evaluations"]
            assert runs["budget_amount"].tolist() == [0.123456789, 7, 1e15]
    exported = harness.export("study", tmp_path)
    assert exported.filter(like="budget_").to_dict("list") == {"budget_unit": ["euro"] * 3}


def test_only_a_finished_study_without_failures_is_kept_whole_unasked(tmp_path):
    with Scribe(tmp_path) as scribe:
        for error, state, kept in [
            ("no licence", "finished", False),
            (None, "interrupted", False),
            (None, "finished", True),
        ]:
            scribe.solve(range(3), error=error)
            scribe.recorder.end(state, {})
            scribe.begin()
            assert scribe.recorder.claim_all() == kept
        scribe.end()
    assert len(harness.export("study", tmp_path)) == 3


def test_the_first_stored_result_stands_when_two_studies_solve_one_run_at_once(tmp_path):
    request = RunRequest(SHOP, BUILT_IN["ga"], {}, Budget(seconds=1), seed=0)
    with Scribe(tmp_path, "first") as first, Scribe(tmp_path, "second") as second:
        rows = [scribe.recorder.row_for(request, "1000 evaluations", "ga", 0, None) for scribe in (first, second)]
        assert second.recorder.claim(rows[1], failures_too=False) is None
        first.recorder.record([SolvedRun(request, Result({"makespan": 10.0}), rows[:1])])
        [outcome] = second.recorder.record([SolvedRun(request, Result({"makespan": 20.0}), rows[1:])])
    assert main_value(outcome) == 10
    assert [harness.export(study, tmp_path)["makespan"].item() for study in ("first", "second")] == [10, 10]
