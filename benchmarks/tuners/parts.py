"""shoptune's search with one of its parts switched off, to see whether that part earns its place."""

from contextlib import AbstractContextManager
from functools import partial
from unittest.mock import patch

import ours
from scenario import Scenario

from solver.parameters.ranges import Params
from studies.tuning import width
from studies.tuning.model import advisor, crashes, gaussian_process


def _without_aim(name: str, instead: str) -> AbstractContextManager[object]:
    """Its trials go to the aim `instead`."""
    dropped = advisor._Aim[name]
    rotas = {
        rota: tuple(advisor._Aim[instead] if aim is dropped else aim for aim in getattr(advisor, rota))
        for rota in ("_USUAL_AIMS", "_ROAMING_AIMS", "_REFINING_AIMS")
    }
    return patch.multiple(advisor, **rotas)


_SWITCHES = {
    "gaussian-process": patch.object(gaussian_process.Model, "fit", lambda model, rounds: None),
    "best": _without_aim("BEST", "ELSEWHERE"),
    "elsewhere": _without_aim("ELSEWHERE", "BEST"),
    "trees": patch.object(crashes, "_failing_share", lambda trial: 0.0),
    "networks": patch.object(width, "cycle_at", lambda spent, promised: None),  # and so their walkers
}


def _without(part: str, scenario: Scenario, runs: int, seed: int) -> Params:
    with _SWITCHES[part]:
        return ours.shoptune(scenario, runs, seed)


WITHOUT = {f"without-{part}": partial(_without, part) for part in _SWITCHES}
