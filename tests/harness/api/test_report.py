"""The report, replay and the dashboards, from real studies and in a real browser."""

import json
import re
import shutil
import socket
import sqlite3
import subprocess
from contextlib import ExitStack, closing, contextmanager

import pandas as pd
import psutil
import pytest
from browser import open_page
from processes import Driver, alive
from support import COMMAND, free_port, mlflow_client, mlflow_runs, shoptune, wait_for, write_study

import harness
from tracking.mirror.mlflow.links import runs_fragment
from tracking.workspace import Workspace

NAMES = ["<script>alert(1)</script>", "=1+1", r"a_b&c% $\frac{"]
STUDY = f"""instances = [{", ".join(f"{{ path = 'gen-6x4-{n}', name = '{name}' }}" for n, name in enumerate(NAMES))}]
repeats = 4
budget = [{{ generations = 5 }}, {{ generations = 5, time_of = "=1+1" }}]
[[solvers]]
name = "ga-vns"
label = '{NAMES[0]}'
[[solvers]]
name = "hdpso"
label = '{NAMES[1]}'
[[solvers]]
name = "ga"
label = '_{NAMES[2]}'
"""

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reported")
    write_study(folder, STUDY)
    plan = json.loads(shoptune("run", "study.toml", "--dry-run", "--json", cwd=folder).stdout)
    assert (plan["runs"], plan["finished"], plan["seconds"] > 0) == (72, 0, True)
    assert not (folder / "shoptune-work").exists()
    shoptune("run", "study.toml", cwd=folder)
    shoptune("report", "study", "--pdf", "--out", "alone.html", cwd=folder)
    return folder


def test_the_second_budget_is_the_time_that_one_solver_took(folder):
    runs = harness.export("study", folder / "shoptune-work")
    first, second = (rows for _, rows in runs.groupby("stage", sort=False))
    took = first[first["algorithm"] == "hdpso"].groupby("instance")["seconds"].mean()
    given = second["budget"].str.removesuffix(" seconds").astype(float)
    assert given.tolist() == pytest.approx(second["instance"].map(took).tolist(), abs=1e-6)
    assert harness.plan_study(folder / "study.toml", folder / "shoptune-work")["finished"] == len(runs) == 72


def test_every_run_replays_also_a_timed_one(folder):
    runs = harness.export("study", folder / "shoptune-work")
    for run in runs[runs["repeat"] == 0].itertuples():
        again = harness.replay("study", run.run, folder / "shoptune-work")
        assert again.confirmed
        assert again.schedule.operations == again.recorded.operations
    facts = json.loads(shoptune("replay", "study", "--instance", NAMES[1], "--json", cwd=folder).stdout)
    assert facts["makespan"] == runs.loc[runs["instance"] == NAMES[1], "makespan"].min()
    assert harness.check("gen-6x4-1", folder / facts["schedule"]) == []
    assert (folder / facts["gantt"]).read_bytes().startswith(b"\x89PNG")


def test_a_replay_that_differs_says_so(folder, tmp_path):
    shutil.copyfile(folder / "shoptune-work" / "results.db", tmp_path / "results.db")
    with closing(sqlite3.connect(tmp_path / "results.db")) as ledger, ledger:
        ledger.execute("UPDATE results SET makespan = makespan - 1")
    assert "The makespans differ" in shoptune("replay", "study", "--workspace", tmp_path, code=1).stderr


def test_the_page_works_alone_sorts_and_keeps_text_as_text(folder):
    with open_page() as page:
        events = []
        page.on("request", lambda request: request.url.startswith("data:") or events.append(request.url))
        page.on("dialog", lambda dialog: events.append(dialog.dismiss() or "dialog"))
        page.on("pageerror", events.append)
        page.goto((folder / "alone.html").as_uri())
        headings = page.locator("h2").all_inner_texts()
        assert (headings[0], headings[-1]) == ("Conclusion", "Repeating this study")
        assert page.locator("pre").inner_text() == STUDY
        assert page.locator("#budget1-instances td:first-child").all_inner_texts() == NAMES
        drawn = page.evaluate("[...document.images].map(image => image.complete && image.naturalWidth > 0)")
        assert drawn == [True] * len(list(folder.glob("shoptune-work/reports/study/figures/*.svg")))
        assert len(drawn) > 18
        for descending in (False, True):
            page.locator("#budget1-solvers button", has_text="Evaluations").click()
            values = [
                int(text.replace(",", ""))
                for text in page.locator("#budget1-solvers td:nth-child(8)").all_inner_texts()
            ]
            assert values == sorted(set(values), reverse=descending)
        assert events == [(folder / "alone.html").as_uri()]


def test_tables_and_figures_as_files_and_in_mlflow(folder):
    reports = folder / "shoptune-work" / "reports" / "study"
    assert pd.read_csv(reports / "tables" / "budget1-instances.csv")["Instance"].tolist() == [
        NAMES[0],
        "'=1+1",
        NAMES[2],
    ]
    assert {path.stem for path in reports.glob("figures/*.pdf")} == {
        path.stem for path in reports.glob("figures/*.svg")
    }
    assert r"_a_b&amp;c% $\frac{" in (reports / "figures" / "budget1-convergence.svg").read_text()
    [study] = [
        run for run in mlflow_runs(folder / "shoptune-work", "study") if run.data.tags["shoptune.kind"] == "study"
    ]
    assert "report.html" in {
        file.path for file in mlflow_client(folder / "shoptune-work").list_artifacts(study.info.run_id)
    }


def test_the_latex_compiles(folder, tmp_path):
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("needs pdflatex with booktabs, and pdftotext")
    tables = "\n\n".join(path.read_text() for path in folder.glob("shoptune-work/reports/study/tables/*.tex"))
    (tmp_path / "all.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{tables}\end{{document}}"
    )
    subprocess.run(["pdflatex", "-halt-on-error", "-no-shell-escape", "all.tex"], cwd=tmp_path, check=True)
    text = subprocess.check_output(["pdftotext", "all.pdf", "-"], cwd=tmp_path, text=True)
    assert all(part in text for part in (NAMES[0], "=1+1", "b&c%"))


@contextmanager
def dashboards(folder, while_starting=lambda: None):
    command = [*COMMAND, "ui", "--no-browser", "--port", str(free_port())]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as ui:
        try:
            while_starting()
            addresses = {}
            while "MLflow" not in addresses:
                name, address = ui.stdout.readline().strip().split(": ")
                addresses[name] = address
            servers = psutil.Process(ui.pid).children(recursive=True)
            listening = {c.laddr.ip for server in servers for c in server.net_connections() if c.status == "LISTEN"}
            assert listening == {"127.0.0.1"}
            yield addresses
        finally:
            ui.kill()
    wait_for(lambda: not any(map(alive, servers)))


def test_the_dashboards_show_a_study_while_it_runs(folder, tmp_path):
    shutil.copytree(folder / "shoptune-work", tmp_path / "shoptune-work")
    text = 'name = "live"\nkind = "tune"\ninstances = ["gen-6x4-1"]\nbudget.evaluations = 1000000\n'
    write_study(tmp_path, text + '[[solvers]]\nname = "ga-vns"\n[tune]\nmax_runs = 100000')
    workspace = Workspace(tmp_path / "shoptune-work")
    late, log = ExitStack(), workspace.folder / "mlflow.log"
    for copy in ("mirror", "optuna"):
        late.enter_context(workspace.lock(copy, "live"))

    def let_the_mirror_begin():
        """Only after `ui` has asked for the study in vain, as happens on a busy machine."""
        wait_for(lambda: log.exists() and "experiment_name=live" in log.read_text(), seconds=400)
        late.close()

    with Driver(tmp_path, "--cpus", "1") as driver, open_page(1800) as page:
        wait_for(lambda: "live" in set(harness.status(workspace=workspace.folder)["study"]))
        with dashboards(tmp_path, let_the_mirror_begin) as addresses:
            assert "/studies/1" in addresses["Optuna"]
            assert "/runs?" in addresses["MLflow"]
            served = addresses["Optuna"].split("/dashboard")[0] + "/api/studies/1"
            wait_for(lambda: len(page.request.get(served).json().get("trials", [])) >= 3, seconds=400)
            assert page.request.get(served).json()["name"] == "live"
            page.goto(addresses["Optuna"])
            page.get_by_text("Hyperparameter Importance").first.wait_for()
            wait_for(lambda: any("rpd" in run.data.metrics for run in mlflow_runs(workspace.folder, "live")), 400)
            root = addresses["MLflow"].split("#")[0]
            client = mlflow_client(tmp_path / "shoptune-work")
            page.goto(root + runs_fragment(client.get_experiment_by_name("live").experiment_id))
            page.get_by_text(re.compile(r"gen-6x4-1 #\d+")).first.wait_for()
            assert driver.process.poll() is None
            driver.process.terminate()
            driver.finish(143)

            # The benchmark in the same workspace: filtered by solver and instance, sorted by RPD, and its curves.
            page.goto("about:blank")
            page.goto(root + runs_fragment(client.get_experiment_by_name("study").experiment_id))
            search = page.get_by_test_id("search-box")
            search.fill("params.algorithm = 'ga' and params.instance = '=1+1'")
            search.press("Enter")
            page.get_by_text("8 matching runs").wait_for()
            cells = page.locator('.ag-cell[col-id="metrics.`rpd`"]').all()
            shown = [float(cell.inner_text()) for cell in sorted(cells, key=lambda cell: cell.bounding_box()["y"])]
            runs = harness.export("study", tmp_path / "shoptune-work").query("algorithm == 'ga' and instance == '=1+1'")
            assert shown == pytest.approx(sorted(runs["rpd"]), abs=0.01)
            page.goto(page.url.replace("/runs?", "/runs?compareRunsMode=CHART&", 1))
            page.reload()
            page.wait_for_function("[...document.querySelectorAll('.scatterlayer')].some(c => c.children.length >= 8)")


def test_a_port_in_use(folder):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "is in use" in shoptune("ui", "--port", taken.getsockname()[1], cwd=folder, code=2).stderr
