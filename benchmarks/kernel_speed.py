"""Speed of the decoder and of whole searches, as ratios to a plain-Python decoder in the same process.

Usage: python benchmarks/kernel_speed.py   (needs mk10: `shoptune instances fetch mk10`)
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from instances.generator import extend
from instances.lookup import load_instance
from instances.model import Instance
from solver.budget import Budget
from solver.decoding import Decoder, Solution
from solver.interface import Task
from solver.kernels.decoder import makespans
from solver.kernels.shop_cache import decoder_state_of, shop_of
from solver.parameters.conditions import complete
from solver.registry import BUILT_IN
from solver.schedules.objectives import Objective
from solver.toolbox.bench import EVALUATED

ROUNDS = 15
UNTUNED = {"population_size": 100, "crossover_rate": 0.8, "mutation_rate": 0.1, "vns_iterations": 20}
UNTUNED |= {"vns_share": 0.1, "elite_share": 0.05, "tournament_size": 3}


def python_decoder(instance: Instance) -> Callable[[Solution], float]:
    """The decoder as anyone would write it, over lists and dicts."""
    times = [
        [{option.machine: option.time for option in instance.options(job, step)} for step in range(length)]
        for job, length in enumerate(instance.job_lengths)
    ]
    learning = instance.learning
    assert learning
    initial, rates, unit, ceiling = learning.initial, learning.rates, learning.experience_unit, learning.max_efficiency

    def decode(solution: Solution) -> float:
        step, job_free = [0] * instance.jobs, [0.0] * instance.jobs
        machine_free, worker_free = [0.0] * instance.machines, [0.0] * instance.workers
        experience = [[0.0] * instance.machines for _ in range(instance.workers)]
        for job, machine, worker in zip(*solution, strict=True):
            basic = times[job][step[job]][machine]
            step[job] += 1
            gain = (1 + experience[worker][machine] / unit) ** -math.log2(rates[worker])
            start = max(job_free[job], machine_free[machine], worker_free[worker])
            end = start + basic / min(ceiling, initial[worker][machine] * gain)
            experience[worker][machine] += basic
            job_free[job] = machine_free[machine] = worker_free[worker] = end
        return max(job_free)

    return decode


def python_tardiness(instance: Instance) -> Callable[[Solution], float]:
    """The same with forgetting, for the tardiness."""
    times = [[{option.machine: option.time for option in step} for step in job] for job in instance.all_options()]
    learning, data = instance.learning, instance.data
    assert learning and instance.curve
    half_life = instance.curve.half_life
    initial, rates, unit, ceiling = learning.initial, learning.rates, learning.experience_unit, learning.max_efficiency

    def decode(solution: Solution) -> float:
        step, job_free = [0] * instance.jobs, [0.0] * instance.jobs
        machine_free, worker_free = [0.0] * instance.machines, [0.0] * instance.workers
        experience, last_end = ([[0.0] * instance.machines for _ in range(instance.workers)] for _ in range(2))
        for job, machine, worker in zip(*solution, strict=True):
            basic = times[job][step[job]][machine]
            step[job] += 1
            start = max(job_free[job], machine_free[machine], worker_free[worker])
            kept = experience[worker][machine] * 2 ** -((start - last_end[worker][machine]) / half_life)
            end = start + basic / min(
                ceiling, initial[worker][machine] * (1 + kept / unit) ** -math.log2(rates[worker])
            )
            experience[worker][machine], last_end[worker][machine] = kept + basic, end
            job_free[job] = machine_free[machine] = worker_free[worker] = end
        return sum(
            weight * max(0.0, end - due) for end, due, weight in zip(job_free, data.due, data.weights, strict=True)
        )

    return decode


def random_solutions(instance: Instance, count: int) -> list[Solution]:
    random = np.random.default_rng(1)
    options = [[instance.options(job, step) for step in range(n)] for job, n in enumerate(instance.job_lengths)]
    solutions = []
    for _ in range(count):
        sequence = random.permutation(np.repeat(np.arange(instance.jobs), instance.job_lengths)).tolist()
        upcoming = [iter(job) for job in options]
        drawn = [(offered := next(upcoming[job]))[random.integers(len(offered))] for job in sequence]
        solutions.append(Solution(sequence, [o.machine for o in drawn], [o.worker for o in drawn]))
    return solutions


def ten_times(instance: Instance) -> Instance:
    """The same shop with every job ten times."""

    def repeated(starts: np.ndarray) -> np.ndarray:
        return np.r_[0, np.cumsum(np.tile(np.diff(starts), 10))]

    columns = {
        name: np.tile(getattr(instance, name), 10) for name in ("option_machine", "option_worker", "option_time")
    }
    return replace(
        instance, job_start=repeated(instance.job_start), option_start=repeated(instance.option_start), **columns
    )


def time_python(instance: Instance, objective: str = "makespan") -> Callable[[], float]:
    decode = (python_decoder if objective == "makespan" else python_tardiness)(instance)
    solutions, ours = random_solutions(instance, 200), Decoder(instance, objective)
    assert all(math.isclose(decode(solution), ours.value(solution)) for solution in solutions)

    def measure() -> float:
        started = time.perf_counter()
        for solution in solutions * 5:
            decode(solution)
        return (time.perf_counter() - started) / (5 * len(solutions))

    return measure


def time_kernel(instance: Instance) -> Callable[[], float]:
    decoder, shop, genes = Decoder(instance), shop_of(instance), []
    for solution in random_solutions(instance, 24_000 // instance.operations):  # equal memory at either size
        decoder.makespan(solution)
        genes.append(decoder._bench.genes[EVALUATED].copy())
    batch, results, decoding = np.array(genes), np.zeros(len(genes)), decoder_state_of(instance)

    def measure() -> float:
        started = time.perf_counter()
        for _ in range(400):
            makespans(shop, decoding, batch, results)
        return (time.perf_counter() - started) / (400 * len(batch))

    return measure


def time_run(instance: Instance, name: str, given: dict[str, float], objective: str = "makespan") -> float:
    """The whole call: allocating, initialising, searching and building the schedule."""
    solver = BUILT_IN[name]
    task = Task(
        instance,
        complete(solver.parameters, given),
        Budget(evaluations=100_000),
        seed=1,
        objective=Objective.of(objective),
    )
    started = time.perf_counter()
    schedule = solver.solve(task)
    return (time.perf_counter() - started) / schedule.evaluations


def main() -> None:
    small = load_instance("mk10-le")
    large = ten_times(small)
    cases = {"plain-Python decoder": time_python(small), "decoder": time_kernel(small)}
    cases |= {f"{name} run": partial(time_run, small, name, {}) for name in ("ga-vns", "ga", "hdpso")}
    cases["ga-vns run, untuned"] = partial(time_run, small, "ga-vns", UNTUNED)
    due, forgetful = extend(small, due_dates=1.1), extend(small, curve={"half_life": 30}, due_dates=1.1)
    cases["ga-vns run, tardiness"] = partial(time_run, due, "ga-vns", {}, "tardiness")
    cases["ga-vns run, earliness"] = partial(time_run, due, "ga-vns", {}, "earliness_tardiness")
    cases["Python, forgetting"] = time_python(forgetful, "tardiness")
    cases["ga-vns run, forgetting"] = partial(time_run, forgetful, "ga-vns", {}, "tardiness")
    cases["decoder x10"] = time_kernel(large)
    cases["ga-vns run x10"] = partial(time_run, large, "ga-vns", {})
    # The cases take turns, so that a slow moment of the machine hits all alike. The first round compiles.
    rounds = [{name: measure() for name, measure in cases.items()} for _ in range(ROUNDS + 1)][1:]
    seconds = {name: float(np.median([times[name] for times in rounds])) for name in cases}
    for name, value in seconds.items():
        if name.endswith(" x10"):
            ratio = f"{value / seconds[name.removesuffix(' x10')]:6.1f} times the time at a tenth of the size"
        else:
            python = seconds["Python, forgetting" if name.endswith("forgetting") else "plain-Python decoder"]
            ratio = f"{python / value:6.1f} times the Python decoder's rate"
        print(f"{name:24}{value * 1e6:9.2f} us per evaluation {ratio}")


if __name__ == "__main__":
    main()
