"""What a user waits for: compiling, --help, loading the largest instance, the quickstart, a further study; and memory.

Usage: python benchmarks/startup.py [memory | further]
Except with `further`, it needs the sets paper and workers30 in the cache.
"""

import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

import shoptune
from instances.lookup import load_instance

SHOPTUNE = str(Path(sys.executable).parent / "shoptune")
COMPILE = [sys.executable, "-c", "import sys, solver.registry as r; [r.BUILT_IN[s].prepare() for s in sys.argv[1:]]"]
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
SMALL = """name = "{name}"
seed = {seed}
instances = ["gen-4x3-1", "gen-4x3-2"]
repeats = 5
budget.evaluations = 200
solvers = [{{ name = "{solver}" }}]
"""
OWN_SOLVER = (Path(__file__).parent.parent / "examples" / "climb.py").read_text()


def seconds(command: list[str], **variables: str) -> float:
    started = time.perf_counter()
    subprocess.run(command, env=os.environ | variables, check=True, **QUIET)
    return time.perf_counter() - started


def worker_megabytes(folder: Path) -> float:
    """The highest resident memory of any worker, over 63 instances and three solvers."""
    solvers = "".join(f'[[solvers]]\nname = "{name}"\n' for name in ("ga-vns", "ga", "hdpso"))
    text = 'instances = ["set:paper", "set:workers30"]\nrepeats = 2\nbudget.evaluations = 20000\n'
    (folder / "wide.toml").write_text(text + solvers)
    peak = 0
    with psutil.Popen([SHOPTUNE, "run", "wide.toml"], cwd=folder, **QUIET) as driver:
        while driver.poll() is None:
            with suppress(psutil.NoSuchProcess):
                workers = [child for child in driver.children(recursive=True) if child.name().startswith("ray::Worker")]
                peak = max([peak, *(worker.memory_info().rss for worker in workers)])
            time.sleep(0.2)
    assert driver.returncode == 0
    return peak / 1e6


def further_studies(folder: Path) -> None:
    """Seconds for studies of ten tiny runs in one process. Each has new runs, and ends with all of them in MLflow."""
    (folder / "mine.py").write_text(OWN_SOLVER)
    seeds = itertools.count()
    for label, solver, name in [
        ("the first study, then further ones", "ga", "small"),
        ("each under a new name", "ga", "small-{seed}"),
        ("with a Python solver", "mine:climb", "own-{seed}"),
    ]:
        times = []
        for seed in itertools.islice(seeds, 6):
            (folder / "small.toml").write_text(SMALL.format(name=name.format(seed=seed), seed=seed, solver=solver))
            started = time.perf_counter()
            result = shoptune.run_study(folder / "small.toml", folder / "work", quiet=True)
            times.append(time.perf_counter() - started)
            assert (result.solved, result.failed, result.unsent) == (10, 0, 0)
        print(f"{label}: {', '.join(f'{each:.2f}' for each in times)} s", flush=True)


def main() -> None:
    if sys.argv[1:] == ["further"]:
        with tempfile.TemporaryDirectory() as folder:
            further_studies(Path(folder))
        return
    if sys.argv[1:] == ["memory"]:
        with tempfile.TemporaryDirectory() as folder:
            print(f"a worker's peak memory: {worker_megabytes(Path(folder)):.0f} MB")
        return
    print(f"--help: {statistics.median(seconds([SHOPTUNE, '--help']) for _ in range(5)):.2f} s")
    started = time.perf_counter()
    load_instance("w-behnke60")
    print(f"loading and verifying w-behnke60: {time.perf_counter() - started:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        for names in (["ga-vns", "ga", "hdpso"], ["memetic"]):
            first, second = (seconds(COMPILE + names, SHOPTUNE_CACHE=f"{folder}/{names[0]}") for _ in range(2))
            print(f"compiling {', '.join(names)}: {first:.1f} s; the next process: {second:.1f} s", flush=True)
        first = seconds([SHOPTUNE, "solve", "gen-10x6-1"], SHOPTUNE_CACHE=f"{folder}/solve")
        print(f"solve gen-10x6-1 with an empty cache: {first:.1f} s", flush=True)
        quickstart = [SHOPTUNE, "run", "quickstart", "--workspace", f"{folder}/work"]
        print(f"quickstart with an empty cache: {seconds(quickstart, SHOPTUNE_CACHE=f'{folder}/empty'):.0f} s")


if __name__ == "__main__":
    main()
