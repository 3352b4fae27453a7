"""One report for all stages of a study file."""

from collections.abc import Mapping
from dataclasses import replace

from studies.report.content import Material, Plot, Section
from studies.report.outline import Outline, outline
from studies.report.tables import Table


def staged_outline(main: Material, others: Mapping[str, Material]) -> Outline:
    """The main study's conclusion leads. The stages follow in their order, and only the main one shows schedules."""
    name = main.header["name"]
    findings: list[tuple[str, str]] = []
    warnings, sections = [], []
    for study, title in main.header["definition"]["stage"]["titles"].items():
        material = main if study == name else others.get(study)
        if material is None:
            warnings.append(f"{title}: this stage has not begun.")
            continue
        own, definition = outline(material, brief=study != name), material.header["definition"]
        said = [(f"{title}. {heading}".removesuffix(". "), text) for heading, text in own.findings]
        if study == name:
            findings[:0] = said
        elif definition["kind"] == "benchmark" or definition["test_instances"]:
            findings += said
        warnings += [f"{title}: {warning}" for warning in own.warnings]
        prefix = "" if study == name else f"{study.removeprefix(name + '.')}-"
        lead = f"The study {study}, with {len(material.runs)} runs."
        sections.append(Section(title, [lead, *(_prefixed(section, prefix) for section in own.sections)]))
    return Outline(findings, warnings, sections)


def _prefixed(section: Section, prefix: str) -> Section:
    """Tables and figures of different stages must not share a file."""
    items: list[str | Table | Plot | Section] = []
    for item in section.items:
        if isinstance(item, Section):
            items.append(_prefixed(item, prefix))
        else:
            items.append(item if isinstance(item, str) else replace(item, name=prefix + item.name))
    return Section(section.title, items)
