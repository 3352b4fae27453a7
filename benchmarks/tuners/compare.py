"""Tunes GA-VNS with the orthogonal table, random search, irace, SMAC3 and shoptune, and tests each winner.

Usage: python benchmarks/tuners/compare.py FOLDER [--seeds 8] [--smac-python PYTHON]

It needs the set `paper`, R with irace (Debian: r-cran-irace), and a Python with SMAC3 (`pip install smac`).
Results are kept in FOLDER as they come, so running it again goes on where it stopped.
"""

import argparse
import json
import random
import socketserver
import subprocess
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy import stats

from instances.lookup import load_instances
from instances.model import Instance
from solver.budget import Budget
from solver.genetic import GA_VNS
from solver.parameters import Params, complete
from solver.runs import Outcome, RunRequest, perform, rpd
from studies.file.loading import load_study
from studies.kinds import conduct

HERE = Path(__file__).parent
EVALUATIONS, TABLE_REPEATS, TEST_SEEDS = 20_000, 2, 5
# Every method that can start from defaults starts from the untuned ones, and the table keeps them for its other three.
UNTUNED = {"population_size": 100, "crossover_rate": 0.8, "mutation_rate": 0.1, "vns_iterations": 20}
UNTUNED |= {"vns_share": 0.1, "elite_share": 0.05, "tournament_size": 3}
SOLVER = replace(GA_VNS, parameters={name: replace(p, default=UNTUNED[name]) for name, p in GA_VNS.parameters.items()})
METHODS = ["shoptune", "shoptune, a third", "table", "random search", "irace", "SMAC3"]


@cache
def split() -> tuple[dict[str, Instance], list[Instance]]:
    """Every third instance trains; the other 22 test."""
    paper = load_instances("set:paper")
    return {instance.name: instance for instance in paper[::3]}, [i for at, i in enumerate(paper) if at % 3]


def makespan(instance: Instance, params: Params, seed: int) -> float:
    request = RunRequest(instance, SOLVER, complete(SOLVER.parameters, params), Budget(evaluations=EVALUATIONS), seed)
    result = perform(request)
    assert result.makespan is not None, result.error
    return result.makespan


class Counted:
    """One tuner's solver runs. For our own studies it is their runner; Ray would change nothing but the time."""

    def __init__(self) -> None:
        self.runs = 0
        self._outcomes: dict[str, Outcome] = {}
        self._references = {name: makespan(instance, UNTUNED, 0) for name, instance in split()[0].items()}

    def cost(self, name: str, params: Params, seed: int) -> float:
        """The peers minimise RPD too, from references that cost them nothing."""
        self.runs += 1
        return rpd(makespan(split()[0][name], params, seed), self._references[name])

    def submit(self, request: RunRequest, slot: object) -> None:
        self.runs += 1

    def outcome(self, request: RunRequest) -> Outcome:
        if request.key not in self._outcomes:
            self._outcomes[request.key] = perform(request).outcome
        return self._outcomes[request.key]

    def freeze_reference(self, instance_name: str, makespan: float) -> None:
        pass

    def record_trial(self, trial: object) -> None:
        pass


def with_study(counted: Counted, folder: Path, seed: int, kind: str, tail: str) -> Params:
    text = f'kind = "{kind}"\nseed = {seed}\ninstances = {list(split()[0])}\nrepeats = {TABLE_REPEATS}\n'
    (folder / "study.toml").write_text(
        f'{text}budget.evaluations = {EVALUATIONS}\n[[solvers]]\nname = "ga-vns"\n{tail}'
    )
    study = load_study(folder / "study.toml")
    return conduct(replace(study, contenders=(replace(study.contenders[0], solver=SOLVER),)), counted)["best"]["params"]


def random_search(counted: Counted, seed: int, runs: int) -> Params:
    """The defaults and random configurations, each once on every training instance, with shared seeds."""
    draw, names = random.Random(seed), list(split()[0])
    drawn = [
        {n: p.from_unit(draw.random()) for n, p in SOLVER.parameters.items()} for _ in range(runs // len(names) - 1)
    ]
    return min([UNTUNED, *drawn], key=lambda params: sum(counted.cost(name, params, seed) for name in names))


@contextmanager
def cost_server(counted: Counted) -> Iterator[int]:
    """Answers `INSTANCE SEED name=value ...` on loopback, so that a peer's run does not pay for starting Python."""

    class Handler(socketserver.StreamRequestHandler):
        def handle(self) -> None:
            name, seed, *pairs = self.rfile.readline().decode().split()
            self.wfile.write(f"{counted.cost(name, dict(pair.split('=') for pair in pairs), int(seed))}\n".encode())

    with socketserver.TCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_address[1]
        server.shutdown()


def with_peer(command: list[str], counted: Counted, folder: Path, seed: int, runs: int) -> Params:
    space = {
        n: {"low": p.low, "high": p.high, "log": p.log, "whole": p.whole, "default": p.default}
        for n, p in SOLVER.parameters.items()
    }
    with cost_server(counted) as port, (folder / "log").open("w") as log:
        task = {"port": port, "seed": seed, "runs": runs, "space": space, "instances": list(split()[0])}
        (folder / "task.json").write_text(json.dumps(task))
        subprocess.run(command, cwd=folder, stdout=log, stderr=log, check=True)
    return complete(SOLVER.parameters, json.loads((folder / "best.json").read_text()))


def tune_and_score(method: str, seed: int, root: Path, smac_python: str) -> dict:
    folder = root / f"{method} {seed}".replace(" ", "-").replace(",", "")
    if not (folder / "result.json").exists():
        folder.mkdir(parents=True, exist_ok=True)
        counted, runs = Counted(), 25 * len(split()[0]) * TABLE_REPEATS
        best = {
            "untuned": lambda: UNTUNED,
            "shoptune": lambda: with_study(counted, folder, seed, "tune", f"[tune]\nmax_runs = {runs}"),
            "shoptune, a third": lambda: with_study(counted, folder, seed, "tune", f"[tune]\nmax_runs = {runs // 3}"),
            "table": lambda: with_study(counted, folder, seed, "orthogonal", ""),
            "random search": lambda: random_search(counted, seed, runs),
            "irace": lambda: with_peer([sys.executable, str(HERE / "with_irace.py")], counted, folder, seed, runs),
            "SMAC3": lambda: with_peer([smac_python, str(HERE / "with_smac.py")], counted, folder, seed, runs),
        }[method]()
        scores = [[makespan(instance, best, 1000 * seed + run) for run in range(TEST_SEEDS)] for instance in split()[1]]
        (folder / "result.json").write_text(json.dumps({"params": best, "runs": counted.runs, "makespans": scores}))
    return json.loads((folder / "result.json").read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--smac-python", default=sys.executable)
    options = parser.parse_args()
    methods, seeds = [*METHODS, "untuned"], range(1, options.seeds + 1)
    with ProcessPoolExecutor() as pool:
        jobs = {
            (m, s): pool.submit(tune_and_score, m, s, options.folder.absolute(), options.smac_python)
            for s in seeds
            for m in methods
        }
        results = {key: job.result() for key, job in jobs.items()}
    makespans = np.array([[results[method, seed]["makespans"] for seed in seeds] for method in methods])
    best = makespans.min(axis=(0, 1, 3), keepdims=True)
    means = (100 * (makespans - best) / best).mean(axis=(2, 3))  # by method and tuning seed
    print(f"{'method':18} {'runs':>5} {'test RPD':>9} {'95% +-':>7} {'p, to shoptune':>19} {'p, to the table':>20}")
    for method, row in zip(methods, means, strict=True):
        half = stats.t.ppf(0.975, len(row) - 1) * stats.sem(row)
        p = [
            f"{stats.wilcoxon(row - other).pvalue:.3f}" if (row != other).any() else "-"
            for other in (means[0], means[2])
        ]
        runs = max(results[method, seed]["runs"] for seed in seeds)
        print(f"{method:18} {runs:5} {row.mean():9.2f} {half:7.2f} {p[0]:>19} {p[1]:>20}")


if __name__ == "__main__":
    main()
