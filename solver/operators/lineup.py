"""Which operators a search uses, and calling those that are the user's.

A user's operator is a function at an address. It works on chromosomes on the bench, and what it leaves there is checked
before it becomes genes. If it fails, the search stops and leaves all that it takes to repeat the call in Python.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from solver.compiler.compiling import call_at, inlined, kernel, shared
from solver.compiler.loading import Call
from solver.compiler.records import Struct, records
from solver.kernels.allocation import NONE
from solver.kernels.search import Search
from solver.kernels.shop import GENE, MACHINES, NO_GENES, SEQUENCE, WORKERS, Genes, copy_genes
from solver.operators import names
from solver.toolbox.bench import FIRST, SECOND, Bench, allocate, choice_of, no_bench, read, skill_for

FIRST_OWN = 8  # the number of the user's first operator; those below are the built-in ones of a kind
FAILED = -(2**62)  # what a user's operator returns for an error

# What a user's neighbourhood has done.
NOTHING = 0
SWAPPED = 1
REALLOCATED = 2
ANYTHING = 3


class Lineup(Struct):
    """The numbers of the operators of each kind, in the order of their use."""

    initialisations: np.ndarray
    selections: np.ndarray
    crossovers: np.ndarray
    mutations: np.ndarray
    neighbourhoods: np.ndarray
    own: np.ndarray  # for each of the user's: the addresses of its `function` and of its `params`
    bench: Bench
    starts: Genes  # none or one; it is the first individual


def new_lineup(
    numbers: Mapping[str, Sequence[int]],
    own: Sequence[tuple[int, int]] = (),
    bench: Bench | None = None,
    start: Genes | None = None,
) -> Lineup:
    """`numbers` are by kind, and `own` has the two addresses of each of the user's operators."""
    addresses = records(len(own), counts="function params")
    addresses[:] = list(own)
    return Lineup(
        **{kind: np.array(numbers.get(kind, ()), np.int64) for kind in names.OF_GA_VNS},
        own=addresses,
        bench=bench or no_bench(),
        starts=np.zeros((0, 3, 0), GENE) if start is None else start[np.newaxis],
    )


def lineup_calls(search: Search, lineup: Lineup) -> list[Call]:
    """The shared entries that call the user's operators."""
    return [
        (apply_own, search, lineup, 0, NO_GENES, NO_GENES, 0),
        (move_by_own, search, lineup, 0, NO_GENES),
        (select_by_own, search, lineup, 0),
    ]


@intrinsic
def _call(typing_context: Any, function: Any, decoder: Any, params: Any) -> Any:
    """All three are addresses."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return call_at(arguments[0], context, builder, signature, arguments[1:])

    return types.int64(types.int64, types.int64, types.int64), generate


@kernel
def _run(search: Search, lineup: Lineup, number: int) -> int:
    """What the operator returns, or FAILED."""
    state = lineup.bench.state
    state.random_before = search.random[0]
    operator = lineup.own[number - FIRST_OWN]
    state.running = number - FIRST_OWN
    state.calls += 1
    returned = _call(operator.function, state.decoder, operator.params)
    state.running = NONE
    return returned


@inlined
def _fail(search: Search, lineup: Lineup, number: int) -> None:
    lineup.bench.state.failed = number - FIRST_OWN
    search.meter.state.stopped = 1


@inlined
def _has_failed(lineup: Lineup) -> bool:
    return lineup.bench.state.failed != NONE


@inlined
def _differences(one: np.ndarray, other: np.ndarray) -> tuple[int, int, int]:
    """How many there are, the first, and the last. The loop has no branch and 32 bits, so it is vectorised."""
    if _are_equal(one, other):  # which is quicker still, and true of most rows
        return 0, len(one), NONE
    count = np.int32(0)
    first = np.int32(len(one))
    last = np.int32(NONE)
    for index in range(len(one)):
        differs = one[np.uint64(index)] != other[np.uint64(index)]
        count = np.int32(count + differs)
        first = min(first, np.int32(index) if differs else np.int32(len(one)))
        last = max(last, np.int32(index) if differs else np.int32(NONE))
    return np.int64(count), np.int64(first), np.int64(last)  # type: ignore[return-value]


@inlined
def _are_equal(one: np.ndarray, other: np.ndarray) -> bool:
    bits = np.uint32(0)
    for index in range(len(one)):
        bits = np.uint32(bits | (one[np.uint64(index)] ^ other[np.uint64(index)]))
    return bits == 0


@kernel
def _hand_over(bench: Bench, slot: int, genes: Genes) -> None:
    """Makes `genes` the chromosome that the operator finds in that `slot`."""
    held = bench.genes[slot]
    known = bench.known[slot]
    if not _are_equal(genes[SEQUENCE], held[SEQUENCE]):
        for position in range(genes.shape[1]):
            known[SEQUENCE, position] = held[SEQUENCE, position] = genes[SEQUENCE, position]
    if not (_are_equal(genes[MACHINES], held[MACHINES]) and _are_equal(genes[WORKERS], held[WORKERS])):
        for operation in range(genes.shape[1]):
            choice = genes[MACHINES, operation]
            skill = genes[WORKERS, operation]
            if choice != held[MACHINES, operation] or skill != held[WORKERS, operation]:
                allocate(bench, slot, operation, choice, skill)
    copy_genes(known, bench.handed[slot])


@shared
def apply_own(search: Search, lineup: Lineup, number: int, one: Genes, two: Genes, count: int) -> None:
    """Lets an operator change `one`; or `two` as well, if `count` is 2."""
    bench = lineup.bench
    if _has_failed(lineup):
        return
    for slot in range(count):
        _hand_over(bench, slot, one if slot == FIRST else two)
    is_sound = _run(search, lineup, number) != FAILED
    for slot in range(count):
        is_sound = is_sound and read(search, bench, bench.handed[slot], slot, one.shape[1], False)
    for slot in range(count):
        genes = two if slot == SECOND else one
        if is_sound:
            copy_genes(bench.genes[slot], genes)
        else:
            _hand_over(bench, slot, genes)
    if not is_sound:
        _fail(search, lineup, number)


@shared
def select_by_own(search: Search, lineup: Lineup, number: int) -> int:
    """One of the individuals whose values are on the bench."""
    if _has_failed(lineup):
        return 0
    chosen = _run(search, lineup, number)
    if 0 <= chosen < len(lineup.bench.values):
        return chosen
    _fail(search, lineup, number)
    return 0


@shared
def move_by_own(search: Search, lineup: Lineup, number: int, genes: Genes) -> int:
    """Lets a neighbourhood change `genes`, and says what it has done. `Bench.state` has what it takes to undo that.

    A swap of two positions and a new allocation of one operation are told apart, since they are quicker to evaluate.
    """
    bench = lineup.bench
    if _has_failed(lineup):
        return NOTHING
    _hand_over(bench, FIRST, genes)
    if _run(search, lineup, number) != FAILED:
        done = _simple_move(search, bench, genes)
        if done != ANYTHING:
            return done
        if read(search, bench, bench.handed[FIRST], FIRST, genes.shape[1], False):
            copy_genes(genes, bench.backup)
            copy_genes(bench.genes[FIRST], genes)
            return ANYTHING if bench.state.changes else NOTHING
    _hand_over(bench, FIRST, genes)
    _fail(search, lineup, number)
    return NOTHING


@inlined
def _simple_move(search: Search, bench: Bench, genes: Genes) -> int:
    """Makes the operator's move in `genes` if it is simple and legal, and else says ANYTHING."""
    state = bench.state
    now = bench.handed[FIRST]
    before = bench.known[FIRST]
    moved, low, high = _differences(now[SEQUENCE], before[SEQUENCE])
    machines, operation, _ = _differences(now[MACHINES], before[MACHINES])
    workers, with_other_worker, _ = _differences(now[WORKERS], before[WORKERS])
    if machines + workers == 0:
        if moved == 0:
            return NOTHING
        if moved != 2 or now[SEQUENCE, low] != before[SEQUENCE, high] or now[SEQUENCE, high] != before[SEQUENCE, low]:
            return ANYTHING
        genes[SEQUENCE, low], genes[SEQUENCE, high] = genes[SEQUENCE, high], genes[SEQUENCE, low]
        state.move_place = low
        state.move_first = high
        return SWAPPED

    if moved or machines > 1 or workers > 1 or (machines and workers and operation != with_other_worker):
        return ANYTHING
    operation = min(operation, with_other_worker)
    choice = choice_of(search.shop, bench, operation, now[MACHINES, operation])
    skill = NONE if choice == NONE else skill_for(search.shop, bench, choice, now[WORKERS, operation])
    if skill == NONE:
        return ANYTHING
    state.move_place = operation
    state.move_first = genes[MACHINES, operation]
    state.move_second = genes[WORKERS, operation]
    genes[MACHINES, operation] = choice
    genes[WORKERS, operation] = skill
    return REALLOCATED
