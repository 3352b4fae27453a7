"""Reports from made-up results, so that each awkward case can be arranged."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from support import budget_columns

import harness
from solver.budget import Budget
from solver.criterion import Criterion
from solver.genetic import GA
from solver.interface import Task
from solver.runs import solve_once
from studies.analysis.comparison import Comparison
from studies.analysis.summary import remarkable_results
from studies.analysis.usage import fairness_warnings, node_table
from studies.kinds.registry import KINDS, draw_conclusions
from studies.report.comparisons import comparison_section
from studies.report.content import ReportData
from studies.report.instance_plots import instance_plots
from studies.report.page import write_report
from studies.report.tables import Table
from tracking.records.definition import Definition, StoredBudget, StoredSolver, StoredStudy

SHOP = harness.generate(3, 3)
SECOND = Budget(seconds=1)
NINE = Budget(evaluations=9)


def runs_of(makespans, budget=SECOND, **overrides):
    """From {(solver, instance): makespans}, where None is a failed run."""
    rows = [
        {"solver": solver, "instance": instance, "repeat": repeat, "makespan": makespan}
        for (solver, instance), values in makespans.items()
        for repeat, makespan in enumerate(values)
    ]
    runs = pd.DataFrame(rows, columns=["solver", "instance", "repeat", "makespan"]).astype({"makespan": float})
    runs = runs.assign(
        stage="1 seconds", **budget_columns(budget), reference=100.0, reference_source="published", lower_bound=90.0
    )
    runs = runs.assign(
        rpd=runs["makespan"] - 100,
        status=np.where(runs["makespan"].isna(), "failed", "ok"),
        error="boom",
        ending=np.where(runs["makespan"].isna(), "error", "ok"),
    )
    runs = runs.assign(
        run=runs.index.astype(str), key=runs.index.astype(str), evaluations=9, node="n", cpu="c", cores=1
    )
    runs = runs.assign(
        seconds=1.0, busy_seconds=1.0, cpu_seconds=1.0, started=pd.to_datetime(runs.index // 2, unit="s")
    )
    return runs.assign(value=runs["makespan"], checked=True).assign(**overrides)


class Archive:
    def instance(self, name):
        return SHOP

    def curve(self, key):
        return []

    def result(self, key):
        return solve_once(GA, Task(SHOP, GA.configured({}), Budget(evaluations=5), 1))


def report(folder, makespans):
    solvers, instances = (list(dict.fromkeys(key[index] for key in makespans)) for index in (0, 1))
    definition = Definition(
        "benchmark",
        budgets=(StoredBudget(str(SECOND), SECOND),),
        instances=dict.fromkeys(instances, ""),
        solvers=tuple(StoredSolver(label, label) for label in solvers),
    )
    study = StoredStudy("made up", definition, host={"versions": {}, "cpu": "", "system": ""})
    runs = runs_of(makespans)
    data = ReportData(study, KINDS["benchmark"], draw_conclusions(study, runs), runs, pd.DataFrame(), Archive())
    page = write_report(data, {}, folder, pdf=False).read_text()
    return html.unescape(re.sub(r"<[^>]*>", " ", page))


@pytest.mark.parametrize(
    ("makespans", "expected"),
    [
        ({(s, i): [100] * 3 for s in "abc" for i in "xy"}, "All solvers have the same mean RPD"),
        ({("a", "x"): [101], ("b", "x"): [102]}, "a is ahead on 1 and behind on 0 of 1 instance,"),
        ({("a", "x"): [101, 103]}, "no other solver"),
        (
            {
                ("a", "x"): [101, None],
                ("a", "y"): [104],
                ("b", "x"): [None, None],
                ("b", "y"): [105],
                ("c", "x"): [None],
            },
            "4 of 7 runs failed",
        ),
        ({("a", "x"): [None], ("b", "x"): [None]}, "No run has succeeded"),
        ({("a", "x"): [], ("b", "x"): []}, "No run has succeeded"),
    ],
    ids=["all equal", "one repeat", "one solver", "failed runs", "only failed runs", "no runs yet"],
)
def test_awkward_results_give_a_sensible_report(tmp_path, makespans, expected):
    text = report(tmp_path, makespans)
    assert expected in text
    assert not re.search(r"\b(nan|NaN|None)\b|<NA>", text + "".join(p.read_text() for p in tmp_path.glob("tables/*")))
    assert not [path for path in tmp_path.glob("figures/*") if "mathdefault" in path.read_text()]  # a raw formula
    table = pd.read_csv(tmp_path / "tables" / "budget1-solvers.csv")
    assert table["Solver"].tolist() == list(dict.fromkeys(solver for solver, _ in makespans))


def test_verdicts_effect_sizes_and_holm():
    low, high = list(range(101, 111)), list(range(121, 131))
    makespans = {("a", f"i{n}"): low for n in range(7)} | {
        ("b", f"i{n}"): [value + n for value in high] for n in range(7)
    }
    makespans |= {
        ("a", "even"): low,
        ("b", "even"): low,
        ("a", "close"): [value + 3.5 for value in low],
        ("b", "close"): low,
    }
    instances = list(dict.fromkeys(instance for _, instance in makespans))
    comparison = Comparison("", runs_of(makespans), ["a", "b"], instances)
    [pair] = comparison.pairs.itertuples()
    assert (pair.record, pair.record_holm) == ("7/1/1", "7/2/0")
    assert comparison.tests["a12"].round(2).tolist() == [1] * 7 + [0.5, 0.21]
    assert (pair.favoured, pair.p) == ("a", 4 / 2**8)


@pytest.mark.parametrize(
    ("repeats", "record", "note"),
    [
        (3, (None, None), "a win or a loss: that takes at least 4 repeats, or 5 after Holm's correction."),
        (4, ("2/0/0", None), "after Holm's correction: for 2 tests, that takes at least 5 repeats."),
        (5, ("2/0/0", "2/0/0"), ""),
    ],
)
def test_too_few_repeats_for_a_win_are_named(repeats, record, note):
    makespans = {(solver, name): [value] * repeats for solver, value in [("a", 101), ("b", 102)] for name in "xy"}
    comparison = Comparison("", runs_of(makespans), ["a", "b"], ["x", "y"])
    [pair] = comparison.pairs.itertuples()
    assert (pair.record, pair.record_holm) == record
    items = comparison_section(comparison, Archive(), "", "").items
    notes = [item for item in items if isinstance(item, str) and "repeats" in item]
    assert [text.endswith(note) for text in notes] == ([True] if note else [])
    [table] = [item for item in items if isinstance(item, Table) and item.name == "-instances"]
    assert ("a against b" in table.to_frame()) == (repeats > 3)


def test_the_small_print_of_a_small_study(tmp_path):
    text = report(tmp_path, {(solver, name): [101 + "abc".index(solver)] * 3 for solver in "abc" for name in "xy"})
    assert "a minus b is -1 to -1, but p = 1" in text
    assert "The intervals are uncorrected" in text
    assert "p = 0.17 (exact)" in text
    assert "not possible, since each solver has the same mean" in text
    assert set(pd.read_csv(tmp_path / "tables" / "budget1-tests.csv")["Uncorrected p"]) == {0.1}


def test_failures_rank_last_in_every_test_and_are_within_no_gap():
    makespans = {("a", "x"): [100] + [None] * 9, ("b", "x"): [110] * 10, ("a", "y"): [None] * 9, ("b", "y"): [103] * 9}
    comparison = Comparison("", runs_of(makespans), ["a", "b"], ["x", "y"])
    assert comparison.tests["verdict"].tolist() == ["loss", "loss"]
    assert comparison.overall["mean_rank"].tolist() == [2, 1]
    assert [comparison.scores.profile(solver).tolist() for solver in "ab"] == [[np.inf, np.inf], [3, 10]]
    assert comparison.scores.profile("b", to_best_solver=True).tolist() == [0, 0]


def test_repeats_do_not_narrow_an_interval():
    def interval(repeats):
        runs = runs_of({("a", name): [makespan] * repeats for name, makespan in [("x", 101), ("y", 103)]})
        return Comparison("", runs, ["a"], ["x", "y"]).overall.loc[0, ["low", "high"]].tolist()

    assert interval(1) == interval(50) == pytest.approx([2 - 12.706, 2 + 12.706], abs=1e-3)


def test_a_record_and_a_fault_are_flagged():
    fault, record = remarkable_results(
        runs_of({("a", "fine"): [100], ("a", "record"): [99], ("a", "wrong"): [89]}), Criterion()
    )
    assert fault.startswith("FAULT: a has makespan 89 on wrong, below the proven lower bound of 90")
    assert "beaten on record (99 < 100)" in record


def test_use_of_nodes_and_unfair_timing():
    makespans = {("a", "x"): [100] * 20}
    [node] = node_table(runs_of(makespans, busy_seconds=0.5, cpu_seconds=0.25)).itertuples()
    assert (node.cores, node.runs, round(node.use), node.cpu_share) == (2, 20, 53, 50)
    assert fairness_warnings(runs_of(makespans)) == []
    assert "20 of 20 timed runs were starved" in fairness_warnings(runs_of(makespans, cpu_seconds=0.5))[0]
    assert "different CPUs" in fairness_warnings(runs_of(makespans, cpu=["c", "d"] * 10))[0]
    assert fairness_warnings(runs_of(makespans, cpu_seconds=0.5, budget=NINE)) == []


@pytest.mark.parametrize("spending", [{"seconds": 3.0, "cpu_seconds": 0.1}, {"budget": Budget(evaluations=3)}])
def test_overspending_is_not_starvation(spending):
    [warning] = fairness_warnings(runs_of({("a", "x"): [100] * 4}, **spending))
    assert warning.startswith("a overspent its budget in 4 of 4 runs, taking up to 3.0 times as much")


@pytest.mark.parametrize(
    ("stages", "label"), [(("9 evaluations", "time of a at 9 evaluations"), "a"), (("timing", "test"), "a default")]
)
def test_runs_that_set_a_time_are_checked_for_starvation_and_drift(stages, label):
    def warnings(label=label, **pacing):
        first = runs_of({("a", "x"): [100] * 4}, stage=stages[0], budget=NINE, **pacing)
        runs = pd.concat([first, runs_of({(label, "x"): [100] * 4}, stage=stages[1])], ignore_index=True)
        return " ".join(fairness_warnings(runs, [StoredBudget("time of a at 9 evaluations", NINE, "a")]))

    assert warnings() == warnings(seconds=1.05) == ""
    assert warnings(cpu_seconds=0.5).startswith("4 of 4 runs that set a time_of budget were starved")
    assert "a made 50% of the evaluations per second" in warnings(seconds=0.5)
    assert "a made 200% of the evaluations per second" in warnings(seconds=2.0)
    assert "different CPUs" in warnings(cpu="d")
    assert warnings(label="b").startswith("Nothing shows that the machine kept its speed")


def test_the_verdict_stands_alone_above_its_notes(tmp_path):
    text = report(tmp_path, {(solver, name): [101 + "abc".index(solver)] * 3 for solver in "abc" for name in "xy"})
    page = (tmp_path / "report.html").read_text()
    assert page.count('class="finding"') == 1
    assert page.index('class="finding"') < page.index('class="notes"') < page.index("disagrees with p")
    assert "article" not in text
    targets = pd.read_csv(tmp_path / "tables" / "budget1-targets.csv")
    assert targets["Within 1% of the reference Reached (%)"].tolist() == [100, 0, 0]
    assert targets["The instance's median result Reached (%)"].tolist() == [100, 100, 0]
    panels = (tmp_path / "figures" / "budget1-convergence-instances-1.svg").read_text()
    assert ">x<" in panels
    assert ">y<" in panels


def test_an_instance_of_a_search_shows_the_wanted_trial_and_then_the_best():
    runs = runs_of({("a", "x"): [107, 106, None, 104, 103, 102, 101]}, stage="search", trial=range(7))
    curves, gantt, _efficiency = instance_plots(runs, Archive(), trials=[0])
    [legend] = curves.draw().legends
    assert [text.get_text() for text in legend.get_texts()] == [f"trial {number}" for number in (0, 6, 5, 4, 3)]
    assert gantt.caption.startswith("Gantt chart of run 6,")
