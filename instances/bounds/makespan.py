"""Lower bounds on the makespan, valid for all kinds of instance and all curves. One knows of release dates and setups.

Only neighbours on a machine pay a setup, and any operation that can run there may come between two others. So the
least setup before an operation is taken over all of those, which holds also without the triangle inequality.
"""

import hashlib
import math
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from instances.bounds.practice import practice_bound, rounding_share, top_efficiency
from instances.catalogue import identify
from instances.errors import InputError
from instances.files.access import write_text
from instances.files.cache import cache_folder
from instances.model import FJSSP_W, Instance


@lru_cache(maxsize=8)
def best_lower_bound(instance: Instance) -> float:
    """The highest of ours and the published one. It is for showing: no solver is told what others have found."""
    cheap = lower_bound(instance)
    if instance.learns:
        cheap = _kept_practice_bound(instance, cheap)
    entries = [identify(instance), identify(_without_workers(instance)) if instance.kind == FJSSP_W else None]
    return max(cheap, *(entry.lower_bound or 0 if entry else 0 for entry in entries))


def _without_workers(instance: Instance) -> Instance:
    """Each operation takes its quickest worker's time. No shop ends sooner than that one."""
    operation = np.repeat(np.arange(instance.operations), np.diff(instance.option_start))
    firsts = np.flatnonzero(np.r_[True, (np.diff(operation) != 0) | (np.diff(instance.option_machine) != 0)])
    return Instance(
        instance.name,
        instance.machines,
        0,
        instance.job_start,
        np.searchsorted(firsts, instance.option_start),
        instance.option_machine[firsts],
        np.zeros(len(firsts), np.int64),
        np.minimum.reduceat(instance.option_time, firsts),
    )


def _kept_practice_bound(instance: Instance, cheap: float) -> float:
    """From the cache, if it is there: importing the linear programme's solver takes longer than many a command."""
    sources = sorted(Path(__file__).parent.glob("*.py"))  # the bound starts from `cheap`, so all of them count
    method = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:12]
    path = cache_folder() / "bounds" / method / instance.digest
    with suppress(OSError, ValueError):
        return float(path.read_text())
    bound = practice_bound(instance, cheap)
    with suppress(InputError):  # the cache may be read-only
        write_text(path, repr(bound))
    return bound


def lower_bound(instance: Instance) -> float:
    """One that is quick to find. A shop ends no sooner than it would without its release dates and setups."""
    bound = _without_waits(instance)
    if not (instance.release or instance.setups):
        return bound
    least_share = rounding_share(instance) / top_efficiency(instance)
    return max(bound, bound_with_waits(instance, least_share, _most_at_once(instance)))


def _most_at_once(instance: Instance) -> int:
    machines = len(np.unique(instance.option_machine))
    workers = len(np.unique(instance.option_worker)) if instance.kind == FJSSP_W else instance.workers
    return min(machines, workers or machines)


def _without_waits(instance: Instance) -> float:
    """The longest job, the mean load of machines or workers, or the busiest machine; all at the shortest durations."""
    firsts = instance.option_start[:-1]
    shortest = np.minimum.reduceat(instance.option_time, firsts)
    jobs = np.split(shortest, instance.job_start[1:-1])
    before = np.concatenate([np.cumsum(job) - job for job in jobs])
    after = np.concatenate([np.cumsum(job[::-1])[::-1] - job for job in jobs])
    bound = max((before + shortest + after).max(), shortest.sum() / _most_at_once(instance))
    # A machine must do the operations that have no other, after the least wait and before the least remainder.
    machine = instance.option_machine[firsts]
    bound_to_it = machine == instance.option_machine[instance.option_start[1:] - 1]
    wait, remainder = np.full(instance.machines, np.inf), np.full(instance.machines, np.inf)
    np.minimum.at(wait, machine[bound_to_it], before[bound_to_it])
    np.minimum.at(remainder, machine[bound_to_it], after[bound_to_it])
    spans = wait + np.bincount(machine[bound_to_it], shortest[bound_to_it], instance.machines) + remainder
    bound = float(max(bound, spans[np.isfinite(spans)].max(initial=0))) / top_efficiency(instance)
    bound *= rounding_share(instance)
    whole = not instance.learns and (instance.option_time == np.floor(instance.option_time)).all()
    return float(math.ceil(bound)) if whole else bound


class _LeastSetups(NamedTuple):
    """By option: what its machine needs before it, at least."""

    initial: np.ndarray  # as the machine's first operation
    change: np.ndarray  # after another family; the same as `initial` on a machine that has no other
    repeat: np.ndarray  # after any operation, and never more than `change`
    earliest: np.ndarray  # from time 0, by whatever way


class _Work(NamedTuple):
    """By option."""

    operation: np.ndarray
    machine: np.ndarray
    family: np.ndarray
    duration: np.ndarray  # at least
    head: np.ndarray  # its earliest start
    tail: np.ndarray  # the least time from its end to that of its job
    setups: _LeastSetups


def bound_with_waits(instance: Instance, least_share: float, at_once: int) -> float:
    """No duration is below `least_share` of its listed time, and at most `at_once` operations run together."""
    work = _work(instance, least_share)
    firsts = instance.option_start[:-1]
    longest_job = np.minimum.reduceat(work.head + work.duration + work.tail, firsts).max()
    heads = np.minimum.reduceat(work.head, firsts)
    durations = np.minimum.reduceat(work.duration, firsts)
    bounds = [longest_job, _late_work(heads, durations / at_once, work.tail[firsts]), _mean_load(work, firsts)]
    only_machine = work.machine[firsts] == work.machine[instance.option_start[1:] - 1]
    tied = np.flatnonzero(only_machine)
    for group in _groups(work.machine[firsts[tied]]):
        operations = tied[group]
        bounds.append(_one_machine(work, firsts[operations], durations[operations]))
    bound = float(max(bounds))
    return float(math.ceil(bound)) if _has_whole_times(instance) else bound


def _has_whole_times(instance: Instance) -> bool:
    times = [instance.option_time, np.array(instance.release)]
    if instance.setups:
        times += [instance.setups.times, instance.setups.initial]
    return not instance.learns and all((values == np.floor(values)).all() for values in times)


def _groups(keys: np.ndarray) -> list[np.ndarray]:
    """The indices of each distinct key."""
    if not len(keys):
        return []
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def _work(instance: Instance, least_share: float) -> _Work:
    operation = np.repeat(np.arange(instance.operations), np.diff(instance.option_start))
    family = instance.setups.family_of[operation] if instance.setups else np.zeros_like(operation)
    setups = _least_setups(instance, family)
    duration = instance.option_time * least_share
    firsts = instance.option_start[:-1]
    shortest = np.minimum.reduceat(duration, firsts).tolist()
    soonest_end = np.minimum.reduceat(setups.earliest + duration, firsts).tolist()
    heads = np.zeros(instance.operations)
    tails = np.zeros(instance.operations)
    for job, (first, end) in enumerate(pairwise(instance.job_start.tolist())):
        ready = instance.release[job] if instance.release else 0.0
        for index in range(first, end):
            heads[index] = ready
            ready = max(ready + shortest[index], soonest_end[index])
        for index in range(end - 1, first, -1):
            tails[index - 1] = tails[index] + shortest[index]
    head = np.maximum(heads[operation], setups.earliest)
    return _Work(operation, instance.option_machine, family, duration, head, tails[operation], setups)


def _least_setups(instance: Instance, family: np.ndarray) -> _LeastSetups:
    least = _LeastSetups(*np.zeros((4, len(family))))
    if instance.setups is None:
        return least
    for options in _groups(instance.option_machine):
        machine = instance.option_machine[options[0]]
        families, own = np.unique(family[options], return_inverse=True)
        initial = instance.setups.initial[machine, families]
        times = instance.setups.times[machine][np.ix_(families, families)]
        within = times.diagonal().copy()
        np.fill_diagonal(times, np.inf)
        change = times.min(axis=0) if len(families) > 1 else initial
        least.initial[options] = initial[own]
        least.change[options] = change[own]
        least.repeat[options] = np.minimum(change, within)[own]
        least.earliest[options] = np.minimum(initial, initial.min() + change)[own]
    return least


def _late_work(heads: np.ndarray, durations: np.ndarray, tails: np.ndarray) -> float:
    """All work that cannot start before some time is done after it, one piece after another."""
    latest_first = np.argsort(-heads, kind="stable")
    least_tails = np.minimum.accumulate(tails[latest_first])
    return float((heads[latest_first] + durations[latest_first].cumsum() + least_tails).max())


def _mean_load(work: _Work, firsts: np.ndarray) -> float:
    """The machines share all durations and setups. A first operation may need less than a change of family."""
    setups = work.setups
    savings = np.zeros(work.machine.max() + 1)
    np.maximum.at(savings, work.machine, setups.change - setups.initial)
    few_are_first = _total_load(work, firsts, setups.change) - savings.sum()
    any_is_first = _total_load(work, firsts, np.minimum(setups.change, setups.initial))
    return max(few_are_first, any_is_first) / len(np.unique(work.machine))


def _total_load(work: _Work, firsts: np.ndarray, change: np.ndarray) -> float:
    """Each operation needs its least setup, and one of each family needs a `change`."""
    least = np.minimum.reduceat(work.duration + np.minimum(work.setups.repeat, change), firsts)
    extra = np.full(work.family.max() + 1, np.inf)
    np.minimum.at(extra, work.family, work.duration + change - least[work.operation])
    return float(least.sum() + extra[np.isfinite(extra)].sum())


def _one_machine(work: _Work, options: np.ndarray, durations: np.ndarray) -> float:
    """For the operations that have no other machine, given by an option of each."""
    change = work.setups.change[options]
    repeat = work.setups.repeat[options]
    heads = work.head[options]
    tails = work.tail[options]
    _, one_of_each_family = np.unique(work.family[options], return_index=True)
    busy = durations.sum() + repeat.sum() + (change - repeat)[one_of_each_family].sum()
    # Whichever of them comes first has had its setup by its head.
    with_setups = (heads - change).min() + busy + tails.min()
    return max(float(with_setups), _late_work(heads, durations, tails))
