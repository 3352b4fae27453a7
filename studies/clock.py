"""The clock of a search with `max_seconds`: the time that it has spent, and what was decided by that.

It is the only thing in a study that does not follow from the runs' results. So the runner stores it, and a search
that is run again repeats the stored decisions before it makes new ones.
"""

from collections.abc import Callable
from typing import Any, NamedTuple


class SearchEnd(NamedTuple):
    """How a search ended, under these limits."""

    max_seconds: float
    most_runs: int
    by_clock: bool  # and not by its runs, or for lack of new configurations
    finals_runs: int


class SearchClock:
    """It stands still until it is started. `now` gives seconds, and `stored` is an earlier `describe`."""

    def __init__(self, now: Callable[[], float], stored: dict[str, Any] | None = None) -> None:
        stored = stored or {}
        self.now = now
        self.granted: int = stored.get("granted", 0)  # the runs that the search was allowed to submit
        self.ending = SearchEnd(**stored["ending"]) if stored.get("ending") else None
        self._earlier: float = stored.get("seconds", 0.0)
        self._started: float | None = None

    @property
    def is_running(self) -> bool:
        return self._started is not None

    @property
    def seconds(self) -> float:
        """Of all invocations together, up to the start of the finals."""
        if self._started is None:
            return self._earlier
        return self._earlier + self.now() - self._started

    def start(self) -> None:
        if self._started is None:
            self._started = self.now()

    def end(self, ending: SearchEnd) -> None:
        """Stops the clock. A search that is given more time goes on from here, and holds its finals anew."""
        self._earlier = self.seconds
        self._started = None
        self.ending = ending

    def describe(self) -> dict[str, Any]:
        """As the ledger stores it."""
        return {"seconds": self.seconds, "granted": self.granted, "ending": self.ending and self.ending._asdict()}
