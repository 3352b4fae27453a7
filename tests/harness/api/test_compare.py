"""Comparing studies, earlier versions and published numbers, with solvers whose results are known."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest
from support import ROOT, shoptune, write_study

import harness
from harness import InputError

SOLVER = """
from staged import late
from shoptune import Real, tunable

@tunable(delay=Real(0, 100, default=0))
def solve(instance, params, budget, seed):
    return late(instance, params["delay"] + EXTRA)

EXTRA = 0
"""
SIX = [f"gen-4x3-{number}" for number in range(1, 7)]


def study_text(solvers, instances=SIX, budget="{ evaluations = 1 }", more="repeats = 2"):
    return f"instances = {json.dumps(instances)}\nbudget = {budget}\n{more}\nsolvers = [{', '.join(solvers)}]\n"


def delayed(label, percent):
    return f'{{ name = "delayed:solve", label = "{label}", params = {{ delay = {percent} }} }}'


class Lab:
    """A folder with the solver, in which studies run."""

    def __init__(self, folder):
        self.folder = folder
        self.work = folder / "work"
        shutil.copy(ROOT / "tests/studies/analysis/cases/staged.py", folder)
        (folder / "delayed.py").write_text(SOLVER)

    def run(self, name, text, workspace=None, quiet=True):
        return harness.run_study(write_study(self.folder, text, name), workspace or self.work, cpus=1, quiet=quiet)

    def compare(self, *studies, report=False):
        return harness.compare(*studies, workspace=self.work, report=report)


@pytest.fixture(scope="module")
def lab(tmp_path_factory, shared_ray):
    lab = Lab(tmp_path_factory.mktemp("lab"))
    lab.run("a", study_text([delayed("mine", 10), delayed("base", 20)]))
    return lab


@pytest.fixture(scope="module")
def plain(lab):
    """The makespan without delay, by instance."""
    runs = harness.export("a", lab.work).query("solver == 'mine'")
    return (runs.groupby("instance")["makespan"].min() / 1.1).to_dict()


def rpds(result):
    return dict(zip(result.summary["solver"], result.summary["mean_rpd"], strict=True))


def warned(result, text):
    return any(text in warning for warning in result.warnings)


def test_studies_meet_on_shared_content_with_one_reference(lab):
    harness.write_instance(harness.load_instance("gen-4x3-1"), lab.folder / "renamed.json")
    instances = [*SIX[1:], "gen-4x3-7"]
    text = study_text([delayed("mine", 0), delayed("base", 20)], instances)
    other = lab.run("b", text.replace("[", '[{ path = "renamed.json", name = "other" }, ', 1), lab.folder / "far")
    with closing(sqlite3.connect(lab.folder / "far/results.db")) as ledger, ledger:
        ledger.execute("UPDATE hosts SET description = json_set(description, '$.cpu', 'Other CPU')")
        ledger.execute("UPDATE studies SET state = 'interrupted'")
    before = (lab.work / "results.db").read_bytes()

    result = lab.compare("a", other, report=True)

    assert rpds(result) == pytest.approx({"mine (a)": 10, "base": 20, "mine (b)": 0})
    assert result.runs.groupby("study").size().to_dict() == {"a": 24, "b": 12}
    assert set(result.runs["instance"]) == set(SIX)
    for text in ("gen-4x3-7 of b", "count once", "different machines", "Other CPU", "b is unfinished"):
        assert warned(result, text)
    assert not warned(result, "unequal")
    assert result.verdict in result.report.read_text()
    assert result.verdict in result._repr_html_()
    assert "budget1-intervals" in result.figures()
    assert "mine (b)" in [label.get_text() for label in result.figure("budget1-intervals").axes[0].get_yticklabels()]
    assert (lab.work / "results.db").read_bytes() == before


def test_only_shared_budgets_are_compared_unless_there_are_none(lab):
    budgets = "[{ evaluations = 2 }, { evaluations = 1 }]"
    lab.run("two", study_text([delayed("quick", 0)], budget=budgets, more="repeats = 1\nseed = 5"))
    shared = lab.compare("a", "two")
    assert [each["budget"] for each in shared.conclusions["comparisons"]] == ["1 evaluations"]
    for text in ("2 evaluations of two", "different seeds", "2 in a, 1 in two"):
        assert warned(shared, text)

    lab.run("long", study_text([delayed("slow", 30)], budget="{ evaluations = 9 }"))
    unequal = lab.compare("long", "two")
    assert list(rpds(unequal)) == ["slow", "quick at 2 evaluations", "quick at 1 evaluations"]
    assert unequal.verdict.startswith("The comparison is unequal")
    assert warned(unequal, "long has 9 evaluations")


def test_an_edit_is_announced_and_can_be_judged(lab, capfd):
    text = study_text([delayed("mine", 0).replace("delayed:", "edited:"), delayed("base", 20)])
    (lab.folder / "edited.py").write_text(SOLVER.replace("EXTRA = 0", "EXTRA = 15"))
    lab.run("edit", text)
    with pytest.raises(InputError, match="no previous version"):
        lab.compare("edit")
    (lab.folder / "edited.py").write_text(SOLVER + "# quicker\n")
    plan = harness.plan_study(lab.folder / "edit.toml", lab.work)
    [notice] = [warning for warning in plan["warnings"] if "shoptune compare edit --workspace" in warning]
    old_version = notice.partition("from version ")[2].split()[0]
    lab.run("edit", text, quiet=False)
    assert "mine has changed from version" in capfd.readouterr().err

    result = lab.compare("edit")
    assert rpds(result) == pytest.approx({"mine (edit)": 0, "mine (edit@previous)": 15})
    assert result.verdict.startswith("The change to mine helped.")

    lab.run("edit", text.replace("delay = 0", "delay = 40").replace("repeats = 2", "repeats = 1"))
    assert lab.compare("edit").verdict.startswith("The change to mine did harm.")
    oldest = lab.compare(f"edit@{old_version[:-2]}", "edit@previous")
    assert list(rpds(oldest).values()) == pytest.approx([15, 0])
    with pytest.raises(InputError, match=f"no version 'zz'; choose from previous, .*{old_version}"):
        lab.compare("edit@zz")


def test_a_tuning_study_brings_its_test_runs(lab):
    more = f'kind = "tune"\nrepeats = 1\ntest_instances = {json.dumps(SIX)}\n'
    more += 'tune = { max_runs = 30, sampler = "random" }'
    tuned = lab.run("tuned", study_text(['{ name = "staged:opposed", label = "x" }'], ["gen-4x3-9"], more=more))
    result = lab.compare("tuned", "a")
    assert set(rpds(result)) == {"x tuned", "x default", "mine", "base"}
    assert set(result.runs.query("study == 'tuned'")["key"]) == set(tuned.runs.query("stage == 'test'")["key"])
    assert not warned(result, "unequal")


def test_what_cannot_be_compared_is_refused(lab):
    lab.run("flow", study_text([delayed("mine", 0)], ["gen-4x3-8"], more='repeats = 1\nobjective = "total_load"'))
    lab.run("apart", study_text([delayed("mine", 0)], ["gen-4x3-8"], more="repeats = 1"))
    for studies, cause in [
        (["a", "flow"], "different objectives"),
        (["a", "apart"], "share no instance"),
        (["a", "a"], "named twice"),
        (["a", "absent"], "unknown study"),
        (["a", 3], "must be a name"),
        ([], "name the studies"),
    ]:
        with pytest.raises(InputError, match=cause):
            lab.compare(*studies)


def test_the_command_reads_a_workspace_of_format_1(tmp_path):
    for name in ("one", "two"):
        shutil.copytree(ROOT / "tests/released/workspace-v1", tmp_path / name)
    done = shoptune("compare", "compare", "two/compare", "--workspace", "one", "--json", cwd=tmp_path)
    result = json.loads(done.stdout)
    assert result["runs"] == len(harness.export("compare", tmp_path / "one"))
    assert (tmp_path / result["report"]).is_file()


def test_published_numbers_stand_beside_the_runs(lab, plain):
    tables = {
        "means": ["instance,best,mean", *(f"{name},{plain[name] * 0.99:.9f},{plain[name]:.9f}" for name in SIX)],
        "runs": [
            "instance,makespan",
            *(f"{name},{plain[name] * k:.9f}" for name in SIX[1:] for k in (1.21, 1.43)),
            "mk01,40",
        ],
        "bests": ["instance,best", f"{SIX[0]},0.5", *(f"{name},{plain[name] * 2:.9f}" for name in SIX[1:])],
    }
    for name, lines in tables.items():
        (lab.folder / f"{name}.csv").write_text("\n".join(lines))
    text = study_text([*(f'{{ results = "{name}.csv" }}' for name in tables), delayed("mine", 10)])
    result = lab.run("papers", text)

    assert result.solved == 0
    found = rpds(result)
    assert [found["mine"], found["means (reported)"], found["runs (reported)"]] == pytest.approx([0, -100 / 11, 20])
    [comparison] = result.conclusions["comparisons"]
    tested = {pair[side] for pair in comparison["pairs"] for side in ("first", "second")}
    assert tested == {"mine", "means (reported)", "runs (reported)"}
    assert "mine is lower on 5, equal on 0 and higher on 1" in result.verdict
    for remark in ("runs has no result for gen-4x3-1", "runs also reports mk01", "lower bound on gen-4x3-1 (0.5 <"):
        assert warned(result, remark)

    (lab.folder / "runs.csv").write_text("instance,makespan\ngen-4x3-2,999")
    assert any(
        "runs.csv has changed" in each for each in harness.plan_study(lab.folder / "papers.toml", lab.work)["warnings"]
    )
    for name in tables:
        (lab.folder / f"{name}.csv").unlink()
    exported = harness.export("papers", lab.work, out=lab.folder / "papers.parquet")
    reported = exported[exported["stage"] == "reported"]
    assert reported["reported"].value_counts().to_dict() == {"run": 10, "mean": 6, "best": 6}
    assert not reported["checked"].any()
    assert exported["seed"].dtype == "Int64"
    assert reported[["seed", "budget", "seconds", "evaluations"]].isna().all(axis=None)
    assert exported.groupby("instance")["reference"].max().to_dict() == pytest.approx({n: 1.1 * plain[n] for n in SIX})

    together = lab.compare("a", "papers", report=True)
    assert rpds(together)["runs (reported)"] == pytest.approx(20)
    table = (together.folder / "tables/budget1-reported.csv").read_text()
    assert "means (reported) Mean" in table
    assert "bests is below the lower bound" in table
