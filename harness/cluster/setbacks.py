"""Attempts that went wrong, held until their node has shown whether it was there.

A node that is shut down, frozen or cut off makes its runs fail in every way: by a signal, a dead worker or a time-out.
So no failure is believed until its node has answered again, and none for which the node was away.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

from harness.cluster.retries import Failure
from harness.cluster.slots import Place
from solver.runs import RunRequest

_DISTURBING_SHARE = 0.05  # of a run's time, for which its node must have been away
# How long after a failure its node must still answer. A node that is going takes a moment to end all its processes.
_LEAST_WAIT_SECONDS = 0.1
_LONGEST_WAIT_SECONDS = 2.0
_WAIT_HERE_SECONDS = 0.5  # for what a dead worker has started to be ended


class _Setback(NamedTuple):
    place: Place
    began: float
    ended: float
    due: float  # the time that the heartbeat must confirm
    requests: list[RunRequest]  # that are made again in any case
    failure: Failure | None


def was_disturbed(place: Place, began: float, ended: float) -> bool:
    """Whether the node was away for long enough to have changed what a run came to."""
    absence = place.heartbeat.absence(began, ended)
    return absence > _DISTURBING_SHARE * (ended - began)


class Setbacks:
    """`is_gone` tells whether a node is dead or lost."""

    def __init__(self, is_gone: Callable[[str], bool]) -> None:
        self._is_gone = is_gone
        self._open: list[_Setback] = []

    def __len__(self) -> int:
        return len(self._open)

    def nodes(self) -> Counter[str]:
        """How many each node has."""
        return Counter(setback.place.node for setback in self._open)

    def requests(self) -> Iterator[RunRequest]:
        """The runs that may have to be made again."""
        for setback in self._open:
            yield from setback.requests
            if setback.failure:
                yield setback.failure.request

    def add_answer(self, place: Place, failure: Failure) -> None:
        """A `failure` that an undisturbed worker has reported. A short run is seldom hit by its node's end."""
        heartbeat = place.heartbeat
        wait = min(max(failure.result.effort.busy_seconds, _LEAST_WAIT_SECONDS), _LONGEST_WAIT_SECONDS)
        due = heartbeat.confirmed if heartbeat.is_here else heartbeat.ask_in(wait)
        now = time.monotonic()
        self._open.append(_Setback(place, now, now, due, [], failure))

    def add_dismissal(self, place: Place, began: float, requests: list[RunRequest], failure: Failure | None) -> None:
        """The `requests` of a worker that has died or was ended, and the `failure` that one more run may be."""
        due = place.heartbeat.ask_in(_WAIT_HERE_SECONDS if place.heartbeat.is_here else _LONGEST_WAIT_SECONDS)
        self._open.append(_Setback(place, began, time.monotonic(), due, requests, failure))

    def settled(self) -> Iterator[Failure | RunRequest]:
        """The failures that stand, and the runs that came to nothing. None of their attempts is still going."""
        waiting, self._open = self._open, []
        for setback in waiting:
            place, failure = setback.place, setback.failure
            requests = [failure.request, *setback.requests] if failure else setback.requests
            if place.heartbeat.confirmed >= setback.due:
                if failure and not self._is_excused(setback, failure):
                    yield failure
                    requests = setback.requests
                yield from requests
            elif self._is_gone(place.node) and (place.heartbeat.is_lost or not any(map(_must_not_overlap, requests))):
                yield from requests
            else:
                self._open.append(setback)

    @staticmethod
    def _is_excused(setback: _Setback, failure: Failure) -> bool:
        if failure.died:  # perhaps by the hand of a sentinel that had been left alone
            return setback.place.heartbeat.absence(setback.began, setback.due) > 0
        return was_disturbed(setback.place, setback.began, setback.ended)


def _must_not_overlap(request: RunRequest) -> bool:
    return request.solver.shares_folder
