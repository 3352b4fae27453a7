"""`memetic` on job shops whose workers are alike, against other solvers or another checkout.

Usage: python benchmarks/strength/operators.py SOLVER SHOPS [SEED ...]

SOLVER is memetic, cpsat or pyjobshop; each run gets 10 s on one core. SHOPS is one of:

    identical   `set:operators`
    near        the same, with each duration of each worker up to 5% shorter or longer
    learning    the same job shops, with as many workers who learn, drawn as for `set:paper`

Each line gives a makespan in per cent above the optimum with identical operators. To measure another checkout, write
the shops to a folder with `operators.py write SHOPS FOLDER`, and run a study of that folder there.
"""

import sys
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from statistics import fmean

import numpy as np

import shoptune
from instances import catalogue

SECONDS = 10


def shop_of(entry: catalogue.Entry, kind: str) -> shoptune.Instance:
    assert entry.base
    if kind == "learning":
        return shoptune.extend(entry.base, shoptune.Workforce(entry.operators), name=entry.name)
    shop = shoptune.load_instance(entry.name)
    if kind == "near":
        factors = np.random.default_rng(entry.operators).uniform(0.95, 1.05, len(shop.option_time))
        return replace(shop, option_time=(shop.option_time * factors).round())
    return shop


def with_pyjobshop(entry: catalogue.Entry, seed: int) -> float:
    """The operators are one renewable resource, which is the best model that it offers."""
    import pyjobshop

    assert entry.base
    plain = shoptune.load_instance(entry.base)
    model = pyjobshop.Model()
    machines = [model.add_machine() for _ in range(plain.machines)]
    operators = model.add_renewable(entry.operators)
    for operations in plain.all_options():
        job = model.add_job()
        tasks = [model.add_task(job) for _ in operations]
        for task, [option] in zip(tasks, operations, strict=True):
            model.add_mode(task, [machines[option.machine], operators], int(option.time), [0, 1])
        for one, following in pairwise(tasks):
            model.add_end_before_start(one, following)
    return float(model.solve(time_limit=SECONDS, display=False, num_workers=1, random_seed=seed).objective)


def measure(solver: str, kind: str, seeds: list[int]) -> None:
    gaps = []
    for seed in seeds:
        for entry in catalogue.members("operators"):
            assert entry.best_known
            note = ""
            if solver == "pyjobshop":
                makespan = with_pyjobshop(entry, seed)
            else:
                schedule = shoptune.solve(shop_of(entry, kind), solver, seconds=SECONDS, seed=seed)
                makespan = schedule.makespan
                note = " proved" if schedule.lower_bound == makespan else ""
            gaps.append(100 * (makespan / entry.best_known - 1))
            print(f"{entry.name} seed {seed}: {gaps[-1]:.2f}{note}", flush=True)
    print(f"mean {fmean(gaps):.2f}%, at worst {max(gaps):.2f}%; {gaps.count(0)} of {len(gaps)} at the optimum")


def main(solver: str, kind: str, *rest: str) -> None:
    if solver != "write":
        measure(solver, kind, list(map(int, rest)) or [1])
        return
    for entry in catalogue.members("operators"):
        shoptune.write_instance(shop_of(entry, kind), Path(rest[0], f"{entry.name}.json"))


if __name__ == "__main__":
    main(*sys.argv[1:])
