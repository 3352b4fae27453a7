"""Running one study, from the ledger to its results."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from sqlite3 import Connection, Error
from typing import TYPE_CHECKING, Any

from harness.api.sync import await_mirror, note_progress
from harness.driver.outputs import write_outputs
from harness.driver.progress import Display
from harness.driver.restart import keep_winner, restart_cautions
from harness.driver.runner import LedgerRunner
from harness.driver.shared_runs import name_cautions
from solver.schedules.objectives import MAKESPAN, Objective
from studies.analysis.effort import effort_warnings
from studies.kinds.benchmark import has_fixed_runs
from studies.kinds.registry import cautions, conduct, count_runs
from studies.study import Study
from tracking.ledger.connection import open_ledger
from tracking.ledger.destination import note_destination
from tracking.ledger.reader import StudyRecords
from tracking.ledger.writer import InstanceRecord, Recorder
from tracking.mirror.process import MirrorProcess
from tracking.mirror.target import Target
from tracking.workspace import Workspace

if TYPE_CHECKING:
    import pandas as pd


_GOODBYE_SECONDS = 3


@dataclass(frozen=True)
class StudyResult:
    name: str
    kind: str
    summary: "pd.DataFrame"  # one row for each solver, or for each tested configuration
    conclusions: dict[str, Any]  # the verdict, and what it rests on
    workspace: Path
    folder: Path  # of its reports, best schedules and best.toml
    report: Path | None  # the page, if the study asked for one
    warnings: list[str]
    count: int  # of its runs
    failed: int
    solved: int  # runs that were not answered from the ledger
    unsent: int  # runs that MLflow lacks
    objective: Objective = MAKESPAN
    title: str = ""  # of its stage
    stages: dict[str, "StudyResult"] = field(default_factory=dict)  # all studies of a file with stages, by name

    @cached_property
    def runs(self) -> "pd.DataFrame":
        from harness.api.results import export

        return export(self.name, self.workspace)

    @cached_property
    def trials(self) -> "pd.DataFrame":
        from harness.api.results import trials

        return trials(self.name, self.workspace)

    @property
    def verdict(self) -> str:
        return self.conclusions["verdict"]

    @property
    def best_params(self) -> dict[str, Any] | None:
        return (self.conclusions.get("best") or {}).get("params")


def drive(
    study: Study, place: Workspace, target: Target, cpus: int | None, address: str | None, quiet: bool
) -> StudyResult:
    with place.driving(study.name), open_ledger(place, create=True) as ledger, Display(quiet) as display:
        restarting = restart_cautions(ledger, study)
        for caution in cautions(study) + effort_warnings(study.describe()) + name_cautions(ledger, study) + restarting:
            display.say(f"Warning: {caution}")
        if restarting and (kept := keep_winner(ledger, study.name, place.reports(study.name))):
            display.say(f"The stored search's winner is kept as {kept}")
        recorder = _begin(ledger, study)
        records = StudyRecords(ledger, study.name)
        note_destination(records, study.experiment or study.name)
        with MirrorProcess(place, records.header(), target, "follow", polite=study.is_timed) as mirror:
            try:
                note_progress(mirror, records, target)  # so that `report` and `ui` know the target from the start
                with LedgerRunner(study, recorder, mirror, display, cpus, address) as runner:
                    runner.finish({} if has_fixed_runs(study) and recorder.claim_all() else conduct(study, runner))
                result = _gather(records, place, study, runner.solved, display)
                return replace(result, unsent=await_mirror(mirror, records, target, display))
            except BaseException:
                mirror.stop(_GOODBYE_SECONDS)
                with suppress(Error):
                    note_progress(mirror, records, target)
                raise


def _begin(ledger: Connection, study: Study) -> Recorder:
    instances = [InstanceRecord(instance, *study.references[instance.name]) for instance in study.all_instances]
    recorder = Recorder(ledger, study.name, study.objective)
    recorder.begin(study.text, str(study.folder), study.describe(), instances, count_runs(study))
    return recorder


def _gather(records: StudyRecords, workspace: Workspace, study: Study, solved: int, display: Display) -> StudyResult:
    from studies.analysis.conclusions import draw_conclusions
    from studies.analysis.summary import best_runs, design_warnings, remarkable_results, summarise
    from studies.analysis.usage import fairness_warnings
    from tracking.ledger.frames import brief_frame, rows_frame

    runs, header = brief_frame(records, with_timing=study.is_timed), records.header()
    conclusions = draw_conclusions(header["definition"], header["summary"], runs)
    best, folder = rows_frame(records, best_runs(runs)["id"].tolist()), workspace.reports(study.name)
    write_outputs(records, best, conclusions, folder)
    page, warnings = None, remarkable_results(best) + fairness_warnings(runs, header["definition"]["budgets"])
    if study.report:
        from harness.api.report import make_report

        display.say("Writing the report.")
        page = make_report(records, workspace)
    return StudyResult(
        study.name,
        study.kind,
        summarise(study.kind, runs, conclusions),
        conclusions,
        workspace.folder,
        folder,
        page,
        warnings=warnings + design_warnings(header["definition"]),
        count=len(runs),
        failed=int((runs["status"] != "ok").sum()),
        solved=solved,
        unsent=len(runs),
        objective=study.objective,
        title=study.stage.title if study.stage else "",
    )
