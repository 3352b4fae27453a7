"""A cheap lower bound on the makespan, valid for all three kinds of instance."""

import math

import numpy as np

from instances.catalogue import identify
from instances.model import FJSSP_W, Instance


def best_lower_bound(instance: Instance) -> float:
    """Ours, or the published one if that is higher. It is for showing: no solver is told what others have found."""
    entry = identify(instance)
    return max(lower_bound(instance), entry.lower_bound or 0 if entry else 0)


def lower_bound(instance: Instance) -> float:
    """The longest job, the mean load of machines or workers, or the busiest machine; all at the shortest durations."""
    firsts, ceiling = instance.option_start[:-1], instance.learning.max_efficiency if instance.learning else 1.0
    shortest = np.minimum.reduceat(instance.option_time, firsts)
    jobs = np.split(shortest, instance.job_start[1:-1])
    before = np.concatenate([np.cumsum(job) - job for job in jobs])
    after = np.concatenate([np.cumsum(job[::-1])[::-1] - job for job in jobs])
    workers = len(np.unique(instance.option_worker)) if instance.kind == FJSSP_W else instance.workers or math.inf
    at_once = min(len(np.unique(instance.option_machine)), workers)
    bound = max((before + shortest + after).max(), shortest.sum() / at_once)
    # A machine must do the operations that have no other, after the least wait and before the least remainder.
    machine = instance.option_machine[firsts]
    bound_to_it = machine == instance.option_machine[instance.option_start[1:] - 1]
    wait, remainder = np.full(instance.machines, np.inf), np.full(instance.machines, np.inf)
    np.minimum.at(wait, machine[bound_to_it], before[bound_to_it])
    np.minimum.at(remainder, machine[bound_to_it], after[bound_to_it])
    spans = wait + np.bincount(machine[bound_to_it], shortest[bound_to_it], instance.machines) + remainder
    bound = float(max(bound, spans[np.isfinite(spans)].max(initial=0))) / ceiling
    whole = not instance.learning and (instance.option_time == np.floor(instance.option_time)).all()
    return float(math.ceil(bound)) if whole else bound
