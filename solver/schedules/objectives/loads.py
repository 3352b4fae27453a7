"""The objectives that follow from how long machines and workers are busy."""

from solver.schedules.objectives.definition import Definition, Detail, Expression, Scoring, Totals, Variables


def _max_load(totals: Totals) -> float:
    return max(totals.machine_loads)


def _max_load_kernel(scoring: Scoring) -> float:
    most = 0.0
    for machine in range(len(scoring.machines)):
        load = scoring.machines[machine].load
        if load > most:
            most = load
    return most


def _max_load_cpsat(model: Variables) -> Expression:
    return model.largest(model.machine_loads()) * (1 / model.scale)


MAX_LOAD = Definition(
    name="max_load",
    checker=_max_load,
    kernel=_max_load_kernel,
    kernel_reads=Detail.LOADS,
    cpsat=_max_load_cpsat,
)


def _total_load(totals: Totals) -> float:
    return sum(totals.machine_loads)


def _total_load_kernel(scoring: Scoring) -> float:
    total = 0.0
    for machine in range(len(scoring.machines)):
        total += scoring.machines[machine].load
    return total


def _total_load_cpsat(model: Variables) -> Expression:
    return sum(model.machine_loads()) * (1 / model.scale)


TOTAL_LOAD = Definition(
    name="total_load",
    checker=_total_load,
    kernel=_total_load_kernel,
    kernel_reads=Detail.LOADS,
    cpsat=_total_load_cpsat,
)


def _worker_balance(totals: Totals) -> float:
    mean = sum(totals.worker_loads) / len(totals.worker_loads)
    return sum((load - mean) ** 2 for load in totals.worker_loads)


def _worker_balance_kernel(scoring: Scoring) -> float:
    work = 0.0
    for machine in range(len(scoring.machines)):
        work += scoring.machines[machine].load
    mean = work / scoring.weights.workers
    left_out = scoring.weights.workers - len(scoring.workers)  # they can run no operation, and count with no load
    total = left_out * mean * mean
    for worker in range(len(scoring.workers)):
        total += (scoring.workers[worker].load - mean) ** 2
    return total


def _worker_balance_cpsat(model: Variables) -> Expression:
    """The mean is not whole. But the squared differences of all pairs sum to the objective times the workers."""
    loads = model.worker_loads()
    squares = []
    for index, one in enumerate(loads):
        for other in loads[:index]:
            difference = model.largest([one - other, other - one])
            squares.append(model.square(difference))
    return sum(squares) * (1 / (len(loads) * model.scale**2))


WORKER_BALANCE = Definition(
    name="worker_balance",
    needs=("workers",),
    checker=_worker_balance,
    kernel=_worker_balance_kernel,
    kernel_reads=Detail.LOADS,
    cpsat=_worker_balance_cpsat,
    squares_times=True,
)
