"""Where chromosomes, which hold the instance's own ids, and the kernels' genes are turned into each other.

A *slot* holds one solution in both forms. So only what differs from the slot's last solution has to be translated.
"""

from functools import cache
from typing import Any

import numpy as np

from instances.model import Instance
from solver.compiler.compiling import inlined, kernel
from solver.compiler.records import Struct, records
from solver.kernels.allocation import NONE, index_of
from solver.kernels.search import Search
from solver.kernels.shop import GENE, MACHINES, SEQUENCE, WORKERS, Genes, Shop
from solver.toolbox.chromosome import ID

# The slots.
FIRST = 0  # the chromosome that an operator is handed
SECOND = 1  # and its mate
EVALUATED = 2
TIMED = 3
_SLOTS = 4


class Bench(Struct):
    """The arrays behind one decoder. `_new_state` lists the fields of its `state`."""

    state: Any
    choice_machine: np.ndarray  # as the shop's, but with the instance's ids
    skill_worker: np.ndarray  # likewise; zeros in a shop without workers
    known: np.ndarray  # by slot: the three rows of its chromosome
    genes: Genes  # by slot
    asked: np.ndarray  # three rows, for the chromosome that a method of the decoder was given
    starts: np.ndarray  # by operation, in the slot TIMED
    ends: np.ndarray
    order: np.ndarray  # its operations by position
    path: np.ndarray  # its critical path, from the end
    handed: np.ndarray  # the rows of the chromosomes that an operator may change, for FIRST and SECOND
    values: np.ndarray  # of the population, for a selection
    backup: Genes  # from before a neighbourhood's move


def new_bench(instance: Instance, shop: Shop, population: int = 0) -> Bench:
    """Each slot begins with the jobs in turn, and with each operation's first option."""
    bench = _zeros(
        instance.operations,
        population,
        choice_machine=shop.machine_ids[shop.choice_machine],
        skill_worker=shop.worker_ids[shop.skill_worker] * (instance.workers > 0),
    )
    bench.state["has_workers"] = instance.workers > 0
    choices = shop.choice_start[:-1]
    skills = shop.skill_start[choices]
    jobs = np.repeat(np.arange(instance.jobs), instance.job_lengths)
    bench.genes[:] = jobs, choices, skills
    bench.known[:] = jobs, bench.choice_machine[choices], bench.skill_worker[skills]
    return bench


@cache
def no_bench() -> Bench:
    """For a search without users' operators."""
    return _zeros(0, 0, np.zeros(0, np.int64), np.zeros(0, np.int64))


def _zeros(operations: int, population: int, choice_machine: np.ndarray, skill_worker: np.ndarray) -> Bench:
    return Bench(
        state=_new_state(),
        choice_machine=choice_machine,
        skill_worker=skill_worker,
        known=np.zeros((_SLOTS, 3, operations), ID),
        genes=np.zeros((_SLOTS, 3, operations), GENE),
        asked=np.zeros((3, operations), np.int64),
        starts=np.zeros(operations),
        ends=np.zeros(operations),
        order=np.zeros(operations, GENE),
        path=np.zeros(operations, np.int64),
        handed=np.zeros((2, 3, operations), ID),
        values=np.zeros(population),
        backup=np.zeros((3, operations), GENE),
    )


def _new_state() -> Any:
    """One record.

    has_workers               whether the row WORKERS counts
    is_pursued                whether the decoder's objective is the run's, so that its values go into the history
    ends_at_budget            whether evaluations beyond the budget are ignored, as they are in a variant
    has_limit                 whether `within` can tell when the budget is spent
    changes                   the genes in which the last chromosome that was read differed from its slot's
    fault_row, fault_position where it was illegal
    timed_length              the positions that `starts` and `ends` are of; NONE if they are out of date
    path_length               NONE until it is asked for
    move_place, ...           a neighbourhood's last move, as in `solver.operators.neighbourhoods.Move`
    decoder                   the address of the toolbox, which operators are given
    running, calls            the number of the user's operator that is under way, or NONE; and all their calls
    failed                    the number of the user's operator that has failed, or NONE
    random_before             the state of the random numbers before its call
    """
    flags = "has_workers is_pursued ends_at_budget has_limit"
    counts = "changes fault_row fault_position timed_length path_length decoder running calls failed random_before"
    state = records(1, counts=f"{flags} {counts} move_place move_first move_second")[0]
    state["timed_length"] = state["running"] = state["failed"] = NONE
    return state


@inlined
def choice_of(shop: Shop, bench: Bench, operation: int, machine: int) -> int:
    """By the machine's id; NONE if the operation cannot run there."""
    return index_of(bench.choice_machine, shop.choice_start[operation], shop.choice_start[operation + 1], machine)


@inlined
def skill_for(shop: Shop, bench: Bench, choice: int, worker: int) -> int:
    """By the worker's id; NONE if they cannot do it."""
    first = np.int64(shop.skill_start[choice])
    if not bench.state["has_workers"]:
        return first  # type: ignore[return-value]
    return index_of(bench.skill_worker, first, np.int64(shop.skill_end[choice]), worker)  # type: ignore[arg-type]


@kernel
def read(search: Search, bench: Bench, rows: np.ndarray, slot: int, length: int, by_position: bool) -> bool:
    """Takes the first `length` positions of a chromosome into a `slot`. False if they are illegal.

    With `by_position`, the `rows` are those of a `Solution`.
    """
    shop = search.shop
    upcoming = search.decoding.upcoming
    known = bench.known[slot]
    genes = bench.genes[slot]
    for index in range(len(upcoming)):
        upcoming[index] = shop.job_start[index]
    changes = 0
    for position in range(length):
        job = np.uint64(rows[SEQUENCE, position])  # a negative one becomes huge
        if job >= np.uint64(len(upcoming)) or upcoming[job] == shop.job_start[job + np.uint64(1)]:
            return _fault(bench, SEQUENCE, position)
        operation = upcoming[job]
        upcoming[job] = operation + 1
        changes += genes[SEQUENCE, position] != job
        known[SEQUENCE, position] = genes[SEQUENCE, position] = job

        column = np.uint32(position) if by_position else operation
        machine = rows[MACHINES, column]
        worker = rows[WORKERS, column]
        if machine != known[MACHINES, operation] or worker != known[WORKERS, operation]:
            changes += 1
            choice = choice_of(shop, bench, operation, machine)
            if choice == NONE:
                return _fault(bench, MACHINES, position)
            skill = skill_for(shop, bench, choice, worker)
            if skill == NONE:
                return _fault(bench, WORKERS, position)
            allocate(bench, slot, operation, choice, skill)
    bench.state.changes = changes
    return True


@inlined
def _fault(bench: Bench, row: int, position: int) -> bool:
    bench.state.fault_row = row
    bench.state.fault_position = position
    return False


@inlined
def allocate(bench: Bench, slot: int, operation: int, choice: int, skill: int) -> None:
    """In both forms."""
    bench.genes[slot, MACHINES, operation] = choice
    bench.genes[slot, WORKERS, operation] = skill
    bench.known[slot, MACHINES, operation] = bench.choice_machine[choice]
    bench.known[slot, WORKERS, operation] = bench.skill_worker[skill]
