"""Scoring a solution: decoding it, letting early jobs wait, and adding up the objectives' forms for the kernels."""

from collections.abc import Callable

import numpy as np

from solver.compiler.compiling import inlined, kernel, shared
from solver.compiler.loading import Call
from solver.kernels.decoder import (
    EARLIEST,
    EFFICIENCY,
    DecoderState,
    decode_exactly,
    makespan,
    time_operations,
    timing_calls,
)
from solver.kernels.shop import MACHINES, NO_GENES, SEQUENCE, WORKERS, Genes, Shop
from solver.kernels.waiting import delay_early_jobs
from solver.schedules.objectives import OBJECTIVES, Objective
from solver.schedules.objectives.definition import Scoring

Form = Callable[[Scoring], float]

_FORMS = {name: inlined(definition.kernel) for name, definition in OBJECTIVES.items()}
_last_end = _FORMS["makespan"]


def _weighted_sum(names: list[str]) -> Form:
    """Compiled code cannot loop over functions. So each term is a function that adds itself to those before it."""
    if not names:
        return inlined(lambda scoring: 0.0)
    earlier_terms = _weighted_sum(names[:-1])
    name = names[-1]
    form = _FORMS[name]

    @inlined
    def with_term(scoring: Scoring) -> float:
        total = earlier_terms(scoring)
        weight = scoring.weights[name]
        if weight:
            total += weight * form(scoring)
        return total

    return with_term


_all_terms = _weighted_sum(list(OBJECTIVES))


def _by_number(names: list[str]) -> Callable[[Scoring, int], float]:
    """As in `_weighted_sum`, each form is a function that passes the question on to those before it."""
    if not names:
        return inlined(lambda scoring, number: 0.0)
    earlier = _by_number(names[:-1])
    form = _FORMS[names[-1]]
    own = len(names) - 1

    @inlined
    def if_asked(scoring: Scoring, number: int) -> float:
        return form(scoring) if number == own else earlier(scoring, number)

    return if_asked


_any_form = _by_number(list(OBJECTIVES))


def numbers_of(objective: Objective) -> np.ndarray:
    """Of the objectives of its front, for `note_values`."""
    return np.array([list(OBJECTIVES).index(name) for name, _ in objective.front], np.int64)


@kernel
def note_values(scoring: Scoring, numbers: np.ndarray, values: np.ndarray) -> None:
    """Fills in the `values` of the objectives with these `numbers`, for the solution that was scored last."""
    for axis in range(len(numbers)):
        values[axis] = _any_form(scoring, numbers[axis])


@kernel
def _weighted(scoring: Scoring) -> float:
    """One copy of the sum for all who call it."""
    return _all_terms(scoring)


@kernel
def _fill_in(shop: Shop, decoding: DecoderState, scoring: Scoring, genes: Genes) -> None:
    """Decodes into `scoring`, in as much detail as the objectives read."""
    exactly = shop.learns and scoring.weights.with_efficiencies > 0  # only that way notes the efficiencies
    if exactly:
        decode_exactly(shop, decoding, genes, scoring.starts, scoring.ends)
    else:
        time_operations(shop, decoding, genes, scoring.starts, scoring.ends)
    if decoding.placed[0] < genes.shape[1]:  # a job counts as ended where it has got to
        for job in range(len(scoring.jobs)):
            scoring.ends[scoring.jobs[job].last_operation] = decoding.job_free[job]
    if not scoring.weights.sums:
        return
    for index in range(len(scoring.machines)):
        scoring.machines[index].load = 0.0
    for index in range(len(scoring.workers)):
        scoring.workers[index].load = 0.0
        scoring.workers[index].inefficiency = 0.0
    # Backwards, since decoding has left each job's `upcoming` operation behind its last.
    for position in range(decoding.placed[0] - 1, -1, -1):
        job = genes[SEQUENCE, position]
        operation = decoding.upcoming[job] - 1
        decoding.upcoming[job] = operation
        machine = shop.choice_machine[genes[MACHINES, operation]]
        worker = shop.skill_worker[genes[WORKERS, operation]]
        step = scoring.steps[position]
        step.operation = operation
        step.job = job
        step.machine = machine
        step.worker = worker
        duration = scoring.ends[operation] - scoring.starts[operation]
        scoring.machines[machine].load += duration
        scoring.workers[worker].load += duration
        scoring.workers[worker].inefficiency += 1 / decoding.notes[operation, EFFICIENCY] if exactly else 1.0


@inlined
def _note_setups(shop: Shop, decoding: DecoderState, scoring: Scoring) -> None:
    """Gives each step the setup before it, which waiting must leave room for."""
    for machine in range(len(decoding.set_up_for)):
        decoding.set_up_for[machine] = shop.setups.shape[2]
    for position in range(len(scoring.steps)):
        step = scoring.steps[position]
        family = shop.family[step.operation]
        step.setup = shop.setups[step.machine, decoding.set_up_for[step.machine], family]
        decoding.set_up_for[step.machine] = family


@inlined
def _wait_with_forgetting(shop: Shop, decoding: DecoderState, scoring: Scoring, genes: Genes) -> None:
    """A wait changes durations, so it must be decoded. Each job's last operation waits, or none does."""
    without_waiting = _weighted(scoring)
    for job in range(len(scoring.jobs)):
        last = scoring.jobs[job].last_operation
        duration = scoring.ends[last] - scoring.starts[last]
        decoding.notes[last, EARLIEST] = scoring.jobs[job].due - duration
    _fill_in(shop, decoding, scoring, genes)
    for job in range(len(scoring.jobs)):
        decoding.notes[scoring.jobs[job].last_operation, EARLIEST] = 0.0
    if without_waiting < _weighted(scoring):
        _fill_in(shop, decoding, scoring, genes)


@shared
def scored_timetable(shop: Shop, decoding: DecoderState, scoring: Scoring, genes: Genes) -> float:
    """For any objective but the makespan. The times are left in `scoring`. In a partial solution, nothing waits."""
    _fill_in(shop, decoding, scoring, genes)
    if scoring.weights.earliness_tardiness and decoding.placed[0] == genes.shape[1]:
        if shop.curve.half_life:
            _wait_with_forgetting(shop, decoding, scoring, genes)
        else:
            if shop.has_setups:
                _note_setups(shop, decoding, scoring)
            delay_early_jobs(scoring, _last_end(scoring))
    return _weighted(scoring)


@inlined
def objective_value(shop: Shop, decoding: DecoderState, scoring: Scoring, genes: Genes) -> float:
    if scoring.weights.mixed:
        return scored_timetable(shop, decoding, scoring, genes)
    return makespan(shop, decoding, genes)


def scoring_calls(shop: Shop, decoding: DecoderState, scoring: Scoring) -> list[Call]:
    """The shared entries that a caller of `objective_value` needs, for this objective."""
    timed, exact = timing_calls(shop, decoding)
    if scoring.weights["mixed"]:
        return [(scored_timetable, shop, decoding, scoring, NO_GENES), timed, exact]
    return [(makespan, shop, decoding, NO_GENES), exact]
