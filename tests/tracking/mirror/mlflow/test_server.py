"""Mirroring to a real MLflow server on PostgreSQL, through a proxy that misbehaves."""

import base64
import http.client
import re
import shutil
import signal
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from browser import open_page
from ledgers import Scribe, mirror, mlflow_server, postgres
from processes import BENCHMARK, Driver, assert_undisturbed
from support import assert_mirrored, free_port, mlflow_client, mlflow_runs, shoptune, wait_for, write_study

import harness
from tracking.mirror.target import Target

PASSWORD = "s3cr3t-Pa55"
QUICK = BENCHMARK.replace("300000", "2000").replace("15", "5")


def forward(port, method, path, body=None, headers=None):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        connection.request(method, path, body, headers or {})
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()


@pytest.fixture(scope="module")
def database():
    with postgres() as uri:
        yield uri


@pytest.fixture(scope="module")
def server(tmp_path_factory, database):
    with mlflow_server(tmp_path_factory.mktemp("server"), database) as port:
        yield port


class Proxy(BaseHTTPRequestHandler):
    """Asks for the password. `server.fault(path, send)` may answer instead, with or without sending the request on."""

    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        headers = {"Content-Type": self.headers.get("Content-Type", "application/json")}

        def send():
            return forward(self.server.target, self.command, self.path, body, headers)

        known = self.headers["Authorization"] == "Basic " + base64.b64encode(f"tester:{PASSWORD}".encode()).decode()
        status, answer = (self.server.fault(self.path, send) or send()) if known else (401, b"who are you?")
        with suppress(OSError):
            self.send_response(status)
            self.send_header("Content-Length", str(len(answer)))
            self.end_headers()
            self.wfile.write(answer)

    do_POST = do_PUT = do_GET

    def log_message(self, *arguments):
        pass


@pytest.fixture
def proxy(server):
    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        proxy.target, proxy.fault = server, lambda path, send: None
        proxy.uri, proxy.direct = (
            f"http://tester:{PASSWORD}@127.0.0.1:{proxy.server_port}",
            f"http://127.0.0.1:{server}",
        )
        threading.Thread(target=proxy.serve_forever, args=(0.01,)).start()
        yield proxy
        proxy.shutdown()


@pytest.mark.slow
def test_concurrent_writers_and_a_server_that_is_slow_busy_and_loses_answers(tmp_path, proxy):
    calls = []

    def fault(path, send):
        calls.append(path)
        if path.endswith("runs/create") and calls.count(path) % 13 == 0:
            send()
            return 503, b"created, but you will not hear of it"
        if len(calls) % 41 == 0:
            return 429, b"slow down"
        time.sleep(1 if len(calls) % 50 == 0 else 0)

    proxy.fault = fault
    folders = [tmp_path / name for name in ("one", "two")]
    for folder, seed in zip(folders, "12", strict=True):
        folder.mkdir()
        write_study(folder, f'name = "shared"\nseed = {seed}\n' + QUICK)
    with (
        Driver(folders[0], "--tracking-uri", proxy.uri, "--cpus", "1") as one,
        Driver(folders[1], "--cpus", "1", env={"MLFLOW_TRACKING_URI": proxy.uri}) as two,
    ):
        assert "unsent" not in one.finish() + two.finish()
    held = [run.data for run in mlflow_runs(proxy.direct, "shared") if run.data.tags["shoptune.kind"] == "run"]
    exports = [harness.export("shared", folder / "shoptune-work") for folder in folders]
    expected = [(row.run, row.makespan, row.rpd) for export in exports for row in export.itertuples()]
    assert sorted(
        (run.tags["shoptune.id"][:12], run.metrics["makespan"], run.metrics["rpd"]) for run in held
    ) == sorted(expected)
    assert not (folders[0] / "shoptune-work" / "mlflow.db").exists()


@pytest.mark.slow
def test_a_dead_server_then_kills_inside_writes_then_sync(tmp_path, proxy):
    write_study(tmp_path, QUICK)
    workspace = tmp_path / "shoptune-work"
    said = shoptune(
        "run", "study.toml", "--tracking-uri", f"http://tester:{PASSWORD}@127.0.0.1:{free_port()}", cwd=tmp_path
    ).stderr
    assert "20 runs of study are unsent" in said
    assert "shoptune sync study" in said
    assert harness.status("study", workspace)["unsent"].item() == 20
    for call in ("runs/create", "runs/log-batch"):
        with Driver(tmp_path, "--tracking-uri", proxy.uri) as driver:

            def kill_among_the_runs(path, send, call=call, driver=driver, seen=[]):  # noqa: B006
                seen += [path] if path.endswith(call) else []
                if len(seen) == 8:  # the study and its summaries come first
                    seen.append(path)
                    answer = send()
                    driver.descendants()
                    driver.process.kill()
                    wait_for(lambda: not driver.descendants())
                    return answer

            proxy.fault = kill_among_the_runs
            said += driver.finish(-signal.SIGKILL)
    assert "RUNNING" in {
        run.info.status for run in mlflow_runs(proxy.direct, "study") if run.data.tags["shoptune.kind"] == "run"
    }
    said += shoptune("sync", "--tracking-uri", proxy.uri, cwd=tmp_path).stderr
    said += shoptune("report", "study", "--tracking-uri", proxy.uri, cwd=tmp_path).stderr
    assert_mirrored(proxy.direct, "study", assert_undisturbed(tmp_path))
    assert harness.status("study", workspace)["unsent"].item() == 0
    assert "not attached" not in said
    assert PASSWORD not in said
    assert not [path for path in workspace.rglob("*") if path.is_file() and PASSWORD.encode() in path.read_bytes()]


@pytest.mark.slow
def test_requests_go_side_by_side_and_neither_a_new_run_nor_a_better_reference_needs_a_search(tmp_path, proxy):
    together, calls = threading.Barrier(4, timeout=25), []

    def fault(path, send):
        calls.append(path.rpartition("/")[2])
        if calls[-1] == "create" and "runs/" in path and 2 < calls.count("create") <= 6:  # after experiment and study
            together.wait()

    proxy.fault = fault
    with Scribe(tmp_path, "frugal") as scribe:
        scribe.solve(range(12))
        scribe.end()
        harness.sync("frugal", tmp_path, tracking_uri=proxy.uri, quiet=True)
        assert not together.broken
        proxy.fault = lambda path, send: calls.append(path.rpartition("/")[2])
        calls.clear()
        scribe.begin()
        scribe.solve(range(12))
        scribe.solve([12], makespan=50.0)
        scribe.end()
    mirror(tmp_path, "frugal", proxy.uri)
    assert (calls.count("search"), calls.count("create")) == (2, 1)  # one for the study's run, one for its summaries
    assert_mirrored(proxy.direct, "frugal", harness.export("frugal", tmp_path))


@pytest.mark.slow
def test_a_run_that_the_server_creates_after_we_looked_for_it_is_not_left_double(tmp_path, proxy):
    creations, late = [], []

    def fault(path, send):
        if path.endswith("runs/create"):
            creations.append(send)
            if len(creations) == 2:
                late.append(send)
                return 504, b"still queued"
            if late:
                late.pop()()

    with Scribe(tmp_path, "late") as scribe:
        scribe.solve([0])
        scribe.end()
    proxy.fault = fault
    assert harness.sync("late", tmp_path, tracking_uri=proxy.uri, quiet=True) == {"late": 0}
    assert len(creations) == 3
    assert_mirrored(proxy.direct, "late", harness.export("late", tmp_path))


def finished_study(folder, name):
    with Scribe(folder, name) as scribe:
        scribe.solve(range(3))
        scribe.end()


def sync_report(folder, name, uri, text):
    """Syncs a study with a new report, and returns what the command said."""
    (folder / "reports" / name).mkdir(parents=True, exist_ok=True)
    (folder / "reports" / name / "report.html").write_text(text)
    return shoptune("sync", "--workspace", folder, "--tracking-uri", uri).stderr


def served_report(port, name):
    runs = mlflow_runs(f"http://127.0.0.1:{port}", name)
    [run_id] = [run.info.run_id for run in runs if run.data.tags["shoptune.kind"] == "study"]
    return forward(port, "GET", f"/get-artifact?run_uuid={run_id}&path=report.html")[1].decode()


@pytest.mark.slow
def test_artifacts_stay_on_a_server_when_runs_go_to_its_database_and_back(tmp_path, server, database):
    finished_study(tmp_path, "moved")
    address = f"http://127.0.0.1:{server}"
    for number, uri in enumerate([address, database, database, address]):
        assert "Warning" not in sync_report(tmp_path, "moved", uri, f"report {number}")
        assert served_report(server, "moved") == f"report {number}"
    assert not (tmp_path / "mlflow-artifacts").exists()
    assert_mirrored(address, "moved", harness.export("moved", tmp_path))


@pytest.mark.slow
def test_without_its_server_a_study_keeps_its_artifacts_in_its_own_workspace_alone(tmp_path, server, database):
    address, work = f"http://127.0.0.1:{server}", tmp_path / "work"
    mlflow_client(address).create_experiment("adrift")
    finished_study(work, "adrift")
    assert "they now go to" in sync_report(work, "adrift", database, "first")
    assert served_report(server, "adrift") == "first"
    assert "if it can read there" in sync_report(work, "adrift", address, "second")
    copy = shutil.copytree(work, tmp_path / "copy")
    assert "in another workspace" in sync_report(copy, "adrift", address, "of the copy")
    assert served_report(server, "adrift") == "second"


@pytest.mark.slow
def test_a_user_who_may_not_write_to_an_experiment_is_told_to_name_another(tmp_path, proxy):
    mlflow_client(proxy.direct).create_experiment("taken")
    finished_study(tmp_path, "taken")
    proxy.fault = lambda path, send: (403, b"Permission denied") if "runs/create" in path else None
    said = shoptune("sync", "--workspace", tmp_path, "--tracking-uri", proxy.uri, code=1).stderr
    assert "shoptune sync taken --experiment NAME" in said
    proxy.fault = lambda path, send: None
    assert harness.sync("taken", tmp_path, tracking_uri=proxy.uri, experiment="/Users/me/taken") == {"taken": 0}
    assert_mirrored(proxy.direct, "/Users/me/taken", harness.export("taken", tmp_path))


@pytest.mark.parametrize(
    "uri", ["postgresql://me:p%40ss/w0rd@db:5432/x", "https://me:p@ss/w0rd@db/x", "postgresql://db/x?password=w0rd"]
)
def test_secrets_are_scrubbed(uri):
    target = Target.choose(uri)
    assert "w0rd" not in f"{target} {target!r} {target.public} {target.scrub(f'cannot reach {uri}')}"
    assert "//db" in target.public


WATCHED = 'instances = ["gen-2x2-1", "gen-2x2-2"]\nbudget.evaluations = 1\n'
ECHO = """[[solvers]]
name = "NAME"
command = ["sh", "-c", "sleep 0.3; echo Cmax {size}", "{instance}"]
result = 'Cmax ([0-9]+)'
parameters.size = { low = 900, high = 9000, default = SIZE }
"""
SHORT = ECHO.replace("NAME", "short").replace("SIZE", "1000")
LONG = ECHO.replace("NAME", "long").replace("SIZE", "1250")
ENDLESS = {
    "benchmark": f"{WATCHED}repeats = 2000\n{LONG}{SHORT}",
    "search": f'{WATCHED}kind = "tune"\ntune.max_runs = 5000\n{LONG}',
}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "summary"), [("benchmark", "long: 25.00%"), ("search", r"best: -?\d")])
def test_a_browser_shows_who_leads_while_the_study_runs(tmp_path, server, name, summary):
    root = f"http://127.0.0.1:{server}"
    write_study(tmp_path, ENDLESS[name])
    with Driver(tmp_path, "--tracking-uri", root, "--experiment", name, "--cpus", "1") as driver, open_page() as page:
        link = wait_for(lambda: re.search(rf"{root}/#\S+", driver.log.read_text()))[0]
        client = mlflow_client(root)
        experiment = client.get_experiment_by_name(name).experiment_id
        wait_for(lambda: client.search_runs([experiment], "metrics.`summary/mean_rpd` > -100"))
        summary_row = page.locator(".ag-row").get_by_text(re.compile(summary))
        single_rows = page.locator(".ag-row").get_by_text(re.compile(r" #\d"))

        page.goto(link)
        summary_row.wait_for()
        page.locator(".js-plotly-plot .scatterlayer .trace").first.wait_for(state="attached")
        page.screenshot(path=tmp_path / "summaries.png")
        assert not single_rows.count()
        assert " rpd" in page.get_by_role("link", name="Single runs").locator("..").inner_text().lower()

        with page.context.expect_page() as opened:
            page.get_by_role("link", name="Single runs").click()
        opened.value.locator(".ag-row").get_by_text(re.compile(r" #\d")).first.wait_for()
        opened.value.screenshot(path=tmp_path / "runs.png")

        page.evaluate("localStorage.clear()")
        page.goto("about:blank")
        page.goto(link.partition("?")[0] + "?workflowType=machine_learning")  # as one who has no link comes to it
        page.get_by_role("link", name="Summaries and charts").wait_for()
        page.screenshot(path=tmp_path / "plain.png")
        driver.process.send_signal(signal.SIGINT)
        driver.finish(130)
    summaries = client.search_runs([experiment], "tags.`shoptune.kind` = 'summary'")
    assert {run.info.status for run in summaries} == {"KILLED"}
