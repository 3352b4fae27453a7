import math

import numpy as np
import pytest
from operator_bench import HDPSO_LINEUP, Bench, compiled

from instances.model import Instance
from solver.hdpso.swarm import Settings, anneal, new_swarm
from solver.kernels.shop import MACHINES


@compiled
def anneal_first(search, lineup, trace, swarm, settings):
    anneal(search, lineup, trace, swarm, 0, settings)


def annealed(bench, steps, temperature, cooling=1.0):
    swarm = new_swarm(bench.shop, 1)
    swarm.genes[0] = swarm.own_best[0] = bench.one
    swarm.makespans[0] = swarm.own_best_makespans[0] = began = bench.makespan(bench.one)
    anneal_first(
        bench.search, HDPSO_LINEUP, bench.trace, swarm, Settings(0.0, 0.0, 0.0, 1, steps, temperature, cooling)
    )
    assert swarm.makespans[0] == bench.makespan(swarm.genes[0])
    assert swarm.own_best_makespans[0] == bench.makespan(swarm.own_best[0]) <= min(began, swarm.makespans[0])
    return swarm.genes[0]


def share_accepted(loss, temperature, cooling=1.0, quarters_spent=0):
    """Of the one move that this shop has."""
    bench = Bench(Instance.from_jobs("two ways", 2, [[[(0, 5), (1, 5 + loss)]]]), 1)
    bench.one[1:] = 0
    state = bench.search.meter.state
    state["generations"], state["max_generations"] = quarters_spent, 4
    return np.mean([annealed(bench, 3, temperature, cooling)[MACHINES, 0] for _ in range(1000)])


@pytest.mark.parametrize(("loss", "share"), [(-1, 1), (0, 1), (1, 0)])
def test_without_heat_annealing_keeps_what_is_no_worse(loss, share):
    assert share_accepted(loss, 0.0) == share


@pytest.mark.parametrize(("loss", "temperature"), [(1, 4.0), (1, 1.0), (4, 2.0)])
def test_a_worse_neighbour_is_kept_by_the_rule_of_metropolis(loss, temperature):
    assert share_accepted(loss, temperature) == pytest.approx(math.exp(-loss / temperature), abs=0.045)


@pytest.mark.parametrize(("quarters", "temperature"), [(0, 4), (1, 2), (3, 0.5)])
def test_the_temperature_falls_geometrically_over_the_budget(quarters, temperature):
    assert share_accepted(1, 4.0, 1 / 16, quarters) == pytest.approx(math.exp(-1 / temperature), abs=0.045)


def test_annealing_cycles_through_the_neighbourhoods():
    anyhow = [(machine, worker, 0) for machine, worker in np.ndindex(2, 2)]

    def after(steps):
        return annealed(Bench(Instance.from_jobs("no time", 2, [[anyhow]] * 2, 2), 1), steps, 0.0)

    changed_rows = [(after(step) != after(step + 1)).any(axis=1).tolist() for step in range(6)]
    assert changed_rows == [[True, False, False], [False, True, True], [False, False, True]] * 2
