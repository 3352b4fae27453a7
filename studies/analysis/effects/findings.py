"""Adds to a calibration's conclusions the parameters that matter in opposite directions."""

from collections.abc import Mapping

import pandas as pd

from solver.parameters.ranges import Params
from studies.analysis.effects.observations import Observations
from studies.analysis.effects.opposition import opposed_effects
from studies.analysis.significance import p_text
from tracking.records.conclusions import Conclusions, InstanceGroup, OpposedEffect
from tracking.records.definition import Definition

_NO_EFFECT = "No parameter's effect stands out from noise"  # how a search's stored note begins
_NO_MEAN_EFFECT = "No importances are given: they describe the mean over all instances, where opposite effects cancel."
_MOST_NAMED = 5
_SMALLEST_P = 1e-6


def with_opposed_effects(
    conclusions: Conclusions, definition: Definition, runs: pd.DataFrame, trials: Mapping[int, Params]
) -> Conclusions:
    """`conclusions` with the key `opposed_effects` and a note on each, if the `runs` of the `trials` show any."""
    if not trials or not (observed := Observations.of(definition, runs, trials)):
        return conclusions
    effects = opposed_effects(observed)
    if not effects:
        return conclusions
    notes = [_NO_MEAN_EFFECT if note.startswith(_NO_EFFECT) else note for note in conclusions.get("notes", [])]
    return conclusions | {"opposed_effects": effects, "notes": [*map(_note, effects), *notes]}


def _note(effect: OpposedEffect) -> str:
    name = effect["parameter"]
    one, other = effect["groups"]
    p = f"p < {_SMALLEST_P:g}" if effect["p"] < _SMALLEST_P else f"p = {p_text(effect['p'])}"
    return (
        f"{name} matters in opposite directions ({p}). {_preference(name, one, other)} {_preference(name, other, one)} "
        f"Tuning {name} for each group apart would gain about {_points(effect['gain'])} points of mean RPD "
        "over one value for all (cross-validated)."
    )


def _preference(name: str, group: InstanceGroup, other: InstanceGroup) -> str:
    named = ", ".join(group["instances"][:_MOST_NAMED])
    if more := len(group["instances"][_MOST_NAMED:]):
        named += f" and {more} more"
    return f"On {named}, {name} = {group['best']} is {_points(group['lead'])} points better than {other['best']}."


def _points(rpd: float) -> str:
    return f"{rpd:.0f}" if rpd >= 10 else f"{rpd:.2g}"
