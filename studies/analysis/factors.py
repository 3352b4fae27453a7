"""Results by the factors of the instances, and whether the solvers' differences depend on a factor.

Variants of one shop are not independent, so the tests shuffle whole families, and never single instances.
"""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import product
from math import factorial, prod

import numpy as np
import pandas as pd

from solver.parameters.ranges import as_text
from studies.analysis.scores import Scores
from studies.analysis.significance import ALPHA, fewest_instances, holm, settled

SHUFFLES = 1999
_MOST_VALUES = 5  # a number with more is cut into ranges
_RANGES = 3
_SHUFFLES_AT_ONCE = 200  # which bounds the memory
_ROUNDING = 1e-9


@dataclass
class Breakdown:
    """The instances of some `Scores`, split by one factor."""

    factor: str
    levels: list[str]
    level: np.ndarray  # the index of each instance's level; -1 if it has none
    alike: list[str] = field(default_factory=list)  # the later factors that split them in just this way
    is_within: bool = False  # the test compares variants within each family, and not one family with another
    families: int = 0  # that the test rests on
    p_alone: float | None = None  # None if no result could have been significant
    p: float | None = None  # with Holm's correction


def breakdowns(scores: Scores, factors: pd.DataFrame, named: Collection[str] = ()) -> list[Breakdown]:
    """One for each of the `factors` that varies among the instances of `scores`. `factors` is indexed by instance.

    Those that the study has `named` are its questions. They come first, and the others do not raise their p.
    """
    by_split: dict[bytes, Breakdown] = {}
    in_order = sorted(factors.columns, key=lambda name: name not in named)
    for name, values in factors[in_order].reindex(scores.instances).items():
        levels, level = _levels(values)
        if len(levels) < 2:
            continue
        split = pd.factorize(np.where(level < 0, np.nan, level))[0].tobytes()
        if split in by_split:
            by_split[split].alike.append(str(name))
        else:
            by_split[split] = Breakdown(str(name), levels, level)
    found = list(by_split.values())
    if found and len(scores.own) > 1:
        advantages = scores.advantages()
        for breakdown in found:
            _test(breakdown, scores, advantages)
    for is_named in (True, False):
        tested = [each for each in found if each.p_alone is not None and (each.factor in named) == is_named]
        for breakdown, p in zip(tested, holm(np.array([each.p_alone for each in tested])), strict=True):
            breakdown.p = p
    return found


def _levels(values: pd.Series) -> tuple[list[str], np.ndarray]:
    """The names of the levels, and the index of each value's. Numbers rise, and words keep their order."""
    known = values.dropna().infer_objects()
    if known.dtype.kind not in "iuf":
        level, words = pd.factorize(values)
        return [as_text(word) for word in words.tolist()], level
    numbers = values.astype(float)
    groups = numbers
    if known.nunique() > _MOST_VALUES:
        groups = np.ceil(_RANGES * numbers.rank() / len(known))
    ends = numbers.groupby(groups).agg(["min", "max"]).to_numpy()
    digits = next((n for n in range(3, 17) if len({f"{end:.{n}g}" for end in ends.flat}) == len(set(ends.flat))), 17)
    names = [" to ".join(_number_text(end, digits) for end in dict.fromkeys(pair)) for pair in ends.tolist()]
    return names, pd.factorize(groups, sort=True)[0]


def _number_text(number: float, digits: int) -> str:
    return f"{number:.0f}" if number.is_integer() else f"{number:.{digits}g}"


def _test(breakdown: Breakdown, scores: Scores, advantages: np.ndarray) -> None:
    """Fills in the test of `breakdown`: within the families if enough have several levels, and else between them."""
    family = scores.family[scores.is_complete]
    level = breakdown.level[scores.is_complete]
    known = level >= 0
    cells = pd.DataFrame(advantages[known]).groupby([family[known], level[known]]).mean()
    varies = cells.index.get_level_values(0).duplicated(keep=False)
    varying = cells.index[varies].get_level_values(0).nunique()
    constant = int((~varies).sum())
    breakdown.is_within = varying > 0 and varying >= min(constant, fewest_instances())
    if breakdown.is_within:
        breakdown.families = varying
        breakdown.p_alone = _within_families(cells[varies])
    else:
        breakdown.families = constant
        breakdown.p_alone = _between_families(cells[~varies])


def _within_families(cells: pd.DataFrame) -> float | None:
    """The p of the families agreeing so well on how the levels differ, if each one's pattern had a random sign.

    `cells` has the solvers' advantages, by family and level.
    """
    centred = cells - cells.groupby(level=0).transform("mean")
    patterns = centred.unstack(fill_value=0).to_numpy().round(12)
    count = len(patterns)
    if count < fewest_instances():
        return None
    if 2 ** (count - 1) <= SHUFFLES:  # then count them all; the opposite signs give the same sum
        signs = np.array(list(product([1], *[(1, -1)] * (count - 1))))
    else:
        signs = np.random.default_rng(0).choice(np.array([1, -1], dtype=np.int8), (SHUFFLES + 1, count))
        signs[0] = 1
    return _share_as_large(((signs @ patterns) ** 2).sum(axis=1))


def _between_families(cells: pd.DataFrame) -> float | None:
    """The p of the levels' ranks being so far apart, if the families had their levels by chance.

    `cells` has the solvers' advantages, by family and its one level. The statistic is Kruskal and Wallis's, summed
    over the solvers.
    """
    level = pd.factorize(cells.index.get_level_values(1))[0]
    sizes = np.bincount(level).tolist()
    alike_orders = prod(map(factorial, [*sizes, *Counter(sizes).values()]))
    if alike_orders / factorial(len(level)) >= ALPHA:
        return None
    ranks = pd.DataFrame(settled(cells.to_numpy())).rank().to_numpy() - (len(level) + 1) / 2
    shuffled = np.random.default_rng(0).permuted(np.tile(level.astype(np.int32), (SHUFFLES + 1, 1)), axis=1)
    shuffled[0] = level
    spreads = np.zeros(len(shuffled))
    for first, (at, size) in product(range(0, len(shuffled), _SHUFFLES_AT_ONCE), enumerate(sizes)):
        rows = slice(first, first + _SHUFFLES_AT_ONCE)
        spreads[rows] += (((shuffled[rows] == at) @ ranks) ** 2).sum(axis=1) / size
    return _share_as_large(spreads)


def _share_as_large(statistics: np.ndarray) -> float:
    """As the first, which is the observed one."""
    return float(np.mean(statistics >= statistics[0] * (1 - _ROUNDING)))
