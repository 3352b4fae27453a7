"""Writing a report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from instances.files.access import write_text
from solver.plots.figures import save_figure, styled
from solver.problems.problem import Plot
from studies.report.content import Finding, Outline, ReportData, Section
from studies.report.latex import to_latex
from studies.report.outline import outline
from studies.report.tables import Table, write_csv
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
            write_text(files[1], to_latex(item))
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


def staged_outline(main: ReportData, others: Mapping[str, ReportData], titles: Mapping[str, str]) -> Outline:
    """The conclusion of the `main` study leads. The stages follow, and only the main one shows schedules.

    `others` holds the stages that have begun, and `titles` all of them in their order; both are by the study's name.
    """
    findings: list[Finding] = []
    warnings = []
    notes: list[str] = []
    sections = []
    for name, title in titles.items():
        is_main = name == main.study.name
        data = main if is_main else others.get(name)
        if data is None:
            warnings.append(f"{title}: this stage has not begun.")
            continue
        own = outline(data, brief=not is_main)
        said = [Finding(f"{title}. {heading}".removesuffix(". "), text) for heading, text in own.findings]
        noted = [f"{title}: {note}" for note in own.notes]
        if is_main:
            findings = said + findings
            notes = noted + notes
        elif data.kind.compared_stages(data.definition):
            findings += said
            notes += noted
        warnings += [f"{title}: {warning}" for warning in own.warnings]
        prefix = "" if is_main else f"{name.removeprefix(main.study.name + '.')}-"
        lead = f"The study {name}, with {len(data.runs)} runs."
        sections.append(Section(title, [lead, *(_prefixed(section, prefix) for section in own.sections)]))
    return Outline(findings, sections, warnings, notes)


def _prefixed(section: Section, prefix: str) -> Section:
    """Tables and figures of different stages must not share a file."""
    items: list[str | Table | Plot | Section] = []
    for item in section.items:
        if isinstance(item, Section):
            items.append(_prefixed(item, prefix))
        else:
            items.append(item if isinstance(item, str) else replace(item, name=prefix + item.name))
    return Section(section.title, items)
