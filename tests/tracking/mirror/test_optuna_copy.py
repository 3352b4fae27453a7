"""The copy in optuna.db follows trials that change after they have ended."""

import optuna
from ledgers import SEARCH, Scribe

from tracking.ledger.reader import StudyRecords
from tracking.mirror.optuna_copy import OptunaCopy
from tracking.mirror.target import sqlite_uri
from tracking.records.overview import TrialRecord
from tracking.workspace import Workspace


def test_a_trial_is_corrected_in_place_unless_it_loses_its_value(tmp_path):
    workspace = Workspace(tmp_path / "50%" / "a%41?#")

    def copied(*trial):
        scribe.recorder.record_trial(TrialRecord(trial[0], {"kind": "a"}, "sampler", *trial[1:]))
        scribe.recorder.flush()
        OptunaCopy(workspace, StudyRecords(scribe.ledger, "study")).update()
        return optuna.load_study(study_name="study", storage=sqlite_uri(workspace.optuna))

    def values(study):
        return [(trial.state.name, trial.value, trial.user_attrs["runs"]) for trial in study.trials]

    with Scribe(workspace.folder) as scribe:
        scribe.recorder.begin("", "", SEARCH, [], 0)
        copied(0, "complete", 4.0, 1)
        copied(1, "failed", None, 1).set_user_attr("note", "mine")
        copied(0, "dropped", 5.0, 2)
        study = copied(1, "complete", 3.0, 2)
        assert values(study) == [("PRUNED", 5.0, 2), ("COMPLETE", 3.0, 2)]
        assert study.user_attrs["note"] == "mine"
        assert values(copied(0, "failed", None, 3)) == [("FAIL", None, 3), ("COMPLETE", 3.0, 2)]
    assert [path.name for path in tmp_path.glob("*/*")] == ["a%41?#"]
