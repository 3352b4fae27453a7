"""Tunes minisat for run time, on formulas of which some time out: with shoptune, irace, and random search.

    python benchmarks/irace/run_time.py FOLDER [--seeds 10]

It needs what compare.py needs. Each tuner may spend the same seconds in minisat. Two searches run at a time, on one
core each. Each winner is kept in FOLDER/winners.jsonl. Then all are judged, in turns, on formulas that no tuner saw.
"""

import argparse
import json
import math
import shlex
import shutil
import sys
import tomllib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random
from statistics import fmean
from typing import Any, NamedTuple

import tomli_w
from compare import SCENARIO, output_of, sampled_switches, winner_of_irace, write_formulas
from scipy.stats import mannwhitneyu

import shoptune
from solver.custom.irace.runner import command_line
from studies.file.irace.scenario import read_scenario

RUNNER = Path(__file__).parent / "timed-runner"
SECONDS = 40  # of minisat, for one search
LIMIT = 0.1  # of one run
PENALTY = 10
VARIABLES = 180
TRAINING = 30
UNSEEN = 100
RUNS_FOR_RANDOM_TRIAL = 10
SCENARIO_TEXT = f"""
parameterFile = "./parameters.txt"
configurationsFile = "./defaults.txt"
targetRunner = "{RUNNER}"
trainInstancesDir = "../train"
maxTime = {1000 * SECONDS}
capping = 1
boundMax = {1000 * LIMIT:.0f}
boundPar = {PENALTY}
"""


class Found(NamedTuple):
    """A search's winner, and what it spent on minisat."""

    switches: str
    runs: int
    seconds: float


def seconds_of(folder: Path, switches: str, instance: Path, seed: int) -> float:
    printed = output_of(folder, RUNNER, 1, 1, seed, instance, round(1000 * LIMIT), *shlex.split(switches))
    return float(printed.split()[0]) / 1000


def penalised(seconds: float) -> float:
    return PENALTY * LIMIT if seconds >= LIMIT else seconds


def logged(folder: Path, switches: str) -> Found:
    times = [float(line.split()[0]) / 1000 for line in (folder / "spent.log").read_text().splitlines()]
    return Found(switches, len(times), sum(times))


def with_irace(folder: Path, seed: int) -> Found:
    return logged(folder, winner_of_irace(folder, seed))


def with_shoptune(folder: Path, seed: int) -> Found:
    """minisat is called directly, and shoptune limits and measures it. The parameters are the scenario's."""
    [scenario_solver] = read_scenario(folder / "scenario.txt").data["solvers"]
    declared = scenario_solver["target_runner"]["parameters"]
    switches = [f"{each['switch']}{{{each['name']}}}" for each in declared]
    minisat = {
        "name": "minisat",
        "command": ["minisat", "-verb=0", "-rnd-seed=1{seed}", *switches, "{instance}"],
        "success_codes": [10, 20],
        "parameters": {each["name"]: _as_parameter(each) for each in declared},
    }
    study = {
        "kind": "tune",
        "seed": seed,
        "instances": {"path": "../train/*.cnf", "format": "opaque"},
        "objective": "cpu_seconds",
        "timeout": LIMIT,
        "timeout_penalty": PENALTY,
        "tune": {"max_time": SECONDS},
        "solvers": [minisat],
    }
    (folder / "study.toml").write_text(tomli_w.dumps(study))
    output_of(folder, Path(sys.executable).parent / "shoptune", "run", "study.toml", "--cpus", 1)
    best = tomllib.loads(next(folder.rglob("best.toml")).read_text())["params"]
    runs = shoptune.export("study", folder / "shoptune-work").drop_duplicates("key")
    return Found(command_line(scenario_solver, best) or "", len(runs), runs["seconds"].sum())


def _as_parameter(declared: dict[str, Any]) -> dict[str, Any]:
    table = {key: declared[key] for key in ("default", "low", "high", "log", "when") if key in declared}
    if "values" in declared:
        return table | {"choices": declared["values"], "ordered": declared["type"] == "o"}
    number = int if declared["type"] == "i" else float
    return table | {key: number(table[key]) for key in ("default", "low", "high")}


def at_random(folder: Path, seed: int) -> Found:
    """The defaults and then uniform samples on the same few formulas, each until it is behind the best."""
    instances = Random(seed).sample(sorted((folder.parent / "train").iterdir()), RUNS_FOR_RANDOM_TRIAL)
    best = ""
    least = math.inf
    spent = 0.0
    for switches in ["", *sampled_switches(folder, seed, 2000)]:
        total = 0.0
        for run_seed, instance in enumerate(instances):
            seconds = seconds_of(folder, switches, instance, run_seed)
            spent += seconds
            total += penalised(seconds)
            if total >= least:
                break
        else:
            best = switches
            least = total
        if spent >= SECONDS:
            break
    return logged(folder, best)


TUNERS: dict[str, Callable[[Path, int], Found]] = {"shoptune": with_shoptune, "irace": with_irace, "random": at_random}


def search(root: Path, tuner: str, seed: int) -> None:
    folder = root / f"{tuner}-{seed}"
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(SCENARIO, folder)
    (folder / "scenario.txt").write_text(SCENARIO_TEXT)
    found = TUNERS[tuner](folder, seed)
    with (root / "winners.jsonl").open("a") as kept:
        print(json.dumps({"tuner": tuner, "seed": seed, **found._asdict()}), file=kept)


def judge(root: Path, winners: list[dict[str, Any]]) -> None:
    """All take turns on each formula, so that a slow minute of the machine hits them alike."""
    winners = [{"tuner": "defaults", "switches": "", "runs": 0, "seconds": 0}, *winners]
    unseen = sorted((root / "unseen").iterdir())
    times = [
        [seconds_of(root, each["switches"], formula, seed) for each in winners] for seed, formula in enumerate(unseen)
    ]
    scores: dict[str, list[float]] = {}
    for tuner in dict.fromkeys(each["tuner"] for each in winners):
        own = [at for at, each in enumerate(winners) if each["tuner"] == tuner]
        scores[tuner] = [1000 * fmean(penalised(row[at]) for row in times) for at in own]
        late = fmean(row[at] >= LIMIT for row in times for at in own)
        runs, seconds = (fmean(winners[at][key] for at in own) for key in ("runs", "seconds"))
        span = f"{min(scores[tuner]):.0f} to {max(scores[tuner]):.0f}"
        print(
            f"{tuner}: PAR{PENALTY} {fmean(scores[tuner]):.0f} ms ({span}), "
            f"{late:.1%} time-outs, from {runs:.0f} runs in {seconds:.1f} s"
        )
    print(f"shoptune against irace: p = {mannwhitneyu(scores['shoptune'], scores['irace']).pvalue:.2g}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    root = options.folder.absolute()
    root.mkdir(exist_ok=True)
    write_formulas(root / "train", TRAINING, VARIABLES)
    write_formulas(root / "unseen", UNSEEN, VARIABLES)
    kept = root / "winners.jsonl"
    kept.touch()
    done = {(each["tuner"], each["seed"]) for each in map(json.loads, kept.read_text().splitlines())}
    wanted = [(tuner, seed) for seed in range(1, options.seeds + 1) for tuner in TUNERS]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda pair: search(root, *pair), [pair for pair in wanted if pair not in done]))
    judge(root, [json.loads(line) for line in kept.read_text().splitlines()])


if __name__ == "__main__":
    main()
