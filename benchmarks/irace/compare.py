"""Tunes minisat from one scenario folder with irace, with shoptune, and by random search.

    python benchmarks/irace/compare.py FOLDER [--seeds 10] [--tuners irace shoptune random]

It needs `minisat` and an `Rscript` that has irace 4 on the PATH. Each winner is kept in FOLDER/winners.jsonl, and is
not searched for again. All winners are then judged on instances that no tuner saw.
"""

import argparse
import json
import math
import shlex
import shutil
import subprocess
import sys
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path
from random import Random
from statistics import fmean

from solver.custom.irace.runner import command_line

SCENARIO = Path(__file__).parent / "scenario"
RUNS = 500  # as in scenario.txt
TRAINING = 20
UNSEEN = 100
VARIABLES = 150
CLAUSES_PER_VARIABLE = 4.26  # where random formulas are hardest
RUNS_FOR_RANDOM_TRIAL = 10


def write_formulas(folder: Path, count: int, variables: int = VARIABLES) -> None:
    """Uniform random 3-SAT. The folder's name is part of the seed."""
    folder.mkdir(exist_ok=True)
    clauses = round(CLAUSES_PER_VARIABLE * variables)
    for number in range(count):
        random = Random(f"{folder.name} {number}")
        lines = [f"p cnf {variables} {clauses}"]
        for _ in range(clauses):
            literals = [variable * random.choice([-1, 1]) for variable in random.sample(range(1, variables + 1), 3)]
            lines.append(" ".join(map(str, [*literals, 0])))
        (folder / f"{folder.name}-{number}.cnf").write_text("\n".join(lines) + "\n")


def output_of(folder: Path, *arguments: object) -> str:
    return subprocess.run(list(map(str, arguments)), cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


def conflicts_of(folder: Path, switches: str, instance: Path, seed: int) -> float:
    return float(output_of(folder, folder / "target-runner", 1, 1, seed, instance, *shlex.split(switches)))


def mean_conflicts(folder: Path, switches: str, instances: Sequence[Path]) -> float:
    return fmean(conflicts_of(folder, switches, instance, seed) for seed, instance in enumerate(instances))


def winner_of_irace(folder: Path, seed: int) -> str:
    printed = output_of(folder, "Rscript", "-e", f"irace::irace_cmdline('--seed {seed}')")
    best = printed.split("# Best configurations as commandlines")[1].splitlines()[1]
    return best.split(maxsplit=1)[1]


def with_shoptune(folder: Path, seed: int) -> str:
    scenario = folder / f"seed-{seed}.txt"
    scenario.write_text((folder / "scenario.txt").read_text() + f"seed = {seed}\n")
    workspace = folder / f"workspace-{seed}"
    output_of(folder, Path(sys.executable).parent / "shoptune", "run", scenario, "--workspace", workspace, "--cpus", 1)
    best = tomllib.loads(next(workspace.rglob("best.toml")).read_text())
    return command_line(best, best["params"]) or ""


def sampled_switches(folder: Path, seed: int, count: int) -> list[str]:
    """Of so many configurations from irace's uniform sampler."""
    script = f"""
        set.seed({seed})
        space <- irace::readParameters("parameters.txt")
        drawn <- as.data.frame(irace:::sampleUniform(space, {count}))[space$names]
        for (row in seq_len(nrow(drawn))) cat("line", irace::buildCommandLine(drawn[row, ], space$switches), "\\n")
    """
    printed = output_of(folder, "Rscript", "-e", script).splitlines()
    return [line.removeprefix("line").strip() for line in printed if line.startswith("line")]


def at_random(folder: Path, seed: int) -> str:
    """The defaults and uniform samples, all on the same few instances."""
    candidates = ["", *sampled_switches(folder, seed, RUNS // RUNS_FOR_RANDOM_TRIAL - 1)]
    instances = Random(seed).sample(sorted((folder / "train").iterdir()), RUNS_FOR_RANDOM_TRIAL)
    best = ""
    least = math.inf
    for switches in candidates:
        total = 0.0
        for run_seed, instance in enumerate(instances):
            # Some configurations take minutes. One that needs a second for one formula has lost anyway.
            total += conflicts_of(folder, f"{switches} -cpu-lim=1", instance, run_seed)
            if total >= least:
                break
        else:
            best = switches
            least = total
    return best


TUNERS: dict[str, Callable[[Path, int], str]] = {
    "shoptune": with_shoptune,
    "irace": winner_of_irace,
    "random": at_random,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--tuners", nargs="+", choices=TUNERS, default=list(TUNERS))
    options = parser.parse_args()
    folder = options.folder.absolute()
    shutil.copytree(SCENARIO, folder, dirs_exist_ok=True)
    write_formulas(folder / "train", TRAINING)
    write_formulas(folder / "unseen", UNSEEN)
    unseen = sorted((folder / "unseen").iterdir())

    kept = folder / "winners.jsonl"
    kept.touch()
    winners = [json.loads(line) for line in kept.read_text().splitlines()]
    defaults = mean_conflicts(folder, "", unseen)
    print(f"defaults: {defaults:.0f} conflicts")
    for tuner in options.tuners:
        for seed in range(1, options.seeds + 1):
            if not any((winner["tuner"], winner["seed"]) == (tuner, seed) for winner in winners):
                switches = TUNERS[tuner](folder, seed)
                conflicts = mean_conflicts(folder, switches, unseen)
                winners.append({"tuner": tuner, "seed": seed, "conflicts": conflicts, "switches": switches})
                kept.write_text("".join(json.dumps(winner) + "\n" for winner in winners))
        found = [winner["conflicts"] for winner in winners if winner["tuner"] == tuner]
        each = ", ".join(f"{conflicts:.0f}" for conflicts in found)
        print(f"{tuner}: {fmean(found):.0f} conflicts, {fmean(found) / defaults - 1:+.1%} ({each})")


if __name__ == "__main__":
    main()
