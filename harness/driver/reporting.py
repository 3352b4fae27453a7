"""From the ledger to a report."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from harness.driver.outputs import write_outputs
from studies.kinds.registry import draw_conclusions, kind_of
from studies.report.content import ReportData
from studies.report.page import write_report
from tracking.ledger.frames import instance_factors, runs_frame, trials_frame
from tracking.ledger.reader import StudyRecords, file_studies
from tracking.workspace import Workspace


def make_report(records: StudyRecords, workspace: Workspace, pdf: bool = False, columns: Sequence[str] = ()) -> Path:
    """Writes the report of the study in `records`, with figures as PDF too if `pdf`. Returns its page.

    `columns` are those of each solver in the table for a paper.
    """
    data = replace(report_data(records, workspace), paper_columns=columns)
    stages = {name: replace(stage, paper_columns=columns) for name, stage in other_stages(records, workspace).items()}
    folder = workspace.reports(records.name)
    write_outputs(records, data.runs, folder)
    return write_report(data, stages, folder, pdf)


def other_stages(records: StudyRecords, workspace: Workspace) -> dict[str, ReportData]:
    """The other studies of the file whose main study is in `records`, by name."""
    names = [name for name in file_studies(records.connection, records.name) if name != records.name]
    return {name: report_data(StudyRecords(records.connection, name), workspace) for name in names}


def report_data(records: StudyRecords, workspace: Workspace) -> ReportData:
    """All that `workspace` knows of the study in `records`."""
    study = records.study()
    study = replace(study, state=workspace.true_state(study.name, study.state))
    runs = runs_frame(records)
    params = records.trial_params()
    conclusions = draw_conclusions(study, runs, params)
    trials = trials_frame(records)
    factors = instance_factors(study.definition, records.instance)
    return ReportData(study, kind_of(study.definition), conclusions, runs, trials, records, params, factors=factors)
