"""Running a study, from its file to its results."""

from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from sqlite3 import Connection, Error
from typing import TYPE_CHECKING, Any

from harness.api.outputs import write_outputs
from harness.api.sync import await_mirror, note_progress
from harness.cluster.start import ray_session
from harness.defaults import WORKSPACE
from harness.progress import Display
from harness.runner import LedgerRunner, worker_limit
from instances.errors import InputError
from studies.file.loading import load_study
from studies.kinds import cautions, conduct, count_runs, patience
from studies.study import Study
from tracking.ledger.connection import open_ledger
from tracking.ledger.reader import StudyRecords
from tracking.ledger.writer import InstanceRecord, Recorder
from tracking.mirror.process import MirrorProcess
from tracking.mirror.target import Target
from tracking.workspace import Workspace

if TYPE_CHECKING:
    import pandas as pd

    from harness.cluster.pool import Pool

_GOODBYE_SECONDS = 3
_MIRROR_START_SECONDS = 30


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
                solved = _solve(loaded, recorder, display, _Cores(loaded, cpus, address, mirror, display))
                result = _gather(records, place, loaded, solved, display)
                unsent = await_mirror(mirror, records, target, display)
            except BaseException:
                mirror.stop(_GOODBYE_SECONDS)
                with suppress(Error):
                    note_progress(mirror, records, target)
                raise
    return result(unsent=unsent)


def _begin(ledger: Connection, study: Study) -> Recorder:
    instances = [InstanceRecord(instance, *study.references[instance.name]) for instance in study.all_instances]
    recorder = Recorder(ledger, study.name)
    recorder.begin(study.text, str(study.folder), study.describe(), instances, count_runs(study))
    return recorder


class _Cores(ExitStack):
    """Ray and the pool, opened on demand and closed with the study."""

    def __init__(
        self, study: Study, cpus: int | None, address: str | None, mirror: MirrorProcess, display: Display
    ) -> None:
        super().__init__()
        self._study, self._cpus, self._address, self._mirror, self._display = study, cpus, address, mirror, display

    def open(self) -> "Pool":
        self._display.say(f"Joining Ray at {self._address}." if self._address else "Starting Ray on this machine.")
        restore = self.enter_context(ray_session(self._cpus, self._address))
        from harness.cluster.pool import Pool

        solvers = [contender.solver for contender in self._study.contenders + self._study.baselines]
        built_in = list({solver.prepare: solver.name for solver in solvers if solver.built_in}.values())
        pool = Pool(
            restore, self._cpus, built_in, partial(worker_limit, timeout=self._study.timeout), self._display.say
        )
        if restore is None:
            self.callback(pool.close)
        elif self._study.is_timed:
            self._mirror.wait_until_open(_MIRROR_START_SECONDS)  # importing MLflow would starve the first runs
        return pool


def _solve(study: Study, recorder: Recorder, display: Display, cores: _Cores) -> int:
    display.begin(study.name, count_runs(study))
    runner = LedgerRunner(recorder, cores.open, display, patience(study))
    with cores:
        try:
            conclusions = conduct(study, runner)
            runner.flush()
        except BaseException as error:
            with suppress(Error):  # a full disk must not hide the error that it caused
                recorder.end("interrupted" if isinstance(error, KeyboardInterrupt) else "failed")
            raise
        recorder.end("finished", conclusions)
    return runner.solved


def _gather(
    records: StudyRecords, workspace: Workspace, study: Study, solved: int, display: Display
) -> "partial[StudyResult]":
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
    return partial(StudyResult, study.name, study.kind, *tables, conclusions, folder, page, warnings, solved)
