"""Ranking, for elitism, and tournaments."""

import numpy as np

from solver.compiler.compiling import inlined, kernel
from solver.kernels.randomness import Random, below


@inlined
def tournament(makespans: np.ndarray, size: int, random: Random) -> int:
    """The best of `size` individuals. All stay in the population and may be drawn again."""
    winner = below(random, len(makespans))
    for _ in range(size - 1):
        rival = below(random, len(makespans))
        if makespans[rival] < makespans[winner]:
            winner = rival
    return winner


@kernel
def rank_best(makespans: np.ndarray, count: int, ranking: np.ndarray) -> None:
    """Puts the `count` best individuals at the start of `ranking`, best first, the earlier of equals first."""
    if count == 0:
        return
    for index in range(len(makespans)):
        slot = min(index, count - 1)
        if index >= count and makespans[index] >= makespans[ranking[slot]]:
            continue
        while slot > 0 and makespans[ranking[slot - 1]] > makespans[index]:
            ranking[slot] = ranking[slot - 1]
            slot -= 1
        ranking[slot] = index
