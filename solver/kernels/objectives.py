"""The objectives, for the kernels. A new one is one function and one line of `_weighted`."""

from solver.compiler.compiling import entry, inlined, kernel
from solver.kernels.decoder import (
    EARLIEST,
    EFFICIENCY,
    DecoderState,
    decode_exactly,
    later,
    makespan,
    time_operations,
)
from solver.kernels.scoring import Scoring
from solver.kernels.shop import MACHINES, SEQUENCE, WORKERS, Genes, Shop
from solver.kernels.waiting import delay_early_jobs


@inlined
def _lateness(shop: Shop, scoring: Scoring, early_too: bool) -> float:
    total = 0.0
    for job in range(len(scoring.jobs)):
        late = scoring.ends[shop.job_start[job + 1] - 1] - scoring.jobs[job].due
        total += scoring.jobs[job].weight * (abs(late) if early_too else later(late, 0.0))
    return total


@inlined
def _last_end(shop: Shop, scoring: Scoring) -> float:
    latest = 0.0
    for job in range(len(scoring.jobs)):
        latest = later(latest, scoring.ends[shop.job_start[job + 1] - 1])
    return latest


@inlined
def _cost(scoring: Scoring) -> float:
    total = 0.0
    for machine in range(len(scoring.machines)):
        total += scoring.machines[machine].rate * scoring.machines[machine].load
    for worker in range(len(scoring.workers)):
        total += scoring.workers[worker].wage * scoring.workers[worker].load
    return total


@inlined
def _defects(scoring: Scoring) -> float:
    total = 0.0
    for worker in range(len(scoring.workers)):
        total += scoring.workers[worker].defect_rate * scoring.workers[worker].clumsiness
    return total


@inlined
def _max_load(scoring: Scoring) -> float:
    most = 0.0
    for machine in range(len(scoring.machines)):
        most = later(most, scoring.machines[machine].load)
    return most


@inlined
def _total_load(scoring: Scoring) -> float:
    total = 0.0
    for machine in range(len(scoring.machines)):
        total += scoring.machines[machine].load
    return total


@inlined
def _worker_balance(scoring: Scoring) -> float:
    """Workers whom the shop leaves out count too, with no load."""
    mean = _total_load(scoring) / max(1, scoring.weights.workers)
    total = (scoring.weights.workers - len(scoring.workers)) * mean * mean
    for worker in range(len(scoring.workers)):
        total += (scoring.workers[worker].load - mean) ** 2
    return total


@kernel
def _weighted(shop: Shop, scoring: Scoring) -> float:
    weights = scoring.weights
    return (
        weights.makespan * _last_end(shop, scoring)
        + weights.tardiness * _lateness(shop, scoring, False)
        + weights.earliness_tardiness * _lateness(shop, scoring, True)
        + weights.cost * _cost(scoring)
        + weights.defects * _defects(scoring)
        + weights.max_load * _max_load(scoring)
        + weights.total_load * _total_load(scoring)
        + weights.worker_balance * _worker_balance(scoring)
    )


@kernel
def _time_and_sum(shop: Shop, decoding: DecoderState, scoring: Scoring, genes: Genes) -> None:
    """Fills in the times, the steps and the loads."""
    exactly = shop.learns and scoring.weights.defects > 0  # only that way notes the efficiencies
    if exactly:
        decode_exactly(shop, decoding, genes, scoring.starts, scoring.ends)
    else:
        time_operations(shop, decoding, genes, scoring.starts, scoring.ends)
    if not scoring.weights.sums:
        return
    for index in range(len(scoring.machines)):
        scoring.machines[index].load = 0.0
    for index in range(len(scoring.workers)):
        scoring.workers[index].load = scoring.workers[index].clumsiness = 0.0
    for position in range(genes.shape[1] - 1, -1, -1):
        job, step = genes[SEQUENCE, position], scoring.steps[position]
        operation = decoding.upcoming[job] = decoding.upcoming[job] - 1
        machine, worker = shop.choice_machine[genes[MACHINES, operation]], shop.skill_worker[genes[WORKERS, operation]]
        step.operation, step.job, step.machine, step.worker = operation, job, machine, worker
        duration = scoring.ends[operation] - scoring.starts[operation]
        scoring.machines[machine].load += duration
        scoring.workers[worker].load += duration
        scoring.workers[worker].clumsiness += 1 / decoding.notes[operation, EFFICIENCY] if exactly else 1.0


@kernel
def _mixed_value(shop: Shop, decoding: DecoderState, scoring: Scoring, genes: Genes) -> float:
    _time_and_sum(shop, decoding, scoring, genes)
    if not scoring.weights.earliness_tardiness:
        return _weighted(shop, scoring)
    if not shop.curve.half_life:
        delay_early_jobs(shop, scoring, _last_end(shop, scoring))
        return _weighted(shop, scoring)
    # With forgetting a wait changes durations, so it must be decoded: each job's last operation waits, or none does.
    prompt = _weighted(shop, scoring)
    for job in range(len(scoring.jobs)):
        last = shop.job_start[job + 1] - 1
        decoding.notes[last, EARLIEST] = scoring.jobs[job].due - (scoring.ends[last] - scoring.starts[last])
    _time_and_sum(shop, decoding, scoring, genes)
    for job in range(len(scoring.jobs)):
        decoding.notes[shop.job_start[job + 1] - 1, EARLIEST] = 0.0
    if prompt < _weighted(shop, scoring):
        _time_and_sum(shop, decoding, scoring, genes)
    return _weighted(shop, scoring)


@inlined
def objective_value(shop: Shop, decoding: DecoderState, scoring: Scoring, genes: Genes) -> float:
    return _mixed_value(shop, decoding, scoring, genes) if scoring.weights.mixed else makespan(shop, decoding, genes)


@entry
def scored_timetable(shop: Shop, decoding: DecoderState, scoring: Scoring, genes: Genes) -> float:
    """For any objective but the makespan. The times are left in `scoring`."""
    return _mixed_value(shop, decoding, scoring, genes)
