"""Choosing parents, and ranking for elitism."""

import numpy as np

from solver.compiler.compiling import inlined, kernel
from solver.kernels.randomness import Random, below
from solver.kernels.search import Search
from solver.operators.lineup import FIRST_OWN, Lineup, select_by_own


@inlined
def show_values(lineup: Lineup, makespans: np.ndarray) -> None:
    """To the user's selections, once for each generation."""
    for index in range(len(lineup.bench.values)):
        lineup.bench.values[index] = makespans[index]


@kernel
def select(search: Search, lineup: Lineup, makespans: np.ndarray, tournament_size: int) -> int:
    """A parent, by one of the lineup's selections at random. Without any, all individuals have the same chance."""
    kinds = len(lineup.selections)
    if kinds == 0:
        return below(search.random, len(makespans))
    number = lineup.selections[below(search.random, kinds) if kinds > 1 else 0]
    if number >= FIRST_OWN:
        return select_by_own(search, lineup, number)
    return tournament(makespans, tournament_size, search.random)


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
