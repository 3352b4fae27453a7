"""How many cores one driver feeds: its costs, measured on sleeping workers, and a simulation from those costs.

Usage: python benchmarks/one_driver.py [WORKERS]     (by default 24, on three local nodes; each takes about 130 MB)

The studies are whole, with ledger and mirror. Costs are CPU time, of all the driver's threads. The simulation gives
the driver one core; it knows nothing of a network, nor of what thousands of connections cost Ray.
"""

import heapq
import logging
import os
import random
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import shoptune
from harness.cluster.local.cleanup import WORKING_DIRECTORY
from harness.cluster.start import private_environment, private_home

NODES = 3
SLEEP = 0.4  # too long for a batch, so that each run is a call, as a run of 5 s is
SLEEPER = """
import functools, os, random, time
from shoptune import Solution

@functools.cache
def await_the_others():
    open(os.path.join(ARRIVED, str(os.getpid())), "w").close()
    while len(os.listdir(ARRIVED)) < WORKERS:
        time.sleep(0.2)

def solve(instance, params, budget, seed):
    await_the_others()
    time.sleep(PAUSE)
    return Solution([0], [0], [0])
"""


class Turn(NamedTuple):
    """The driver's counts when it comes to the pool."""

    cpu: float
    clock: float
    runs: int
    wakings: int


class Costs(NamedTuple):
    """In CPU seconds for each run."""

    submitting: float
    running: float  # sending, receiving and recording
    mirror: float  # with its start
    runs_a_waking: float


@contextmanager
def local_nodes(workers: int) -> Iterator[None]:
    """A head without CPUs and its nodes, kept on loopback as the Ray that shoptune starts is."""
    with private_home() as home, private_environment(home), chdir(home / WORKING_DIRECTORY):
        os.environ["RAY_TMPDIR"] = str(home)
        import ray
        from ray.cluster_utils import Cluster

        cluster, options = Cluster(), {"object_store_memory": 10**8, "include_dashboard": False}
        cluster.add_node(num_cpus=0, **options)
        for _ in range(NODES):
            cluster.add_node(num_cpus=-(-workers // NODES), **options)
        ray.init(cluster.address, logging_level=logging.ERROR, log_to_driver=False)
        try:
            yield
        finally:
            ray.shutdown()
            cluster.shutdown()


def measure(folder: Path, workers: int, runs: int, pause: str) -> Costs:
    """`pause` is an expression for the seconds that a run sleeps."""
    from harness.cluster.pool import Pool

    (arrived := (folder := Path(tempfile.mkdtemp(dir=folder))) / "arrived").mkdir()
    code = f"ARRIVED, WORKERS = {str(arrived)!r}, {workers}{SLEEPER.replace('PAUSE', pause)}"
    (folder / "sleeper.py").write_text(code)
    text = f'instances = ["gen-1x1-1"]\nrepeats = {runs}\nbudget.evaluations = 1\nsolvers.name = "sleeper:solve"'
    (folder / "study.toml").write_text(text)
    turns, work = [], Pool.work
    ended = wakings = 0

    def counted(*arguments: Any, **options: Any) -> Any:
        nonlocal ended, wakings
        turns.append(Turn(time.process_time(), time.monotonic(), ended, wakings))
        done = work(*arguments, **options)
        ended, wakings = ended + len(done), wakings + bool(done)
        return done

    started, mirror = time.process_time(), _children()
    with patch.object(Pool, "work", counted):
        result = shoptune.run_study(folder / "study.toml", folder / "work", cpus=workers, quiet=True)
    shoptune.shutdown()  # the mirror's CPU time is known only once it has ended
    assert (result.solved, result.failed, result.unsent) == (runs, 0, 0)
    first, last = next(turn for turn in turns if turn.runs >= 2 * workers), turns[-1]  # all workers are warm by then
    count = last.runs - first.runs
    return Costs(
        (turns[0].cpu - started) / runs,
        (last.cpu - first.cpu - at_rest() * (last.clock - first.clock)) / count,
        (_children() - mirror) / runs,
        count / (last.wakings - first.wakings),
    )


@cache
def at_rest() -> float:
    """The share of a core that Ray's threads take in a driver with nothing to do. It is not a cost of runs."""
    cpu, clock = time.process_time(), time.monotonic()
    time.sleep(5)
    return (time.process_time() - cpu) / (time.monotonic() - clock)


def _children() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def simulate(cores: int, seconds: float, per_waking: float, per_run: float) -> float:
    """The share of the cores solving. On waking, the driver takes all results; their workers wait until it is done."""
    draw, horizon = random.Random(0), 20 * seconds
    ends = sorted(draw.uniform(0, seconds) for _ in range(cores))
    now = idle = 0.0
    while (now := max(now, ends[0])) < horizon:
        ended = []
        while ends and ends[0] <= now:
            ended.append(heapq.heappop(ends))
        now += (per_waking + per_run * len(ended)) / (1 - at_rest())
        for end in ended:
            idle += min(now, horizon) - end
            heapq.heappush(ends, now + draw.uniform(0.5, 1.5) * seconds)
    return 1 - (idle + sum(horizon - end for end in ends if end < horizon)) / (cores * horizon)


def show(title: str, costs: Costs) -> Costs:
    print(f"{title}: {1000 * costs.running:.2f} ms a run, at {costs.runs_a_waking:.1f} runs a waking", flush=True)
    return costs


def main(workers: int) -> None:
    spread, together = f"random.uniform(0.75, 1.25) * {SLEEP}", f"{SLEEP} - time.time() % {SLEEP}"
    with tempfile.TemporaryDirectory() as name, local_nodes(workers):
        folder = Path(name)
        print(f"the driver at rest: {at_rest():.1%} of a core")
        show("4 workers, ending apart", measure(folder, 4, 80, spread))
        apart = show(f"{workers} workers, ending apart", measure(folder, workers, 20 * workers, spread))
        bunched = show(f"{workers} workers, ending together", measure(folder, workers, 20 * workers, together))
        tiny = show("2 workers, runs of no length", measure(folder, 2, 20_000, "0"))
    print(f"submitting: {1000 * tiny.submitting:.2f} ms a run; the mirror: at most {1000 * tiny.mirror:.2f} ms")
    print(f"one core of the driver is enough for {1 / (tiny.submitting + tiny.running):,.0f} tiny runs a second")
    # A run costs `per_run + per_waking / runs_a_waking`, which we know at two points.
    per_waking = max(0, (apart.running - bunched.running) / (1 / apart.runs_a_waking - 1 / bunched.runs_a_waking))
    per_run = bunched.running - per_waking / bunched.runs_a_waking + tiny.submitting
    print(f"simulated for 5 s runs, from {1000 * per_run:.2f} ms a run and {1000 * per_waking:.2f} ms a waking:")
    for cores in (1000, 2000, 5000, 10_000):
        print(f"  {cores:>6,} cores: {simulate(cores, 5, per_waking, per_run):.1%} solving")
    print(f"  on a core of its own, the mirror keeps up with at least {5 / tiny.mirror:,.0f} cores")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 24)
