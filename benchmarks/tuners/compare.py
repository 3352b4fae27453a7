"""Measures shoptune's tuner against irace, SMAC3, plain TPE and random search.

Usage: python benchmarks/tuners/compare.py RESULTS.jsonl [--tuners ...] [--scenarios ...] [--runs ...] [--seeds 1 10]

Results are appended to the file as they come, so running it again goes on where it stopped. tables.py prints them.
results.jsonl holds the published ones. To try an idea, copy it without the lines of shoptune, and run this on the copy.

The real scenarios need requirements.txt. irace needs `Rscript` with r-irace 4.4.1, from conda-forge. SMAC3 needs a
Python with `pip install smac`, named in SMAC_PYTHON.
"""

import argparse
import json
import time
from itertools import product
from pathlib import Path

import ours
import rivals
from learners import LEARNERS
from parts import WITHOUT
from real import REAL
from staged import STAGED

TUNERS = (
    {
        "shoptune": ours.shoptune,
        "irace": rivals.irace,
        "SMAC3": rivals.smac,
        "TPE": rivals.tpe,
        "random": rivals.random_search,
        "defaults": rivals.defaults,
    }
    | LEARNERS
    | WITHOUT
)
SCENARIOS = STAGED | REAL
_KEY = ("seed", "scenario", "runs", "tuner")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("results", type=Path)
    parser.add_argument("--tuners", nargs="+", choices=TUNERS, default=["shoptune"])
    parser.add_argument("--scenarios", nargs="+", choices=SCENARIOS, default=list(REAL))
    parser.add_argument("--runs", nargs="+", type=int, default=[200, 1000, 10_000])
    parser.add_argument("--seeds", nargs=2, type=int, default=[1, 10], metavar=("FIRST", "LAST"))
    options = parser.parse_args()
    options.results.touch()
    done = {tuple(map(json.loads(line).get, _KEY)) for line in options.results.read_text().splitlines()}
    for key in product(range(options.seeds[0], options.seeds[1] + 1), options.scenarios, options.runs, options.tuners):
        if key not in done:
            seed, name, runs, tuner = key
            scenario = SCENARIOS[name](seed)
            started = time.perf_counter()
            winner = TUNERS[tuner](scenario, runs, seed)
            row = dict(zip(_KEY, key, strict=True)) | {"score": round(scenario.score(winner), 4), "winner": winner}
            with options.results.open("a") as file:
                print(json.dumps(row), file=file)
            print(*key, f"{row['score']:.3f}, in {time.perf_counter() - started:.1f} s", flush=True)


if __name__ == "__main__":
    main()
