"""From experience to efficiency, under any `learning` table. The formulas are the instance's own, compiled."""

from dataclasses import replace

import numpy as np

from instances import learning
from instances.curve import power_factor, retained, rounded
from solver.compiler.compiling import entry, inlined, kernel
from solver.compiler.loading import compile_once
from solver.compiler.records import Struct
from solver.kernels.powers import REACH, power, power_table
from solver.kernels.shop import GENE, Shop

_TABLE_ENTRIES = 2**20
_usual = kernel(learning.efficiency)
_power_factor = inlined(power_factor)
_retained = inlined(retained)
_rounded = inlined(rounded)


class Table(Struct):
    """The learning curve's own values at each whole experience, so that results are the same with and without it.

    A skill's row ends at the ceiling, at the most experience that it could gather, or else where space runs out.
    """

    efficiencies: np.ndarray  # empty if experience is not whole, or not a skill's own
    first: np.ndarray  # by skill
    last: np.ndarray
    cut_short: np.ndarray
    choices: np.ndarray  # basic time * 2**32 + machine: one read, which counts once a shop outgrows the cache
    powers: np.ndarray  # by worker, where a power law has no table of efficiencies; see `solver.kernels.powers`
    by_time: bool  # whether a duration is just the basic time over an entry
    by_count: bool  # whether it has an entry for every count


@inlined
def skill_efficiency(shop: Shop, skill: int, experience: float) -> float:
    initial = shop.curves[skill, 0]
    if not shop.curve.given:
        return _usual(initial, shop.curves[skill, 1], experience, shop.experience_unit, shop.max_efficiency)
    x = experience if shop.curve.by_count else experience / shop.experience_unit
    factor = _joined(shop.points, x) if len(shop.points) else _power_factor(x, shop.curves[skill, 2], shop.curve.floor)
    return min(shop.max_efficiency, initial / factor)


@inlined
def _joined(points: np.ndarray, x: float) -> float:
    """Straight lines between the points, and flat beyond them."""
    low = 0
    high = len(points) - 1
    if x <= points[low, 0] or x >= points[high, 0]:
        return points[low if x <= points[low, 0] else high, 1]
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if points[middle, 0] <= x else (low, middle)
    rise = (points[high, 1] - points[low, 1]) * (x - points[low, 0])
    return points[low, 1] + rise / (points[high, 0] - points[low, 0])


@inlined
def duration_after(shop: Shop, table: Table, skill: int, experience: float, time: float) -> tuple[float, float]:
    """Before rounding; and the efficiency."""
    x = experience * (1.0 if shop.curve.by_count else 1 / shop.experience_unit)
    if len(table.powers) and 1.0 + x < REACH:  # the next operation waits for this, so it spares divisions too
        factor = shop.curve.floor + (1.0 - shop.curve.floor) * power(table.powers, shop.skill_worker[skill], 1.0 + x)
        slowness = max(1 / shop.max_efficiency, factor * shop.skill_cost[skill])
        return time * slowness, 1 / slowness
    if table.by_count:
        efficiency = table.efficiencies[min(table.first[skill] + np.uint32(experience), table.last[skill])]
    else:
        efficiency = skill_efficiency(shop, skill, experience)
    return time / efficiency, efficiency


@inlined
def remembered(shop: Shop, experience: float, idle: float) -> float:
    return experience * _retained(idle, shop.curve.half_life) if shop.curve.half_life else experience


@inlined
def rounded_to(shop: Shop, duration: float) -> float:
    return _rounded(duration, shop.curve.round_to) if shop.curve.round_to else duration


def build_table(shop: Shop) -> Table:
    skills = len(shop.curves)
    curve = shop.curve
    times = np.minimum(shop.choice_time, 2**30).astype(np.uint64)
    steady = shop.learns and skills < _TABLE_ENTRIES and not curve["half_life"] and not len(shop.points)
    steady = steady and len(np.unique(shop.skill_learner)) == skills
    by_time = bool(steady and not (curve["by_count"] or curve["round_to"]) and (times == shop.choice_time).all())
    reach = np.zeros(skills)
    if steady:
        most_experience = np.bincount(shop.choice_machine, None if curve["by_count"] else shop.choice_time)
        reach = np.repeat(most_experience, np.diff(np.r_[np.unique(shop.skill_start), skills]))
    by_count = bool(steady and curve["by_count"] and reach.max() < _TABLE_ENTRIES // skills)
    widths = np.minimum(reach + 1, _TABLE_ENTRIES // skills if by_time or by_count else 0).astype(np.int64)
    exponents = np.zeros(
        len(shop.worker_ids) if curve["given"] and not (by_time or by_count or len(shop.points)) else 0
    )
    if len(exponents):
        exponents[shop.skill_worker] = shop.curves[:, 2]
    powers = power_table(exponents)
    rows = np.zeros(skills, GENE), np.zeros(skills, GENE), widths <= reach
    table = Table(
        np.zeros(widths.sum()), *rows, times << np.uint64(32) | shop.choice_machine, powers, by_time, by_count
    )
    if not (by_time or by_count):
        return table
    compile_once(_tabulate, shop, widths, table)
    return replace(table, efficiencies=table.efficiencies[: _tabulate(shop, widths, table)].copy())


@entry
def _tabulate(shop: Shop, widths: np.ndarray, table: Table) -> int:
    size = 0
    for skill in range(len(widths)):
        table.first[skill] = size
        for experience in range(widths[skill]):
            table.efficiencies[size] = skill_efficiency(shop, skill, float(experience))
            size += 1
            if table.efficiencies[size - 1] >= shop.max_efficiency:
                table.cut_short[skill] = False
                break
        table.last[skill] = size - 1
    return size
