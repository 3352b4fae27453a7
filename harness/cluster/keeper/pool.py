"""The driver's handle on the keeper's pool."""

import subprocess
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from typing import Any

from harness.cluster.keeper.messages import Begin, End, Reply, Work, receive, send
from harness.cluster.start import HeadLostError
from instances.errors import ShoptuneError
from solver.host import standby
from solver.host.cpus import usable_cpus
from solver.results import Result
from solver.runs import Order, RunRequest

ROLE = "ray"


class KeeperPool:
    """Works like `Pool`, on the cluster at `address` or else on a Ray of our own.

    After a `with` block that ends well, our own Ray is kept for the next study.
    """

    def __init__(
        self,
        cpus: int | None,
        address: str | None,
        begin: Begin,
        say: Callable[[str], None],
        tell_incident: Callable[[str], None],
    ) -> None:
        """`tell_incident` gets what the `Pool` says."""
        self._cpus = cpus if address else cpus or usable_cpus()
        self._address = address
        self._begin = begin
        self._say = say
        self._tell_incident = tell_incident
        self._settings = (self._cpus, standby.Surroundings.now())
        self._shared: dict[int, object] = {}  # by id; holding them keeps their ids from being used again
        self._open: dict[str, RunRequest] = {}  # by key
        self._forwarded = 0  # runs at the front of the driver's backlog, which stand for those in the keeper's

    def __enter__(self) -> "KeeperPool":
        if self._address:
            standby.release(ROLE)  # with the address "auto", Ray could find our own
        elif kept := standby.take(ROLE, self._settings):
            with suppress(ShoptuneError):  # its Ray has died in the meantime
                return self._begin_on(kept)
        self._say(f"Joining Ray at {self._address}." if self._address else "Starting Ray on this machine.")
        keeper = subprocess.Popen(
            [sys.executable, "-P", "-m", "harness.cluster.keeper.main", str(self._cpus or 0), self._address or ""],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            process_group=0,  # away from Ctrl-C, and from the interrupt of a notebook's other cells
        )
        return self._begin_on(keeper)

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error:
            standby.end(self._keeper)
            return
        with suppress(ShoptuneError):  # the study has all its runs
            self._ask(End())
            if self._address:
                standby.end(self._keeper)
            else:
                standby.keep(ROLE, self._settings, self._keeper)

    def work(self, backlog: deque[RunRequest], seconds: float) -> list[tuple[RunRequest, Result]]:
        """Takes runs from the front of `backlog`, and waits up to `seconds` for some to end. Each ends once."""
        work = Work({}, [], seconds)
        newest_first = list(islice(reversed(backlog), len(backlog) - self._forwarded))
        for request in reversed(newest_first):
            self._open[request.key] = request
            instance = self._number(request.instance, work.shared)
            solver = self._number(request.solver, work.shared)
            work.runs.append(Order.of(request, instance, solver))
        reply = self._ask(work)
        while len(backlog) > reply.backlog:
            backlog.popleft()
        self._forwarded = len(backlog)
        return [(self._open.pop(key), result) for key, result in reply.results.items()]

    def _number(self, value: object, unsent: dict[int, object]) -> int:
        if id(value) not in self._shared:
            self._shared[id(value)] = value
            unsent[id(value)] = value
        return id(value)

    def _begin_on(self, keeper: subprocess.Popen[Any]) -> "KeeperPool":
        self._keeper = keeper
        self._ask(self._begin)
        return self

    def _ask(self, message: Begin | Work | End) -> Reply:
        """Whatever breaks off an exchange also ends the keeper, since half a message may be left in a pipe."""
        assert self._keeper.stdin and self._keeper.stdout
        try:
            send(message, self._keeper.stdin)
            reply: Reply = receive(self._keeper.stdout)
            if reply.error:
                raise reply.error
        except BaseException as error:
            standby.end(self._keeper)
            if isinstance(error, EOFError | BrokenPipeError | HeadLostError):
                raise self._loss() from None
            raise
        for text in reply.said:
            self._tell_incident(text)
        return reply

    def _loss(self) -> ShoptuneError:
        if self._address:
            return HeadLostError.at(self._address)
        return ShoptuneError("Ray has ended unexpectedly. Finished runs are saved; run the study again to resume it")
