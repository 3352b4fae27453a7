"""One criterion gives every score: the standings, the live page, MLflow, Optuna, the report and the verdict agree."""

import html
import json
import re
import shutil
import sys
from random import Random

import optuna
import pandas as pd
import pytest
from support import ROOT, mlflow_runs

import harness
from harness.cli.output import records
from harness.cli.study_output import print_result
from harness.live.routes import live_app
from solver.criterion import rpd_text
from studies.report.outline import outline
from tracking.workspace import Workspace

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
LARGEST = sys.float_info.max
# The values of one instance are of one of these kinds.
KINDS = [
    [100, 101, 105, 130],
    [100, 101, 105, None],
    [-7.5, -3, 0, 2],
    [1e15, 1e15 + 1, 1e15 + 4],
    [1e-300, 2e-300, 1e-12],
    [5, 6, LARGEST, None],
    [-LARGEST, LARGEST, 1],
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scores")
    shutil.copy(ROOT / "tests" / "helpers" / "staged_solvers.py", folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        yield folder / "shoptune-work"
    harness.shutdown()


def numbered(count):
    return [{"text": str(number), "format": "opaque"} for number in range(1, count + 1)]


def run(name, solvers, instances, **keys):
    tables = [{"name": f"staged_solvers:{solver}", "label": solver} for solver in solvers]
    return harness.run_study({"name": name, "instances": instances, "solvers": tables} | keys, cpus=1, quiet=True)


def live_text(workspace, name):
    page = live_app(Workspace(workspace), None, name).test_client().get("/").text
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", page)).split())


def of_kind(workspace, name, kind):
    return [run for run in mlflow_runs(workspace, name, summaries=True) if run.data.tags["shoptune.kind"] == kind]


def report_table(workspace, name, table):
    """As the report would show it, without drawing its figures."""
    from harness.api.results import reading
    from harness.driver.reporting import report_data

    with reading(name, workspace) as records:
        sections = outline(report_data(records, Workspace(workspace))).sections
    return next(item for section in sections for item in section.items if getattr(item, "name", "") == table)


def assert_one_benchmark_score(workspace, result):
    """Returns the standings, by solver."""
    standings = {row["solver"]: row for row in harness.status(result.name)["standings"].item()}
    means = {solver: row["mean_rpd"] for solver, row in standings.items()}
    leaders = [solver for solver, row in standings.items() if row["rank"] == 1]
    as_none = result.summary.set_index("solver")["mean_rpd"].astype(object).where(pd.notna, None)
    assert as_none.to_dict() == means

    [comparison] = result.conclusions["comparisons"]
    assert comparison["winner"] in (None, leaders[0])
    beaten = dict.fromkeys(standings, 0)
    for pair in comparison["pairs"]:
        if pair["lead"]:
            beaten[pair["first"] if pair["lead"] > 0 else pair["second"]] += 1
    assert {beaten[solver] for solver in leaders} == {
        max(beaten[solver] for solver in means if means[solver] is not None)
    }
    if "tie on every instance" not in result.verdict:
        as_leader = rf"(better\)\. |Against \w+, ){leaders[0]} is |: 1\. {leaders[0]} "
        assert re.search(as_leader, result.verdict), result.verdict
    assert rpd_text(means[leaders[0]]) in result.verdict

    table = report_table(workspace, result.name, "budget1-solvers")
    frame = table.to_frame().set_index("Solver")
    assert frame["RPD (%) Mean"].astype(object).where(pd.notna, None).to_dict() == means
    assert sorted(frame.index[row] for row, _ in table.bold) == sorted(leaders)

    crowned = f"{leaders[0]} leads with" if len(leaders) == 1 else f"{len(leaders)} are level at"
    assert f"{crowned} a mean RPD of {rpd_text(means[leaders[0]])}" in live_text(workspace, result.name)

    summaries = {run.data.tags["solver"]: run.data.metrics for run in of_kind(workspace, result.name, "summary")}
    assert {solver: metrics.get("summary/mean_rpd") for solver, metrics in summaries.items()} == means
    assert [solver for solver in standings if summaries[solver]["summary/rank"] == 1] == leaders
    [study] = of_kind(workspace, result.name, "study")
    assert study.data.metrics["mean_rpd"] == pytest.approx(means[leaders[0]], abs=1e-9)
    return standings


def test_a_solver_that_crashes_leads_nowhere(folder):
    result = run("crashes", ["brittle", "uneven", "good"], numbered(8), repeats=4)
    standings = assert_one_benchmark_score(folder, result)
    assert list(standings) == ["good", "uneven", "brittle"]
    assert standings["brittle"]["mean_rpd"] == 0 < standings["good"]["mean_rpd"]
    assert "The order is the verdict's" in live_text(folder, "crashes")


def test_the_largest_float_is_a_result(folder):
    result = run("huge", ["infeasible"], numbered(1), repeats=2, report=True)
    assert sorted(result.runs["value"]) == [5, LARGEST]
    assert "infeasible has a mean RPD of 1e+100%" in result.verdict
    assert harness.status("huge")["standings"].item()[0]["mean_rpd"] == 1e100


def test_large_values_that_differ_do_not_tie(folder):
    result = run("ties", ["larger", "large"], numbered(8), repeats=2)
    assert "large is significantly better than larger: ahead on 8 and behind on 0" in result.verdict
    assert "0.00% against 4e-08%" in result.verdict
    assert list(assert_one_benchmark_score(folder, result)) == ["large", "larger"]


def dictating(random, count, kinds=KINDS):
    """Instances that dictate six rows of results."""
    instances = []
    for _ in range(count):
        kind = random.choice(kinds)
        table = [random.choices(kind, k=2) for _ in range(6)]
        table[5] = [kind[0]]  # so that something succeeds everywhere
        instances.append({"text": json.dumps(table), "name": f"i{random.getrandbits(40)}", "format": "opaque"})
    return instances


@pytest.mark.parametrize("seed", range(6))
def test_all_places_agree_on_a_random_benchmark(folder, seed):
    random = Random(seed)
    rows = [5, *random.sample(range(5), random.randint(1, 4))]
    solvers = [{"name": "staged_solvers:dictated", "label": f"s{row}", "params": {"row": row}} for row in sorted(rows)]
    keys = {"name": f"random-{seed}", "solvers": solvers, "repeats": random.randint(1, 3), "maximise": seed % 2 == 0}
    result = harness.run_study(keys | {"instances": dictating(random, random.randint(2, 9))}, cpus=1, quiet=True)
    assert_one_benchmark_score(folder, result)


@pytest.mark.parametrize(("kind", "seed"), [("sweep", 0), ("sweep", 1), ("orthogonal", 2), ("tune", 3), ("tune", 4)])
def test_each_mean_of_a_winner_has_one_name_and_one_value(folder, capsys, kind, seed):
    random = Random(seed)
    name = f"{kind}-{seed}"
    own = {
        "sweep": {"row": list(range(6))},
        "orthogonal": {"levels": {"row": [1, 2, 3, 4, 5]}},
        "tune": {"max_runs": 80},
    }
    keys = {"kind": kind, kind: own[kind], "repeats": 2, "test_instances": dictating(random, 2, KINDS[:1])}
    result = run(name, ["dictated"], dictating(random, 4), maximise=seed % 2 == 0, **keys)
    winner = result.conclusions["best"]["trial"]
    means = result.conclusions["winner_rpd"]
    assert set(means) == {"training", "test", *(["finals", "estimated"] if kind == "tune" else [])}

    print_result(result, as_json=False)
    printed = " ".join(capsys.readouterr().out.split())
    assert printed.startswith(result.verdict)
    reported = report_table(folder, name, "winner-means").to_frame().set_index("Mean")["RPD (%)"]
    [study] = of_kind(folder, name, "study")
    for which, mean in means.items():
        assert reported[f"{which} RPD"] == study.data.metrics[f"{which}_rpd"] == mean

    assert result.trials.set_index("trial").loc[winner, "mean_rpd"] == means["training"]
    assert result.conclusions["test"][0]["mean_rpd"] == means["test"]
    status = harness.status(name).iloc[0]
    if kind == "tune":
        shown = means["estimated"]
        assert (status["incumbent"]["trial"], status["incumbent"]["mean_rpd"]) == (winner, shown)
        assert f"{rpd_text(shown)} estimated RPD" in live_text(folder, name)
        best = optuna.load_study(study_name=name, storage=f"sqlite:///{folder / 'optuna.db'}").best_trial
        assert (best.number, best.value) == (winner, means["training"])
    else:
        shown = means["training"]
        first = status["standings"][0]
        assert (first["trial"], first["rank"], first["mean_rpd"]) == (winner, 1, shown)
    if kind == "sweep":
        assert tuple(result.summary.loc[0, ["trial", "mean_rpd"]]) == (winner, shown)
    [summary] = of_kind(folder, name, "summary")
    assert (summary.data.tags["trial"], summary.data.metrics["summary/mean_rpd"]) == (str(winner), shown)


def test_a_solver_that_has_measured_something_named_ending_keeps_its_column(tmp_path):
    def measuring(instance, params, budget, seed):
        return {"value": 1, "ending": 7}

    study = {"instances": [{"text": "a", "format": "opaque"}], "solvers": [measuring], "repeats": 1}
    runs = harness.run_study(study, tmp_path, quiet=True, cpus=1).runs
    assert runs[["ending", "run_ending"]].values.tolist() == [[7, "ok"]]


TEXTS = [{"text": str(number), "format": "opaque"} for number in (1, 2)]


@pytest.mark.slow
def test_a_search_that_starts_infeasible_still_tells_good_from_poor(tmp_path):
    @harness.tunable(x=harness.Real(0, 1, 0.1))
    def solve(instance, params, budget, seed):
        return sys.float_info.max if params["x"] < 0.3 else int(instance.text) * (1 + (params["x"] - 0.65) ** 2)

    study = {"kind": "tune", "instances": TEXTS, "solvers": [solve], "tune": {"max_runs": 50}}
    assert harness.run_study(study, tmp_path, quiet=True, cpus=1).best_params["x"] == pytest.approx(0.65, abs=0.05)


@pytest.mark.slow
def test_the_largest_float_spoils_neither_json_nor_the_other_means_of_a_sweep(tmp_path):
    @harness.tunable(k=harness.Integer(0, 2, 0))
    def solve(instance, params, budget, seed):
        return [150, 100, sys.float_info.max][params["k"]]

    study = {"name": "s", "kind": "sweep", "instances": TEXTS, "solvers": [solve], "sweep": {"k": [0, 1, 2]}}
    result = harness.run_study(study, tmp_path, quiet=True, cpus=1)
    assert [row["mean_value"] for row in records(result.summary)] == [100, 150, sys.float_info.max]
    values = pd.read_csv(harness.report("s", tmp_path).parent / "tables" / "sweep-values.csv")
    assert values["RPD (%) Mean"].tolist() == [50, 0, 1e100]


@pytest.mark.slow
def test_an_instance_that_is_always_infeasible_leaves_the_choice_of_a_table_to_the_others(tmp_path):
    @harness.tunable(k=harness.Integer(1, 5, 1))
    def solve(instance, params, budget, seed):
        return sys.float_info.max if instance.text == "1" else 10 + abs(params["k"] - 4)

    study = {"kind": "orthogonal", "instances": TEXTS, "solvers": [solve], "repeats": 1}
    study["orthogonal"] = {"levels": {"k": [1, 2, 3, 4, 5]}}
    assert harness.run_study(study, tmp_path, quiet=True, cpus=1).best_params == {"k": 4}


@pytest.mark.slow
def test_an_instance_that_is_always_infeasible_leaves_a_search_and_its_finals_to_the_others(tmp_path):
    @harness.tunable(x=harness.Real(0, 1, 0.1))
    def solve(instance, params, budget, seed):
        return sys.float_info.max if instance.text == "1" else 1 + (params["x"] - 0.65) ** 2

    study = {"kind": "tune", "instances": TEXTS, "solvers": [solve], "tune": {"max_runs": 60}}
    result = harness.run_study(study, tmp_path, quiet=True, cpus=1)
    assert result.best_params["x"] == pytest.approx(0.65, abs=0.03)
    assert -12 < result.conclusions["finals"][0]["mean_rpd"] < -11


@pytest.mark.slow
def test_no_configuration_is_recommended_if_each_fails_on_a_test_instance(tmp_path):
    @harness.tunable(k=harness.Integer(1, 9, 1))
    def solve(instance, params, budget, seed):
        return params["k"] / (3 - int(instance.text))

    study = {"kind": "tune", "instances": TEXTS, "test_instances": numbered(3)[2:], "solvers": [solve], "repeats": 1}
    result = harness.run_study(study | {"tune": {"max_runs": 30}}, tmp_path, quiet=True, cpus=1)
    assert result.best_params is None
    assert "Each of the best configurations failed on a test instance" in result.verdict
