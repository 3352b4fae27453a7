"""Tiny seeded shops with release dates and setups, and an exhaustive search that uses no decoder and no checker."""

import random
from collections import defaultdict
from dataclasses import replace
from itertools import permutations, product

import numpy as np
from scipy.optimize import linprog

from instances.curve import Curve, rounded
from instances.learning import Learning
from instances.model import Instance, Setups
from instances.objective_data import ObjectiveData
from solver.schedules.rows import Assignment

# The kind of instance, and its curve.
VARIANTS = {
    "plain": ("FJSP", None),
    "workers": ("FJSSP-W", None),
    "learning": ("DRCFJSP-LE", None),
    "count": ("DRCFJSP-LE", Curve(experience="count", learner="worker", floor=0.5)),
    "machines learn": ("FJSP", Curve(exponent=-0.3, round_to=0.5)),
    "points": ("FJSP", Curve(curve=((0, 1), (2, 0.7), (9, 0.4)))),
    "forgetting": ("DRCFJSP-LE", Curve(half_life=4)),
}


def tiny_shop(variant, seed, lengths=(2, 2, 1), times=(1, 2, 3, 5, 8), machines=2):
    """Its setups break the triangle inequality, and have a diagonal. Odd seeds have quarters of a unit of time."""
    kind, curve = VARIANTS[variant]
    draw = random.Random(f"{variant} {seed}")
    unit = 0.25 if seed % 2 else 1

    def operation():
        eligible = draw.sample(range(machines), draw.randint(1, min(2, machines)))
        if kind == "FJSSP-W":
            return [(machine, draw.randrange(2), draw.choice(times)) for machine in eligible]
        return [(machine, draw.choice(times)) for machine in eligible]

    def waits(*shape):
        return unit * np.reshape([draw.choice([0, 0, 1, 2, 5, 13]) for _ in range(np.prod(shape))], shape)

    crew = Learning([[0.6] * machines, [None] + [0.9] * (machines - 1)], [0.8, 0.9], 1.2, 3)
    workers = {"FJSP": 0, "FJSSP-W": 2, "DRCFJSP-LE": crew}[kind]
    shop = Instance.from_jobs("tiny", machines, [[operation() for _ in range(size)] for size in lengths], workers)
    families = [[draw.randrange(3) for _ in range(size)] for size in lengths]
    setups = Setups(families, waits(machines, 3, 3), waits(machines, 3) if seed % 3 else None)
    data = ObjectiveData(
        due=tuple(draw.randint(5, 30) for _ in lengths),
        weights=tuple(draw.randint(1, 3) for _ in lengths),
        machine_rates=tuple(draw.randint(1, 4) for _ in range(machines)),
        wages=(2, 3) if workers else (),
        defect_rates=(0.125, 0.25) if workers else (),
    )
    release = tuple(waits(len(lengths))) if seed % 4 != 3 else ()
    return replace(shop, curve=curve, data=data, release=release, setups=setups if seed % 5 != 4 else None)


def plans(shop):
    """Every order of the operations with every choice of options, as lists of (job, operation, option)."""
    orders = sorted(set(permutations(job for job, length in enumerate(shop.job_lengths) for _ in range(length))))
    for chosen in product(*(product(*job) for job in shop.all_options())):
        for order in orders:
            steps = [order[:position].count(job) for position, job in enumerate(order)]
            yield [(job, step, chosen[job][step]) for job, step in zip(order, steps, strict=True)]


def timed(shop, plan):
    """The rows of a plan in which nothing waits without need, and the efficiency of each."""
    curve = shop.curve or Curve()
    rows, efficiencies, practice = [], [], {}
    for job, step, (machine, worker, time) in plan:
        neighbour = next((row for row in reversed(rows) if row.machine == machine), None)
        setup = shop.setup_time(machine, neighbour and neighbour[:2], (job, step))
        ends = [row.end for row in rows if row.job == job or (worker is not None and row.worker == worker)]
        start = max(shop.release[job] if shop.release else 0, (neighbour.end if neighbour else 0) + setup, *ends)
        learner = {"worker": worker, "machine": machine}.get(curve.learner, (worker, machine))
        experience, since = practice.get(learner, (0, 0))
        if curve.half_life:
            experience *= 0.5 ** ((start - since) / curve.half_life)
        efficiencies.append(shop.efficiency(worker, machine, experience))
        duration = time / efficiencies[-1]
        end = start + (rounded(duration, curve.round_to) if curve.round_to else duration)
        practice[learner] = experience + (1 if curve.experience == "count" else time), end
        rows.append(Assignment(job, step, machine, worker, start, end))
    return rows, efficiencies


def values(shop, plan):
    """Each objective of a plan, without deliberate waiting."""
    rows, efficiencies = timed(shop, plan)
    data = shop.data
    machines, workers, ends = np.zeros(shop.machines), np.zeros(shop.workers), np.zeros(shop.jobs)
    defects = 0
    for row, efficiency in zip(rows, efficiencies, strict=True):
        ends[row.job] = row.end
        machines[row.machine] += row.end - row.start
        if shop.workers:
            workers[row.worker] += row.end - row.start
            defects += data.defect_rates[row.worker] / efficiency
    found = {
        "makespan": ends.max(),
        "tardiness": np.maximum(0, ends - data.due) @ data.weights,
        "max_load": machines.max(),
        "total_load": machines.sum(),
        "cost": machines @ data.machine_rates + workers @ data.wages,
    }
    if shop.workers:
        found |= {"worker_balance": workers.var() * shop.workers, "defects": defects}
    return found


def optima(shop):
    """The least value of each objective but earliness_tardiness."""
    least = defaultdict(lambda: np.inf)
    for plan in plans(shop):
        for name, value in values(shop, plan).items():
            least[name] = min(least[name], value)
    return dict(least)


def least_earliness_tardiness(shop):
    """With the best waits, in a shop without forgetting. Plans with the same rows need only one programme."""
    distinct = {frozenset(rows): rows for rows in (timed(shop, plan)[0] for plan in plans(shop))}
    return min(_with_best_waits(shop, rows) for rows in distinct.values())


def _with_best_waits(shop, rows):
    """A linear programme in each operation's start, and each job's distance from its due date."""
    unit = np.eye(len(rows) + shop.jobs)
    sides, limits = [], []
    for index, row in enumerate(rows):
        for resource in ["job", "machine", "worker"][: 3 if shop.workers else 2]:
            earlier = [at for at in range(index) if getattr(rows[at], resource) == getattr(row, resource)]
            if earlier:
                before = rows[earlier[-1]]
                setup = shop.setup_time(row.machine, before[:2], row[:2]) if resource == "machine" else 0
                sides.append(unit[earlier[-1]] - unit[index])
                limits.append(before.start - before.end - setup)
        if row.operation == shop.job_lengths[row.job] - 1:
            for sign in (1, -1):
                sides.append(sign * unit[index] - unit[len(rows) + row.job])
                limits.append(sign * (shop.data.due[row.job] - (row.end - row.start)))
    bounds = [(row.start, None) for row in rows] + [(0, None)] * shop.jobs
    return linprog([0] * len(rows) + list(shop.data.weights), sides, limits, bounds=bounds).fun
