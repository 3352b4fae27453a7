"""A real MLflow server with users. The editor has the permission EDIT, and so can neither delete nor restore a run."""

import signal
import time
from contextlib import closing

import pytest
from ledgers import Scribe, mlflow_server
from processes import Driver
from support import assert_mirrored, mlflow_client, mlflow_runs, shoptune, wait_for, write_study

import harness
from solver.keys import stable_hash
from tracking.ledger.reader import StudyRecords
from tracking.records.overview import Course, Overview, Standing

PASSWORD = "long-enough-password"
SETTINGS = """[mlflow]
default_permission = READ
database_uri = sqlite:///users.db
admin_username = admin
authorization_function = mlflow.server.auth:authenticate_request_basic_auth
auth_cache_ttl_seconds = 600
"""
NAP = """[[solvers]]
name = "NAME"
command = ["sh", "-c", "sleep 0.4; echo Cmax 1000", "{instance}"]
result = 'Cmax ([0-9]+)'
"""
STUDY = 'instances = ["gen-2x2-1"]\nrepeats = 12\nbudget.evaluations = 1\n' + NAP.replace("NAME", "first")
SECOND_SOLVER = NAP.replace("NAME", "second").replace("1000", "1100")

pytestmark = pytest.mark.slow


class Team:
    """The addresses of the server, with the credentials of its `admin` and of its `editor`."""

    def __init__(self, port):
        from mlflow.server.auth.client import AuthServiceClient

        self.admin, self.editor = (f"http://{user}:{PASSWORD}@127.0.0.1:{port}" for user in ("admin", "editor"))
        self._users = AuthServiceClient(self.admin)
        self._users.create_user("editor", PASSWORD)

    def add_experiment(self, name):
        experiment = mlflow_client(self.admin).create_experiment(name)
        self._users.grant_user_permission("editor", "experiment", experiment, "EDIT")
        return experiment

    def runs(self, experiment, kind):
        runs = mlflow_runs(self.admin, experiment, summaries=True)
        return [run for run in runs if run.data.tags["shoptune.kind"] == kind]


@pytest.fixture(scope="module")
def team(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    (folder / "auth.ini").write_text(SETTINGS)
    variables = {"MLFLOW_AUTH_CONFIG_PATH": "auth.ini", "MLFLOW_AUTH_ADMIN_PASSWORD": PASSWORD}
    variables["MLFLOW_FLASK_SERVER_SECRET_KEY"] = PASSWORD
    with mlflow_server(folder, "sqlite:///runs.db", "--app-name", "basic-auth", **variables) as port:
        yield Team(port)


def test_every_run_of_an_editor_arrives_through_a_kill_and_edits_and_no_date_is_false(team, tmp_path):
    team.add_experiment("study")
    began = time.time() * 1000
    write_study(tmp_path, STUDY + SECOND_SOLVER)
    with Driver(tmp_path, "--tracking-uri", team.editor, "--cpus", "1") as driver:
        wait_for(lambda: len(team.runs("study", "summary")) == 2)
        driver.descendants()
        driver.process.kill()
        driver.finish(-signal.SIGKILL)

    def run(text):
        write_study(tmp_path, text)
        assert "unsent" not in shoptune("run", "study.toml", "--tracking-uri", team.editor, cwd=tmp_path).stderr
        return harness.export("study", tmp_path / "shoptune-work")

    assert_mirrored(team.admin, "study", run(STUDY + SECOND_SOLVER))
    summaries = {summary.info.run_name: summary for summary in team.runs("study", "summary")}
    assert sorted(summaries) == ["first: 0.00%", "second: 10.00%"]
    assert summaries["second: 10.00%"].data.metrics == {"summary/mean_rpd": pytest.approx(10), "summary/rank": 2}
    assert not team.runs("study", "withdrawn")

    run(STUDY)
    assert [len(team.runs("study", kind)) for kind in ("run", "summary")] == [12, 1]
    assert {withdrawn.info.status for withdrawn in team.runs("study", "withdrawn")} == {"KILLED"}
    run(STUDY + SECOND_SOLVER)
    assert [single.info.status for single in team.runs("study", "run")] == ["FINISHED"] * 24

    client = mlflow_client(team.admin)
    for held in mlflow_runs(team.admin, "study", summaries=True):
        points = client.get_metric_history(held.info.run_id, "summary/mean_rpd")
        dates = [held.info.start_time, held.info.end_time, *(point.timestamp for point in points)]
        assert began <= min(dates) <= max(dates) <= time.time() * 1000


def test_an_editor_mends_what_release_0_2_left_and_what_the_owner_deleted(team, tmp_path):
    experiment = team.add_experiment("old")
    overview = Overview(standings=[Standing("a", 1.0, 1, 0, "1 s", rank=1)], courses=[Course("a", "1 s", [(4, 1.0)])])
    with closing(Scribe(tmp_path, "old")) as scribe:
        scribe.solve(range(4))
        scribe.recorder.end("finished", {}, lambda: overview)
        study = StudyRecords(scribe.ledger, "old").study().uid
    tags = {"shoptune.id": "live", "shoptune.study": study, "shoptune.kind": "summary"}
    tags["shoptune.subject"] = stable_hash(("1 s", "a"))
    client = mlflow_client(team.admin)
    client.create_run(experiment, int(time.time() + 365 * 86400) * 1000, tags)

    def sync():
        return shoptune("sync", "--workspace", tmp_path, "--tracking-uri", team.editor).stderr

    assert "Ask the owner of the experiment to delete them" in sync()
    assert [run.info.run_name for run in team.runs("old", "withdrawn")] == ["outdated summary"]
    assert [run.info.run_name for run in team.runs("old", "summary")] == ["a: 1.00%"]
    client.delete_run(team.runs("old", "run")[0].info.run_id)
    assert "Ask the owner" not in sync()
    assert len(team.runs("old", "run")) == 4

    said = shoptune("sync", "--workspace", tmp_path, code=1).stderr  # it remembers the server, but no credentials
    assert "Give your credentials in MLFLOW_TRACKING_USERNAME" in said
    assert "MlflowException" not in said
