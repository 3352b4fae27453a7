"""The path from the defaults to the winner, one parameter at a time, which shows the changes that bring the gain.

As in Fawcett and Hoos's ablation analysis, each step takes the change that helps most. The model decides which.
"""

from statistics import fmean
from typing import Any

from solver.parameters.ranges import Params
from studies.conclusions import AblationStep
from studies.protocol import ABLATION
from studies.tuning.search import Search
from studies.tuning.space import Space

_FRESH = 2_000_000  # the first repeat, beyond those of the finals


def ablate(search: Search, winner: Params, measure: bool) -> list[AblationStep]:
    """A row for the defaults and for each step: its `changes`, the model's `estimate`, and perhaps a `mean_rpd`."""
    space, model = search.space, search.advisor.model
    if not model.trials or space.defaults in (None, winner):
        return []
    path = [space.defaults or {}]
    while path[-1] != winner:
        steps = _steps(space, path[-1], winner)
        path.append(steps[int(model.mean(space.points(steps)).round(9).argmin())])
    estimates = model.as_rpd(model.mean(space.points(path))).tolist()
    rows = [
        AblationStep(changes=_changes(before, after), estimate=estimate)
        for before, after, estimate in zip([path[0], *path], path, estimates, strict=False)
    ]
    if measure:
        _measure(search, path, rows)
    return rows


def _steps(space: Space, current: Params, winner: Params) -> list[Params]:
    """What a change activates takes the winner's value. Where each single change is forbidden, all are made."""
    names = [name for name, value in current.items() if winner.get(name, value) != value]
    steps = (space.configuration(winner | current | {name: winner[name]}) for name in names)
    return [step for step in steps if step is not None] or [winner]


def _changes(before: Params, after: Params) -> dict[str, list[Any]]:
    """From and to; None for a parameter that was inactive."""
    return {name: [before.get(name), value] for name, value in after.items() if before.get(name) != value}


def _measure(search: Search, path: list[Params], rows: list[AblationStep]) -> None:
    places = [(instance, _FRESH + repeat) for repeat in range(search.study.repeats) for instance in search.order]
    batches = [search.submit(search.trial(params, "ablation"), places, ABLATION) for params in path]
    for row, batch in zip(rows, batches, strict=True):
        search.read(batch)
        rpds = [batch.trial.results[place] for place in places if place in batch.trial.results]
        mean = fmean(rpds) if len(rpds) == len(places) else None
        row.update({"trial": batch.trial.number, "mean_rpd": mean, "failed": len(places) - len(rpds)})
