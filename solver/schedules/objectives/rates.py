"""The objectives that follow from the rates of machines and workers."""

from collections.abc import Sequence

from solver.schedules.objectives.definition import Definition, Detail, Expression, Scoring, Totals, Variables


def _cost(totals: Totals) -> float:
    data = totals.instance.data
    return _priced(data.machine_rates, totals.machine_loads) + _priced(data.wages, totals.worker_loads)


def _cost_kernel(scoring: Scoring) -> float:
    total = 0.0
    for machine in range(len(scoring.machines)):
        total += scoring.machines[machine].rate * scoring.machines[machine].load
    for worker in range(len(scoring.workers)):
        total += scoring.workers[worker].wage * scoring.workers[worker].load
    return total


def _cost_cpsat(model: Variables) -> Expression:
    data = model.instance.data
    machines = zip(data.machine_rates, model.machine_loads(), strict=False)  # a missing list costs nothing
    workers = zip(data.wages, model.worker_loads(), strict=False)
    return sum(rate / model.scale * load for rate, load in [*machines, *workers])


COST = Definition(
    name="cost",
    needs=("machine_rates", "wages"),
    checker=_cost,
    kernel=_cost_kernel,
    kernel_reads=Detail.LOADS,
    cpsat=_cost_cpsat,
)


def _defects(totals: Totals) -> float:
    return _priced(totals.instance.data.defect_rates, totals.inefficiencies)


def _defects_kernel(scoring: Scoring) -> float:
    total = 0.0
    for worker in range(len(scoring.workers)):
        total += scoring.workers[worker].defect_rate * scoring.workers[worker].inefficiency
    return total


def _defects_cpsat(model: Variables) -> Expression:
    """The model has no learning here, so every efficiency is 1."""
    rates = model.instance.data.defect_rates
    return sum(rates[option.worker] * taken for option, taken in model.choices if option.worker is not None)


DEFECTS = Definition(
    name="defects",
    needs=("defect_rates",),
    checker=_defects,
    kernel=_defects_kernel,
    kernel_reads=Detail.EFFICIENCIES,
    cpsat=_defects_cpsat,
)


def _priced(rates: Sequence[float], amounts: Sequence[float]) -> float:
    return sum(rate * amount for rate, amount in zip(rates, amounts, strict=False))  # a missing list costs nothing
