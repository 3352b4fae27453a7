"""What a user should know of a search before it starts."""

from typing import Any

from solver.parameters.ranges import Choice, as_text
from studies.study import SEARCH_METHOD, Study, Tuning
from studies.tuning.space import Space
from studies.tuning.width import first_width


def search_cautions(study: Study) -> list[str]:
    tuning, contender, cautions = study.tuning, study.contenders[0], []
    assert tuning
    choices = [name for name, p in tuning.space.items() if isinstance(p, Choice)]
    conditional = [name for name, p in tuning.space.items() if p.when is not None]
    unguided = {"cmaes": choices + conditional, "qmc": conditional}.get(tuning.sampler)
    if unguided:
        cautions.append(
            f"Optuna's {tuning.sampler} sampler draws {', '.join(dict.fromkeys(unguided))} at random. "
            "The default sampler, gp, searches choices and conditional parameters too."
        )
    if allowed := Space(contender, tuning.space).stand_in:
        stand_in = ", ".join(f"{name} = {as_text(value)}" for name, value in allowed.items())
        cautions.append(f"The defaults are forbidden. In their place runs the nearest allowed setting: {stand_in}.")
    return cautions


def why_another_search(before: dict[str, Any], now: dict[str, Any]) -> str | None:
    """Compares two definitions of a study. None if the stored search goes on, or there is none."""
    old, new = before.get("search"), now.get("search")
    if not old or not new:
        return None
    if len(old) < len(new) or old[3]["method"] != SEARCH_METHOD:
        return "this release of shoptune searches by another method"
    was, becomes = (first_width(Tuning(runs, {}, sampler, trials)) for runs, sampler, trials, *_ in (old, new))
    if old[1:3] == new[1:3] and was != becomes:
        return f"max_runs = {new[0]} starts with {becomes} runs at once, and not with {was}"
    deciding = ("seed", "instances", "budgets", "solvers", "levels", "space", "objective", "identities")
    if old[1:4] != new[1:4] or any(before.get(key) != now.get(key) for key in deciding):
        return "the study has changed"
    references = ([definition["references"][name][0] for name in now["instances"]] for definition in (before, now))
    return None if next(references) == next(references) else "its references have changed"
