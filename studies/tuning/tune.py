"""A tuning study: search, finals, and a test on instances that neither saw."""

from collections.abc import Mapping
from typing import Any

from solver.parameters import Choice, Parameter, Params
from studies.protocol import Runner
from studies.requests import Requests
from studies.study import Study
from studies.tuning.finals import run_finals
from studies.tuning.holdout import Candidate, conclude
from studies.tuning.l25 import ROWS
from studies.tuning.race import Race, course

_FINALS_SHARE = 0.2
_EDGE = 0.05


def run_tuning(study: Study, runner: Runner) -> dict[str, Any]:
    tuning = study.tuning
    assert tuning
    requests = Requests(study, runner, study.allowances[0])
    race = Race(requests, tuning, budget=tuning.max_runs - int(_FINALS_SHARE * tuning.max_runs))
    race.run()
    importances = race.proposals.importances()
    ranked, finals = run_finals(race, tuning.max_runs - race.spent)
    table_best = next((Candidate(t.number, t.params) for t in race.trials if t.origin == "table best"), None)
    summary = conclude(requests, [Candidate(trial.number, trial.params) for trial in ranked], "tuned", table_best)
    if summary["best"]:
        summary["notes"] += _edges(study.contenders[0].solver.parameters, tuning.space, summary["best"]["params"])
    return summary | {"importances": importances, "finals": finals, "table": race.table}


def fewest_runs(study: Study) -> int:
    """What the first stage takes."""
    return len(course(study, 0)) * (ROWS + 2 if study.levels else 1)


def _edges(declared: Mapping[str, Parameter], space: Mapping[str, Parameter], best: Params) -> list[str]:
    """Notes on best values at an end of their range, unless no legal value lies beyond it."""
    notes = []
    for name, parameter in space.items():
        own = declared[name]
        if isinstance(parameter, Choice) or isinstance(own, Choice):
            continue
        least, most = own.legal or (own.low, own.high)
        share = parameter.to_unit(float(best[name]))
        for end, near, can_widen in [
            ("lower", share <= _EDGE, parameter.low > least),
            ("upper", share >= 1 - _EDGE, parameter.high < most),
        ]:
            if near:
                advice = "a wider range may do better" if can_widen else "no legal value lies beyond it"
                notes.append(f"{name} = {best[name]} is at the {end} edge of its range ({parameter}); {advice}.")
    return notes
