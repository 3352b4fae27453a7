"""The report's breakdown by factor, from the runs of a design with a known effect."""

import pandas as pd
import pytest

from solver.budget import Budget
from studies.kinds.registry import KINDS
from studies.report.content import ReportData
from studies.report.factors import factor_sections
from tracking.records.definition import Definition, StoredBudget, StoredSolver, StoredStudy


def test_a_lead_that_grows_with_the_workers_is_shown_and_tested():
    rows = [
        (f"{shop}-{workers}", f"shop {shop}", workers, solver, 100.0 + shop + (solver == "b") * workers)
        for shop in range(7)
        for workers in (3, 8)
        for solver in "ba"
    ]
    runs = pd.DataFrame(rows, columns=["instance", "family", "workers", "solver", "value"])
    runs = runs.assign(stage="short", reference=100.0)
    factors = runs.groupby("instance")[["workers"]].first().assign(jobs=10)
    solvers = (StoredSolver("b", "b"), StoredSolver("a", "a"))
    definition = Definition("benchmark", budgets=(StoredBudget("short", Budget(evaluations=9)),), solvers=solvers)
    data = ReportData(StoredStudy("", definition), KINDS["benchmark"], {}, runs, pd.DataFrame(), None, factors=factors)

    [section] = factor_sections(data)
    finding, tests, levels = section.items
    assert finding.startswith("The solvers' differences depend on workers (p = 0.016).")
    assert tests.to_frame().to_numpy().tolist() == [["workers", 2 / 2**7, 2 / 2**7, 2, 7, "within families"]]
    table = levels.to_frame()
    assert table["RPD (%) Mean"].tolist() == pytest.approx([6, 3, 11, 3])
    assert table["RPD (%) to"][1] == pytest.approx(3 + 2.4469 * (28 / 6 / 7) ** 0.5, abs=1e-3)
    assert table["Minus a Mean"].dropna().tolist() == pytest.approx([3, 8])
