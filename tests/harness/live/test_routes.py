"""What the live page says of ledgers whose contents are known, and whom it answers."""

import html
import re
import shutil
import subprocess
import time
import urllib.request
from dataclasses import replace
from functools import partial
from itertools import takewhile
from urllib.parse import urlencode

import pytest
from ledgers import BENCHMARK, SEARCH, SHOP, Scribe
from support import COMMAND, ROOT, free_port, wait_for

import harness
from harness.driver.progress import Display, overview_lines
from harness.live.routes import live_app
from instances.files.access import write_text
from studies.analysis.live.watch import FailureTally
from tracking.dashboards.serving import Dashboards
from tracking.ledger.browsing import RunFilter, find_run, find_runs
from tracking.ledger.frames import instance_runs, runs_frame
from tracking.ledger.reader import StudyRecords
from tracking.ledger.writer import InstanceRecord
from tracking.records.definition import StoredSearch, StoredSolver
from tracking.records.overview import Arrivals, FailureGroup, Incumbent, NodeUse, Overview, Standing
from tracking.workspace import Workspace

MARKUP = "<img src=x onerror=alert(1)>/../цех & 'b'?#"


def client_of(folder, first=None):
    workspace = Workspace(folder)
    return live_app(workspace, Dashboards(workspace, None, pytest.fail), first).test_client()


def card(client, name, **query):
    """The text of a part of the page, or None if it has no such part."""
    page = client.get("/", query_string=query).text
    found = re.search(rf'<(section|div)[^>]* id="{name}">(.*?)</\1>', page, re.DOTALL)
    return found and " ".join(html.unescape(re.sub("<[^>]*>", " ", found[2])).split())


@pytest.fixture
def running(tmp_path):
    with Scribe(tmp_path) as scribe, Workspace(tmp_path).driving("study"):
        yield scribe


@pytest.mark.parametrize("host", ["localhost", "127.0.0.1:18080", "LOCALHOST:1", "[::1]:5002"])
def test_it_answers_loopback_on_any_port(running, tmp_path, host):
    assert client_of(tmp_path).get("/", headers={"Host": host}).status_code == 200


@pytest.mark.parametrize("host", ["other.test", "localhost.other.test", "127.0.0.1.other.test:5002", "127a0b0c1"])
def test_it_refuses_other_hosts(running, tmp_path, host):
    for path in ("/", "/live.js", "/figures?study=study&instance=x"):
        assert client_of(tmp_path).get(path, headers={"Host": host}).status_code == 403


def test_it_only_reads_and_explains_unknown_names(running, tmp_path):
    client = client_of(tmp_path)
    assert {client.open("/", method=method).status_code for method in ("POST", "PUT", "DELETE", "OPTIONS")} == {405}
    for path in ("/?study=studz", "/instance?study=study&instance=x", "/mlflow?study=studz"):
        answer = client.get(path)
        assert answer.status_code == 404
        assert "unknown" in answer.text


def test_slow_and_silent_nodes_are_marked(running, tmp_path):
    usual = NodeUse("usual", 50, 0, 2, 2.0, 97, 99, slowdown=1.0, last_result=time.time())
    slow = replace(usual, node="hot", slowdown=1.8)
    silent = replace(usual, node="lost", last_result=time.time() - 600)
    on_long_runs = replace(silent, node="busy", runs_per_second=2 / 900)
    running.recorder.record_overview(Overview(runs=200, nodes=[usual, on_long_runs, slow, silent]))
    client = client_of(tmp_path)
    assert card(client, "nodes").startswith("Nodes Slow: hot. Silent: lost. ")
    assert "hot slow: takes 1.8 times as long" in card(client, "nodes")
    assert "lost silent for 10 min" in card(client, "nodes")
    running.recorder.record_overview(Overview(runs=200, nodes=[usual, on_long_runs]))
    assert "None of the 2 nodes is slow." in card(client, "nodes")


def test_a_tie_has_no_leader_and_text_stays_text(running, tmp_path):
    rows = [Standing(solver, 2.0, 4, 0, "b", rank=1) for solver in (MARKUP, "ga")]
    rows.append(Standing("broken", None, 4, 4, "b", rank=3))
    failures = [FailureGroup(MARKUP, 4, [MARKUP], [MARKUP], [MARKUP])]
    running.recorder.record_overview(Overview(runs=12, failed=4, seconds_left=90, standings=rows, failures=failures))
    client = client_of(tmp_path)
    assert "2 are level at a mean RPD of 2.00%" in card(client, "standings")
    assert f"1 {MARKUP} 2.00% 4 0 1 ga 2.00% 4 0 3 broken all failed 4 4" in card(client, "standings")
    assert f"4 of 12 runs failed. Runs Cause 4 {MARKUP}" in card(client, "failures")
    assert "about 1 min 30 s left" in card(client, "progress")
    assert card(client, "verdict") is None
    assert "<img" not in client.get("/").text


def test_a_search_shows_its_incumbent_and_what_matters(running, tmp_path):
    running.recorder.begin("", "", replace(SEARCH, search=StoredSearch(100, "tpe", None)), [], 100)
    overview = Overview(runs=40, incumbents=[Incumbent(0, {"kind": "a"}, 9.0, 5), Incumbent(7, {"kind": "b"}, 4.5, 30)])
    running.recorder.record_overview(overview)
    client = client_of(tmp_path)
    assert card(client, "incumbent") == "Best setting so far: trial 7 4.50% estimated RPD kind b"
    assert "From 9.00% to 4.50%" in card(client, "course")
    assert "None stands out yet." in card(client, "importances")
    running.recorder.record_overview(replace(overview, importances={"rate": 0.2, "kind": 0.8}))
    assert "kind matters most kind 80% rate 20%" in card(client, "importances")


def test_a_killed_study_is_counted_again(tmp_path):
    with Scribe(tmp_path) as scribe:
        definition = replace(BENCHMARK, solvers=(StoredSolver("it's = 100%", "ga"),))
        scribe.recorder.begin("", "", definition, [InstanceRecord(SHOP, None, "study", None)], 0)
        scribe.solve(range(3))
        scribe.recorder.record_overview(Overview(runs=3, seconds_left=60))
        scribe.solve(range(3, 5), error="out of ink")
    client = client_of(tmp_path)
    wait_for(lambda: "2 of 5 runs failed" in card(client, "failures"))
    assert card(client, "progress") == "5 runs Run the study again to resume it."


def listed_repeats(client, **query):
    """Of each page of runs, up to the last."""
    pages = []
    address = "/runs/part?" + urlencode({"study": "study"} | query)
    while address:
        page = client.get(address).text
        pages.append([int(repeat) for repeat in re.findall(r'</td><td class="number">(\d+)</td><td class=', page)])
        rest = re.search('data-rest="(.*?)"', page)
        address = rest and html.unescape(rest[1])
    return pages


def test_runs_are_listed_by_solver_trial_and_cause_in_bounded_pages(tmp_path, monkeypatch):
    with Scribe(tmp_path, trials=True) as scribe:
        scribe.solve(range(60))
        scribe.solve([60], error=f"{MARKUP} 17")
        scribe.solve([61], error="out of ink")
        scribe.solve([62], error=f"{MARKUP} 4\nmore")
    client = client_of(tmp_path)
    assert listed_repeats(client, solver="it's = 100%") == [list(range(50)), list(range(50, 63))]
    assert listed_repeats(client, solver="it%") == listed_repeats(client, stage="test") == [[]]
    assert listed_repeats(client, trial=0) == [[0]]
    assert listed_repeats(client, cause="") == [[60, 61, 62]]
    assert listed_repeats(client, cause=f"{MARKUP} 17") == [[60, 62]]
    monkeypatch.setattr("tracking.ledger.browsing._MOST_SEARCHED", 25)
    assert listed_repeats(client, trial=25) == [[], [25], []]
    for query in ("runs?trial=x", f"runs/part?after={2**63}", "run/part?run=", "run/part?run=%25"):
        assert client.get(f"/{query}&study=study").status_code == 404

    run = harness.export("study", tmp_path).set_index("repeat")["run"][62]
    page = client.get(f"/run/part?study=study&run={run}").text
    assert "<img" not in page
    assert f"<pre>{MARKUP} 4\nmore</pre>" in html.unescape(page)
    assert re.search(r">rate</td><td[^>]*>8.857142857<", page)


def test_a_page_of_runs_takes_no_more_work_in_a_larger_study(tmp_path, monkeypatch):
    monkeypatch.setattr("tracking.ledger.browsing._MOST_SEARCHED", 10)
    work = []
    with Scribe(tmp_path) as scribe:
        records = StudyRecords(scribe.ledger, "study")
        for runs in (range(30), range(30, 300)):
            scribe.solve(runs)
            [uid] = scribe.ledger.execute("SELECT uid FROM runs WHERE id = 5").fetchone()
            steps = []
            scribe.ledger.set_progress_handler(partial(steps.append, 1), 1)
            assert find_runs(records, RunFilter(error=bool), 3, 50) == ([], 13)
            assert len(runs_frame(records, [find_run(records, uid[:12])])) == 1
            scribe.ledger.set_progress_handler(None, 1)
            work.append(len(steps))
    assert work[1] < 1.2 * work[0]


def test_the_failures_say_what_varies_and_what_is_left_out(running, tmp_path):
    tally = FailureTally()
    for number in range(8):
        tally.add(f"machine {number} of 9", "ga", f"shop-{number}", "")
    for letter in "abcdefghijklmnopqrstuv":
        tally.add(letter, "ga", "shop-0", "")
    overview = Overview(runs=30, failed=30, failures=tally.groups())
    running.recorder.record_overview(overview)
    client = client_of(tmp_path)
    assert "machine <mark>0</mark> of 9" in client.get("/").text
    assert "shop-5 and others" in card(client, "failures")
    assert "3 Other causes. This list stops at 20" in card(client, "failures")
    lines = overview_lines(overview, brief=True)
    assert (lines[0], lines[-1]) == ("8 failed (ga): machine <varies> of 9", "20 failed for other causes")


@pytest.mark.parametrize(("longest_wait", "said"), [(5, "nothing has finished for 10 min"), (400, "about 9 s left")])
def test_the_time_left_notices_when_nothing_ends(running, tmp_path, longest_wait, said):
    arrivals = Arrivals(time.time() - 600, longest_wait)
    running.recorder.record_overview(Overview(runs=3, seconds_left=9, arrivals=arrivals))
    assert said in card(client_of(tmp_path), "progress")


def test_the_terminal_notices_when_nothing_ends(monkeypatch, capsys):
    monkeypatch.setattr("harness.driver.progress._LOG_SECONDS", 0)
    display = Display()
    display.begin("study", 3)
    display.advance(1)
    display.advance(1)
    display.arrivals = replace(display.arrivals, last=time.time() - 600)
    display.advance(0)
    assert "study: 2/3 runs, nothing has finished for 10 min" in capsys.readouterr().err


def test_the_report_is_served_once_it_is_written(running, tmp_path):
    client = client_of(tmp_path)
    assert "shoptune report study" in client.get("/report?study=study").text
    assert "unknown study" in client.get("/report?study=..").text
    write_text(tmp_path / "reports/study/report.html", "the report")
    answer = client.get("/report?study=study")
    assert answer.text == "the report"
    assert answer.headers["Content-Security-Policy"].startswith("sandbox allow-scripts;")


def test_a_sample_of_many_runs_keeps_the_best(tmp_path):
    with Scribe(tmp_path) as scribe:
        scribe.solve(range(200))
        scribe.solve([200], makespan=7.0)
        runs, in_all = instance_runs(StudyRecords(scribe.ledger, "study"), SHOP.name, [], most=5)
    assert (len(runs), in_all, runs["makespan"].min()) == (6, 201, 7.0)


def test_a_ledger_of_format_1_is_shown_and_left_untouched(tmp_path):
    shutil.copy(ROOT / "tests/released/workspace-v1/results.db", tmp_path)
    before = (tmp_path / "results.db").read_bytes()
    runs = harness.export("compare", tmp_path)
    means = runs.groupby(["stage", "solver"])["rpd"].mean()
    client = client_of(tmp_path, "compare")
    wait_for(lambda: card(client, "verdict") and card(client, "standings"))
    assert all(f"{solver} {mean:.2f}%" in card(client, "standings") for (_, solver), mean in means.items())
    wait_for(lambda: card(client, "incumbent", study="tune"))
    figures = client.get("/figures", query_string={"study": "compare", "instance": runs["instance"][0]}).text
    assert "Convergence" in figures
    assert "Gantt chart" in figures
    assert (tmp_path / "results.db").read_bytes() == before


@pytest.mark.slow
def test_the_page_outlives_an_mlflow_that_cannot_start(tmp_path):
    shutil.copy(ROOT / "tests/released/workspace-v2/results.db", tmp_path)
    (tmp_path / "mlflow.log").mkdir()
    command = [*COMMAND, "ui", "compare", "--no-browser", "--port", str(free_port()), "--workspace", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as ui:
        try:
            address = re.fullmatch(r"Live: (http://127\.0\.0\.1:\d+/)\n", ui.stdout.readline())[1]
            said = "".join(takewhile(lambda line: "Ctrl-C" not in line, ui.stderr))
            assert "MLflow is not available" in said
            with urllib.request.urlopen(address) as answer:
                assert "<h1>compare</h1>" in answer.read().decode()
        finally:
            ui.terminate()
        assert ui.wait() == 0
