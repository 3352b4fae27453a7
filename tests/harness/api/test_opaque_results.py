"""What users see of studies of a maximised value that is negative, zero or positive, on the real Ray and MLflow."""

import re

import pandas as pd
import pytest
from support import mlflow_client, mlflow_runs, write_study

import harness
from harness.live.routes import live_app
from instances.errors import InputError
from tracking.dashboards.serving import Dashboards
from tracking.workspace import Workspace

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("shared_ray")]

PEAKS = {"a": -100, "b": 0, "c": 100, "d": -50, "e": 50, "f": 20}
HILL = """
import time
from shoptune import Real, tunable

@tunable(x=Real(0, 1, 0.25), y=Real(0, 1, 0))
def climb(instance, params, budget, seed, report=None):
    value = float(instance.path.read_text()) - 10 * abs(params["x"] - 0.75) - params["y"]
    report(value - 7)
    time.sleep(0.003)
    report(value)
    return value

def check(instance, output):
    return output
"""
COMMON = """
instances = [{ path = "data/*.txt", format = "opaque" }]
maximise = true
repeats = 1
references = "best.csv"
"""
BENCHMARK = """
solvers = [
    { name = "hill:climb", label = "low" },
    { name = "hill:climb", label = "top", params = { x = 0.75 } },
    { results = "paper.csv" },
]
"""
CALIBRATION = """
checker = "hill:check"
test_instances = [{ path = "unseen/*.txt", format = "opaque" }]
solvers = [{ name = "hill:climb" }]
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hill")
    for part in ("data", "unseen"):
        (folder / part).mkdir()
    for name, peak in PEAKS.items():
        (folder / "data" / f"{name}.txt").write_text(str(peak))
        (folder / "unseen" / f"new-{name}.txt").write_text(str(2.0 * peak + 6))
    (folder / "hill.py").write_text(HILL)
    (folder / "best.csv").write_text("instance,value\na.txt,-100\nb.txt,0\nc.txt,100\n")
    (folder / "paper.csv").write_text("instance,value,best\na,-101,\nb,0,\nc,,101\n")
    return folder


def run(folder, name, text):
    return harness.run_study(write_study(folder, text, name), workspace=folder / "work", quiet=True)


@pytest.fixture(scope="module")
def benchmark(folder, shared_ray):
    return run(folder, "bench", COMMON + BENCHMARK)


def assert_speaks_of_no_shop(page):
    text = re.sub(r"base64,[^\"]*", "", page).lower()
    for word in ("makespan", "gantt", "lower bound", "schedule"):
        assert word not in text


def test_the_higher_value_wins_and_is_exported_in_its_own_sign(benchmark):
    assert benchmark.verdict.startswith("Objective: value (higher is better). top is significantly better than low")
    assert "the best run of top is lower on 1, equal on 0 and higher on 0" in benchmark.verdict
    runs = benchmark.runs
    assert not {"makespan", "lower_bound"} & set(runs)
    low = runs[runs["solver"] == "low"].set_index("instance")
    assert low["value"].to_dict() == {name: peak - 5 for name, peak in PEAKS.items()}
    assert low["reference"].to_dict() == PEAKS
    assert low["rpd"].tolist() == [5, 500, 5, 10, 10, 25]
    assert runs.loc[runs["solver"] == "paper", ["value", "rpd"]].to_numpy().tolist() == [[-101, 1], [0, 0], [101, -1]]
    assert benchmark.summary["mean_value"][:2].tolist() == pytest.approx([20 / 6 - 5, 20 / 6])


def test_the_report_and_the_live_page_speak_of_the_value(benchmark):
    page = harness.report("bench", benchmark.workspace, quiet=True).read_text()
    assert "higher is better" in page
    assert "no budget" not in page
    assert_speaks_of_no_shop(page + benchmark._repr_html_())
    tables = benchmark.folder / "tables"
    assert pd.read_csv(tables / "best-runs.csv")["Value"].tolist() == list(PEAKS.values())
    assert pd.read_csv(tables / "references.csv")["Reference"].tolist() == list(PEAKS.values())
    assert pd.read_csv(tables / "budget1-instances.csv")["top Best"].tolist() == list(PEAKS.values())
    [axes] = benchmark.figure("budget1-convergence").axes
    assert (axes.get_xlabel(), bool(axes.lines)) == ("Seconds", True)

    workspace = Workspace(benchmark.workspace)
    client = live_app(workspace, Dashboards(workspace, None, pytest.fail), "bench").test_client()
    pages = "".join(client.get(f"{path}?study=bench&instance=a").text for path in ("/", "/instance", "/figures"))
    assert "higher is better" in pages
    assert "no budget a run" not in pages
    assert "Convergence of each solver" in pages
    assert_speaks_of_no_shop(pages)


def test_mlflow_has_the_value_and_its_curve(benchmark):
    [low] = [run for run in mlflow_runs(benchmark.workspace, "bench") if run.info.run_name == "low c #0"]
    metrics = low.data.metrics
    assert (metrics["value"], metrics["reference"], metrics["rpd"], low.data.tags["better"]) == (95, 100, 5, "higher")
    client = mlflow_client(benchmark.workspace)
    assert "makespan" not in f"{metrics} {client.get_experiment_by_name('bench').tags}"
    curve = client.get_metric_history(low.info.run_id, "best_value")
    assert [point.value for point in sorted(curve, key=lambda point: point.step)][:2] == [88, 95]


def test_a_maximised_study_is_not_compared_with_a_minimised_one(folder, benchmark):
    solvers = 'solvers = [{ name = "hill:climb", label = "near", params = { x = 0.5 } }]'
    near = run(folder, "near", COMMON + solvers)
    compared = harness.compare(benchmark, near, workspace=benchmark.workspace, report=False)
    assert compared.summary.set_index("solver")["mean_value"]["near"] == pytest.approx(20 / 6 - 2.5)
    assert compared.runs.query("solver == 'near'")["rpd"].tolist() == [2.5, 250, 2.5, 5, 5, 12.5]
    down = run(folder, "down", COMMON.replace("true", "false") + solvers)
    with pytest.raises(InputError, match="bench maximises value; down minimises value"):
        harness.compare(benchmark, down, workspace=benchmark.workspace)


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("sweep", "sweep.x = [0.25, 0.75, 1.0]"),
        ("tune", "tune.max_runs = 150"),
        ("orthogonal", "orthogonal.levels.x = [0, 0.25, 0.5, 0.75, 1]"),
    ],
    ids=["sweep", "tune", "orthogonal"],
)
def test_a_calibration_climbs_the_hill(folder, kind, keys):
    result = run(folder, kind, f'kind = "{kind}"\nreport = true\n{COMMON}{CALIBRATION}{keys}')
    assert result.best_params["x"] == pytest.approx(0.75, abs=0.15)
    assert result.conclusions["advice"] == "winner"
    first, second = result.summary["mean_value"][:2]
    assert first > second
    assert_speaks_of_no_shop(result.report.read_text())
    assert not (result.folder / "schedules").exists()
    if kind == "sweep":
        assert result.trials["mean_rpd"].tolist() == pytest.approx([92.5, 0, 46.25])
