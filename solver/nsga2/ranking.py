"""NSGA-II's order of individuals: by their front, and within it by their crowding distance."""

import numpy as np

from solver.compiler.compiling import inlined, kernel
from solver.compiler.records import Struct
from solver.kernels.allocation import NONE


class Ranking(Struct):
    order: np.ndarray  # the individuals, the best first
    merits: np.ndarray  # by individual: the number of its front, plus a fraction that grows with the crowding
    distances: np.ndarray  # by individual
    keys: np.ndarray  # scratch, by individual and objective
    latest: np.ndarray  # scratch, by front: the last individual to join it
    earlier: np.ndarray  # scratch, by individual: the one that joined its front before it


def new_ranking(size: int) -> Ranking:
    latest, earlier = np.zeros((2, size), np.int64)
    return Ranking(np.arange(size), np.zeros(size), np.zeros(size), np.zeros((size, 1)), latest, earlier)


@kernel
def rank(values: np.ndarray, ranking: Ranking, count: int, needed: int) -> None:
    """Sorts the first `count` of the order by their `values`, as far as the best `needed` go."""
    order = ranking.order
    merits = ranking.merits
    _number_fronts(values, ranking, count)
    _sort_by_merit(ranking, 0, count)
    first = 0
    while first < needed:
        end = first + 1
        while end < count and merits[order[end]] == merits[order[first]]:
            end += 1
        _add_crowding(values, ranking, first, end)
        _sort_by_merit(ranking, first, end)
        first = end


@inlined
def _number_fronts(values: np.ndarray, ranking: Ranking, count: int) -> None:
    """The efficient non-dominated sort of Zhang et al. (2015): in lexical order, none dominates an earlier one."""
    _sort(ranking.order, 0, count, values, 0, values.shape[1])
    fronts = 0
    for place in range(count):
        individual = ranking.order[place]
        front = 0
        while front < fronts and _is_dominated(values, ranking, individual, front):
            front += 1
        ranking.earlier[individual] = ranking.latest[front] if front < fronts else NONE
        ranking.latest[front] = individual
        ranking.merits[individual] = front
        fronts = max(fronts, front + 1)


@inlined
def _is_dominated(values: np.ndarray, ranking: Ranking, individual: int, front: int) -> bool:
    """By a member of that `front`. An equal one counts, so that copies cannot crowd out all others."""
    other = ranking.latest[front]
    while other != NONE:
        is_no_worse = True
        for axis in range(1, values.shape[1]):
            is_no_worse &= values[other, axis] <= values[individual, axis]
        if is_no_worse:
            return True
        other = ranking.earlier[other]
    return False


@inlined
def _add_crowding(values: np.ndarray, ranking: Ranking, first: int, end: int) -> None:
    """To the merits of one front, which has these places in the order."""
    order = ranking.order
    distances = ranking.distances
    for place in range(first, end):
        distances[order[place]] = 0.0
    for axis in range(values.shape[1]):
        _sort(order, first, end, values, axis, axis + 1)
        span = values[order[end - 1], axis] - values[order[first], axis]
        distances[order[first]] = distances[order[end - 1]] = np.inf
        for place in range(first + 1, end - 1 if span > 0 else first):
            distances[order[place]] += (values[order[place + 1], axis] - values[order[place - 1], axis]) / span
    for place in range(first, end):
        ranking.merits[order[place]] += 1 / (2 + distances[order[place]])


@inlined
def _sort_by_merit(ranking: Ranking, first: int, end: int) -> None:
    for place in range(first, end):
        ranking.keys[ranking.order[place], 0] = ranking.merits[ranking.order[place]]
    _sort(ranking.order, first, end, ranking.keys, 0, 1)


@kernel
def _sort(order: np.ndarray, first: int, end: int, keys: np.ndarray, column: int, end_column: int) -> None:
    """Shell's sort of a stretch of the `order`, lexically by these columns of the `keys`. Kernels cannot allocate."""
    gap = 1
    while 3 * gap + 1 < end - first:
        gap = 3 * gap + 1
    while gap > 0:
        for place in range(first + gap, end):
            moved = order[place]
            free = place
            while free >= first + gap and _precedes(keys, moved, order[free - gap], column, end_column):
                order[free] = order[free - gap]
                free -= gap
            order[free] = moved
        gap //= 3


@inlined
def _precedes(keys: np.ndarray, one: int, other: int, first: int, end: int) -> bool:
    for column in range(first, end):
        if keys[one, column] != keys[other, column]:
            return keys[one, column] < keys[other, column]
    return False
