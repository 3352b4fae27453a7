"""The clock of a search with `max_seconds`, on its way from the ledger and back."""

from collections.abc import Callable

from studies.clock import SearchClock
from studies.kinds.registry import kind_of
from studies.study import Study
from tracking.ledger.writer import ClockRecord, Recorder

_SAVE_SECONDS = 2  # while no run ends. A kill can lose so much of the time spent.


class Timekeeper:
    """Gives `study` its `clock`, which tells the time by `now`. For a study without `max_seconds` it stores nothing."""

    def __init__(self, study: Study, recorder: Recorder, now: Callable[[], float]) -> None:
        self._recorder = recorder
        allowance = kind_of(study).allowance(study)
        self._max_seconds = allowance.max_seconds
        self.is_open_ended = allowance.is_open_ended
        self._runs = kind_of(study).count_runs(study)
        self._search = allowance.clock_name
        self.clock = SearchClock(now, recorder.stored_clock(self._search) if self._search else None)
        self._noted_at = self.clock.seconds

    def seconds_left(self) -> float | None:
        """For the search and its finals. None without `max_seconds`."""
        if self._max_seconds is None:
            return None
        return max(0, self._max_seconds - self.clock.seconds)

    def note(self) -> None:
        """Has the clock go into the ledger with the next write, so that no run is stored before its decision."""
        if self._search is None:
            return
        planned = self._runs
        if self.is_open_ended:
            planned += self.clock.granted
            planned += self.clock.ending.finals_runs if self.clock.ending else 0
        self._recorder.record_clock(ClockRecord(self._search, self.clock.describe(), planned))
        self._noted_at = self.clock.seconds

    def note_if_due(self) -> None:
        if self.clock.seconds - self._noted_at >= _SAVE_SECONDS:
            self.note()
