"""What a local search keeps of its current solution, so that it need not decode the whole of a neighbour.

The sequence is cut into blocks of equal length. A *resource* is a machine, a worker or a job. At each cut we keep
- each resource's *head*: when it is free, once all before the cut is done;
- each resource's *tail*: the longest path from the start of its first operation behind the cut to the schedule's end.
The makespan is the largest sum of a head and a tail, at any cut. A move changes only the heads behind it and the tails
before it. So decoding the blocks that it touches shows whether it is too long.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from solver.compiler.records import Struct, records
from solver.kernels.search import Search
from solver.kernels.shop import GENE

NOTHING = np.iinfo(GENE).max  # in place of an operation or a family

# With less than this, whole decodes are as fast.
_FEWEST_MOVES = 27
_FEWEST_OPERATIONS = 16  # in a shop that does not learn

_SHORTEST_BLOCK = 8
_BLOCK_BALANCE = 500  # measured: each move decodes a whole block, and one that is kept copies each cut behind it
_VECTOR_BYTES = 128  # rows of whole vectors are copied and compared without a remainder

_STATE = records(0, counts="in_use block first_cut last_cut known_heads known_tails credit").dtype
_STEP = records(0, ids="position job machine worker skill basic family next_of_skill", reals="duration").dtype


class Trace(Struct):
    """The rows of `times` and `marks` are the heads at each cut, the tails at each cut, and one to work in.

    The `state` holds the length of a `block`, and the `first_cut` and `last_cut` around the move on trial. Heads are
    known up to the cut `known_heads`, and tails from `known_tails` on; the others are worked out when they are needed.
    Tails are used only while the `credit` is not negative. The trace is `in_use` from the start of a local search
    until a skill has no `room` left: beyond its table, only `decode_exactly` knows the durations.
    """

    state: Any  # one record
    order: np.ndarray  # operations by position
    steps: np.ndarray  # by operation; its `job`, `machine` and `worker` are columns of `times`
    times: np.ndarray  # by resource: machines, workers, jobs
    # By skill, if the shop learns, and then by machine, if it has setups. With the heads: the skill's place in the
    # table of efficiencies, and the machine's last family. With the tails: the next operation, and the next family.
    marks: np.ndarray
    room: np.ndarray  # by skill: how much more experience the table of efficiencies would hold


def new_trace(search: Search, moves: int) -> Trace:
    """For local searches of about so many `moves` each. It is empty where it cannot serve, or would not pay."""
    is_tiny = not search.shop.learns and len(search.shop.choice_start) - 1 < _FEWEST_OPERATIONS
    if moves < _FEWEST_MOVES or is_tiny or not can_be_traced(search):
        return _empty_trace()
    return trace_in_blocks(search)


def can_be_traced(search: Search) -> bool:
    """Tails need the makespan as the objective, and durations that depend on neither the clock nor other skills."""
    if search.scoring.weights["mixed"]:
        return False
    return not search.shop.learns or search.decoding.table.by_time


def trace_in_blocks(search: Search, block: int | None = None) -> Trace:
    """By default a `block` has as many positions as suit the size of a cut."""
    shop = search.shop
    operations = len(shop.choice_start) - 1
    resources = _padded(len(shop.machine_ids) + len(shop.worker_ids) + len(shop.release), 8)
    marks = _padded(len(shop.curves) + len(shop.setups), 4)
    row_bytes = 8 * resources + 4 * marks
    block = block or max(_SHORTEST_BLOCK, math.isqrt(operations * row_bytes // _BLOCK_BALANCE))
    cuts = -(-operations // block) + 1
    trace = _zeros(operations, 2 * cuts + 1, resources, marks, len(shop.curves))
    trace.state["block"] = block
    return trace


@cache
def _empty_trace() -> Trace:
    return _zeros(operations=0, rows=0, resources=0, marks=0, skills=0)


def _zeros(operations: int, rows: int, resources: int, marks: int, skills: int) -> Trace:
    return Trace(
        state=np.zeros(1, _STATE)[0],
        order=np.zeros(operations, GENE),
        steps=np.zeros(operations, _STEP),
        times=np.zeros((rows, resources)),
        marks=np.zeros((rows, marks), GENE),
        room=np.zeros(skills, np.int64),
    )


def _padded(count: int, item_bytes: int) -> int:
    return count + -count % (_VECTOR_BYTES // item_bytes)
