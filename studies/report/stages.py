"""One report for all stages of a study file."""

from collections.abc import Mapping
from dataclasses import replace

from studies.report.content import Finding, Outline, Plot, ReportData, Section
from studies.report.outline import outline
from studies.report.tables import Table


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
