"""Pareto fronts as points, whatever their problem: which points to keep, and what a front is worth.

A *box* has a best and a worst value for each objective. Scaled to it, each runs from 0 to 1, and less is better.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from solver.schedules.objectives import Objective

MOST_POINTS = 200  # of one run's front
_DIGITS = 11  # that count, so that the order of a sum makes no new point
_LEAST_MARGIN = 0.1  # of the span, between the worst value that was seen and the box's corner

Points = Mapping[str, Sequence[float]]  # the values of each objective, as the user knows them
Box = Mapping[str, Sequence[float]]  # for each objective: the best value and the worst


def size_of(points: Points) -> int:
    return max(map(len, points.values()), default=0)


def are_alike(one: Points, other: Points) -> bool:
    """But for the last digits, in which processors differ."""
    return size_of(one) == size_of(other) and all(np.allclose(one[name], other[name], 1e-9, 1e-9) for name in one)


def as_costs(points: Points, objective: Objective) -> np.ndarray:
    """A row for each of the `points`, in which less is better."""
    return np.column_stack([sign * np.asarray(points[name], float) for name, sign in objective.front])


def undominated(costs: np.ndarray, keep_equals: bool = False) -> np.ndarray:
    """For each row of `costs`, whether no other is at least as good in every column. Of equal rows the first counts."""
    import moocore

    sizes = np.abs(costs).max(axis=0, initial=0)
    rounded = (costs / np.where(sizes > 0, sizes, 1)).round(_DIGITS)
    distinct, first, which = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    is_kept = np.asarray(moocore.is_nondominated(distinct))[which]
    return is_kept if keep_equals else is_kept & (first[which] == np.arange(len(costs)))


def chosen_rows(costs: np.ndarray, most: int = MOST_POINTS) -> np.ndarray:
    """The indices of the undominated rows of `costs`, thinned to at `most` so many, by rising first column."""
    rows = np.flatnonzero(undominated(costs))
    rows = rows[np.lexsort(costs[rows].T[::-1])]
    return rows if len(rows) <= most else rows[np.sort(_spread_out(costs[rows], most))]


def _spread_out(costs: np.ndarray, count: int) -> list[int]:
    """The best row in each column, and then again and again the row that is farthest from all those so far."""
    places = _to_unit(costs)
    extremes = list(dict.fromkeys(places.argmin(axis=0).tolist()))
    distances = np.full(len(places), np.inf)
    kept: list[int] = []
    while len(kept) < count:
        row = extremes.pop() if extremes else int(distances.round(_DIGITS).argmax())
        kept.append(row)
        distances = np.minimum(distances, ((places - places[row]) ** 2).sum(axis=1))
        distances[row] = -1
    return kept


def compromise(costs: np.ndarray) -> int:
    """The row of `costs` that is nearest to being the best in every column, each measured by its span."""
    return int((_to_unit(costs) ** 2).sum(axis=1).argmin())


def _to_unit(costs: np.ndarray) -> np.ndarray:
    spans = np.ptp(costs, axis=0)
    return (costs - costs.min(axis=0)) / np.where(spans > 0, spans, 1)


def box_around(fronts: Sequence[Points], objective: Objective) -> Box:
    """From the best value in any of the `fronts` to beyond the worst. A few say less of the next, and get more room."""
    costs = np.vstack([as_costs(front, objective) for front in fronts])
    best = costs.min(axis=0)
    worst = costs.max(axis=0)
    spans = np.where(worst - best > np.abs(worst) * 10.0**-_DIGITS, worst - best, np.abs(worst))
    corner = worst + max(_LEAST_MARGIN, 0.5 / len(fronts)) * np.where(spans > 0, spans, 1)
    return {name: (sign * float(best[at]), sign * float(corner[at])) for at, (name, sign) in enumerate(objective.front)}


def scaled(points: Points, box: Box) -> np.ndarray:
    """A row for each of the `points`, with 0 for the best value of the `box` and 1 for its worst."""
    columns = [(np.asarray(points[name], float) - best) / (worst - best) for name, (best, worst) in box.items()]
    return np.column_stack(columns)


def hypervolume(points: Points, box: Box | None) -> float:
    """What the `points` dominate up to the worst corner of the `box`, as a share of that box. Without one it is 0.

    It is above 1 only for points that are better than the box's best.
    """
    import moocore

    if box is None:
        return 0.0
    return round(float(moocore.hypervolume(scaled(points, box), ref=np.ones(len(box)))), 12)


def igd_plus(fronts: Sequence[Points], box: Box) -> list[float]:
    """For each of the `fronts`, its IGD+ (Ishibuchi et al., 2015) against the undominated points of them all."""
    import moocore

    each = [scaled(front, box) for front in fronts]
    together = np.vstack(each)
    best = together[undominated(together)]
    return [float(moocore.igd_plus(own, ref=best)) for own in each]
