"""A further problem and a further kind of study each need one file and one entry in a registry, and no other edit."""

import json
import re
import shutil
from functools import partial

import pandas as pd
import pytest
from support import ROOT, mlflow_runs, shoptune, write_study

pytestmark = pytest.mark.slow

PACKAGES = ["shoptune", "harness", "studies", "tracking", "solver", "instances"]
ADDITIONS = {"knapsack": ("solver/problems", "Opaque"), "screening": ("studies/kinds", "Tune")}
SACKS = {
    "small": {"capacity": 10, "items": [[6, 30], [3, 14], [4, 16], [2, 9]]},
    "large": {"capacity": 15, "items": [[12, 4], [2, 2], [1, 2], [1, 1], [4, 10]]},
}
SOLVERS = """
from itertools import compress, product
from random import Random

from shoptune import Real, tunable


def exact(sack, params, budget, seed):
    packings = [list(compress(range(len(sack.items)), bits)) for bits in product([0, 1], repeat=len(sack.items))]
    fitting = [one for one in packings if sum(sack.items[item][0] for item in one) <= sack.capacity]
    return max(fitting, key=lambda one: sum(sack.items[item][1] for item in one))


def everything(sack, params, budget, seed):
    return list(range(len(sack.items)))


@tunable(fill=Real(0.3, 1, 0.5))
def filling(sack, params, budget, seed):
    packing, room = [], params["fill"] * sack.capacity
    for item in Random(seed).sample(range(len(sack.items)), len(sack.items)):
        if sack.items[item][0] <= room:
            packing.append(item)
            room -= sack.items[item][0]
    return packing
"""
COMMON = """
instances = [{ path = "*.json", format = "knapsack" }]
maximise = true
"""
SCREENING = """
kind = "screening"
repeats = %d
screening.margin = 20
solvers = [
    { name = "packers:everything" },
    { name = "second", command = ["sh", "-c", "echo [1]", "{instance}"] },
    { name = "packers:exact" },
]
"""


@pytest.fixture(scope="module")
def product_with_additions(tmp_path_factory):
    root = tmp_path_factory.mktemp("source")
    for package in PACKAGES:
        shutil.copytree(ROOT / package, root / package)
    for name, (folder, last) in ADDITIONS.items():
        shutil.copy(ROOT / "tests" / "helpers" / "additions" / f"{name}.py", root / folder)
        registry = root / folder / "registry.py"
        imported = f"from {folder.replace('/', '.')}.{name} import {name.title()}\n"
        registry.write_text(imported + registry.read_text().replace(f"{last}(),", f"{last}(), {name.title()}(),"))
    return root


@pytest.fixture
def command(product_with_additions, tmp_path):
    for name, sack in SACKS.items():
        (tmp_path / f"{name}.json").write_text(json.dumps(sack))
    (tmp_path / "packers.py").write_text(SOLVERS)
    return partial(shoptune, cwd=tmp_path, env={"PYTHONPATH": str(product_with_additions)})


def exported(command, folder, *options):
    command("export", "study", "--out", "runs.csv", *options)
    return pd.read_csv(folder / "runs.csv")


def test_a_new_kind_runs_resumes_reports_and_reaches_mlflow_on_a_new_problem(command, tmp_path):
    write_study(tmp_path, COMMON + SCREENING % 2)
    command("run", "study.toml", code=1)
    first = exported(command, tmp_path)
    heat = first[first["stage"] == "heat"]
    assert set(heat[heat["ending"] == "invalid"]["solver"]) == {"packers:everything"}
    after = first.query("stage != 'heat' and status == 'ok'").groupby(["solver", "instance"])["profit"].agg(list)
    assert after.to_dict() == {("packers:exact", "small"): [46, 46], ("second", "small"): [14, 14]}

    write_study(tmp_path, COMMON + SCREENING % 3)
    command("run", "study.toml", code=1)
    runs = exported(command, tmp_path)
    kept = first[first["status"] == "ok"].merge(runs, on=["solver", "instance", "repeat"], suffixes=("", "_now"))
    assert len(kept) == 8
    assert (kept["started"] == kept["started_now"]).all()

    [standing] = json.loads(command("status", "study", "--json").stdout)
    assert [row["solver"] for row in standing["standings"]] == ["packers:exact", "second", "packers:everything"]
    assert standing["standings"][1]["mean_rpd"] == pytest.approx(100 * 32 / 46)

    command("report", "study")
    report = tmp_path / "shoptune-work" / "reports" / "study" / "report.html"
    assert re.search("packers:exact.*profit", report.read_text(), re.DOTALL)
    assert "makespan" not in report.read_text().lower()

    mirrored = mlflow_runs(tmp_path / "shoptune-work", "study")
    profits = [run.data.metrics["profit"] for run in mirrored if "profit" in run.data.metrics]
    assert sorted(profits) == sorted(runs["profit"].dropna())


def test_a_new_problem_is_tuned_handed_over_and_replayed(command, tmp_path):
    write_study(tmp_path, COMMON + 'kind = "tune"\ntune.max_runs = 60\nsolvers = [{ name = "packers:filling" }]')
    command("run", "study.toml")
    runs = exported(command, tmp_path)
    assert runs["fill"].nunique() > 3
    command("archive", "study", "--out", "study.zip")
    command("restore", "study.zip", "--workspace", "other")
    pd.testing.assert_frame_equal(exported(command, tmp_path, "--workspace", "other"), runs)
    command("replay", "study", runs["run"][0], "--workspace", "other", "--out", "packing.json")
    assert json.loads((tmp_path / "packing.json").read_text())["profit"] == runs["profit"][0]
