"""When a search that is limited by time must stop, so that the runs under way and its finals still fit.

`max_seconds` goes by the clock. `max_time` adds up the seconds that runs report, in the order in which the search reads
them, so such a search repeats and resumes.
"""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import fmean
from typing import NamedTuple

from studies.clock import SearchEnd
from studies.protocol import TIMING
from studies.requests import Pair, Pending, Requests
from studies.study import Contender, Study, Tuning
from studies.tuning.budget import finals_after, in_sample_order
from studies.tuning.width import width

_MARGIN = 1.2  # on the time that is kept for the finals
_HEATS = 3  # each of which waits for its last run, while other cores are idle
_FITS = 5  # the model's choice for the finals takes as long as so many of the search's fits
_OVERHEAD_SECONDS = 0.02  # of a run, at most
_RECENT_RUNS = 100
_WIDTHS = 4  # runs are read in bursts, so their rate shows only over several times those under way
_PILOT_RUNS = 8
_PILOT_SHARE = 0.02  # of the time
_MOST_FOR_FINALS = 0.4  # of the time
_LEAST_SECONDS = 1e-6


class _Reading(NamedTuple):
    ended: int  # runs
    seconds: float


class Deadline:
    """Keeps the search that makes `requests` within `max_seconds`."""

    def __init__(self, requests: Requests, tuning: Tuning, max_seconds: float) -> None:
        self._requests = requests
        self._tuning = tuning
        self._max_seconds = max_seconds
        self._clock = requests.runner.clock
        self._ended: set[str] = set()  # keys of runs
        self._durations: deque[float] = deque(maxlen=_RECENT_RUNS)
        self._readings: list[_Reading] = []
        self._longest_fit = 0.0
        self._is_up = False
        ending = self._clock.ending
        if ending and (max_seconds > ending.max_seconds or tuning.most_runs != ending.most_runs):
            self._clock.ending = None
        if not self._clock.granted and not self._clock.ending:
            self._clock.start()

    def allows(self, spent: int, runs: int) -> bool:
        """Whether a search that has submitted `spent` runs may submit so many more `runs`. A no is final."""
        clock = self._clock
        wanted = spent + runs
        if clock.ending:
            return wanted <= clock.granted
        if wanted >= clock.granted:
            clock.start()  # not before: passing through the stored trials again is free
        if wanted <= clock.granted:
            return True
        if self._is_up or self._seconds_needed(wanted) > self._seconds_left():
            self._is_up = True
            return False
        clock.granted = wanted
        return True

    def note_ended(self, pending: Pending) -> None:
        """Learns from these runs how fast the search is."""
        for request in pending.values():
            outcome = self._requests.runner.outcome(request)
            if request.key not in self._ended and outcome.values:
                self._durations.append(outcome.seconds)
            self._ended.add(request.key)
        if self._clock.is_running:
            self._readings.append(_Reading(len(self._ended), self._clock.seconds))

    @contextmanager
    def fitting(self) -> Iterator[None]:
        """Goes around a fit of the model."""
        started = self._clock.now()
        yield
        self._longest_fit = max(self._longest_fit, self._clock.now() - started)

    def finals_runs(self, spent: int, most: int) -> int:
        """Ends a search of `spent` runs. Returns how many the finals may make, of the `most` that they could have."""
        if self._clock.ending is None:
            if self._is_up or self._tuning.open_ended:
                most = min(most, finals_after(self._requests.study, spent))
            runs = min(most, self._affordable(spent))
            self._clock.end(SearchEnd(self._max_seconds, self._tuning.most_runs, self._is_up, runs))
        assert self._clock.ending
        return self._clock.ending.finals_runs

    def note(self) -> str:
        """For the study's conclusions."""
        assert self._clock.ending
        if self._clock.ending.by_clock:
            opening = f"The clock ended the search (max_seconds = {self._max_seconds:g}), so it is not repeatable"
        else:
            opening = f"The search ended within max_seconds = {self._max_seconds:g}, but such a one is not repeatable"
        return f"{opening}: in another workspace it may make more or fewer runs, and find another winner."

    def _seconds_left(self) -> float:
        return self._max_seconds - self._clock.seconds

    def _seconds_needed(self, spent: int) -> float:
        """For the runs under way and for the finals. As with runs, the search keeps half."""
        each = self._seconds_a_run(spent)
        under_way = max(0, spent - len(self._ended))
        finals = finals_after(self._requests.study, spent) * each + self._idle_seconds()
        return under_way * each + min(_MARGIN * finals, self._max_seconds / 2)

    def _affordable(self, spent: int) -> int:
        """Where time is short, the winner's one run on each instance comes before caution."""
        each = max(self._seconds_a_run(spent), 1e-9)
        cautious = (self._seconds_left() - self._idle_seconds()) / each
        bare = min(len(self._requests.study.instances), self._seconds_left() / each)
        return int(max(0, cautious, bare))

    def _idle_seconds(self) -> float:
        """What the finals take besides the time in which all cores are busy."""
        return _HEATS * fmean(self._durations or [0]) + _FITS * self._longest_fit

    def _seconds_a_run(self, spent: int) -> float:
        """On the clock, with all cores together: over the latest quarter of the runs, if those are enough."""
        ended = len(self._ended)
        window = max(ended // 4, _WIDTHS * width(self._tuning, spent))
        earlier = bisect_right(self._readings, ended - window, key=lambda reading: reading.ended)
        if earlier:
            first = self._readings[earlier - 1]
            return (self._clock.seconds - first.seconds) / (ended - first.ended)
        overall = self._clock.seconds / max(1, ended)
        if not self._durations:
            return overall
        # Starting the workers may have taken most of the time so far. No run takes longer than on a single core.
        return min(overall, fmean(self._durations) + _OVERHEAD_SECONDS)


class RunTime:
    """Keeps a search within `max_time`. A run that failed without a time counts as long as the average one."""

    def __init__(self, max_time: float) -> None:
        self._max_time = max_time
        self._counted: set[str] = set()  # keys of runs
        self._timed = 0  # those of them that have a time
        self._reported = 0.0
        self._is_up = False

    @property
    def used(self) -> float:
        """By the runs that have been read."""
        return len(self._counted) * self._mean

    @property
    def runs_left(self) -> int:
        """How many average runs fit the time that is left."""
        return int(max(0, self._max_time - self.used) / self._mean)

    @property
    def _mean(self) -> float:
        return max(_LEAST_SECONDS, self._reported / max(1, self._timed))

    def count(self, requests: Requests, pending: Pending) -> None:
        """Adds the time of these runs. One that is asked for again takes none."""
        for request in pending.values():
            if request.key not in self._counted:
                self._counted.add(request.key)
                outcome = requests.runner.outcome(request)
                self._reported += outcome.seconds
                self._timed += bool(outcome.values) or outcome.seconds > 0

    def estimate_runs(self, requests: Requests, defaults: Contender) -> int:
        """How many runs the whole time allows, going by a few runs of the `defaults`. The search uses those again."""
        for instance in in_sample_order(requests.study)[:_PILOT_RUNS]:
            self.count(requests, requests.submit(defaults, [Pair(instance, 0)], TIMING))
            if self.used >= _PILOT_SHARE * self._max_time:
                break
        if not self._timed:
            return 0
        return int(self._max_time / self._mean)

    def allows(self, study: Study, spent: int, unread: int) -> bool:
        """Whether a search can get to `spent` runs, of which so many are `unread`, and still hold its finals.

        A no is final.
        """
        finals = min(finals_after(study, spent) * self._mean, _MOST_FOR_FINALS * self._max_time)
        self._is_up |= self.used + unread * self._mean + finals > self._max_time
        return not self._is_up

    def note(self) -> str:
        """For the study's conclusions."""
        return f"The runs of the search and its finals reported {self.used:.6g} s of max_time = {self._max_time:g}."
