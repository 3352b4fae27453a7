"""The keeper's process. It serves one study at a time, and ends when its input closes."""

import os
import select
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from typing import IO, TYPE_CHECKING, Any

from harness.cluster.demands import Demands
from harness.cluster.keeper.pool import End, Reply, Work
from harness.cluster.start import HeadLostError, ray_session
from harness.interrupts import check_interrupts, stop_on_signals
from instances.errors import ShoptuneError
from solver.host.children import pipes_to_parent, receive, send

if TYPE_CHECKING:
    from harness.cluster.pool import Pool

_SHUTDOWN_SECONDS = 20  # after which Ray's processes are left to die with this one


def main(cpus: int | None, address: str | None, gpus: bool) -> None:
    """Joins the cluster at `address`, or else starts a Ray with so many `cpus`, and perhaps the `gpus`."""
    orders, replies = pipes_to_parent()
    stop_on_signals()
    threading.Thread(target=_stop_with_driver, args=[orders], daemon=True).start()
    with suppress(KeyboardInterrupt, EOFError, BrokenPipeError):
        try:
            with ray_session(cpus, address, gpus) as restore:
                try:
                    spare: list[Any] = []
                    while True:
                        _serve_study(orders, replies, restore, cpus, spare)
                except HeadLostError as error:  # leaving Ray in good order would wait for the head
                    send(Reply({}, [], error), replies)
                    os._exit(0)
                finally:
                    signal.signal(signal.SIGTERM, lambda number, frame: None)  # it would cut Ray's shutdown short
        except ShoptuneError as error:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)  # with which the driver answers, as we are ending anyway
            send(Reply({}, [], error), replies)
    os._exit(0)


def _serve_study(
    orders: IO[bytes],
    replies: IO[bytes],
    restore: Mapping[str, str | None] | None,
    cpus: int | None,
    spare: list[Any],
) -> None:
    from harness.cluster.pool import Pool

    demands: Demands = receive(orders)
    said: list[str] = []
    pool = Pool(restore, cpus, demands, said.append, spare)
    has_ended_well = False
    try:
        send(Reply({}, []), replies)
        _serve_runs(orders, replies, pool, said)
        has_ended_well = True
    finally:
        pool.close(spare_workers=has_ended_well and restore is not None)  # others may want a cluster's CPUs
    send(Reply({}, said), replies)


def _serve_runs(orders: IO[bytes], replies: IO[bytes], pool: "Pool", said: list[str]) -> None:
    """Until the study ends. `said` is where the `pool` puts its messages."""
    shared: dict[int, object] = {}
    while True:
        work: Work | End = receive(orders)
        check_interrupts()
        if isinstance(work, End):
            return
        shared |= work.shared
        done = pool.work(deque(order.request(shared.__getitem__) for order in work.runs), work.seconds)
        send(Reply({request.key: result for request, result in done}, said), replies)
        said.clear()


def _stop_with_driver(orders: IO[bytes]) -> None:
    """Also while Ray is starting, when nobody reads the orders."""
    watch = select.poll()
    watch.register(orders, select.POLLHUP)
    watch.poll()
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
    time.sleep(_SHUTDOWN_SECONDS)
    os._exit(1)


if __name__ == "__main__":
    main(int(sys.argv[1]) or None, sys.argv[2] or None, bool(sys.argv[3]))
