"""`memetic` on each objective: against GA-VNS at equal time, and against optima that `cpsat` proves.

Usage: python benchmarks/strength/objectives.py [rival|optimum] [SECONDS]
"""

import sys
from statistics import fmean

import numpy as np

import shoptune
from solver.criterion import rpd
from solver.schedules.objectives import OBJECTIVES

NAMES = [name for name in OBJECTIVES if name != "makespan"]
ADDED = {"due_dates": 1.1, "rates": True}


def with_workers(shop: shoptune.Instance) -> shoptune.Instance:
    """FJSSP-W: each worker keeps their first efficiency, and times are whole."""
    jobs = [
        [[(m, w, round(time / shop.efficiency(w, m, 0))) for m, w, time in options] for options in job]
        for job in shop.all_options()
    ]
    return shoptune.extend(shoptune.Instance.from_jobs(shop.name, shop.machines, jobs, shop.workers), **ADDED)


def mean_value(shop: shoptune.Instance, solver: str, seconds: float, name: str) -> float:
    runs = [shoptune.solve(shop, solver, seconds=seconds, objective=name, seed=seed) for seed in (1, 2, 3)]
    return fmean(run.objectives[name] for run in runs)


def rival(seconds: float) -> None:
    shops = [shoptune.generate(10, 6, **ADDED), shoptune.generate(20, 10, **ADDED)]
    shops += [shoptune.generate(15, 8, curve={"half_life": 30, "floor": 0.3}, **ADDED)]
    shops += [with_workers(shoptune.generate(15, 8, seed=2)), shoptune.generate(20, 8, flow=2, **ADDED)]
    for name in NAMES:
        ours, *others = (
            np.array([mean_value(shop, solver, seconds, name) for shop in shops])
            for solver in ("memetic", "ga-vns", "ga")
        )
        said = [
            f"{solver} {np.median(100 * (found - ours) / ours.clip(1)):.1f}% above, "
            f"ahead on {(found < ours - 1e-6).sum()}"
            for solver, found in zip(("GA-VNS", "GA"), others, strict=True)
        ]
        print(f"{name:20} the median of {len(shops)} shops: {'; '.join(said)}", flush=True)


def optimum(seconds: float) -> None:
    shops = [with_workers(shoptune.generate(*size, seed=seed)) for size in [(5, 4), (6, 4)] for seed in (1, 2, 3)]
    for name in NAMES:
        gaps = []
        for shop in shops:
            exact = shoptune.solve(shop, "cpsat", seconds=10, objective=name)
            if rpd(least := exact.objectives[name], exact.lower_bound) < 0.01:
                gaps.append(rpd(shoptune.solve(shop, seconds=seconds, objective=name).objectives[name], least))
        print(
            f"{name:20} {len(gaps)} of {len(shops)} proved; memetic {fmean(gaps):.2f}% above, at most {max(gaps):.2f}%",
            flush=True,
        )


if __name__ == "__main__":
    {"rival": rival, "optimum": optimum}[sys.argv[1]](float(sys.argv[2]) if sys.argv[2:] else 1.0)
