"""The time and memory of a sweep of 100,000 combinations whose runs cost next to nothing.

Usage: python benchmarks/large_sweep.py [VALUES]   (of each of five parameters; 10 by default)
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SHOPTUNE = str(Path(sys.executable).parent / "shoptune")
STUDY = """
kind = "sweep"
instances = ["gen-3x2-1"]
repeats = 1
budget.evaluations = 1
solvers = [{{ name = "ga-vns" }}]

[sweep]
population_size = {whole}
vns_iterations = {whole}
crossover_rate = {shares}
mutation_rate = {shares}
vns_share = {shares}
"""
STEPS = {
    "dry run": ["run", "large.toml", "--dry-run"],
    "run, with MLflow": ["run", "large.toml"],
    "dry run when finished": ["run", "large.toml", "--dry-run"],
    "run again": ["run", "large.toml"],
    "report": ["report", "large"],
}


def measure(step: str, folder: Path) -> None:
    """Prints what the command took. CPU time and memory include the processes that it waited for."""
    started = time.perf_counter()
    with subprocess.Popen([SHOPTUNE, *STEPS[step]], cwd=folder, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{step} failed")
    seconds = time.perf_counter() - started
    cpu_seconds = usage.ru_utime + usage.ru_stime
    print(f"{step:22} {seconds:5.0f} s, {cpu_seconds:5.0f} s of CPU, {usage.ru_maxrss / 1024:5.0f} MB", flush=True)


def main(values: int = 10) -> None:
    whole = [10 * step for step in range(1, values + 1)]
    shares = [step / values for step in range(1, values + 1)]
    print(f"{values**5:,} combinations; memory is that of the largest process")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "large.toml").write_text(STUDY.format(whole=whole, shares=shares))
        for step in STEPS:
            measure(step, folder)
        size = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
        print(f"The workspace takes {size / 2**20:.0f} MB.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
