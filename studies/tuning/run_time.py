"""The budget `max_time`: the seconds that a search's runs report, added up.

It follows from the results in the order in which the search reads them, so such a search repeats and resumes.
"""

from studies.protocol import TIMING
from studies.requests import Pair, Pending, Requests
from studies.study import Contender, Study
from studies.tuning.budget import finals_after
from studies.tuning.instance_sample import in_sample_order

_PILOT_RUNS = 8
_PILOT_SHARE = 0.02  # of the time
_MOST_FOR_FINALS = 0.4  # of the time
_LEAST_SECONDS = 1e-6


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
