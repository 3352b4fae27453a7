import numpy as np
import pytest
from operator_bench import LINEUP, ready

from instances.generator import generate
from solver.genetic.evolution import Settings, evolve, new_populations
from solver.kernels.incremental.trace import new_trace
from solver.kernels.meter import new_meter
from solver.kernels.scoring import new_scoring
from solver.kernels.search import new_search
from solver.kernels.shop_cache import decoder_state_of, shop_of
from solver.schedules.objectives import MAKESPAN

SHOP = generate(8, 6, flexibility=(2, 4))
COPYING = Settings(0.0, 0.0, elites=0, tournament_size=1, vns_individuals=0, vns_iterations=0)


def one_generation(size, **settings):
    """The genes and the makespans, each of parents and offspring; and the evaluations."""
    shop = shop_of(SHOP)
    search, populations = (
        new_search(shop, decoder_state_of(SHOP), new_scoring(SHOP, shop, MAKESPAN), new_meter(shop, 1, None, None), 1),
        new_populations(shop, size),
    )
    evolve(ready(search), LINEUP, new_trace(search, moves=100), populations, COPYING._replace(**settings))
    return populations.genes, populations.makespans, search.meter.state["evaluations"]


def copies(parents, offspring):
    known = {genes.tobytes() for genes in parents}
    return np.array([genes.tobytes() in known for genes in offspring])


def test_the_elites_are_the_best_and_pass_unchanged_and_free():
    (parents, offspring), (before, after), evaluations = one_generation(20, elites=3, mutation_rate=1.0)
    best = np.argsort(before)[:3]
    assert (offspring[:3] == parents[best]).all()
    assert after[:3].tolist() == before[best].tolist()
    assert not copies(parents, offspring[3:]).any()
    assert evaluations == 20 + 17


def test_tournaments_choose_all_other_parents():
    (parents, offspring), (before, _), _ = one_generation(10, tournament_size=500)
    assert (offspring == parents[before.argmin()]).all()


@pytest.mark.parametrize("rate", [0.0, 0.3, 1.0])
@pytest.mark.parametrize("name", ["crossover_rate", "mutation_rate"])
def test_a_rate_is_the_share_of_offspring_that_change(name, rate):
    genes, _, _ = one_generation(600, **{name: rate})
    assert 1 - copies(*genes).mean() == pytest.approx(rate, abs=0.07 if rate else 0)


def test_vns_improves_the_best_offspring_and_no_others():
    (_, plain), (_, before), _ = one_generation(20, mutation_rate=1.0)
    (_, searched), (_, after), _ = one_generation(20, mutation_rate=1.0, vns_individuals=3, vns_iterations=50)
    best = sorted(np.argsort(before, kind="stable")[:3])
    assert np.flatnonzero((searched != plain).any(axis=(1, 2))).tolist() == best
    assert np.flatnonzero(after < before).tolist() == best
