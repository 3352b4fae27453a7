"""How the machines were used, and whether runs got the budgets that they were meant to have."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from solver.budget import UNITS
from studies.analysis.live.nodes import load_of
from studies.protocol import TEST, TIMING
from tracking.records.definition import StoredBudget

_STARVED_BELOW = 0.9  # of a core
_NOTABLE_SHARE = 0.05  # of the runs in question
_OVERSPENT_ABOVE = 1.1  # of the budget, since a solver may finish the step that it is in
_GRACE_SECONDS = 0.02  # which any process can lose to the scheduler
_SPEED_GAP = 10
_DRIFT_ABOVE = 1.1


def node_table(runs: pd.DataFrame) -> pd.DataFrame:
    """The `Load` of each node that made some of these `runs`."""
    rows = []
    for (node, cpu), own in runs.groupby(["node", "cpu"]):
        starts = (own["started"] - own["started"].min()).dt.total_seconds().to_numpy()
        load = load_of(starts, own["busy_seconds"].to_numpy(), own["cpu_seconds"].to_numpy(), _cores(own))
        rows.append((node, cpu, load.cores, len(own), load.runs_per_second, load.use, load.cpu_share))
    return pd.DataFrame(rows, columns=["node", "cpu", "cores", "runs", "runs_per_second", "use", "cpu_share"])


def overspent(runs: pd.DataFrame) -> pd.Series:
    """Whether each run took clearly more than its budget, in the budget's own unit."""
    flags = np.zeros(len(runs), dtype=bool)
    for unit in UNITS:
        if (allowed := _allowed(runs, unit)) is not None:
            grace = _GRACE_SECONDS if unit == "seconds" else 0
            flags |= runs[unit].to_numpy() > _OVERSPENT_ABOVE * allowed + grace
    return (runs["status"] == "ok") & flags


def overspenders(runs: pd.DataFrame) -> list[str]:
    """The solvers that overspent in more than a few of their runs."""
    shares = overspent(runs).groupby(runs["solver"], sort=False, observed=True).mean()
    return [str(solver) for solver in shares.index[shares > _NOTABLE_SHARE]]


def speed_gap(runs: pd.DataFrame) -> str:
    """A sentence for a verdict, if some solvers make ten times the evaluations of others in the same seconds."""
    counted = runs[_timed(runs) & (runs["evaluations"] > 0)]
    means = counted.groupby(["instance", "solver"], observed=True)["evaluations"].mean().unstack().dropna()
    if means.empty:
        return ""
    typical = np.exp(np.log(means).mean())
    ratio = typical.max() / typical.min()
    if ratio < _SPEED_GAP:
        return ""
    return (
        f" In these seconds, {typical.idxmax()} made {float(f'{ratio:.2g}'):,.0f} times the evaluations of "
        f"{typical.idxmin()}, so their code's speed counts as well as their method."
    )


def oversubscribers(runs: pd.DataFrame) -> list[str]:
    """The solvers that used more cores than they had, in any of their `runs`."""
    return [str(solver) for solver in runs.loc[_oversubscribed(runs), "solver"].unique()]


def starved(runs: pd.DataFrame, budgets: Sequence[StoredBudget] = ()) -> pd.Series:
    """Whether each run had too little of a core, where that matters. One that overspent was not short of time."""
    matters = _timed(runs) | _pacing(runs, budgets)
    searching = np.minimum(runs["seconds"], runs["busy_seconds"])  # a checker's time is in neither this nor the CPU's
    return matters & (runs["cpu_seconds"] < _STARVED_BELOW * searching) & ~overspent(runs)


def fairness_warnings(runs: pd.DataFrame, budgets: Sequence[StoredBudget] = ()) -> list[str]:
    """`budgets` are those of the study's definition. A study without timed runs needs no columns on timing."""
    warnings = _overspending(runs) + _oversubscribing(runs)
    timed = _timed(runs)
    pacing = _pacing(runs, budgets)
    if not timed.any():
        return warnings
    short = starved(runs, budgets)
    for chosen, which, effect in [
        (timed, "timed runs", "their results may be too poor"),
        (pacing, "runs that set a time_of budget", "that budget may be too long"),
    ]:
        if (count := int((short & chosen).sum())) > _NOTABLE_SHARE * chosen.sum():
            warnings.append(
                f"{count} of {chosen.sum()} {which} were starved: they got less than {_STARVED_BELOW:.0%} of a core, "
                f"so {effect}."
            )
    if len(cpus := runs.loc[timed | pacing, "cpu"].dropna().unique()) > 1:
        warnings.append(f"Timed runs ran on different CPUs ({'; '.join(cpus)}), so seconds are not equal work.")
    return warnings + [warning for budget in budgets for warning in _drift(runs, budget)]


def _cores(runs: pd.DataFrame) -> np.ndarray:
    """Earlier releases gave each run one, and did not record that."""
    return runs["cores"].fillna(1).to_numpy(dtype=float)


def _oversubscribed(runs: pd.DataFrame) -> pd.Series:
    """Published numbers, and tables made by hand, do not say."""
    return runs["oversubscribed"].eq(True) if "oversubscribed" in runs else pd.Series(False, runs.index)


def _oversubscribing(runs: pd.DataFrame) -> list[str]:
    counts = runs[_oversubscribed(runs)].groupby("solver", sort=False, observed=True).size()
    return [
        f"{solver} used more cores than it had in {count} of {(runs['solver'] == solver).sum()} runs, which may have "
        "slowed other runs. Reserve what it needs with `cores` in its table, or limit its threads."
        for solver, count in counts.items()
    ]


def _allowed(runs: pd.DataFrame, unit: str) -> np.ndarray | None:
    """Each run's budget, or NaN if it is in another unit; None if all are."""
    in_unit = (runs["budget_unit"] == unit).to_numpy()
    if not in_unit.any():
        return None
    return np.where(in_unit, runs["budget_amount"], np.nan)


def _timed(runs: pd.DataFrame) -> pd.Series:
    return (runs["status"] == "ok") & (runs["budget_unit"] == "seconds")


def _pacing(runs: pd.DataFrame, budgets: Sequence[StoredBudget]) -> pd.Series:
    """The runs whose time became one of these budgets."""
    chosen = pd.Series(False, runs.index)
    for budget in budgets:
        if budget.time_of:
            limit = str(budget.limit)
            in_stage = runs["stage"].isin([TIMING, limit])
            chosen |= in_stage & (runs["solver"] == budget.time_of) & (runs["budget"] == limit)
    return chosen & (runs["status"] == "ok")


def _overspending(runs: pd.DataFrame) -> list[str]:
    over = runs[overspent(runs)]
    warnings = []
    for solver, own in over.groupby("solver", sort=False, observed=True):
        spent = [own[unit] / allowed for unit in UNITS if (allowed := _allowed(own, unit)) is not None]
        warnings.append(
            f"{solver} overspent its budget in {len(own)} of {(runs['solver'] == solver).sum()} runs, taking up to "
            f"{pd.concat(spent).max():.1f} times as much, so its results may be too good."
        )
    return warnings


def _drift(runs: pd.DataFrame, budget: StoredBudget) -> list[str]:
    """The solver that set the time does the same work again under it, so its two speeds show the machine's."""
    label = budget.time_of
    if label is None:
        return []
    paced = _timed(runs) & runs["stage"].isin([budget.name, TEST]) & runs["solver"].isin([label, f"{label} default"])
    ratios = (_speeds(runs[paced]) / _speeds(runs[_pacing(runs, [budget])])).dropna()
    if ratios.empty:
        return [
            f"Nothing shows that the machine kept its speed after the {budget.name} was measured: "
            f"that takes runs of {label} under this budget too, which count their evaluations."
        ]
    if 1 / _DRIFT_ABOVE <= (ratio := ratios.median()) <= _DRIFT_ABOVE:
        return []
    return [
        f"The machine's speed drifted: under the {budget.name}, {label} made {ratio:.0%} of the evaluations per second "
        "that it made when that time was measured."
    ]


def _speeds(runs: pd.DataFrame) -> pd.Series:
    spent = runs.groupby("instance", observed=True)[["evaluations", "seconds"]].sum()
    return (spent["evaluations"] / spent["seconds"])[(spent > 0).all(axis=1)]
