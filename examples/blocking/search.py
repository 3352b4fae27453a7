"""Simulated annealing for a flow shop with blocking: a job stays on its machine until the next one is free.

An instance has a line for each job, with its time on each machine.
"""

from math import exp
from random import Random

from shoptune import Real, tunable


def timetable(times, order):
    """The makespan, and when each job enters each machine."""
    starts = [None] * len(times)
    free = [0] * len(times[0])
    for job in order:
        starts[job] = []
        ready = 0
        for machine, time in enumerate(times[job]):
            start = max(ready, free[machine])
            starts[job].append(start)
            if machine > 0:
                free[machine - 1] = start
            ready = start + time
        free[-1] = ready
    return free[-1], starts


@tunable(heat=Real(0.1, 100, default=30, log=True))
def anneal(instance, params, budget, seed, *, report):
    times = [[int(word) for word in line.split()] for line in instance.path.read_text().splitlines()]
    random = Random(seed)
    order = list(range(len(times)))
    current, best_starts = timetable(times, order)
    best = current
    report(best, 1)
    for evaluations in range(2, budget.evaluations + 1):
        moved = order.copy()
        moved.insert(random.randrange(len(order)), moved.pop(random.randrange(len(order))))
        value, starts = timetable(times, moved)
        if value <= current or random.random() < exp((current - value) / params["heat"]):
            order = moved
            current = value
        if value < best:
            best = value
            best_starts = starts
        report(best, evaluations)
    return {"value": best, "starts": best_starts}
