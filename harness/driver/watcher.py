"""The driver's part: it sees every run of its study anyway, and so keeps the overview at almost no cost."""

import time
from collections.abc import Callable
from dataclasses import replace

from harness.driver.progress import Display
from harness.driver.recounting import POINTS, final_overview, recount
from solver.results import Outcome, Result
from studies.analysis.live.watch import Watch
from studies.kinds.registry import kind_of
from studies.protocol import TrialRecord
from tracking.ledger.overviews import read_overview
from tracking.ledger.writer import Recorder, RunRow
from tracking.records.overview import EndedRun, Incident, Incumbent, Overview, Work

_RENEWAL_SECONDS = 1.0
_LONGEST_PAUSE = 2.0
_MOST_INCIDENTS = 10
_SHARE = 0.003  # of a core, that renewing takes at most, and that working out importances does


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
        self._watch = Watch(kind_of(definition).tally(definition))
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
        cost = self._criterion.cost(outcome.values)
        run = EndedRun(row.stage, row.label, row.instance, row.repeat, row.trial, cost)
        self._watch.add(run)
        if result:
            effort = result.effort
            spent = result.started, effort.busy_seconds, effort.cpu_seconds, effort.evaluations
            self._watch.add_work(run, Work(result.host.get("node", ""), result.error, *spent))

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
        self._recorded = replace(overview, seconds_left=self._display.seconds_left(), incidents=self._incidents)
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
