"""The figures for fronts in docs/benchmarks.md.

Usage: python benchmarks/strength/fronts.py published TABLE.csv [SEED ...]
       python benchmarks/strength/fronts.py pymoo

`published` gives `memetic` and `nsga2` 10 s on each shop of a table of published points, whose columns are `instance`
and the objectives. `pymoo` sets `nsga2` against pymoo's NSGA-II and random search; it needs `pip install pymoo`.
"""

import sys
import time
from collections.abc import Callable
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd

import shoptune
from solver.budget import Budget
from solver.compiled_search import start_search
from solver.compiler.compiling import entry
from solver.compiler.loading import compile_together
from solver.fronts import Box, Points, box_around, hypervolume, undominated
from solver.interface import Task
from solver.kernels.objectives import note_values, numbers_of, objective_value, scoring_calls
from solver.kernels.search import Search
from solver.kernels.shop import Genes, Shop, new_genes
from solver.operators.crossover import cross
from solver.operators.initialisation import initialisation_call, initialise
from solver.operators.lineup import Lineup
from solver.operators.mutation import mutate
from solver.operators.names import OF_GA
from solver.operators.running import BuiltIn
from solver.schedules.objectives import Objective

SECONDS = 10
EVALUATIONS = 20_000
SEEDS = range(1, 6)
SHOPS = "mk01", "mk04", "mk06", "mk10"
OBJECTIVE = Objective.of_front(["makespan", "total_load", "max_load"])


def published(path: str, *seeds: str) -> None:
    """A hypervolume is in per cent of the published one, up to a tenth of that front's span beyond its worst."""
    rows = []
    for instance, table in pd.read_csv(path).groupby("instance"):
        theirs = table.drop(columns="instance").to_dict("list")
        box = {name: (min(own), max(own) + 0.1 * np.ptp(own)) for name, own in theirs.items()}
        for seed in map(int, seeds or ["1"]):
            row = {"instance": instance}
            for solver in ("nsga2", "memetic"):
                front = shoptune.solve(instance, solver, seconds=SECONDS, seed=seed, front=list(theirs))
                row[solver] = 100 * hypervolume(front.points, box) / hypervolume(theirs, box)
            alone = shoptune.solve(instance, seconds=SECONDS, seed=seed).makespan
            rows.append(row | {"points": len(front), "makespan (%)": 100 * (min(front.points["makespan"]) / alone - 1)})
            print(rows[-1], flush=True)
    results = pd.DataFrame(rows).set_index("instance")
    print(results.groupby("instance").mean().round(1), results.agg(["mean", "min", "max"]).round(2), sep="\n")


@entry
def _cross(search: Search, lineup: Lineup, one: Genes, two: Genes) -> None:
    cross(search, lineup, one, two)


@entry
def _mutate(search: Search, lineup: Lineup, genes: Genes) -> None:
    mutate(search, lineup, genes)


@entry
def _evaluate(search: Search, genes: Genes, numbers: np.ndarray, values: np.ndarray) -> None:
    objective_value(search.shop, search.decoding, search.scoring, genes)
    note_values(search.scoring, numbers, values)


class _Toolbox:
    """Our compiled operators and decoder, for the flat rows that pymoo works on."""

    def __init__(self, instance: shoptune.Instance, seed: int) -> None:
        self.search = search = start_search(Task(instance, {}, Budget(evaluations=10**12), seed, objective=OBJECTIVE))
        self.lineup, _ = BuiltIn(OF_GA).lineup(search, None)
        self.numbers = numbers_of(OBJECTIVE)
        compile_together(
            [initialisation_call(search, self.lineup), *scoring_calls(search.shop, search.decoding, search.scoring)]
        )
        one, two = self.sample(2)
        self.crossed(one, two)
        self.values(self.mutated(one))

    def sample(self, count: int) -> np.ndarray:
        genes = new_genes(self.search.shop, count)
        initialise(self.search, self.lineup, genes, np.zeros(count))
        return genes.reshape(count, -1)

    def crossed(self, one: np.ndarray, two: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        one, two = one.astype(np.uint32), two.astype(np.uint32)
        _cross(self.search, self.lineup, one.reshape(3, -1), two.reshape(3, -1))
        return one, two

    def mutated(self, row: np.ndarray) -> np.ndarray:
        row = row.astype(np.uint32)
        _mutate(self.search, self.lineup, row.reshape(3, -1))
        return row

    def values(self, row: np.ndarray) -> np.ndarray:
        values = np.zeros(len(self.numbers))
        _evaluate(self.search, row.astype(np.uint32).reshape(3, -1), self.numbers, values)
        return values


def _decoded_in_python(shop: Shop) -> Callable[[np.ndarray], list[float]]:
    """The objectives of a row, as a user of pymoo would work them out, for a shop without workers."""
    firsts, machine_of, time_of = shop.job_start.tolist(), shop.choice_machine.tolist(), shop.choice_time.tolist()

    def values(row: np.ndarray) -> list[float]:
        sequence, choices, _ = row.astype(int).reshape(3, -1).tolist()
        upcoming = firsts[:]
        job_free = [0.0] * len(firsts)
        machine_free, loads = [0.0] * len(shop.machine_ids), [0.0] * len(shop.machine_ids)
        for job in sequence:
            choice = choices[upcoming[job]]
            upcoming[job] += 1
            machine = machine_of[choice]
            job_free[job] = machine_free[machine] = max(job_free[job], machine_free[machine]) + time_of[choice]
            loads[machine] += time_of[choice]
        return [max(job_free), sum(loads), max(loads)]

    return values


def with_pymoo(instance: shoptune.Instance, seed: int, is_compiled: bool = True) -> tuple[Points, float]:
    """The front and the seconds. It has the population and the rates of `nsga2`, and otherwise its defaults.

    Its operators are always compiled, and its decoder unless told otherwise.
    """
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.crossover import Crossover
    from pymoo.core.mutation import Mutation
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    tools = _Toolbox(instance, seed)

    values = tools.values if is_compiled else _decoded_in_python(tools.search.shop)

    class JobShop(Problem):
        def _evaluate(self, rows: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
            out["F"] = np.array([values(row) for row in rows])

    class Crossing(Crossover):
        def _do(self, problem: Any, parents: np.ndarray, **_: Any) -> np.ndarray:
            return np.stack([tools.crossed(one, two) for one, two in zip(*parents, strict=True)], axis=1)

    class Mutating(Mutation):
        def _do(self, problem: Any, rows: np.ndarray, **_: Any) -> np.ndarray:
            return np.array([tools.mutated(row) for row in rows])

    started = time.process_time()
    algorithm = NSGA2(100, tools.sample(100), crossover=Crossing(2, 2, prob=0.9), mutation=Mutating(prob=0.5))
    found = minimize(JobShop(3 * instance.operations, 3), algorithm, ("n_eval", EVALUATIONS), seed=seed)
    return dict(zip(OBJECTIVE.directions, found.F.T, strict=True)), time.process_time() - started


def with_python(instance: shoptune.Instance, seed: int) -> tuple[Points, float]:
    return with_pymoo(instance, seed, is_compiled=False)


def with_nsga2(instance: shoptune.Instance, seed: int) -> tuple[Points, float]:
    front = shoptune.solve(instance, "nsga2", evaluations=EVALUATIONS, seed=seed, front=list(OBJECTIVE.directions))
    return front.points, front.seconds


def at_random(instance: shoptune.Instance, seed: int) -> tuple[Points, float]:
    """The naive rival: as many individuals of the first generation."""
    tools = _Toolbox(instance, seed)
    started = time.process_time()
    values = np.array([tools.values(row) for row in tools.sample(EVALUATIONS)])
    values = values[undominated(values)]
    return dict(zip(OBJECTIVE.directions, values.T, strict=True)), time.process_time() - started


def pymoo() -> None:
    for name in SHOPS:
        instance = shoptune.load_instance(name)
        runs = {
            rival: [rival(instance, seed) for seed in SEEDS]
            for rival in (with_nsga2, with_pymoo, with_python, at_random)
        }
        box: Box = box_around([front for own in runs.values() for front, _ in own], OBJECTIVE)
        for rival, own in runs.items():
            volume = fmean(hypervolume(front, box) for front, _ in own)
            print(
                f"{name:8} {rival.__name__:11} {volume:.3f} in {fmean(seconds for _, seconds in own):.3f} s", flush=True
            )


if __name__ == "__main__":
    {"published": published, "pymoo": pymoo}[sys.argv[1]](*sys.argv[2:])
