"""`memetic` on shops with setups: against proved optima, two annealers, and PyJobShop.

Usage: python benchmarks/strength/setups.py fattahi|annealers|pyjobshop

`pyjobshop` needs `pip install pyjobshop`, and takes both cores. The others run on one core each.
"""

import math
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from statistics import fmean

import numba
import numpy as np
from objectives import with_workers

import shoptune
from instances.lookup import load_instances
from solver.criterion import rpd
from solver.kernels.decoder import DecoderState, makespan
from solver.kernels.shop import MACHINES, SEQUENCE, WORKERS, Genes, Shop, new_genes
from solver.kernels.shop_cache import decoder_state_of, shop_of
from solver.memetic.descent import shift
from solver.memetic.plans import Routing, new_routing

SECONDS = 10
RIVALS_SECONDS = 60
# Jobs, machines, and what else `generate` is told. "crewed" ones have workers with fixed times, and "learn" ones learn.
SHOPS = {
    "small": (10, 5, {"operations": (4, 4), "setups": (1, 20)}),
    "families": (15, 8, {"operations": (6, 6), "setups": (10, 40), "families": 4, "release": 0.5}),
    "job shop": (10, 10, {"operations": (10, 10), "flexibility": (1, 1), "setups": (1, 20)}),
    "short setups": (20, 10, {"operations": (10, 10), "flexibility": (1, 3), "times": (1, 99), "setups": (1, 20)}),
    "crewed": (25, 10, {"operations": (8, 8), "setups": (5, 25), "families": 6, "release": 0.3}),
    "flow": (40, 10, {"flow": 2, "setups": (5, 30), "families": 8}),
    "flexible": (30, 15, {"operations": (10, 10), "setups": (1, 20)}),
    "large": (50, 15, {"operations": (10, 10), "flexibility": (1, 4), "setups": (5, 30), "families": 10}),
    "learn, small": (15, 8, {"setups": (1, 20), "release": 0.3}),
    "learn, large": (30, 10, {"operations": (10, 10), "setups": (5, 25), "families": 6}),
}


def make_shop(name: str, seed: int = 1) -> shoptune.Instance:
    """It has no setups before a machine's first operation, which PyJobShop lacks."""
    jobs, machines, options = SHOPS[name]
    drawn = shoptune.generate(jobs, machines, seed=seed, learning=name.startswith(("learn", "crewed")), **options)
    assert drawn.setups
    shop = with_workers(drawn) if name == "crewed" else drawn
    return replace(shop, release=drawn.release, setups=shoptune.Setups(drawn.setups.families, drawn.setups.times))


@numba.njit
def _metropolis(
    shop: Shop, decoding: DecoderState, routing: Routing, genes: Genes, temperature: float, steps: int
) -> float:
    """An operation takes a random option, or a job's turn moves to a random place nearby. Returns the best makespan."""
    operations = genes.shape[1]
    reach = 3 * len(shop.machine_ids)
    current = best = makespan(shop, decoding, genes)
    for _ in range(steps):
        operation = source = target = np.random.randint(operations)
        choice = genes[MACHINES, operation]
        skill = genes[WORKERS, operation]
        if np.random.random() < 0.4:
            index = np.random.randint(routing.first_option[operation], routing.first_option[operation + 1])
            genes[MACHINES, operation] = routing.options[index].choice
            genes[WORKERS, operation] = routing.options[index].skill
        else:
            target = np.random.randint(max(0, source - reach), min(operations, source + reach + 1))
        direction = 1 if target > source else -1
        shift(genes[SEQUENCE], source, target, direction)
        tried = makespan(shop, decoding, genes)
        if tried <= current or np.random.random() < math.exp((current - tried) / temperature):
            current = tried
            best = min(best, current)
        else:
            shift(genes[SEQUENCE], target, source, -direction)
            genes[MACHINES, operation] = choice
            genes[WORKERS, operation] = skill
    return best


@numba.njit
def _seed(seed: int) -> None:
    np.random.seed(seed)


def plain_annealing(instance: shoptune.Instance, seed: int, seconds: float = SECONDS) -> float:
    """The textbook's, on our decoder, with geometric cooling from a fifth to a hundredth of the mean duration."""
    shop = shop_of(instance)
    routing = new_routing(shop, dual=instance.workers > 0)
    genes = new_genes(shop)
    shortest = routing.options[routing.first_option[:-1]]
    genes[:] = np.random.default_rng(seed).permutation(routing.job), shortest["choice"], shortest["skill"]
    shoptune.Decoder(instance)  # it readies the compiled decoder
    arguments = shop, decoder_state_of(instance), routing, genes
    _seed(seed)
    best = _metropolis(*arguments, 1.0, 0)
    began = time.process_time()
    while (spent := (time.process_time() - began) / seconds) < 1:
        temperature = float(instance.option_time.mean()) * 0.2 * 0.05**spent
        best = min(best, _metropolis(*arguments, temperature, 5000))
    return best


def general_annealing(instance: shoptune.Instance, seed: int) -> float:
    """What `memetic` does for other objectives. Twice the makespan is such an objective."""
    return shoptune.solve(instance, seconds=SECONDS, seed=seed, objective={"makespan": 2}).makespan


def memetic(instance: shoptune.Instance, seed: int) -> float:
    return shoptune.solve(instance, seconds=SECONDS, seed=seed).makespan


def with_pyjobshop(instance: shoptune.Instance) -> float:
    """With its defaults, which take all cores. Infinite if it finds no schedule."""
    import pyjobshop

    model = pyjobshop.Model()
    machines = [model.add_machine() for _ in range(instance.machines)]
    workers = [model.add_machine() for _ in range(instance.workers)]
    tasks = {}
    eligible: list[set[tuple[int, int]]] = [set() for _ in machines]
    for job, operations in enumerate(instance.all_options()):
        owner = model.add_job(release_date=int(instance.release[job]) if instance.release else 0)
        for step, options in enumerate(operations):
            tasks[job, step] = model.add_task(owner)
            if step:
                model.add_end_before_start(tasks[job, step - 1], tasks[job, step])
            for machine, worker, duration in options:
                needed = [machines[machine]] if worker is None else [machines[machine], workers[worker]]
                model.add_mode(tasks[job, step], needed, int(duration))
                eligible[machine].add((job, step))
    for machine, operations_here in enumerate(eligible):
        for before in operations_here:
            for after in operations_here - {before}:
                if setup := int(instance.setup_time(machine, before, after)):
                    model.add_setup_time(machines[machine], tasks[before], tasks[after], setup)
    return float(model.solve(time_limit=RIVALS_SECONDS, display=False).objective)


def fattahi() -> None:
    shops = load_instances("set:fattahi-setups")
    proofs = [shoptune.solve(shop, "cpsat", seconds=20, params={"threads": 2}) for shop in shops]
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(memetic, shops, [1] * len(shops)))
    for shop, proof, ours in zip(shops, proofs, found, strict=True):
        verdict = "proved" if proof.lower_bound == proof.makespan else "not proved"
        print(f"{shop.name:20} cpsat {proof.makespan:6g} ({verdict}); memetic {ours:6g}")


def annealers() -> None:
    shops = [make_shop(name) for name in SHOPS]
    with ProcessPoolExecutor() as pool:
        solvers = memetic, general_annealing, plain_annealing
        ours, general, plain = (list(pool.map(solver, shops, [1] * len(shops))) for solver in solvers)
    for name, shop, *found in zip(SHOPS, shops, ours, general, plain, strict=True):
        said = "memetic {:.1f}, general {:.1f}, plain {:.1f}".format(*found)
        print(f"{name:14} {shop.operations:4} operations: {said}")
    for name, theirs in [("general", general), ("plain", plain)]:
        print(f"memetic is {-fmean(map(rpd, ours, theirs)):.1f}% below the {name} annealer in the mean")


def pyjobshop_alone() -> None:
    """`annealers` prints what `memetic` finds on the same shops."""
    for name in SHOPS:
        if not (shop := make_shop(name)).learns:
            print(f"{name:14} {shop.operations:4} operations: PyJobShop {with_pyjobshop(shop):g}", flush=True)


if __name__ == "__main__":
    {"fattahi": fattahi, "annealers": annealers, "pyjobshop": pyjobshop_alone}[sys.argv[1]]()
