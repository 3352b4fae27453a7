"""Iterated greedy: take a few operations out of the schedule, and put each back in the best of some random ways."""

from numba import njit

from shoptune import Decoder, Integer, solve, tunable


@njit
def put_back(decoder, chromosome, operation, tries, horizon):
    """Each way is judged by a partial solution, which ends `horizon` positions behind the operation."""
    place = decoder.positions(chromosome)[operation]
    length = min(decoder.operations, place + horizon)
    machines = decoder.eligible_machines(operation)
    best, least = chromosome, float("inf")
    for _ in range(tries):
        way = chromosome.copy()
        way.machines[operation] = machines[decoder.randrange(len(machines))]
        workers = decoder.eligible_workers(operation, way.machines[operation])
        way.workers[operation] = workers[decoder.randrange(len(workers))]
        for at in range(place, max(0, place - decoder.randrange(horizon)), -1):  # it moves forward
            way.sequence[at], way.sequence[at - 1] = way.sequence[at - 1], way.sequence[at]
        value = decoder.value(way, length)
        if value < least:
            best, least = way, value
    return best


@njit
def search(decoder, best, removed, tries, horizon):
    least = decoder.value(best)
    while decoder.within():
        trial = best
        for _ in range(removed):
            trial = put_back(decoder, trial, decoder.randrange(decoder.operations), tries, horizon)
        value = decoder.value(trial)
        if value <= least:
            best, least = trial, value
    return best


@tunable(removed=Integer(1, 4, default=1), tries=Integer(1, 20, default=3), horizon=Integer(2, 100, default=20))
def iterated_greedy(instance, params, budget, seed, *, objective):
    decoder = Decoder(instance)
    start = decoder.chromosome(solve(instance, "ga-vns", evaluations=2000, seed=seed, objective=objective))
    return search(decoder, start, params["removed"], params["tries"], params["horizon"])
