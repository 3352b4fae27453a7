"""The entries behind a decoder. Each works on the chromosome in `Bench.asked`, and counts what it decodes."""

import numpy as np

from solver.compiler.compiling import inlined, shared
from solver.compiler.loading import Call
from solver.compiler.records import Struct
from solver.kernels.allocation import NONE, random_skill
from solver.kernels.decoder import fill, makespan, time_operations, timing_calls
from solver.kernels.meter import count, is_within, stopped
from solver.kernels.objectives import objective_value, scoring_calls
from solver.kernels.randomness import below, uniform
from solver.kernels.search import Search
from solver.kernels.shop import MACHINES, NO_GENES, SEQUENCE, WORKERS, Genes, operations_by_position
from solver.toolbox.bench import EVALUATED, TIMED, Bench, read


class Tools(Struct):
    """A search, and the bench on which its solutions are shown to the user."""

    search: Search
    bench: Bench


def evaluation_calls(tools: Tools) -> list[Call]:
    """All shared entries that a decoder needs."""
    search = tools.search
    return [
        *scoring_calls(search.shop, search.decoding, search.scoring),
        (makespan, search.shop, search.decoding, NO_GENES),
        *timing_calls(search.shop, search.decoding),
        (read_asked, tools, 0, 0, False),
        (evaluate_read, tools, 0, False, False),
        (time_asked, tools, 0, False),
        (find_critical_path, tools),
        (draw_asked, tools),
        (draw, tools, 0),
        (has_budget_left, tools),
    ]


@shared
def read_asked(tools: Tools, slot: int, length: int, by_position: bool) -> bool:
    """See `read`."""
    return read(tools.search, tools.bench, tools.bench.asked, slot, length, by_position)


@shared
def evaluate_read(tools: Tools, length: int, makespan_only: bool, is_pursued: bool) -> float:
    """The value of what was read into the slot EVALUATED. If it `is_pursued`, it may be the run's best."""
    search = tools.search
    genes = tools.bench.genes[EVALUATED]
    search.decoding.placed[0] = length
    if makespan_only:
        value = makespan(search.shop, search.decoding, genes)
    else:
        value = objective_value(search.shop, search.decoding, search.scoring, genes)
    search.decoding.placed[0] = genes.shape[1]
    _book(tools, genes, value if is_pursued and length == genes.shape[1] else np.inf)
    return value


@inlined
def _book(tools: Tools, genes: Genes, value: float) -> None:
    """A variant ends with its budget, but not before it has a solution."""
    meter = tools.search.meter
    ends_at_budget = tools.bench.state.ends_at_budget
    if ends_at_budget and stopped(meter) and meter.state.best < np.inf:
        return
    count(meter, genes, value)


@shared
def time_asked(tools: Tools, length: int, by_position: bool) -> bool:
    """Fills in the bench's times, unless they are this chromosome's already. False if it is illegal."""
    search = tools.search
    bench = tools.bench
    state = bench.state
    if not read_asked(tools, TIMED, length, by_position):
        state.timed_length = NONE
        return False
    if state.changes == 0 and state.timed_length == length:
        return True
    genes = bench.genes[TIMED]
    if length < genes.shape[1]:
        fill(bench.starts, np.nan)
        fill(bench.ends, np.nan)
    search.decoding.placed[0] = length
    time_operations(search.shop, search.decoding, genes, bench.starts, bench.ends)
    search.decoding.placed[0] = genes.shape[1]
    state.timed_length = length
    state.path_length = NONE
    _book(tools, genes, np.inf)
    return True


@shared
def find_critical_path(tools: Tools) -> int:
    """Of what was timed last. It goes back from an operation that ends last, to what each had to wait for.

    Returns its length.
    """
    shop = tools.search.shop
    bench = tools.bench
    state = bench.state
    if state.path_length != NONE:
        return state.path_length
    genes = bench.genes[TIMED]
    sequence = genes[SEQUENCE, : state.timed_length]
    operations_by_position(shop.job_start, sequence, tools.search.decoding.upcoming, bench.order)
    last = NONE
    for position in range(state.timed_length):
        if last == NONE or bench.ends[bench.order[position]] > bench.ends[bench.order[last]]:
            last = position
    state.path_length = 0
    while last != NONE:
        bench.path[state.path_length] = bench.order[last]
        state.path_length += 1
        last = _holding_up(tools, genes, last)
    return state.path_length


@inlined
def _holding_up(tools: Tools, genes: Genes, position: int) -> int:
    """The position of an operation that the one at `position` could not start before, or NONE."""
    shop = tools.search.shop
    bench = tools.bench
    operation = bench.order[position]
    machine = shop.choice_machine[genes[MACHINES, operation]]
    worker = shop.skill_worker[genes[WORKERS, operation]]
    is_next_on_machine = True
    for earlier in range(position - 1, -1, -1):
        other = bench.order[earlier]
        end = bench.ends[other]
        shares_worker = shop.skill_worker[genes[WORKERS, other]] == worker
        if end == bench.starts[operation] and (shares_worker or genes[SEQUENCE, earlier] == genes[SEQUENCE, position]):
            return earlier
        if is_next_on_machine and shop.choice_machine[genes[MACHINES, other]] == machine:
            is_next_on_machine = False
            if shop.has_setups:
                end += shop.setups[machine, shop.family[other], shop.family[operation]]
            if end == bench.starts[operation]:
                return earlier
    return NONE


@shared
def draw_asked(tools: Tools) -> None:
    """A legal chromosome at random."""
    shop = tools.search.shop
    random = tools.search.random
    bench = tools.bench
    rows = bench.asked
    for job in range(len(shop.release)):
        for operation in range(shop.job_start[job], shop.job_start[job + 1]):
            place = below(random, operation + 1)  # a shuffle from the inside out
            rows[SEQUENCE, operation] = rows[SEQUENCE, place]
            rows[SEQUENCE, place] = job
            first = shop.choice_start[operation]
            choice = first + below(random, shop.choice_start[operation + 1] - first)
            rows[MACHINES, operation] = bench.choice_machine[choice]
            rows[WORKERS, operation] = bench.skill_worker[random_skill(shop, choice, random)]


@shared
def draw(tools: Tools, count: int) -> float:
    """A whole number below `count`; or, if that is 0, a real one below 1."""
    return below(tools.search.random, count) if count else uniform(tools.search.random)


@shared
def has_budget_left(tools: Tools) -> bool:
    """`is_within`, for an operator in Python."""
    return is_within(tools.search.meter)
