"""The runs of a solver in its own process, which stays warm from one to the next."""

import re
import signal
import sys
import sysconfig
import threading
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from instances.errors import ShoptuneError
from instances.files.cache import writable_cache
from instances.interface import AnyInstance
from solver.interface import Solver, Task
from solver.isolation import spawners, usage
from solver.isolation.own_process import DiedError, OwnProcess, is_own_process, kill_but_tracker, scratch_folder
from solver.isolation.reading import Watch
from solver.needs import Needs
from solver.results import Ending, RunError

LOADING_SECONDS = 900.0
_MOST_PROCESSES = 32  # of one owner
_POOL_LIBRARIES = ("multiprocessing", "multiprocess")
_POOL_MEMBER = re.compile(r"PoolWorker|LokyProcess|Manager-")
_LOST_HELPER = re.compile(r"BrokenPipe|ConnectionRe")
_HELPER_HINT = "What a run starts is ended after it. To keep a helper process, start it when the module is imported."
_SETTLING_LOOKS = 10  # within which a pool's workers must have gone back to waiting
_LOOK_SECONDS = 0.005
_LEAKED_SHARE = 0.05  # of the memory limit


class _Resident:
    """What lives in the process."""

    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        self._last: tuple[Task[Any], Any] | None = None

    def load(self) -> None:
        self._solver.prepare()
        self._watch = Watch([*_our_folders(), *self._solver.outside])
        self._solver.load()
        self._first_threads = set(threading.enumerate())

    def solve(self, task: Task[Any], instance: AnyInstance) -> None:
        """The answer stays here, since only the solver's own modules may know its types."""
        task = replace(task, instance=instance)
        if path := getattr(instance, "path", None):
            self._watch.cover(path)
        self._last = task, self._solver.solve(task)

    def hold(self, task: Task[Any], answer: Any) -> None:
        """For the checker of a command."""
        if path := getattr(task.instance, "path", None):
            self._watch.cover(path)
        self._last = task, answer

    def judge(self) -> tuple[Any, list[str]]:
        """With the files that the solver or its checker has newly read, and that its version does not cover."""
        assert self._last
        (task, answer), self._last = self._last, None
        return self._solver.judge(task, answer), self._watch.news()

    def leftovers(self) -> "_Leftovers":
        threads = set(threading.enumerate()) - {threading.main_thread()}
        timers = [thread for thread in threads - self._first_threads if isinstance(thread, threading.Timer)]
        has_timer = any(not timer.finished.is_set() for timer in timers)
        ids = {thread.native_id for thread in threads if thread.native_id}
        return _Leftovers(_pool_members(), _fork_servers(), ids, has_timer)


def _our_folders() -> list[str]:
    """Those of Python, of the solver's copied files, and of its runs."""
    of_python = map(sysconfig.get_path, ("stdlib", "scripts"))
    return list(filter(None, [*of_python, str(writable_cache("solvers").parent), scratch_folder()]))


class _Leftovers(NamedTuple):
    """What a solver's process knows of itself after a run."""

    pool_members: set[int]
    fork_servers: set[int]  # of multiprocessing; their children may be strays as well
    threads: set[int]  # of Python, by the system's ids
    has_timer: bool  # which a run has set, and which would go off in another


def _pool_members() -> set[int]:
    """The ids of the workers of its pools. No library has a public list."""
    found: set[int] = set()
    for thread in threading.enumerate():
        if type(thread).__name__ == "_ExecutorManagerThread":  # of concurrent.futures, or of joblib's loky
            found.update(getattr(thread, "processes", None) or ())
    for library in _POOL_LIBRARIES:
        if module := sys.modules.get(library):
            found |= {child.pid for child in module.active_children() if _POOL_MEMBER.search(child.name)}
    return found


def _fork_servers() -> set[int]:
    modules = (sys.modules.get(f"{library}.forkserver") for library in _POOL_LIBRARIES)
    return {module._forkserver._forkserver_pid for module in modules if module} - {None}


class SolverProcess:
    """The process of `solver`, for runs with these `needs`. With `echo`, its output is shown."""

    def __init__(self, solver: Solver, needs: Needs, echo: bool) -> None:
        spawner = _prepared_spawner(solver, needs)
        self.process = OwnProcess(_Resident(solver), spawner, needs.variables, echo)
        self._family = self.process.family
        try:
            self.process.call("load", seconds=LOADING_SECONDS)
        except ShoptuneError as error:
            self.process.kill()
            raise RunError(self.process.explained(error)) from None
        self._lasting = set(self._family.members()) - {self._family.root}  # what importing has started
        self._first_memory = usage.memory_of(self._family.members())
        self.has_run = False
        self._has_lost_strays = False

    def has_grown(self, limit: int) -> bool:
        """Whether earlier runs have left a notable share of the memory `limit`."""
        members = self._family.members()
        for pid in members:
            usage.forget_peak(pid)
        return self.has_run and usage.memory_of(members) - self._first_memory > _LEAKED_SHARE * limit

    def solve(self, task: Task[Any]) -> Any:
        """The judged answer. What the solver uses goes into the task's account, and its checker's work does not."""
        instance = task.instance
        sent = self.process.keep((instance.edition, instance.name, getattr(instance, "path", None)), instance)
        self.has_run = True
        self.process.forget_output()
        self._family.measure(task.needs.memory, anew=True)
        try:
            try:
                limit = task.needs.stopped_after(task.budget)
                self.process.call("solve", replace(task, instance=None), sent, seconds=limit)
            finally:
                task.account.append(self._family.used())
            self._family.check_memory(task.needs.memory)
            return self._judged(task)
        except ShoptuneError as error:
            if self._has_lost_strays and _LOST_HELPER.search(str(error)):
                error.args = (f"{error}\n{_HELPER_HINT}",)
            error.args = (self.process.explained(error),)
            raise
        finally:
            self._tidy()

    def judge(self, task: Task[Any], answer: Any) -> Any:
        """The judged `answer` of a command."""
        try:
            self.process.call("hold", task, answer, seconds=LOADING_SECONDS)
            return self._judged(task)
        finally:
            self._tidy()

    def _judged(self, task: Task[Any]) -> Any:
        self._family.lift_limit()
        try:
            answer, read = self.process.call("judge", seconds=task.needs.checkers_limit)
        except RunError as error:
            if self.process.is_alive:
                raise
            raise RunError(f"the checker itself failed: {error}") from None
        task.outside_files.extend(read)
        return answer

    def _tidy(self) -> None:
        """Ends what the run has started, but for pools. If it has left work going, the whole process ends.

        That work would take time from other solvers' runs, and be charged to this solver's next.
        """
        if not self.process.is_alive:
            return
        others = set(self._family.members()) - {self._family.root}
        if others or usage.has_threads(self._family.root):
            with suppress(ShoptuneError):
                self._family.lift_limit()
                left: _Leftovers = self.process.call("leftovers", seconds=LOADING_SECONDS)
                spared = self._lasting | left.pool_members
                spared |= {pid for parent in spared - left.fork_servers for pid in usage.descendants(parent)}
                spared |= left.fork_servers
                self._has_lost_strays |= kill_but_tracker(others - spared)
                if left.has_timer or _stays_busy(spared | left.threads):
                    self.process.kill()
        self.process.pause()


def _stays_busy(ids: set[int]) -> bool:
    """Whether some of these processes and threads go on working."""
    for _ in range(_SETTLING_LOOKS):
        if not any(map(usage.is_working, ids)):
            return False
        time.sleep(_LOOK_SECONDS)
    return True


def _prepared_spawner(solver: Solver, needs: Needs) -> spawners.Spawner:
    """One that has loaded our own part of `solver`, such as its kernels."""
    spawner = spawners.for_python(solver.kernels, needs.variables)
    spawner.prepare((solver.problem, solver.variant, solver.base), partial(prepare, solver.kernels, solver.prepare))
    return spawner


def prepare(kernels: str | None, function: Callable[[], None]) -> None:
    """Calls a solver's `prepare`. Its `kernels` are compiled once on each node, and not in this process."""
    if kernels is None:  # it is spared the import of Numba
        function()
    else:
        from solver.compiler.warming import load_kernels

        load_kernels(kernels, function)


class SolverProcesses:
    """The processes that one owner keeps warm, a worker for one study. They end with `close`.

    With `echo`, their output is shown.
    """

    def __init__(self, echo: bool = False) -> None:
        self._echo = echo
        self._warm: dict[Hashable, SolverProcess] = {}  # the one that was used last comes last

    def __enter__(self) -> "SolverProcesses":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        while self._warm:
            self._warm.popitem()[1].process.close()

    def ready(self, solver: Solver, needs: Needs) -> SolverProcess:
        """Starts one, unless `solver` has one that lives."""
        key = solver.name, solver.version, solver.problem, solver.variant, needs.cores
        found = self._warm.pop(key, None)
        if found and not found.process.is_alive:
            found.process.kill()
            found = None
        if len(self._warm) >= _MOST_PROCESSES:
            self._warm.pop(next(iter(self._warm))).process.close()
        self._warm[key] = found = found or SolverProcess(solver, needs, self._echo)
        return found

    def solve(self, solver: Solver, task: Task[Any]) -> Any:
        """The judged answer of `solver`, wherever that has to run."""
        if is_own_process() or not solver.uses_own_process:
            return solver.solve(replace(task, judge=solver.judge))
        if not solver.runs_apart:
            return solver.solve(
                replace(task, judge=lambda _, answer: self.ready(solver, task.needs).judge(task, answer))
            )
        process = self.ready(solver, task.needs)
        may_be_leak = bool(task.needs.memory) and process.has_grown(task.needs.memory)
        try:
            return process.solve(task)
        except RunError as error:
            is_killed = isinstance(error, DiedError) and error.code == -signal.SIGKILL  # from outside, it seems
            if not (is_killed or (may_be_leak and error.ending is Ending.MEMORY)):
                raise
        process.process.kill()
        task.account.clear()
        return self.ready(solver, task.needs).solve(task)
