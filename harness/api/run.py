"""Running a study, from its file to its results."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from sqlite3 import Connection, Error
from typing import TYPE_CHECKING, Any

from harness.api.outputs import write_outputs
from harness.api.sync import await_mirror, note_progress
from harness.defaults import WORKSPACE
from harness.progress import Display
from harness.runner import LedgerRunner
from instances.errors import InputError
from studies.file.loading import load_study
from studies.kinds import cautions, conduct, count_runs
from studies.study import Study
from tracking.ledger.connection import open_ledger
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
    runs: "pd.DataFrame"  # the export
    trials: "pd.DataFrame"
    summary: "pd.DataFrame"  # one row for each solver, or for each tested configuration
    conclusions: dict[str, Any]  # of a tuning or orthogonal study
    folder: Path  # of its reports, best schedules and best.toml
    report: Path | None  # the page, if the study asked for one
    warnings: list[str]
    solved: int  # runs that were not answered from the ledger
    unsent: int  # runs that MLflow lacks

    @property
    def failed(self) -> int:
        return int((self.runs["status"] != "ok").sum())

    @property
    def best_params(self) -> dict[str, Any] | None:
        return (self.conclusions.get("best") or {}).get("params")


def run_study(
    study: str | Path,
    workspace: str | Path = WORKSPACE,
    *,
    cpus: int | None = None,
    address: str | None = None,
    tracking_uri: str | None = None,
    quiet: bool = False,
) -> StudyResult:
    """Runs a study file or a built-in study. Running it again resumes it, and retries its failed runs."""
    if cpus is not None and cpus < 1:
        raise InputError(f"cpus must be at least 1, not {cpus}")
    target, place = Target.choose(tracking_uri), Workspace(workspace)
    loaded = load_study(study)
    with place.driving(loaded.name), open_ledger(place, create=True) as ledger, Display(quiet) as display:
        for caution in cautions(loaded):
            display.say(f"Warning: {caution}")
        recorder = _begin(ledger, loaded)
        records = StudyRecords(ledger, loaded.name)
        with MirrorProcess(place, loaded.name, target, "follow", polite=loaded.is_timed) as mirror:
            try:
                note_progress(mirror, records, target)  # so that `report` and `ui` know the target from the start
                with LedgerRunner(loaded, recorder, mirror, display, cpus, address) as runner:
                    runner.finish(conduct(loaded, runner))
                result = _gather(records, place, loaded, runner.solved, display)
                return replace(result, unsent=await_mirror(mirror, records, target, display))
            except BaseException:
                mirror.stop(_GOODBYE_SECONDS)
                with suppress(Error):
                    note_progress(mirror, records, target)
                raise


def _begin(ledger: Connection, study: Study) -> Recorder:
    instances = [InstanceRecord(instance, *study.references[instance.name]) for instance in study.all_instances]
    recorder = Recorder(ledger, study.name)
    recorder.begin(study.text, str(study.folder), study.describe(), instances, count_runs(study))
    return recorder


def _gather(records: StudyRecords, workspace: Workspace, study: Study, solved: int, display: Display) -> StudyResult:
    from studies.analysis.summary import remarkable_results, summarise
    from studies.analysis.usage import fairness_warnings
    from tracking.ledger.frames import runs_frame, trials_frame

    runs, conclusions, folder = runs_frame(records), records.header()["summary"], workspace.reports(study.name)
    write_outputs(records, runs, conclusions, folder)
    page = None
    if study.report:
        from harness.api.report import make_report

        display.say("Writing the report.")
        page = make_report(records, workspace)
    warnings = remarkable_results(runs) + fairness_warnings(runs)
    tables = runs, trials_frame(records), summarise(study.kind, runs, conclusions)
    return StudyResult(study.name, study.kind, *tables, conclusions, folder, page, warnings, solved, unsent=len(runs))
