"""A process of the mirror: it copies studies to MLflow, or to Optuna. It only reads the ledger.

`process.py` starts it, `messages.py` has what the two say to each other, and `jobs.py` the work itself.
"""

import gc
import os
import time

from sqlalchemy import Engine, event

from tracking.leases import HeldElsewhereError, WrittenElsewhereError, reading_lease
from tracking.ledger.connection import open_ledger
from tracking.ledger.reader import StudyRecords
from tracking.mirror.jobs import MlflowJob, OptunaJob
from tracking.mirror.messages import DriverLink, Failed, Idle, Orders, Working
from tracking.mirror.target import RefusedError, Target
from tracking.workspace import Workspace

_LAST_TRIES = 4  # in a row without progress, once the driver is waiting
_LONGEST_PAUSE = 30.0  # between two tries


def main() -> None:
    gc.set_threshold(100_000)  # importing MLflow and building rows make many objects, and almost no cycles
    driver = DriverLink()
    engines: set[Engine] = set()
    event.listen(Engine, "engine_connect", lambda connection: engines.add(connection.engine))
    while True:
        orders = driver.orders.get()
        workspace = Workspace(orders.workspace)
        # A mirror whose driver was killed may take a moment to notice; its successor waits for it here.
        with workspace.lock(_lock_name(orders), orders.study):
            has_worked = _run_with_retries(orders, workspace, driver)
        if not has_worked or driver.must_stop:
            os._exit(0)
        while engines:  # MLflow would keep its connections, also to a file that is deleted before the next study
            engines.pop().dispose()
        driver.send(Idle())


def _lock_name(orders: Orders) -> str:
    """Only one process copies a study to a store. Attaching and preparing need not wait for it."""
    if orders.store == "optuna":
        return "optuna"
    if orders.mode in ("attach", "prepare"):
        return orders.mode
    return "mirror"


def _run_with_retries(orders: Orders, workspace: Workspace, driver: DriverLink) -> bool:
    """Whether the job got done. It is tried for ever while the study runs, and a few times after that."""
    job = OptunaJob(orders, driver) if orders.store == "optuna" else MlflowJob(orders, driver)
    target = Target(orders.uri)
    while True:
        try:
            with reading_lease(workspace.locks, on_loss=_end_at_once), open_ledger(workspace) as connection:
                job.run(StudyRecords(connection, orders.study))
            driver.send(Working(orders.store))
            return True
        except (RefusedError, HeldElsewhereError, WrittenElsewhereError) as error:  # another try would change nothing
            driver.send(Failed(orders.store, str(error)))
            if not driver.ending.is_set():
                driver.tell_user(f"Warning: nothing is sent to {target}: {error}.")
            return False
        except Exception as error:
            cause = target.scrub(f"{type(error).__name__}: {error}")
            driver.send(Failed(orders.store, cause.split("\n")[0][:400]))
        driver.failures += 1
        if driver.ending.is_set() and (driver.must_stop or driver.failures >= _LAST_TRIES):
            return False
        _pause(driver)


def _end_at_once() -> None:
    """Another machine has taken over. Closing a database in good order would delete the log that it is writing."""
    os._exit(0)


def _pause(driver: DriverLink) -> None:
    """Twice as long after each failure. The driver's first command cuts it short."""
    seconds = min(_LONGEST_PAUSE, 0.5 * 2 ** min(driver.failures, 10))
    if driver.ending.is_set():
        time.sleep(seconds)
    else:
        driver.ending.wait(seconds)


if __name__ == "__main__":
    main()
