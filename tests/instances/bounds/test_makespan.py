from hypothesis import given, settings
from shops import learning_shops, optimum, shops

from harness import Instance, generate
from instances.bounds.makespan import best_lower_bound, lower_bound
from instances.learning import Learning

SMALL = {"jobs": 3, "length": 3, "resources": 2}


@settings(max_examples=300)
@given((shops(("DRCFJSP-LE",), **SMALL) | learning_shops(**SMALL)).filter(lambda shop: shop.operations <= 5))
def test_no_bound_is_above_what_exhaustive_search_finds(instance):
    assert lower_bound(instance) <= best_lower_bound(instance) <= optimum(instance) * (1 + 1e-12)


def test_a_beginner_is_not_taken_for_an_expert():
    alone = Instance.from_jobs("alone", 1, [[[(0, 1)]]] * 40, Learning([[0.5]], [0.9], 1.2, 10))
    only_makespan = sum(1 / alone.learning.efficiency(0, 0, done) for done in range(40))
    assert lower_bound(alone) < 0.5 * only_makespan < 0.98 * only_makespan < best_lower_bound(alone) <= only_makespan


def test_it_is_well_above_the_cheap_bound_on_a_generated_shop():
    assert best_lower_bound(generate(10, 6)) > 1.1 * lower_bound(generate(10, 6))
