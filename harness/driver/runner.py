"""Where a study meets the ledger and the workers: the `Runner` that studies are given."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from importlib import import_module
from sqlite3 import Error
from typing import TYPE_CHECKING, Any

from harness.cluster.demands import Demands
from harness.cluster.keeper.pool import ROLE, KeeperPool
from harness.cluster.start import is_connected
from harness.driver.progress import Display
from harness.driver.timekeeping import Timekeeper
from harness.driver.watcher import Watcher
from harness.interrupts import check_interrupts
from instances.errors import ShoptuneError
from solver.compiler.warming import compiling_ahead
from solver.host import children
from solver.interface import Solver
from solver.needs import Reservation
from solver.parameters.ranges import Params
from solver.results import Ending, Outcome
from solver.runs import RunRequest
from studies.kinds.registry import kind_of
from studies.protocol import Slot
from studies.study import Study
from tracking.leases import Lease
from tracking.ledger.writer import Recorder, RunRow, SolvedRun
from tracking.mirror.process import MirrorProcess
from tracking.records.overview import Incumbent, TrialRecord

if TYPE_CHECKING:
    from harness.cluster.pool import Pool

_MIRROR_START_SECONDS = 30
_MOST_WAITING = 30_000  # several runs for each of thousands of cores, in a few tens of MB
_LONGEST_NEGLECT = 0.05  # seconds for which a study may submit runs without the workers being served


class LedgerRunner:
    """Answers from the ledger what it can. It turns to Ray only when a run is missing."""

    def __init__(
        self,
        study: Study,
        recorder: Recorder,
        mirror: MirrorProcess,
        display: Display,
        cpus: int | None,
        address: str | None,
        now: Callable[[], float] = time.monotonic,
        lease: Lease | None = None,
    ) -> None:
        """The study stops if its `lease` of the workspace is lost."""
        self._study = study
        self._criterion = study.criterion
        self._lease = lease
        self._recorder = recorder
        self._mirror = mirror
        self._display = display
        self._cpus = cpus
        self._address = address
        self._patience = kind_of(study).patience(study)
        self._cluster = ExitStack()
        self._pool: Pool | KeeperPool | None = None
        self._failed: dict[str, Outcome] = {}  # in this invocation, which does not try them again
        self._unsent: deque[RunRequest] = deque()
        self._waiting: dict[str, list[RunRow]] = {}  # the rows that wait for each run, by its key
        self._last_work = 0.0
        self._any_success = False
        self._failures = 0
        self._causes: dict[str, str] = {}  # of each solver's first failure, by its name
        self._asked_needs: set[Reservation] = set()
        self._failed_needs: set[Reservation] = set()
        self._is_closing = False
        self._watcher = Watcher(recorder, display)
        self._timekeeper = Timekeeper(study, recorder, now)
        self.clock = self._timekeeper.clock
        self.solved = 0

    def __enter__(self) -> "LedgerRunner":
        total = None if self._timekeeper.is_open_ended else kind_of(self._study).count_runs(self._study)
        self._display.begin(self._study.name, total, self._search_seconds_left)
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        self._is_closing = True
        try:
            if error:
                with suppress(Error):  # a full disk must not hide the error that it caused
                    if isinstance(error, ShoptuneError):
                        self._watcher.add_incident(f"Error: {error}")
                with suppress(Error):
                    self._timekeeper.note()
                    self._recorder.end("interrupted" if isinstance(error, KeyboardInterrupt) else "failed")
        finally:
            self._cluster.__exit__(kind, error, traceback)

    def submit(self, request: RunRequest, slot: Slot) -> None:
        key = request.key
        row = self._recorder.row_for(request, *slot)
        outcome = self._recorder.claim(row, failures_too=key in self._failed)
        if outcome:
            self._any_success |= not self._criterion.is_fault(outcome.ending)
            self._display.advance(1, from_ledger=True)
            self._watcher.add(row, outcome)
            self._watcher.renew_if_due()
        elif key in self._waiting:
            self._waiting[key].append(row)
        else:
            self._waiting[key] = [row]
            self._unsent.append(request)
            self._asked_needs.add(request.reservation)
        while len(self._waiting) >= _MOST_WAITING:
            self._work()
        if self._pool and time.monotonic() - self._last_work > _LONGEST_NEGLECT:
            self._work(seconds=0)  # the workers must not run dry while a study is busy proposing

    def outcome(self, request: RunRequest) -> Outcome:
        while request.key in self._waiting:
            self._work()
        outcome = self._failed.get(request.key) or self._recorder.finished(request.key)
        assert outcome, "the run was never submitted"
        return outcome

    def drain(self) -> None:
        while self._waiting:
            self._work()

    def freeze_reference(self, instance_name: str, value: float) -> None:
        self._recorder.freeze_reference(instance_name, value)

    def earlier_trials(self, origin: str) -> list[tuple[int, Params]]:
        return self._recorder.stored_trials(origin)

    def record_trial(self, trial: TrialRecord) -> None:
        self._recorder.record_trial(trial)
        self._watcher.add_trial(trial)

    def record_incumbents(self, incumbents: list[Incumbent], importances: Callable[[], dict[str, float]]) -> None:
        self._watcher.set_incumbents(incumbents, importances)

    def finish(self, conclusions: dict[str, Any]) -> None:
        self.drain()
        self._timekeeper.note()
        self._recorder.end("finished", conclusions, self._watcher.last_look)

    def _search_seconds_left(self) -> float | None:
        return self._timekeeper.seconds_left() if self.clock.is_running else None

    def _work(self, seconds: float = 0.25) -> None:
        check_interrupts()
        if self._lease:
            self._lease.check()
        for notice in self._mirror.notices():
            self._display.say(notice)
        if self._pool is None:
            self._recorder.flush()
            self._pool = self._open_pool()
        done = self._pool.work(self._unsent, seconds=seconds)
        self._last_work = time.monotonic()
        if not done:
            if seconds:
                self._timekeeper.note_if_due()
                self._recorder.flush()
                self._watcher.renew_if_due()
            self._display.advance(0)
            return
        self._record([SolvedRun(request, result, self._waiting.pop(request.key)) for request, result in done])

    def _record(self, solved: list[SolvedRun]) -> None:
        self._timekeeper.note()
        outcomes = self._recorder.record(solved)
        for run, outcome in zip(solved, outcomes, strict=True):
            if self._criterion.is_fault(outcome.ending):
                self._failed[run.request.key] = outcome
            else:
                self._any_success = True
            self._display.advance(len(run.rows))
            self._watcher.add(run.rows[0], outcome, run.result)
            for row in run.rows[1:]:
                self._watcher.add(row, outcome)
            if run.result.error and self._criterion.is_fault(run.result.ending):
                self._failures += 1
                self._failed_needs.add(run.request.reservation)
                self._causes.setdefault(run.request.solver.name, run.result.error.split("\n")[0])
                self._display.failure(self._describe(run), run.result.error)
        self.solved += len(solved)
        self._watcher.renew_if_due()
        if not self._any_success and self._failures >= self._patience and self._has_tried_all_needs():
            named = len(self._causes) > 1
            cause = "; ".join(f"{name}: {cause}" if named else cause for name, cause in self._causes.items())
            if any(outcome.ending is Ending.TIMEOUT for outcome in self._failed.values()):
                from studies.analysis.summary import PENALTY_HINT

                cause += f". {PENALTY_HINT}"
            raise ShoptuneError(f"stopped early, because all of the first {self._failures} runs failed: {cause}")

    def _has_tried_all_needs(self) -> bool:
        """Solvers with other needs than the first may have had no worker yet."""
        return self._asked_needs <= self._failed_needs

    def _tell_incident(self, text: str) -> None:
        """Also to those who watch. What is said as the pool closes comes too late for them."""
        self._display.say(text)
        if not self._is_closing:
            self._watcher.add_incident(text)

    def _describe(self, run: SolvedRun) -> str:
        description = f"{run.rows[0].label} on {run.rows[0].instance}"
        if self._address or is_connected():
            description += f", on node {run.result.host.get('node')}"
        return description

    def _open_pool(self) -> "Pool | KeeperPool":
        study = self._study
        say = self._display.say
        solvers = _solvers_of(study)
        opening = open_pool(solvers, study.reservations, self._cpus, self._address, say, self._tell_incident)
        pool = self._cluster.enter_context(opening)
        if study.is_timed and not self._address and not is_connected():
            import_module("studies.analysis.conclusions")  # while we wait anyway, and not at the end with idle workers
            self._mirror.wait_until_open(_MIRROR_START_SECONDS)  # importing MLflow would starve the first runs
        return pool


@contextmanager
def open_pool(
    solvers: Sequence[Solver],
    reservations: Mapping[str, Reservation],
    cpus: int | None,
    address: str | None,
    say: Callable[[str], None],
    tell_incident: Callable[[str], None],
) -> Iterator["Pool | KeeperPool"]:
    """Workers for the runs of `solvers`: on the caller's Ray, on the cluster at `address`, or on this machine."""
    demands = _demands(solvers, reservations)
    if not (address or is_connected()):
        demands.check_this_machine(cpus)
    elif cpus:
        demands.check_cpus(cpus)
    if is_connected():
        from harness.cluster.pool import Pool

        say("Using the Ray that you have started.")
        children.release(ROLE)  # which would compete for the cores
        with closing(Pool(None, cpus, demands, tell_incident)) as own:  # others may want its CPUs, so nothing is kept
            yield own
        return
    kernels = {solver.kernels: solver.prepare for solver in solvers if solver.kernels}
    with (
        nullcontext() if address else compiling_ahead(kernels),
        KeeperPool(cpus, address, demands, say, tell_incident) as kept,
    ):
        yield kept


def demands_of(study: Study) -> Demands:
    """What `study` asks of the machines."""
    return _demands(_solvers_of(study), study.reservations)


def _solvers_of(study: Study) -> list[Solver]:
    return [contender.solver for contender in study.contenders + study.baselines]


def _demands(solvers: Sequence[Solver], reservations: Mapping[str, Reservation]) -> Demands:
    in_workers = {solver.prepare: solver.name for solver in solvers if solver.built_in and not solver.runs_apart}
    return Demands(list(in_workers.values()), reservations)
