"""What running a study leaves: its result, and the processes that wait for the next."""

from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from solver.host import children
from solver.schedules.objectives import MAKESPAN, Objective
from tracking.records.conclusions import Conclusions

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_ROWS = 40


@dataclass(frozen=True, repr=False)
class StudyResult:
    """What `run_study` returns. For a file with stages, it is the result of the main study.

    In a notebook it shows as the verdict and the summary.

    Attributes:
        name: The study's name, which `export`, `report` and the other calls take.
        kind: Its kind, such as "benchmark" or "tune".
        summary: A DataFrame with one row for each solver, or for each configuration in the test.
        conclusions: The verdict and its evidence, as a dict with the keys of `Conclusions`; see docs/statistics.md.
        workspace: The folder that holds its records.
        folder: The folder of its report, its best schedules and best.toml.
        report: The report's page, if the study asked for one.
        warnings: What limits the conclusions, such as solvers that overspent their budget.
        count: The number of its runs.
        failed: The number of runs that failed.
        solved: The number of runs that this call solved. The other runs were in the workspace already.
        unsent: The number of runs that have not reached MLflow.
        objective: The `Objective` of the study.
        title: The title of its stage.
        stages: The results of all studies of a file with stages, by name.

    Example:
        After the example of `run_study`:

        >>> import shoptune
        >>> result = shoptune.run_study("tiny.toml", quiet=True)
        >>> result.solved, len(result.runs) > 0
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
        """A DataFrame with one row for each run, as from `export`."""
        from harness.api.results import export

        return export(self.name, self.workspace)

    @cached_property
    def trials(self) -> "pd.DataFrame":
        """A DataFrame with one row for each configuration that was tried, as from `trials`."""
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

    def figures(self) -> dict[str, str]:
        """The names of the report's figures, each with its caption."""
        from harness.api.report import figures

        return figures(self.name, self.workspace)

    def figure(self, which: str) -> "Figure":
        """Draws a figure of the report, from the workspace as it is now. `which` is one of the names in `figures()`."""
        from harness.api.report import figure

        return figure(self.name, which, self.workspace)

    def __repr__(self) -> str:
        return f"<StudyResult {self._headline()}. {self.verdict}>"

    def _repr_html_(self) -> str:
        """What a notebook shows: the verdict and the summary, and then those of the other stages."""
        parts = [f"<p><b>{escape(self._headline())}</b></p>", f"<p>{escape(self.verdict)}</p>"]
        if len(self.summary):
            parts.append(self.summary.to_html(index=False, na_rep="", max_rows=_MOST_ROWS, float_format=_rounded))
        parts += [f"<p>{escape(note)}</p>" for note in self.conclusions.get("notes", [])]
        parts += [f"<p><b>Warning:</b> {escape(warning)}</p>" for warning in self.warnings]
        if self.best_params:
            settings = ", ".join(f"{name} = {value}" for name, value in self.best_params.items())
            parts.append(f"<p>Best parameters: <code>{escape(settings)}</code></p>")
        for name, stage in self.stages.items():
            if name != self.name:
                parts.append(f"<details><summary>{escape(stage.title)}</summary>{stage._repr_html_()}</details>")
        # The classes keep Jupyter from reading a name with dollar signs as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _headline(self) -> str:
        return f"{self.name} ({self.kind}): {self.count} runs, {self.solved} solved now, {self.failed} failed"


def shutdown() -> None:
    """Ends the processes that wait for further studies: Ray, its workers and the process that copies to MLflow.

    They also end by themselves, after ten idle minutes or with your program. The next study starts them again.
    A Ray that you have started yourself is left alone.

    Example:
        >>> import shoptune
        >>> shoptune.shutdown()
    """
    children.release_all()


def _rounded(number: float) -> str:
    """To two decimals, or to two digits if it is as small as a p-value or the time of a short run."""
    return f"{number:.2g}" if 0 < abs(number) < 0.1 else f"{number:.2f}"
