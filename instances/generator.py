"""Random instances, and for any instance, learning workers, due dates and rates.

Only `Random.random()` is drawn from: it is the one stream that Python promises never to change,
so a seed gives the same instance on every platform and in every release.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from random import Random
from typing import Any

import numpy as np

from instances.arguments import (
    as_pair,
    as_whole,
    check_flags,
    check_numbers,
    check_optional_dicts,
    check_optional_texts,
    wrong_argument,
)
from instances.errors import InputError, notice
from instances.files.limits import MAX_OPERATIONS, MAX_OPTIONS, MAX_RESOURCES, MAX_TIME
from instances.formats.json_format import curve_from_json
from instances.learning import Learning
from instances.model import FJSP, Instance, Setups
from instances.model.setups import check_setup_size

_WAGES = (2, 6)
_DEFECT_RATES = (0.01, 0.1)


@dataclass(frozen=True)
class Workforce:
    """How `extend` draws workers who learn.

    Attributes:
        workers: How many; by default, `worker_ratio` decides.
        worker_ratio: Workers for each machine. The product is rounded up.
        skill_probability: The chance that a worker can run a machine.
        min_crew: The fewest workers who can run each machine.
        efficiency: The range of a worker's initial efficiency on a machine.
        learning_rate: The range of the workers' learning rates. Lower is faster, and 1 is no learning.
        max_efficiency: Where learning stops.
        experience_unit: The basic time that counts as one unit of practice; by default the mean one, rounded.

    Example:
        >>> import shoptune
        >>> quick = shoptune.Workforce(workers=2, learning_rate=(0.8, 0.8))
        >>> shoptune.extend(shoptune.generate(4, 3, learning=False), quick).learning.rates
        (0.8, 0.8)
    """

    workers: int | None = None
    worker_ratio: float = 0.7
    skill_probability: float = 0.5
    min_crew: int = 2
    efficiency: tuple[float, float] = (0.6, 1.0)
    learning_rate: tuple[float, float] = (0.85, 0.95)
    max_efficiency: float = 1.2
    experience_unit: float | None = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            object.__setattr__(self, "workers", _count("workers", self.workers, MAX_RESOURCES))
        if self.experience_unit is not None:
            check_numbers(experience_unit=self.experience_unit)
        _require("worker_ratio", self.worker_ratio, 1e-6, 1000)
        _require("skill_probability", self.skill_probability, 0, 1)
        _count("min_crew", self.min_crew, MAX_RESOURCES)
        _require("max_efficiency", self.max_efficiency, 0.01, 1000)
        _require_range("efficiency", self.efficiency, 0.01, self.max_efficiency)
        _require_range("learning_rate", self.learning_rate, 0.01, 1)


def generate(
    jobs: int,
    machines: int,
    *,
    seed: int = 1,
    operations: tuple[int, int] | None = None,
    flexibility: tuple[int, int] | None = None,
    times: tuple[int, int] = (1, 20),
    learning: bool = True,
    name: str | None = None,
    flow: int | None = None,
    curve: Mapping[str, Any] | None = None,
    due_dates: float | None = None,
    rates: bool = False,
    setups: tuple[int, int] | None = None,
    families: int | None = None,
    release: float | None = None,
) -> Instance:
    """Makes a random shop. Each range is `(low, high)`, with both ends included.

    Args:
        jobs: The number of jobs.
        machines: The number of machines.
        seed: The same seed gives the same instance, on every platform and in every release.
        operations: The range of operations in a job; by default from half as many as there are machines to as many.
        flexibility: The range of machines that can do an operation; by default from one to half of them.
        times: The range of the basic times, which are whole.
        learning: Whether the shop has workers who learn, as from `Workforce()`, or is a plain FJSP.
        name: The instance's name; by default one such as "gen-10x6-1".
        flow: Makes a flow shop, with this many like machines at each stage.
        curve: A `learning` table, such as `{"half_life": 40}`. docs/objectives.md has the keys.
        due_dates: Draws due dates and weights. The latest is this many times a lower bound on the makespan.
        rates: Whether to draw machine rates, wages and defect rates.
        setups: The range of the setup times, which are whole. There is none within a family, and one before a
            machine's first operation.
        families: The number of setup families, one of which is drawn for each operation; by default each job is one.
        release: Draws release dates, from 0 to this fraction of a lower bound on the makespan.

    Returns:
        The `Instance`.

    Example:
        >>> import shoptune
        >>> shoptune.generate(5, 4, operations=(3, 3), learning=False)
        <FJSP 'gen-5x4-1': 5 jobs, 15 operations, 4 machines, 0 workers>
    """
    jobs = _count("jobs", jobs, MAX_OPERATIONS)
    machines = _count("machines", machines, MAX_RESOURCES)
    seed = as_whole("seed", seed)
    check_optional_texts(name=name)
    if flow is not None:
        flow = _count("flow", flow, machines)
        if machines % flow or operations or flexibility:
            raise InputError(
                f"with flow {flow}, machines must be a multiple of it, and it decides operations and flexibility"
            )
        stages = machines // flow
        operations = (stages, stages)
        flexibility = (flow, flow)
    half = (machines + 1) // 2
    if operations is None:
        operations = (half, machines)
    if flexibility is None:
        flexibility = (1, half)
    operations = _counts("operations", operations, MAX_OPERATIONS // jobs)
    flexibility = _counts("flexibility", flexibility, min(machines, MAX_OPTIONS // (jobs * operations[1])))
    _require_range("times", times, 0, MAX_TIME)
    random = Random(f"jobs {seed}")

    def operation(stage: int) -> list[tuple[int, int]]:
        if flow:
            time = _integer(random, *times)
            return [(machine, time) for machine in range(stage * flow, (stage + 1) * flow)]
        eligible: set[int] = set()
        _fill(eligible, _integer(random, *flexibility), machines, random)
        return [(machine, _integer(random, *times)) for machine in sorted(eligible)]

    drawn = [[operation(stage) for stage in range(_integer(random, *operations))] for _ in range(jobs)]
    shop = Instance.from_jobs(name or f"{'flow' if flow else 'gen'}-{jobs}x{machines}-{seed}", machines, drawn)
    if setups is not None:
        shop = _with_setups(shop, setups, families, seed)
    elif families is not None:
        raise InputError("families needs setups, the range of the setup times")
    if release is not None:
        shop = _with_release(shop, release, seed)
    return extend(shop, seed=seed, name=shop.name, learning=learning, curve=curve, due_dates=due_dates, rates=rates)


def extend(
    instance: Instance,
    workforce: Workforce | None = None,
    *,
    seed: int = 1,
    name: str | None = None,
    learning: bool = True,
    curve: Mapping[str, Any] | None = None,
    due_dates: float | None = None,
    rates: bool = False,
    operators: int | None = None,
) -> Instance:
    """The work of `shoptune.extend`, which explains the arguments."""
    if not isinstance(workforce, Workforce | None):
        raise wrong_argument("workforce", "a Workforce", workforce)
    seed = as_whole("seed", seed)
    check_optional_texts(name=name)
    check_flags(learning=learning, rates=rates)
    check_optional_dicts(curve=curve)
    if operators is not None:
        if workforce:
            raise InputError("give either operators, who are identical and do not learn, or a workforce that learns")
        _check_can_have_operators(instance)
        # What is drawn comes first, so that it is the same for any number of operators.
        plain = extend(instance, seed=seed, learning=False, curve=curve, due_dates=due_dates, rates=rates)
        staffed = with_operators(plain, operators)
        if rates:
            staffed = _with_equal_wages(staffed, _stream("wage", seed, plain))
        return staffed.renamed(name or staffed.name)
    if workforce and not learning:
        raise InputError(
            "a workforce is given, but learning is off, which adds no workers; "
            "for workers who do not learn, give them a learning_rate of 1 to 1"
        )
    adds = curve or due_dates is not None or rates
    if learning and instance.kind != FJSP and (workforce or not adds):
        raise InputError(f"{instance.name} already has workers ({instance.kind}); only FJSP can be extended")
    if learning and instance.kind == FJSP:
        instance = _staffed(instance, workforce or Workforce(), seed)
    if curve:
        instance = replace(instance, curve=curve_from_json(dict(curve)))
    if due_dates is not None:
        instance = _with_due_dates(instance, due_dates, seed)
    if rates:
        instance = _with_rates(instance, seed)
    return instance.renamed(name or instance.name)


def _with_setups(instance: Instance, span: tuple[int, int], families: int | None, seed: int) -> Instance:
    _require_range("setups", span, 0, MAX_TIME)
    low = as_whole("setups", span[0])
    high = as_whole("setups", span[1])
    count = instance.jobs if families is None else _count("families", families, MAX_OPERATIONS)
    check_setup_size(instance.machines, count)
    random = _stream("setups", seed, instance)
    if families is None:
        ids = [[job] * length for job, length in enumerate(instance.job_lengths)]
    else:
        ids = [[_integer(random, 0, count - 1) for _ in range(length)] for length in instance.job_lengths]
    shape = (instance.machines, count + 1, count)  # the last row is for a machine's first operation
    draws = np.fromiter(iter(random.random, None), np.float64, math.prod(shape)).reshape(shape)
    times = low + np.floor(draws * (high - low + 1))
    times[:, range(count), range(count)] = 0
    return replace(instance, setups=Setups(ids, times[:, :count], times[:, count]))


def _with_release(instance: Instance, fraction: float, seed: int) -> Instance:
    _require("release", fraction, 0, 1000)
    latest = int(fraction * _rough_makespan(instance))
    random = _stream("release", seed, instance)
    return replace(instance, release=tuple(_integer(random, 0, latest) for _ in range(instance.jobs)))


def _with_due_dates(instance: Instance, latest: float, seed: int) -> Instance:
    """Whole numbers, none before its job can end by itself; and weights from 1 to 3."""
    _require("due_dates", latest, 0, 1000)
    if instance.data.due:
        notice(f"{instance.name} has due dates of its own; the drawn ones take their place.")
    ends = _shortest_works(instance)
    if instance.release:
        ends = [date + work for date, work in zip(instance.release, ends, strict=True)]
    horizon = latest * max(*ends, _rough_makespan(instance))
    random = _stream("due dates", seed, instance)
    due = tuple(math.ceil(end + random.random() * max(0.0, horizon - end)) for end in ends)
    return replace(instance, data=replace(instance.data, due=due, weights=tuple(_integer(random, 1, 3) for _ in ends)))


def _shortest_works(instance: Instance) -> list[float]:
    """For each job, the sum of its operations' shortest times."""
    shortest = np.minimum.reduceat(instance.option_time, instance.option_start[:-1])
    return [math.fsum(job) for job in np.split(shortest, instance.job_start[1:-1])]


def _rough_makespan(instance: Instance) -> float:
    """The longest job, or all work shared evenly, without release dates and setups."""
    works = _shortest_works(instance)
    return max(*works, math.fsum(works) / min(instance.machines, instance.workers or math.inf))


def _stream(purpose: str, seed: int, instance: Instance) -> Random:
    """Random numbers of their own for each `purpose`. Release dates and setups do not change them."""
    if instance.release or instance.setups:
        instance = replace(instance, release=(), setups=None)
    return Random(f"{purpose} {seed} {instance.fingerprint}")


def _with_rates(instance: Instance, seed: int) -> Instance:
    if instance.data.machine_rates or instance.data.wages or instance.data.defect_rates:
        notice(f"{instance.name} has rates of its own; the drawn ones take their place.")
    random = _stream("rates", seed, instance)
    machine_rates = tuple(_integer(random, 1, 5) for _ in range(instance.machines))
    wages = tuple(_integer(random, *_WAGES) for _ in range(instance.workers))
    defect_rates = tuple(_two_decimals(random, *_DEFECT_RATES) for _ in range(instance.workers))
    return replace(
        instance, data=replace(instance.data, machine_rates=machine_rates, wages=wages, defect_rates=defect_rates)
    )


def _staffed(instance: Instance, plan: Workforce, seed: int) -> Instance:
    if instance.curve:
        raise InputError(f"in {instance.name} the machines learn already; workers can be given only to a plain FJSP")
    workers = workers_of(plan, instance)
    random = _stream("workers", seed, instance)
    crews = _draw_crews(instance.machines, workers, plan, random)
    initial = tuple(
        tuple(_two_decimals(random, *plan.efficiency) if worker in crew else None for crew in crews)
        for worker in range(workers)
    )
    rates = tuple(_two_decimals(random, *plan.learning_rate) for _ in range(workers))
    unit = plan.experience_unit
    if unit is None:
        unit = max(1, round(math.fsum(instance.option_time.tolist()) / len(instance.option_time)))
    learning = Learning(initial, rates, plan.max_efficiency, unit)
    return replace(instance, name=f"{instance.name}-le", workers=workers, learning=learning)


def with_operators(instance: Instance, count: int) -> Instance:
    """Each operation also needs one of `count` identical workers, who take the time that its machine does."""
    count = _count("operators", count, MAX_RESOURCES)
    _check_can_have_operators(instance)
    options = len(instance.option_time)
    _require("operators times options", count * options, 1, MAX_OPTIONS)
    return replace(
        instance,
        name=f"{instance.name}-op{count}",
        workers=count,
        option_start=instance.option_start * count,
        option_machine=np.repeat(instance.option_machine, count),
        option_worker=np.tile(np.arange(count), options),
        option_time=np.repeat(instance.option_time, count),
    )


def _check_can_have_operators(instance: Instance) -> None:
    if instance.kind != FJSP:
        raise InputError(
            f"{instance.name} already has workers ({instance.kind}), so it cannot be given operators. "
            "To read a table without its workers, use --column worker="
        )
    if instance.curve:
        raise InputError(f"in {instance.name} the machines learn; operators can be given only to a plain FJSP")


def _with_equal_wages(instance: Instance, random: Random) -> Instance:
    wages = (_integer(random, *_WAGES),) * instance.workers
    defect_rates = (_two_decimals(random, *_DEFECT_RATES),) * instance.workers
    return replace(instance, data=replace(instance.data, wages=wages, defect_rates=defect_rates))


def with_more_workers(instance: Instance, plan: Workforce, seed: int, plain: Instance) -> Instance:
    """Adds workers until it has as many as `plan` asks for. It was made from the shop `plain`.

    Each new one has random numbers of their own, so they are the same however many follow.
    """
    assert instance.learning
    initial = list(instance.learning.initial)
    rates = list(instance.learning.rates)
    wages = list(instance.data.wages)
    defect_rates = list(instance.data.defect_rates)
    workers = workers_of(plan, instance)
    for worker in range(instance.workers, workers):
        random = _stream(f"worker {worker}", seed, plain)
        skills = {machine for machine in range(instance.machines) if random.random() < plan.skill_probability}
        _fill(skills, 1, instance.machines, random)
        efficiencies = [_two_decimals(random, *plan.efficiency) for _ in range(instance.machines)]
        initial.append(tuple(each if machine in skills else None for machine, each in enumerate(efficiencies)))
        rates.append(_two_decimals(random, *plan.learning_rate))
        if wages:
            wages.append(_integer(random, *_WAGES))
        if defect_rates:
            defect_rates.append(_two_decimals(random, *_DEFECT_RATES))
    return replace(
        instance,
        workers=workers,
        learning=replace(instance.learning, initial=tuple(initial), rates=tuple(rates)),
        data=replace(instance.data, wages=tuple(wages), defect_rates=tuple(defect_rates)),
    )


def workers_of(plan: Workforce, instance: Instance) -> int:
    """How many the `plan` gives that shop."""
    # A fraction, because in floats 0.55 * 100 is just above 55.
    workers = plan.workers or math.ceil(Fraction(str(plan.worker_ratio)) * instance.machines)
    _require("workers times machines", workers * instance.machines, 1, MAX_OPTIONS)
    return workers


def _draw_crews(machines: int, workers: int, plan: Workforce, random: Random) -> list[set[int]]:
    crews = [{w for w in range(workers) if random.random() < plan.skill_probability} for _ in range(machines)]
    for crew in crews:
        _fill(crew, min(plan.min_crew, workers), workers, random)
    for worker in sorted(set(range(workers)).difference(*crews)):
        crews[_integer(random, 0, machines - 1)].add(worker)
    return crews


def _fill(chosen: set[int], size: int, population: int, random: Random) -> None:
    while len(chosen) < size:
        chosen.add(_integer(random, 0, population - 1))


def _integer(random: Random, low: int, high: int) -> int:
    return low + int(random.random() * (high - low + 1))


def _two_decimals(random: Random, low: float, high: float) -> float:
    return min(high, max(low, round(low + random.random() * (high - low), 2)))


def _count(name: str, value: Any, most: int) -> int:
    count = as_whole(name, value)
    _require(name, count, 1, most)
    return count


def _counts(name: str, span: Any, most: int) -> tuple[int, int]:
    _require_range(name, span, 1, most)
    return as_whole(name, span[0]), as_whole(name, span[1])


def _require(name: str, value: float, low: float, high: float) -> None:
    check_numbers(**{name: value})
    if not low <= value <= high:
        raise InputError(f"{name} must be between {low:,} and {high:,}, not {value:,}")


def _require_range(name: str, span: tuple[float, float], low: float, high: float) -> None:
    span = as_pair(name, span)
    if span[0] == span[1]:
        _require(name, span[0], low, high)
    if not low <= span[0] <= span[1] <= high:
        raise InputError(f"{name} must be a rising range within {low:,} to {high:,}, not {span[0]} to {span[1]}")
