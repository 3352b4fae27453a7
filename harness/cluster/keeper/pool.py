"""The driver's handle on the keeper's pool. Each of `Demands`, `Work` and `End` gets one `Reply`."""

import subprocess
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from harness.cluster.demands import Demands
from harness.cluster.start import HeadLostError
from instances.errors import ShoptuneError
from solver.host import children
from solver.host.children import receive, send
from solver.host.cpus import usable_cpus
from solver.results import Result
from solver.runs import Order, RunRequest

ROLE = "ray"


class Work(NamedTuple):
    """Adds `runs` to the backlog, and waits up to `seconds` for some to end."""

    shared: dict[int, object]  # the instances and solvers that the keeper lacks, by the numbers in the orders
    runs: list[Order]
    seconds: float


class End(NamedTuple):
    """The study needs no more runs."""


class Reply(NamedTuple):
    results: dict[str, Result]  # by key
    said: list[str]
    error: Exception | None = None  # after which the keeper ends


class KeeperPool:
    """Works like `Pool`, on the cluster at `address` or else on a Ray of our own.

    After a `with` block that ends well, our own Ray is kept for the next study.
    """

    def __init__(
        self,
        cpus: int | None,
        address: str | None,
        demands: Demands,
        say: Callable[[str], None],
        tell_incident: Callable[[str], None],
    ) -> None:
        """`tell_incident` gets what the `Pool` says."""
        self._cpus = cpus if address else cpus or usable_cpus()
        self._address = address
        self._demands = demands
        self._say = say
        self._tell_incident = tell_incident
        self._settings = (self._cpus, demands.has_gpus, children.Surroundings.now())
        self._shared: dict[int, object] = {}  # by id; holding them keeps their ids from being used again
        self._open: dict[str, RunRequest] = {}  # by key

    def __enter__(self) -> "KeeperPool":
        if self._address:
            children.release(ROLE)  # with the address "auto", Ray could find our own
        elif kept := children.take(ROLE, self._settings):
            with suppress(ShoptuneError):  # its Ray has died in the meantime
                return self._begin_on(kept)
        self._say(f"Joining Ray at {self._address}." if self._address else "Starting Ray on this machine.")
        arguments = str(self._cpus or 0), self._address or "", "gpus" if self._demands.has_gpus else ""
        keeper = children.start("harness.cluster.keeper.main", *arguments)
        return self._begin_on(keeper)

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error:
            children.end(self._keeper)
            return
        with suppress(ShoptuneError):  # the study has all its runs
            self._ask(End())
            if self._address:
                children.end(self._keeper)
            else:
                children.keep(ROLE, self._settings, self._keeper)

    def work(self, new: deque[RunRequest], seconds: float) -> list[tuple[RunRequest, Result]]:
        """As `Pool.work`."""
        work = Work({}, [], seconds)
        while new:
            request = new.popleft()
            self._open[request.key] = request
            instance = self._number(request.instance, work.shared)
            solver = self._number(request.solver, work.shared)
            work.runs.append(Order.of(request, instance, solver))
        reply = self._ask(work)
        return [(self._open.pop(key), result) for key, result in reply.results.items()]

    def _number(self, value: object, unsent: dict[int, object]) -> int:
        if id(value) not in self._shared:
            self._shared[id(value)] = value
            unsent[id(value)] = value
        return id(value)

    def _begin_on(self, keeper: subprocess.Popen[Any]) -> "KeeperPool":
        self._keeper = keeper
        self._ask(self._demands)
        return self

    def _ask(self, message: Demands | Work | End) -> Reply:
        """Whatever breaks off an exchange also ends the keeper, since half a message may be left in a pipe."""
        try:
            send(message, self._keeper.stdin)
            reply: Reply = receive(self._keeper.stdout)
            if reply.error:
                raise reply.error
        except BaseException as error:
            children.end(self._keeper)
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
