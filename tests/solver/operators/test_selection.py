import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from operator_bench import compiled

from solver.kernels.randomness import new_random
from solver.operators import selection


@compiled
def select(makespans, count, ranking, size, random):
    selection.rank_best(makespans, count, ranking)
    return selection.tournament(makespans, size, random)


@given(st.lists(st.integers(0, 9), min_size=1, max_size=12), st.data())
def test_ranking_and_tournaments(values, data):
    makespans, ranking = np.array(values, dtype=float), np.zeros(len(values), dtype=np.int64)
    count = data.draw(st.integers(0, len(values)))
    winner = select(makespans, count, ranking, 500, np.array([1], dtype=np.uint64))
    assert ranking[:count].tolist() == np.argsort(makespans, kind="stable")[:count].tolist()
    assert makespans[winner] == makespans.min()


@pytest.mark.parametrize("size", [1, 2, 3, 5])
def test_a_tournament_is_the_best_of_that_many_draws(size):
    makespans, random = np.arange(4.0), new_random(1)
    winners = [select(makespans, 0, np.zeros(4, np.int64), size, random) for _ in range(4000)]
    none_better = (1 - np.arange(5) / 4) ** size
    assert np.bincount(winners, minlength=4) / 4000 == pytest.approx(-np.diff(none_better), abs=0.025)
