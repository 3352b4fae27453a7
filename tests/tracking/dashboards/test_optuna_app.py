"""optuna-dashboard gives the report's answers, and says how to read them."""

import threading
from wsgiref.simple_server import make_server

import optuna
import optuna_dashboard
import pytest
from browser import open_page
from ledgers import SEARCH, Scribe

from tracking.dashboards.optuna_app import _ThreadedServer, application
from tracking.ledger.overviews import StoredOverview, write_overview
from tracking.ledger.reader import StudyRecords
from tracking.mirror.optuna_copy import OptunaCopy
from tracking.mirror.target import sqlite_uri
from tracking.records.overview import Incumbent, Overview, TrialRecord
from tracking.workspace import Workspace

MEANS = [9.0, 1.0, 3.0, 6.0, 3.0, 3.0, None]  # trial 1 was lucky
WINNER = {"trial": 4, "solver": "ga", "params": {"kind": "a"}}


class Search(Scribe):
    """A search whose trials have each met only some instances."""

    def __init__(self, folder):
        super().__init__(folder)
        self.uri = sqlite_uri(Workspace(folder).optuna)
        self.recorder.begin("", "", SEARCH, [], 0)
        for number, mean in enumerate(MEANS):
            state = "failed" if mean is None else "dropped"
            self.recorder.record_trial(TrialRecord(number, {"kind": "ab"[number % 2]}, "sampler", state, mean, 1))
        self.recorder.flush()
        self.records = StudyRecords(self.ledger, "study")
        self.copy = OptunaCopy(Workspace(folder), self.records)

    def lead(self, *trials):
        incumbents = [Incumbent(trial, {}, 8.0 - step, 10 * (step + 1)) for step, trial in enumerate(trials)]
        write_overview(self.ledger, self.records.id, StoredOverview(Overview(incumbents=incumbents), 0))
        return self.copied()

    def finish(self, importances):
        self.recorder.end("finished", {"best": WINNER, "importances": importances})
        return self.copied()

    def copied(self):
        self.copy.update()
        return optuna.load_study(study_name="study", storage=self.uri)


@pytest.fixture
def search(tmp_path):
    with Search(tmp_path) as search:
        yield search


def test_the_best_trial_is_the_incumbent_and_then_the_winner(search):
    ended = [trial.datetime_complete for trial in search.lead(0).trials]
    assert search.copied().best_trial.number == 0
    study = search.lead(0, 3, 99)
    assert study.best_trial.number == 3
    assert "before trial 99, which is not shown yet" in study.user_attrs["best trial"]

    study = search.finish({})
    assert study.best_trial.number == 4
    assert [trial.value for trial in study.trials] == MEANS
    assert [trial.number for trial in study.trials if trial.state.name == "PRUNED"] == [1, 2]
    assert [trial.datetime_complete for trial in study.trials] == ended
    assert study.trials[4].user_attrs["state_in_report"] == "dropped"
    note = optuna_dashboard.get_note(study)
    assert "Trial 4 is the report's winner" in note
    assert "No parameter's effect stands out from noise," in note


def test_an_edited_note_is_kept(search):
    optuna_dashboard.save_note(search.lead(0), "mine")
    assert optuna_dashboard.get_note(search.finish({})) == "mine"


@pytest.mark.slow
def test_the_page_shows_the_winner_and_the_importances_of_the_report(search):
    search.lead(0, 3)
    with make_server("127.0.0.1", 0, application(search.uri), _ThreadedServer) as server, open_page() as page:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        root = f"http://127.0.0.1:{server.server_port}"
        assert page.request.get(f"{root}/api/studies/1/param_importances").json() == {"param_importances": [[]]}
        search.finish({"kind": 0.73})
        page.goto(f"{root}/dashboard/studies/1")
        for text in ("Best Trial (number=4)", "0.73", "The incumbent: the best", "Trial 4 is the report's winner."):
            page.get_by_text(text).first.wait_for()
        server.shutdown()
