"""The result of running a study."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from solver.schedules.objectives import MAKESPAN, Objective
from studies.conclusions import Conclusions

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class StudyResult:
    """What `run_study` returns. For a file with stages, it is the main study's.

    Attributes:
        name: The study's name, which `export`, `report` and the other calls take.
        kind: Its kind, such as "benchmark" or "tune".
        summary: A DataFrame with one row for each solver, or for each configuration in the test.
        conclusions: The verdict and what it rests on, as a dict.
        workspace: The folder that holds its records.
        folder: The folder of its report, its best schedules and best.toml.
        report: The report's page, if the study asked for one.
        warnings: What limits the conclusions, such as solvers that overspent their budget.
        count: The number of its runs.
        failed: How many of them failed.
        solved: How many were solved now, and not answered from the ledger.
        unsent: How many MLflow lacks.
        objective: What it minimised.
        title: The title of its stage.
        stages: The results of all studies of a file with stages, by name.

    Example:
        After the example of `run_study`:

        >>> import shoptune
        >>> result = shoptune.run_study("tiny.toml", quiet=True)
        >>> result.solved, len(result.runs) == result.count
        (0, True)
        >>> "population_size" in result.best_params
        True
    """

    name: str
    kind: str
    summary: "pd.DataFrame"
    conclusions: Conclusions
    workspace: Path
    folder: Path
    report: Path | None
    warnings: list[str]
    count: int
    failed: int
    solved: int
    unsent: int
    objective: Objective = MAKESPAN
    title: str = ""
    stages: dict[str, "StudyResult"] = field(default_factory=dict)

    @cached_property
    def runs(self) -> "pd.DataFrame":
        """One row for each run, as `export` gives them."""
        from harness.api.results import export

        return export(self.name, self.workspace)

    @cached_property
    def trials(self) -> "pd.DataFrame":
        """One row for each configuration that was tried, as `trials` gives them."""
        from harness.api.results import trials

        return trials(self.name, self.workspace)

    @property
    def verdict(self) -> str:
        """The conclusion in words."""
        return self.conclusions["verdict"]

    @property
    def best_params(self) -> dict[str, Any] | None:
        """The winner's parameters. None for a benchmark, or if every configuration failed."""
        best = self.conclusions.get("best")
        return best["params"] if best else None
