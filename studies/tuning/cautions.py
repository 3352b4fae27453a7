"""What a user should know of a search before it starts."""

from dataclasses import replace

from solver.keys import stable_hash
from solver.parameters.ranges import Choice, as_text
from studies.study import SEARCH_METHOD, Study
from studies.tuning.budget import on_sample, sample_size
from studies.tuning.space import Space
from studies.tuning.width import first_width
from tracking.records.definition import Definition, StoredSearch


def search_cautions(study: Study) -> list[str]:
    tuning = study.tuning
    assert tuning
    contender = study.contenders[0]
    cautions = []
    choices = [name for name, p in tuning.space.items() if isinstance(p, Choice) and not p.ordered]
    conditional = [name for name, p in tuning.space.items() if p.when is not None]
    unguided = {"cmaes": choices + conditional, "qmc": conditional}.get(tuning.sampler)
    if unguided:
        cautions.append(
            f"Optuna's {tuning.sampler} sampler draws {', '.join(dict.fromkeys(unguided))} at random. "
            "The default sampler, gp, searches choices and conditional parameters too."
        )
    if allowed := Space(contender, tuning.space).stand_in:
        stand_in = ", ".join(f"{name} = {as_text(value)}" for name, value in allowed.items())
        start = "starting parameters" if contender.off_defaults(tuning.space) else "defaults"
        cautions.append(f"The {start} are forbidden. In their place runs the nearest allowed setting: {stand_in}.")
    sample = len(on_sample(study).instances)
    if sample < len(study.instances) and not tuning.max_time:
        cautions.append(
            f"{tuning.max_runs} runs are too few for all {len(study.instances)} training instances. "
            f"The search uses {sample} of them, which the seed chooses."
        )
    if tuning.max_seconds:
        cautions.append(
            f"A search with max_seconds is not repeatable: how far it gets in {tuning.max_seconds:g} s depends on the "
            "machine and its load, and so may its winner."
        )
    return cautions


def why_another_search(before: Definition, now: Definition) -> str | None:
    """Compares a study's definition `before` and `now`. None if the stored search goes on, or there is none."""
    old = before.search
    new = now.search
    if not old or not new:
        return None
    if old.method != SEARCH_METHOD:
        return "this release of shoptune searches by another method"
    if (old.sampler, old.parallel_trials) == (new.sampler, new.parallel_trials) and first_width(old) != first_width(
        new
    ):
        limit = "a search without max_runs" if new.open_ended else f"max_runs = {new.max_runs}"
        return f"{limit} starts with {first_width(new)} runs at once, and not with {first_width(old)}"
    lengthened = replace(
        old,
        max_runs=new.max_runs,
        max_seconds=new.max_seconds,
        max_time=new.max_time,
        open_ended=new.open_ended,
        ablation=new.ablation,
    )
    if lengthened.as_json() != new.as_json() or _deciding(before) != _deciding(now):
        return "the study has changed"
    if _sample(before, old) != _sample(now, new):
        return f"max_runs = {new.max_runs} gives it another sample of the training instances"
    if any(before.references[name].value != now.references[name].value for name in now.instances):
        return "its references have changed"
    return None


def search_identity(study: Study) -> str:
    """A hash of what decides the trials of the search in `study`. It stays the same when the search is lengthened."""
    tuning = study.tuning
    assert tuning
    described = study.definition.as_json()
    deciding = [described.get(key) for key in ("seed", "budgets", "solvers", "levels", "objective", "identities")]
    in_order = [list(described[key].items()) for key in ("instances", "space")]
    references = [study.references[instance.name].value for instance in study.instances]
    timing_repeats = study.repeats if study.budgets[0].time_of else None
    search = [
        tuning.sampler,
        tuning.parallel_trials,
        first_width(tuning),
        tuning.details,
    ]
    return stable_hash(deciding, in_order, references, timing_repeats, search)


def _sample(definition: Definition, search: StoredSearch) -> int | None:
    if not search.sample_instances or search.max_time:
        return None
    return sample_size(len(definition.instances), search.max_runs, len(search.starts), bool(definition.levels))


def _deciding(definition: Definition) -> tuple[object, ...]:
    """What decides a search's trials, besides its own settings and the references."""
    return (
        definition.seed,
        definition.instances,
        [budget.name for budget in definition.budgets],
        definition.solvers,
        definition.levels,
        definition.space,
        definition.criterion,
        definition.identities,
    )
