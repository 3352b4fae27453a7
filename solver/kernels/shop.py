"""An instance as flat arrays, and the encoding of a solution.

A *choice* is one eligible machine of one operation. A *skill* is one eligible worker of a choice; with learning, all
choices of a machine share its skills, so a skill is also the (worker, machine) pair that gathers experience. FJSP gets
one worker per machine, who never binds, and who learns if the machine does.
Machines and workers that nothing uses are left out.

A solution is an array of three rows. SEQUENCE holds job numbers by position. MACHINES and WORKERS hold a choice and
a skill by *operation*, so reordering the sequence keeps every allocation. The article indexes those two by position;
the crossovers that depend on that translate through `operations_by_position`.
"""

import math
from typing import Any

import numpy as np

from instances.curve import COUNT, MACHINE, WORKER, Curve
from instances.model import FJSSP_W, Instance
from solver.compiler.compiling import inlined, kernel
from solver.compiler.records import Struct, records

SEQUENCE = 0
MACHINES = 1
WORKERS = 2
GENE = np.uint32  # unsigned, so that indexing with a gene needs no check for a negative index

Genes = np.ndarray
NO_GENES = np.zeros((3, 0), GENE)  # where only the type counts


class Shop(Struct):
    job_start: np.ndarray
    choice_start: np.ndarray  # by operation
    choice_machine: np.ndarray
    choice_time: np.ndarray  # the basic time; for FJSSP-W the shortest over the workers
    skill_start: np.ndarray  # by choice
    skill_end: np.ndarray
    skill_worker: np.ndarray
    skill_cost: np.ndarray  # less is better: the duration, or with learning 1 / initial efficiency
    shortest_choices: np.ndarray  # by operation: the two of least time, the earlier of equals first; or one and -1
    best_skills: np.ndarray  # by choice: likewise, the two with the least cost
    curves: np.ndarray  # by skill: initial efficiency, learning rate, and the exponent that follows from it
    crews: bool  # whether any choice has more than one skill
    learns: bool
    experience_unit: float
    max_efficiency: float
    curve: Any  # one record of the instance's `learning` table, with 0 for what it lacks
    points: np.ndarray  # of its `curve`
    skill_learner: np.ndarray  # whose experience counts: a skill, a worker or a machine
    release: np.ndarray  # by job
    arrivals: np.ndarray  # the jobs in the order of their release
    has_setups: bool
    family: np.ndarray  # by operation; empty without setups
    setups: np.ndarray  # by machine, the family before and the family after; the last row is for a first operation
    machine_ids: np.ndarray  # the instance's id of each machine
    worker_ids: np.ndarray


def build_shop(instance: Instance) -> Shop:
    operation = np.repeat(np.arange(instance.operations), np.diff(instance.option_start))
    new_choice = np.r_[True, (np.diff(operation) != 0) | (np.diff(instance.option_machine) != 0)]
    firsts = np.flatnonzero(new_choice)
    machine_ids, choice_machine = np.unique(instance.option_machine[firsts], return_inverse=True)
    learning = instance.learning
    curve = instance.curve or Curve()
    skill_machine = np.zeros(0, np.int64)
    if instance.learns:
        skill_machine, skill_worker, curves = _learning_skills(instance, machine_ids)
        bounds = np.searchsorted(skill_machine, np.arange(len(machine_ids) + 1))
        skill_start = bounds[choice_machine]
        skill_end = bounds[choice_machine + 1]
        skill_cost = 1 / curves[:, 0]
    else:
        distinct = new_choice | np.r_[True, np.diff(instance.option_worker) != 0]
        skill_start = np.flatnonzero(new_choice[distinct])
        skill_end = np.r_[skill_start[1:], distinct.sum()]
        skill_worker = (instance.option_worker if instance.kind == FJSSP_W else instance.option_machine)[distinct]
        skill_cost = instance.option_time[distinct]
        curves = np.zeros((0, 3))
    worker_ids, skill_worker = np.unique(skill_worker, return_inverse=True)
    learners = {WORKER: skill_worker, MACHINE: skill_machine}.get(curve.learner or "", np.arange(len(curves)))
    choice_start = np.searchsorted(operation[firsts], np.arange(instance.operations + 1))
    choice_time = np.minimum.reduceat(instance.option_time, firsts)
    crew_starts, crew = np.unique(skill_start, return_inverse=True)
    release = np.array(instance.release or np.zeros(instance.jobs))
    return Shop(
        job_start=instance.job_start.astype(np.int64),
        choice_start=choice_start,
        choice_machine=choice_machine.astype(GENE),
        choice_time=choice_time,
        skill_start=skill_start.astype(np.int32),
        skill_end=skill_end.astype(np.int32),
        skill_worker=skill_worker.astype(GENE),
        skill_cost=skill_cost,
        shortest_choices=_two_least(choice_time, choice_start[:-1]),
        best_skills=_two_least(skill_cost, crew_starts)[crew],
        curves=np.ascontiguousarray(curves),
        crews=bool((skill_end - skill_start > 1).any()),
        learns=instance.learns,
        experience_unit=learning.experience_unit if learning else curve.experience_unit or 1.0,
        max_efficiency=learning.max_efficiency if learning else math.inf,
        curve=_curve_record(instance.curve),
        points=np.array(curve.curve or (), dtype=np.float64).reshape(-1, 2),
        skill_learner=learners.astype(GENE),
        release=release,
        arrivals=np.argsort(release, kind="stable"),
        has_setups=instance.setups is not None,
        family=instance.setups.family_of.astype(GENE) if instance.setups else np.zeros(0, GENE),
        setups=_setup_table(instance, machine_ids),
        machine_ids=machine_ids.astype(np.int64),
        worker_ids=worker_ids.astype(np.int64),
    )


def _two_least(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """For each run of `values`, from one start to the next: the indices of its least and its second least."""
    sizes = np.diff(starts, append=len(values))
    left = values.astype(np.float64)
    found = np.zeros((len(starts), 2), np.int32)
    for rank in range(2):
        least = np.flatnonzero(left == np.repeat(np.minimum.reduceat(left, starts), sizes))
        found[:, rank] = least[np.searchsorted(least, starts)]
        left[found[:, rank]] = np.inf
    found[sizes == 1, 1] = -1
    return found


def _setup_table(instance: Instance, machine_ids: np.ndarray) -> np.ndarray:
    if instance.setups is None:
        return np.zeros((0, 0, 0))
    initial = instance.setups.initial[machine_ids, np.newaxis]
    return np.ascontiguousarray(np.concatenate([instance.setups.times[machine_ids], initial], axis=1))


def _learning_skills(instance: Instance, machine_ids: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The machine and the worker of each skill, and its `curves`."""
    if not (learning := instance.learning):
        exponent = (instance.curve and instance.curve.exponent) or 0.0
        machines = np.arange(len(machine_ids))
        return machines, machine_ids, np.tile([1.0, 2.0**exponent, exponent], (len(machines), 1))
    initial = np.array(learning.initial, dtype=np.float64).T[machine_ids]  # None becomes NaN
    machines, workers = np.nonzero(~np.isnan(initial))
    rates = np.array([(rate, math.log2(rate)) for rate in learning.rates])
    return machines, workers, np.column_stack([initial[machines, workers], rates[workers]])


def _curve_record(curve: Curve | None) -> Any:
    record = records(1, counts="given by_count", reals="floor half_life round_to")[0]
    if curve:
        record["given"] = 1
        record["by_count"] = curve.experience == COUNT
        record["floor"] = curve.floor
        record["half_life"] = curve.half_life or 0
        record["round_to"] = curve.round_to or 0
    return record


def new_genes(shop: Shop, *count: int) -> Genes:
    return np.zeros((*count, 3, len(shop.choice_start) - 1), dtype=GENE)


@inlined
def copy_genes(source: Genes, target: Genes) -> None:
    for row in range(3):
        for index in range(source.shape[1]):
            target[row, index] = source[row, index]


@kernel
def operations_by_position(
    job_start: np.ndarray, sequence: np.ndarray, upcoming: np.ndarray, operations: np.ndarray
) -> None:
    """The n-th occurrence of a job in the sequence is its n-th operation. `upcoming` is scratch, by job."""
    for job in range(len(upcoming)):
        upcoming[job] = job_start[job]
    for position in range(len(sequence)):
        job = sequence[position]
        operations[position] = upcoming[job]
        upcoming[job] += 1
