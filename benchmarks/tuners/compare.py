"""Measures shoptune's tuner against irace, SMAC3, plain TPE and random search.

Usage: python benchmarks/tuners/compare.py RESULTS.jsonl [--tuners ...] [--scenarios ...] [--runs ...] [--seeds 1 10]

irace needs R (Debian: r-cran-irace). SMAC3 needs a Python with `pip install smac`, named in SMAC_PYTHON. Results are
appended to the file as they come, so running it again goes on where it stopped. tables.py prints them.
"""

import argparse
import json
import time
from itertools import product
from pathlib import Path

import ours
import rivals
from real import REAL
from staged import STAGED

TUNERS = {
    "shoptune": ours.shoptune,
    "shoptune, half": lambda scenario, runs, seed: ours.shoptune(scenario, runs // 2, seed),
    "irace": rivals.irace,
    "SMAC3": rivals.smac,
    "TPE": rivals.tpe,
    "random": rivals.random_search,
    "defaults": rivals.defaults,
}
SCENARIOS = STAGED | REAL
_KEY = ("seed", "scenario", "runs", "tuner")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("results", type=Path)
    parser.add_argument("--tuners", nargs="+", choices=TUNERS, default=list(TUNERS))
    parser.add_argument("--scenarios", nargs="+", choices=SCENARIOS, default=list(STAGED))
    parser.add_argument("--runs", nargs="+", type=int, default=[200, 1000, 5000])
    parser.add_argument("--seeds", nargs=2, type=int, default=[1, 10], metavar=("FIRST", "LAST"))
    options = parser.parse_args()
    options.results.touch()
    done = {tuple(map(json.loads(line).get, _KEY)) for line in options.results.read_text().splitlines()}
    for key in product(range(options.seeds[0], options.seeds[1] + 1), options.scenarios, options.runs, options.tuners):
        if key not in done:
            seed, name, runs, tuner = key
            scenario, started = SCENARIOS[name](seed), time.perf_counter()
            row = dict(zip(_KEY, key, strict=True)) | {"score": scenario.score(TUNERS[tuner](scenario, runs, seed))}
            with options.results.open("a") as file:
                print(json.dumps(row), file=file)
            print(*key, f"{row['score']:.3f}, in {time.perf_counter() - started:.1f} s", flush=True)


if __name__ == "__main__":
    main()
