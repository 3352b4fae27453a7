"""Writing a report."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path

from instances.files.access import write_text
from solver.plots.figures import save_figure, styled
from studies.report.content import Outline, Plot, ReportData, Section
from studies.report.outline import outline
from studies.report.spreadsheets import write_csv
from studies.report.stages import staged_outline
from studies.report.tables import Table
from studies.report.templates import Image, environment

PAGE = "report.html"


def write_report(data: ReportData, stages: Mapping[str, ReportData], folder: Path, pdf: bool) -> Path:
    """The page, with tables/ as CSV and LaTeX and figures/ as SVG, and as PDF too if asked.

    `stages` are the other studies of its file, if it is the main one.
    """
    content = _whole_outline(data, stages)
    stale = {
        path
        for pattern in ("tables/*.csv", "tables/*.tex", "figures/*.svg", "figures/*.pdf")
        for path in folder.glob(pattern)
    }
    images = {}
    for item in _items(content.sections):
        if isinstance(item, Table):
            files = [folder / "tables" / f"{item.name}{suffix}" for suffix in (".csv", ".tex")]
            write_csv(item.to_frame(), files[0])
            write_text(files[1], item.to_latex())
        else:
            files = [folder / "figures" / f"{item.name}{suffix}" for suffix in ([".svg", ".pdf"] if pdf else [".svg"])]
            with styled():
                figure = item.draw()
            for path in files:
                save_figure(figure, path)
            images[item.name] = Image.of(files[0].read_bytes(), figure)
        stale -= set(files)
    for path in stale:
        path.unlink(missing_ok=True)
    page = (
        environment()
        .get_template("page.html")
        .render(
            study=data.study,
            updated=datetime.fromtimestamp(data.study.updated, UTC),
            runs=len(data.runs),
            objective=data.definition.objective,
            stages=list(stages.values()),
            content=content,
            images=images,
        )
    )
    write_text(folder / PAGE, page)
    return folder / PAGE


def report_plots(data: ReportData, stages: Mapping[str, ReportData]) -> dict[str, Plot]:
    """The figures that `write_report` would draw, by the names of their files."""
    items = _items(_whole_outline(data, stages).sections)
    return {item.name: item for item in items if isinstance(item, Plot)}


def _whole_outline(data: ReportData, stages: Mapping[str, ReportData]) -> Outline:
    stage = data.definition.stage
    if stage and stage.titles:
        return staged_outline(data, stages, stage.titles)
    return outline(data)


def _items(sections: Sequence[object]) -> Iterator[Table | Plot]:
    for item in sections:
        if isinstance(item, Section):
            yield from _items(item.items)
        elif isinstance(item, Table | Plot):
            yield item
