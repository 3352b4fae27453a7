"""What a user should know of a search before it starts."""

from dataclasses import replace

from solver.parameters.ranges import Choice, as_text
from studies.definition import Definition, StoredSearch
from studies.study import SEARCH_METHOD, Study, Tuning
from studies.tuning.space import Space
from studies.tuning.width import first_width


def search_cautions(study: Study) -> list[str]:
    tuning = study.tuning
    assert tuning
    contender = study.contenders[0]
    cautions = []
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


def why_another_search(before: Definition, now: Definition) -> str | None:
    """Compares a study's definition `before` and `now`. None if the stored search goes on, or there is none."""
    old = before.search
    new = now.search
    if not old or not new:
        return None
    if old.method != SEARCH_METHOD:
        return "this release of shoptune searches by another method"
    if (old.sampler, old.parallel_trials) == (new.sampler, new.parallel_trials) and _width(old) != _width(new):
        return f"max_runs = {new.max_runs} starts with {_width(new)} runs at once, and not with {_width(old)}"
    lengthened = replace(old, max_runs=new.max_runs, ablation=new.ablation)
    if lengthened != new or _deciding(before) != _deciding(now):
        return "the study has changed"
    if any(before.references[name].value != now.references[name].value for name in now.instances):
        return "its references have changed"
    return None


def _width(search: StoredSearch) -> int:
    return first_width(Tuning(search.max_runs, {}, search.sampler, search.parallel_trials))


def _deciding(definition: Definition) -> tuple[object, ...]:
    """What decides a search's trials, besides its own settings and the references."""
    return (
        definition.seed,
        definition.instances,
        [budget.name for budget in definition.budgets],
        definition.solvers,
        definition.levels,
        definition.space,
        definition.objective,
        definition.identities,
    )
