"""Studies whose right conclusion is known, through the ledger to the terminal, the export and the report."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import ROOT, DirectRunner, conduct, perform, write_study

import harness
from harness.api.results import reading
from harness.api.run import _result
from harness.cli.study_output import print_result, say_next_steps
from harness.driver.driving import _begin, _gather
from harness.driver.progress import Display
from harness.driver.reporting import report_data
from harness.driver.runner import LedgerRunner
from solver.problems.problem import Plot
from studies.file.loading import load_study
from studies.report.outline import outline
from tracking.ledger.connection import open_ledger
from tracking.ledger.reader import StudyRecords
from tracking.workspace import Workspace


class RunnerWithoutRay(LedgerRunner):
    def _open_pool(self):
        def work(backlog, seconds):
            return [(request, perform(request)) for request in [backlog.popleft() for _ in range(len(backlog))]]

        return SimpleNamespace(work=work)


def reported(name, workspace):
    with reading(name, workspace) as records:
        return outline(report_data(records, Workspace(workspace)))


@pytest.fixture
def cases(tmp_path):
    return shutil.copytree(Path(__file__).parent / "cases", tmp_path / "cases")


@pytest.fixture
def run(cases, capsys):
    """Gives the result and all that was printed, having checked that the report says the same."""

    def run(name):
        study, workspace = load_study(cases / f"{name}.toml"), Workspace(cases / "work")
        with workspace.driving(name), open_ledger(workspace, create=True) as ledger, Display(True) as display:
            mirror = SimpleNamespace(notices=list)
            with RunnerWithoutRay(study, _begin(ledger, study), mirror, display, None, None) as runner:
                runner.finish(conduct(study, runner))
            driven = _gather(StudyRecords(ledger, name), workspace, study, runner.solved, display)
        result = _result(study, workspace, driven)
        print_result(result, as_json=False)
        say_next_steps(result, workspace.folder, None)
        printed, report = "".join(capsys.readouterr()), reported(name, workspace.folder)
        assert report.findings[0][1] == result.verdict
        assert result.verdict in printed
        for note in result.conclusions["notes"]:
            assert (note in printed) != (note in result.conclusions.get("small_print", []))
            assert note in report.notes
        assert set(result.warnings) <= set(report.warnings)
        return result, printed

    return run


def test_an_outlier_moves_the_mean_and_not_the_verdict(run):
    result, _ = run("outlier")
    assert result.conclusions["comparisons"][0]["winner"] == "staged:usually_better"
    assert "significantly better than staged:steady: ahead on 19 and behind on 1 of 20" in result.verdict
    assert "the gaps favour staged:usually_better, but staged:steady has the lower mean" in result.verdict


def test_a_solver_that_gives_up_does_not_win(run):
    result, _ = run("gives-up")
    [comparison] = result.conclusions["comparisons"]
    assert (comparison["winner"], comparison["pairs"][0]["lead"]) == (None, 1)
    assert "staged:gives_up failed 10 of 25 runs" in result.verdict
    assert "significantly" not in result.verdict


def test_overspending_is_named_and_is_not_starvation(run):
    result, _ = run("overspends")
    assert result.verdict.startswith("The comparison is unequal, since staged:overspends overspent the budget.")
    assert result.warnings[0].startswith("staged:overspends overspent its budget in 6 of 6 runs")
    own = result.runs[result.runs["solver"] == "staged:overspends"]
    assert (own["overspent"].sum(), own["starved"].sum()) == (6, 0)


def test_three_test_instances_show_no_difference(run):
    result, printed = run("indifferent")
    assert result.verdict.startswith("The test shows no significant difference")
    assert "goes no further: a claim about others needs at least 6 instances" in result.verdict
    assert result.conclusions["test"][1]["p"] >= 0.25
    assert not result.conclusions["importances"]
    assert ("Try the winner" in printed, "Use the winner" in printed) == (True, False)


def test_defaults_that_fail_are_not_kept(run):
    result, printed = run("bad-defaults")
    assert result.conclusions["advice"] == "winner"
    assert "default failed 31 of 40 runs" in result.verdict
    assert ("Use the winner:" in printed, "Keep the defaults" in printed) == (True, False)


def test_the_table_advises_its_defaults_and_nothing_else_where_it_did_harm(run, cases):
    text = f"""kind = "orthogonal"
instances = ["gen-4x3-1"]
test_instances = {[f"gen-4x3-{number}" for number in range(5, 11)]}
repeats = 1
budget.evaluations = 1
solvers = [{{ name = "staged:bad_defaults" }}]
orthogonal.levels.x = [0.5, 0.6, 0.7, 0.8, 0.9]
"""
    write_study(cases, text)
    source = cases / "staged.py"
    source.write_text(source.read_text().replace("default=0.1", "default=0.3"))
    result, printed = run("study")
    assert result.verdict.startswith("The table did not help, it did harm.")
    assert ("Keep the defaults" in printed, "the winner:" in printed) == (True, False)


def test_a_baseline_changes_the_reference_and_not_whether_tuning_helped(cases):
    text = (cases / "indifferent.toml").read_text().replace("200", "30")
    text = text.replace('"gen-4x3-9"', ", ".join(f'"gen-4x3-{number}"' for number in range(9, 20)))
    alone, joined = (
        conduct(load_study(write_study(cases, "repeats = 1\nseed = 2\n" + text + tail)), DirectRunner())
        for tail in ("", '[[baselines]]\nname = "staged:usually_better"\n')
    )
    assert alone["test"][1]["mean_rpd"] < joined["test"][1]["mean_rpd"]
    assert alone["test"][1]["p"] == joined["test"][1]["p"] < 1
    assert alone["advice"] == joined["advice"]


def test_a_parameter_named_like_a_flag_keeps_its_column(run, cases):
    source = cases / "staged.py"
    source.write_text(source.read_text() + "\nsteady = tunable(overspent=Real(0, 1, default=0.5))(steady)\n")
    runs = run("outlier")[0].runs
    assert (runs["overspent"].max(), runs["run_overspent"].any()) == (0.5, False)


def test_memetic_at_equal_evaluations_is_warned_of(run, cases):
    text = """instances = ["gen-4x3-1"]
repeats = 1
budget.evaluations = 10
solvers = [{ name = "memetic" }, { name = "ga" }]
"""
    warning = "memetic counts evaluations in its own way"
    write_study(cases, text)
    assert warning in run("study")[1]
    assert warning in " ".join(harness.plan_study(cases / "study.toml", cases / "work")["warnings"])


def test_a_dry_run_says_how_many_instances_it_takes(cases):
    def warnings(name):
        return " ".join(harness.plan_study(cases / f"{name}.toml", cases / "work")["warnings"])

    assert "at least 6 instances, and has 5" in warnings("gives-up")
    assert "at least 6 test_instances, and has 3" in warnings("indifferent")
    assert warnings("outlier") == ""


@pytest.mark.parametrize("name", ["compare", "tune"])
def test_a_study_of_the_first_release_is_judged_anew(tmp_path, name):
    workspace = shutil.copytree(ROOT / "tests" / "released" / "workspace-v1", tmp_path / "workspace")
    assert "goes no further" in reported(name, workspace).findings[0][1]


@pytest.mark.parametrize(("name", "figure"), [("opposed", "search-effects"), ("opposed-table", "main-effects")])
def test_a_parameter_that_matters_in_opposite_directions_is_named(run, cases, name, figure):
    result, printed = run(name)
    [effect] = result.conclusions["opposed_effects"]
    assert effect["parameter"] == "x"
    assert [[instance[-1] for instance in group["instances"]] for group in effect["groups"]] == [
        ["2", "4", "6"],
        ["1", "3", "5"],
    ]
    assert 10 < effect["gain"] < 21
    assert "x matters in opposite directions" in printed
    assert "stands out from noise" not in printed

    items = [item for section in reported(name, cases / "work").sections for item in section.items]
    plots = {item.name: item for item in items if isinstance(item, Plot)}
    assert len(plots["opposed-1"].draw().axes[0].lines) == 6
    [unused] = [axes for axes in plots[figure].draw().axes if axes.get_xlabel() == "unused"]
    assert unused.containers[0].has_yerr
    assert "*" not in [line.get_marker() for line in unused.lines]


STARTED_AT = f"""kind = "tune"
instances = ["gen-4x3-1"]
test_instances = {[f"gen-4x3-{number}" for number in range(5, 11)]}
repeats = 1
budget.evaluations = 1
solvers = [{{ name = "staged:bad_defaults", label = "mine", params.x = START }}]
tune = {{ max_runs = 24, ablation = true, space.x = {{ low = 0.3, high = 1 }} }}
"""


def test_a_start_that_is_not_the_defaults_is_never_called_so(run, cases):
    write_study(cases, STARTED_AT.replace("START", "0.3"))
    result, printed = run("study")
    assert result.verdict.endswith("Keep the starting parameters.")
    assert (result.conclusions["advice"], result.conclusions["start"]) == ("defaults", {"x": 0.3})
    assert "mine default has the study's starting parameters, not the solver's own defaults: x = 0.3." in printed
    assert ("from the start to the winner" in printed, "the defaults" in printed) == (True, False)
    [ablation] = [section for section in reported("study", cases / "work").sections if section.title == "Ablation"]
    assert ablation.items[0].caption.startswith("From the start to the winner")

    write_study(cases, 'start_label = "by hand"\n' + STARTED_AT.replace("START", "0.3"))
    renamed, _ = run("study")
    assert (renamed.solved, renamed.count) == (0, result.count)
    assert renamed.verdict == result.verdict.replace("mine default", "by hand")
    assert set(renamed.runs.query("stage == 'test'")["solver"]) == {"mine tuned", "by hand"}


def test_the_start_cannot_take_the_label_of_the_winner(cases):
    path = write_study(cases, 'start_label = "mine tuned"\n' + STARTED_AT.replace("START", "0.3"))
    with pytest.raises(harness.InputError, match="start_label.*two solvers are named 'mine tuned'"):
        load_study(path)
