"""The memetic solver on 5,000 operations of each kind: its time and memory, and its makespan beside GA-VNS's.

Usage: python benchmarks/strength/scale.py
"""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import shoptune

SHOPTUNE = str(Path(sys.executable).parent / "shoptune")
SECONDS = 10


def with_workers(shop: shoptune.Instance, workers: int) -> shoptune.Instance:
    """Each machine of an operation gets four workers, whose times differ by up to a tenth."""
    draw = random.Random(1)

    def crewed(options: list[shoptune.Option]) -> list[tuple[int, int, int]]:
        crews = ((option, worker) for option in options for worker in draw.sample(range(workers), 4))
        return [(option.machine, worker, round(option.time * draw.uniform(0.9, 1.1))) for option, worker in crews]

    jobs = [[*map(crewed, job)] for job in shop.all_options()]
    return shoptune.Instance.from_jobs("crewed", shop.machines, jobs, workers)


def solve(path: Path, solver: str) -> tuple[dict[str, float], float, float]:
    """The command's output, its seconds from start to end, and its peak megabytes. It checks its schedule itself."""
    command, started = [SHOPTUNE, "solve", path, "--solver", solver, "--seconds", str(SECONDS), "--json"], time.time()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        found = json.load(process.stdout)
        return found, time.time() - started, os.wait4(process.pid, 0)[2].ru_maxrss / 1000


def main() -> None:
    for solver in ("memetic", "ga-vns"):
        subprocess.run([SHOPTUNE, "solve", "gen-2x2-1", "--solver", solver, "--evaluations", "1"], capture_output=True)
    plain = shoptune.generate(250, 30, operations=(20, 20), learning=False)
    for shop in (plain, with_workers(plain, 45), shoptune.extend(plain)):
        with tempfile.TemporaryDirectory() as folder:
            shoptune.write_instance(shop, path := Path(folder, "shop.json"))
            (found, wall, megabytes), (rival, _, _) = solve(path, "memetic"), solve(path, "ga-vns")
        print(
            f"{shop.kind}, {shop.operations} operations: search {found['seconds']:.3f} s, command {wall:.1f} s, "
            f"{megabytes:.0f} MB; gap {found['gap']:.1f}%, and {rival['gap']:.1f}% for ga-vns",
            flush=True,
        )


if __name__ == "__main__":
    main()
