"""Comparing studies that have run. Nothing is solved, and no ledger is changed."""

import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from harness.api.report import draw_one
from harness.api.results import as_exported, free_name
from harness.api.study import StudyResult
from harness.defaults import WORKSPACE
from harness.driver.comparing import Source, comparison_data
from harness.driver.outputs import write_solutions
from instances.arguments import as_path, check_flags, wrong_argument
from instances.errors import InputError
from studies.analysis.external.merging import SIDE
from studies.analysis.summary import count_failures
from studies.kinds.registry import kind_of
from studies.report.content import ReportData
from studies.report.outline import all_warnings
from studies.report.page import report_plots, write_report
from tracking.workspace import Workspace, file_name

Named = str | Path | StudyResult


@dataclass(frozen=True, repr=False)
class _Compared(StudyResult):
    """Its records lie in the ledgers of its `sources`, and not under its own name."""

    sources: tuple[Source, ...] = ()

    def figures(self) -> dict[str, str]:
        with comparison_data(self.sources) as data:
            return {which: plot.caption for which, plot in report_plots(data, {}).items()}

    def figure(self, which: str) -> Figure:
        with comparison_data(self.sources) as data:
            return draw_one(report_plots(data, {}), which, self.name)

    @cached_property
    def runs(self) -> pd.DataFrame:
        with comparison_data(self.sources) as data:
            return _exported(data)

    @cached_property
    def trials(self) -> pd.DataFrame:

        return pd.DataFrame()


def compare(
    *studies: Named | Sequence[Named], workspace: str | Path = WORKSPACE, report: bool = True, pdf: bool = False
) -> StudyResult:
    """Compares the solvers of several studies, on the instances that they share. It solves nothing.

    Args:
        studies: Names of studies, or results of `run_study`. "FOLDER/NAME" is a study in another workspace.
            "NAME@previous" is a study before the last edit of a solver, and "NAME@VERSION" has that version of a
            solver. A single study is compared with its previous version.
        workspace: The folder that the studies were run in. The report goes into its subfolder `comparisons`.
        report: Whether to write the report, which takes a few seconds.
        pdf: Whether to write the report's figures as PDF too.

    Returns:
        A `StudyResult`, as of one benchmark with all these solvers. Its `runs` have a column `study`, and its
        `warnings` name unequal budgets, different machines and what was left out.

    Raises:
        InputError: A study is unknown, or the studies differ in their objective or share no instance.

    Example:
        >>> import shoptune
        >>> from pathlib import Path
        >>> for name in ("ga", "hdpso"):
        ...     _ = Path(f"only-{name}.toml").write_text(f'''
        ...     instances = ["gen-4x3-1", "gen-4x3-2"]
        ...     solvers = [{{ name = "{name}" }}]
        ...     budget = {{ evaluations = 200 }}
        ...     repeats = 2
        ...     ''')
        ...     _ = shoptune.run_study(f"only-{name}.toml", cpus=1, quiet=True)
        >>> result = shoptune.compare("only-ga", "only-hdpso", report=False)
        >>> list(result.summary["solver"]), len(result.runs), result.solved
        (['ga', 'hdpso'], 8, 0)
    """

    workspace = as_path("workspace", workspace)
    check_flags(report=report, pdf=pdf)
    sources = _sources(studies, workspace)
    home = Workspace(workspace)
    if not any(source.workspace == home.folder for source in sources) and workspace == Path(WORKSPACE):
        home = Workspace(sources[0].workspace)
    with comparison_data(sources) as data:
        folder = home.folder / "comparisons" / file_name("-vs-".join(data.definition.compared))
        warnings = all_warnings(data)
        page = None
        if report:
            if not _can_write(folder):
                folder = Path(tempfile.mkdtemp(prefix="shoptune-comparison-"))
                warnings.append(f"{home.folder} cannot be written, so the report is in {folder}.")
            write_solutions(data.archive, data.definition.criterion.problem, data.runs, folder)
            page = write_report(data, {}, folder, pdf)
        result = _Compared(
            name=data.study.name,
            kind=data.definition.kind,
            summary=kind_of(data.definition).summarise(data.study, data.runs, {}, data.conclusions),
            conclusions=data.conclusions,
            workspace=home.folder,
            folder=folder,
            report=page,
            warnings=warnings,
            count=len(data.runs),
            failed=count_failures(data.runs, data.definition.criterion),
            solved=0,
            unsent=0,
            objective=data.definition.objective,
            sources=tuple(sources),
        )
        vars(result)["runs"] = _exported(data)  # read now: the studies may have changed when they are first used
    return result


def _sources(studies: Sequence[Named | Sequence[Named]], workspace: Path) -> list[Source]:

    sources: list[Source] = []
    for study in [each for given in studies for each in (given if isinstance(given, list | tuple) else [given])]:
        if isinstance(study, StudyResult):
            is_taken = any(source.title == study.name for source in sources)
            title = str(study.workspace / study.name) if is_taken else study.name
            source = Source(title, study.workspace, study.name, None)
        elif isinstance(study, str | Path):
            as_path("a study", study)
            source = Source.parse(str(study), workspace)
        else:
            raise wrong_argument("a study", "a name, or a result of run_study", study)
        if any(source._replace(title=other.title) == other for other in sources):
            raise InputError(f"{source.name} is named twice; its earlier version is {source.name}@previous")
        sources.append(source)
    if not sources:
        raise InputError("name the studies to compare, or one study to set it against its previous version")
    return sources


def _can_write(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


def _exported(data: ReportData) -> pd.DataFrame:

    runs = as_exported(data.runs, data.definition, data.archive.instance)
    titles = runs.pop(SIDE).map(dict(enumerate(data.definition.compared)))
    runs.insert(0, free_name("study", runs), titles)
    return runs
