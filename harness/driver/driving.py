"""One study, from its start to its result."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from sqlite3 import Connection
from typing import TYPE_CHECKING, NamedTuple

from harness.driver.edits import (
    edit_cautions,
    keep_winner,
    name_cautions,
    reading_cautions,
    reference_cautions,
    restart_cautions,
)
from harness.driver.mirroring import await_mirror, note_progress
from harness.driver.outputs import write_outputs
from harness.driver.progress import Display
from harness.driver.runner import LedgerRunner
from harness.driver.watcher import withdraw_importances
from solver.host import children
from studies.analysis.summary import effort_warnings
from studies.boxes import lacking_boxes, with_frozen_boxes, with_new_boxes
from studies.kinds.registry import cautions, draw_conclusions, kind_of
from studies.study import Study
from tracking.ledger.connection import open_ledger
from tracking.ledger.destination import note_destination
from tracking.ledger.past import LedgerPast
from tracking.ledger.reader import StudyRecords
from tracking.ledger.writer import InstanceRecord, Recorder
from tracking.mirror.process import MirrorProcess
from tracking.mirror.target import Target
from tracking.records.conclusions import Conclusions
from tracking.records.overview import first_names
from tracking.workspace import Workspace

if TYPE_CHECKING:
    import pandas as pd

_GOODBYE_SECONDS = 8  # at most, for the mirror to mark a stopped study; a busy server needs several


class Driven(NamedTuple):
    """What a study came to. `StudyResult` explains each field."""

    summary: "pd.DataFrame"
    conclusions: Conclusions
    report: Path | None
    warnings: list[str]
    runs: int
    failed: int
    solved: int
    unsent: int


def drive(
    study: Study, workspace: Workspace, target: Target, cpus: int | None, address: str | None, quiet: bool
) -> Driven:
    """Runs `study`, records it in `workspace` and mirrors it to `target`. The rest is as in `run_study`."""
    kind = kind_of(study)
    with (
        workspace.driving(study.name) as lease,
        open_ledger(workspace, create=True) as ledger,
        Display(quiet) as display,
    ):
        study = kind.building_on(with_frozen_boxes(study, LedgerPast(ledger)), LedgerPast(ledger))
        _warn(ledger, study, workspace, display)
        recorder = _begin(ledger, study)
        records = StudyRecords(ledger, study.name)
        note_destination(records, study.experiment or study.name)
        with MirrorProcess(workspace, records.study(), target, "follow", low_priority=study.is_timed) as mirror:
            try:
                note_progress(mirror, records, target)  # so that `report` and `ui` know the target from the start
                new_runner = partial(
                    LedgerRunner, mirror=mirror, display=display, cpus=cpus, address=address, lease=lease
                )
                solved = 0
                if lacking := lacking_boxes(study):
                    display.say(f"The first runs set the box of {first_names([each.name for each in lacking])}.")
                    with new_runner(study, recorder) as runner:
                        study = kind.building_on(with_new_boxes(study, runner, records.points), LedgerPast(ledger))
                    solved = runner.solved
                    recorder = _begin(ledger, study)
                with new_runner(study, recorder) as runner:
                    is_all_there = kind.has_fixed_runs(study) and recorder.claim_all()
                    runner.finish({} if is_all_there else dict(kind.conduct(study, runner)))
                lease.check()
                for caution in reading_cautions(ledger, study):
                    display.say(f"Warning: {caution}")
                driven = _gather(records, workspace, study, solved + runner.solved, display)
                warnings = reference_cautions(recorder.moves, study, workspace) + driven.warnings
                return driven._replace(warnings=warnings, unsent=await_mirror(mirror, records, target, display))
            except BaseException:
                mirror.stop(_GOODBYE_SECONDS)
                with suppress(Exception):  # the ledger may be what has failed
                    note_progress(mirror, records, target)
                children.release_all()
                raise


def _warn(ledger: Connection, study: Study, workspace: Workspace, display: Display) -> None:
    """Also keeps the winner of a stored search that is about to be replaced."""
    restarting = restart_cautions(ledger, study)
    for caution in cautions(study) + effort_warnings(study.definition) + name_cautions(ledger, study) + restarting:
        display.say(f"Warning: {caution}")
    for caution in edit_cautions(ledger, study, workspace):
        display.say(f"Warning: {caution}")
    if restarting and (kept := keep_winner(ledger, study.name, workspace.reports(study.name))):
        display.say(f"The stored search's winner is kept as {kept}")


def _begin(ledger: Connection, study: Study) -> Recorder:
    instances = [InstanceRecord(instance, *study.references[instance.name]) for instance in study.all_instances]
    recorder = Recorder(ledger, study.name, study.criterion)
    planned = kind_of(study).count_runs(study)
    recorder.begin(study.text, str(study.folder), study.definition, instances, planned, study.lessons)
    return recorder


def _gather(records: StudyRecords, workspace: Workspace, study: Study, solved: int, display: Display) -> Driven:
    from studies.analysis.fronts import box_warnings
    from studies.analysis.summary import (
        best_runs,
        count_failures,
        design_warnings,
        ending_warnings,
        remarkable_results,
    )
    from studies.analysis.usage import fairness_warnings
    from tracking.ledger.frames import brief_frame, runs_frame

    runs = brief_frame(records, with_timing=study.is_timed)
    stored = records.study()
    trials = records.trial_params()
    conclusions = draw_conclusions(stored, runs, trials)
    if not conclusions.get("importances"):
        withdraw_importances(records)
    best = runs_frame(records, best_runs(runs)["id"].tolist())
    write_outputs(records, best, workspace.reports(study.name))
    warnings = remarkable_results(best, study.criterion) + fairness_warnings(runs, stored.definition.budgets)
    warnings += box_warnings(runs, stored.definition)
    page = None
    if study.report:
        from harness.driver.reporting import make_report

        display.say("Writing the report.")
        page = make_report(records, workspace)
    return Driven(
        summary=kind_of(stored.definition).summarise(stored, runs, trials, conclusions),
        conclusions=conclusions,
        report=page,
        warnings=warnings + ending_warnings(runs, study.criterion) + design_warnings(stored.definition),
        runs=len(runs),
        failed=count_failures(runs, study.criterion),
        solved=min(solved, len(runs)),  # the first runs that set a box need not be among them
        unsent=len(runs),
    )
