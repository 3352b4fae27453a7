"""A study's `Overview`: kept by its driver, which sees every run anyway, or else counted from the ledger."""

import time
from collections.abc import Callable
from dataclasses import replace

from harness.driver.progress import Display
from solver.results import Outcome, Result
from studies.analysis.live.watch import Watch
from studies.kinds.registry import kind_of
from tracking.ledger.overviews import StoredOverview, read_overview, write_overview
from tracking.ledger.reader import StudyRecords
from tracking.ledger.writer import Recorder, RunRow
from tracking.records.overview import EndedRun, Incident, Incumbent, Overview, RunWork, TrialRecord
from tracking.workspace import Workspace

_RENEWAL_SECONDS = 1.0
_LONGEST_PAUSE = 2.0
_MOST_INCIDENTS = 10
_SHARE = 0.003  # of a core, that renewing takes at most, and that working out importances does
POINTS = 100  # of a course, over a whole study


class Watcher:
    """Follows the study that `recorder` has begun, and shows it on `display`."""

    def __init__(self, recorder: Recorder, display: Display) -> None:
        records = recorder.records()
        self._records = records
        self._recorder = recorder
        self._display = display
        study = records.study()
        definition = study.definition
        self._criterion = definition.criterion
        self._watch = Watch(kind_of(definition).tally(definition), self._criterion.score)
        self._step = max(1, study.planned // POINTS)
        self._renewed_runs = 0
        self._due = 0.0
        self._importances: Callable[[], dict[str, float]] | None = None  # if they may have changed
        self._importances_due = 0.0
        # A study that resumes asks for its old runs again. Until it has caught up, the old overview says more.
        stored = read_overview(records)
        self._earlier = stored.overview if stored and not stored.is_outdated and records.has_runs() else Overview()
        self._incidents: list[Incident] = []
        self._record(self._earlier)

    def add_incident(self, text: str) -> None:
        self._incidents = [*self._incidents, Incident(time.time(), text)][-_MOST_INCIDENTS:]
        self._record(self._recorded)

    def add(self, row: RunRow, outcome: Outcome, result: Result | None = None) -> None:
        """Counts `row`. If its run was made just now, one of the rows that share it comes with the `result`."""
        cost = self._criterion.cost(outcome)
        run = EndedRun(row.stage, row.label, row.instance, row.repeat, row.trial, cost)
        self._watch.add(run)
        if result:
            effort = result.effort
            spent = result.started, effort.busy_seconds, effort.cpu_seconds, effort.evaluations, effort.cores
            self._watch.add_work(run, RunWork(result.host.get("node", ""), result.error, *spent))

    def add_trial(self, trial: TrialRecord) -> None:
        self._watch.trials[trial.number] = trial.params

    def set_incumbents(self, incumbents: list[Incumbent], importances: Callable[[], dict[str, float]]) -> None:
        """See `Runner.record_incumbents`."""
        self._watch.set_incumbents(incumbents)
        self._importances = importances

    def renew_if_due(self) -> None:
        """After some time, or some share of the runs, so that a quick study has a course too."""
        new_runs = self._watch.runs - self._renewed_runs
        if new_runs < self._step and not (new_runs and time.monotonic() > self._due):
            return
        self._renew_importances()
        started = time.thread_time()
        self._renewed_runs = self._watch.runs
        self._recorder.flush()  # the waiting rows may move a reference
        overview = self._watch.overview(self._records.references())
        if self._has_caught_up():
            self._record(self._with_earlier_nodes(overview))
            self._display.show_overview(self._recorded)
        pause = (time.thread_time() - started) / _SHARE
        self._due = time.monotonic() + min(max(pause, _RENEWAL_SECONDS), _LONGEST_PAUSE)
        self._step = max(self._step, self._watch.runs // POINTS)  # only the clock may limit a search

    def last_look(self) -> Overview:
        """Of a study that has finished. One that is stopped may have runs that were not counted, so it is recounted."""
        planned = self._records.study().planned
        if self._watch.runs:
            overview = self._with_earlier_nodes(final_overview(self._watch, self._records))
            return replace(overview, runs=planned, incidents=self._incidents)
        # It had all its runs, and was not conducted again.
        overview = self._earlier if self._earlier.runs == planned else recount(self._records)
        return replace(overview, incidents=[])

    def _record(self, overview: Overview) -> None:
        self._recorded = replace(
            overview,
            seconds_left=self._display.seconds_left(),
            arrivals=self._display.arrivals,
            incidents=self._incidents,
        )
        self._recorder.record_overview(self._recorded)

    def _has_caught_up(self) -> bool:
        return self._watch.runs >= self._earlier.runs - self._earlier.failed

    def _with_earlier_nodes(self, overview: Overview) -> Overview:
        return replace(overview, nodes=overview.nodes or self._earlier.nodes)

    def _renew_importances(self) -> None:
        if self._importances and time.monotonic() > self._importances_due:
            started = time.thread_time()
            self._watch.importances = self._importances()
            self._importances = None
            self._importances_due = time.monotonic() + (time.thread_time() - started) / _SHARE


def overview_of(records: StudyRecords, workspace: Workspace) -> Overview:
    """The stored one; but all runs are read if the study was killed, or last ran with an earlier release."""
    study = records.study()
    stored = read_overview(records)
    if stored and workspace.true_state(records.name, study.state) == "running":
        return stored.overview
    if stored and stored.is_of(study.change):
        return replace(stored.overview, seconds_left=None, arrivals=None)
    return recount(records)


def renew_overview(records: StudyRecords) -> None:
    """Stores the overview, if that is out of date. For the holder of the study's lock."""
    stored = read_overview(records)
    change = records.study().change
    if stored is None or not stored.is_of(change):
        write_overview(records.connection, records.id, StoredOverview(recount(records), change))


def withdraw_importances(records: StudyRecords) -> None:
    """For a search whose conclusions, drawn after it has ended, turn out to give none."""
    if (stored := read_overview(records)) and stored.overview.importances:
        without = replace(stored.overview, importances={})
        write_overview(records.connection, records.id, stored._replace(overview=without))


def recount(records: StudyRecords) -> Overview:
    """From all runs. Only the incidents, and what a search thought on its way, are taken from the stored overview."""
    study = records.study()
    tally = kind_of(study.definition).tally(study.definition)
    watch = Watch(tally, study.definition.criterion.score)
    watch.trials = records.trial_params()
    references = records.references()
    for run, work in records.ended_runs():
        watch.add(run)
        watch.add_work(run, work)
        if tally and watch.runs % max(1, study.planned // POINTS) == 0:
            watch.overview(references)
    stored = read_overview(records)
    if stored and not tally:
        watch.incumbents = stored.overview.incumbents
        watch.importances = stored.overview.importances
    return replace(final_overview(watch, records), incidents=stored.overview.incidents if stored else [])


def final_overview(watch: Watch, records: StudyRecords) -> Overview:
    """With the winner and the importances of the study in `records`, if it has concluded."""
    study = records.study()
    best = study.summary.get("best")
    winner = None
    if best and (mean := records.training_rpd(best["trial"])) is not None:
        winner = Incumbent(best["trial"], best["params"], mean, watch.runs)
    if study.state == "finished":
        watch.importances = study.summary.get("importances") or {}
    overview = watch.overview(records.references(), winner)
    if study.state == "finished" and "best" in study.summary and not best:
        return replace(overview, standings=[], incumbents=[], basis="No configuration is recommended.")
    return overview
