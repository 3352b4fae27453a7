"""Whether a search that is run again goes on, and what it takes over from the workspace.

A search resumes by making its decisions again. So after a change of its width it first repeats its earlier legs, each
with the width that it had, and it keeps learning from the runs that it was given at its start.
"""

from dataclasses import replace

from solver.keys import stable_hash
from studies.protocol import FINAL, SEARCH, TABLE, Past
from studies.study import SEARCH_METHOD, Study, Tuning
from studies.tuning.budget import finals_runs, on_sample
from studies.tuning.lessons import take_lessons
from studies.tuning.width import first_width, width
from tracking.records.definition import Definition, Leg, StoredSearch


def building_on(study: Study, past: Past) -> Study:
    """`study` with the legs and lessons of its stored search, if that goes on; and else with new lessons."""
    tuning = study.tuning
    assert tuning
    before = past.definition(study.name) if study.name in past.names else None
    if before and before.search and not why_another_search(before, study.definition):
        made = past.count_runs(study.name, [TABLE, SEARCH, FINAL])
        tuning = replace(tuning, legs=_legs(study, tuning, before.search, made))
        lessons = past.lessons(study.name)
    else:
        lessons = take_lessons(study, past)
    if lessons:
        trained_on = {digest for lesson in lessons for digest in lesson.trained_on}
        seen = [instance.name for instance in study.test_instances if instance.digest in trained_on]
        tuning = replace(tuning, learned=stable_hash([lesson.as_json() for lesson in lessons]), seen=seen)
    return replace(study, tuning=tuning, lessons=lessons)


def _legs(study: Study, tuning: Tuning, stored: StoredSearch, made: int) -> tuple[Leg, ...]:
    """The `stored` search's own legs; and what it has `made` since, if `tuning` would not make those runs again."""
    old = replace(tuning, max_runs=stored.max_runs, parallel_trials=stored.parallel_trials, legs=stored.legs)
    old = replace(old, open_ended=stored.open_ended)
    if not made or _course(study, old) == _course(study, replace(tuning, legs=stored.legs)):
        return stored.legs
    budget = old.most_runs - finals_runs(on_sample(replace(study, tuning=old)))
    until = min(budget, made + width(old, made))  # an interrupted search has lost the runs that were under way
    if stored.legs and until <= stored.legs[-1].until:
        return stored.legs
    has_finals = made > budget and not (stored.max_seconds or stored.max_time)
    return *stored.legs, Leg(old.max_runs, old.parallel_trials, until, has_finals)


def _course(study: Study, tuning: Tuning) -> tuple[int | None, ...]:
    """Searches that agree in this make the same trials, as far as both go."""
    sample = None if tuning.max_time else len(on_sample(replace(study, tuning=tuning)).instances)
    return tuning.parallel_trials, first_width(tuning), sample


def why_another_search(before: Definition, now: Definition) -> str | None:
    """Compares a study's definition `before` and `now`. None if the stored search goes on, or there is none."""
    old = before.search
    new = now.search
    if not old or not new:
        return None
    if old.method != SEARCH_METHOD:
        return "this release of shoptune searches by another method"
    if old.learn_from != new.learn_from:
        return "its learn_from has changed"
    if (old.sampler, old.sampler_options) != (new.sampler, new.sampler_options):
        return "its sampler has changed"
    earlier = _deciding(before)
    if changed := [name for name, value in _deciding(now).items() if value != earlier[name]]:
        return f"the study has changed its {', '.join(changed)}"
    if old.details != new.details:
        return "the study has changed its [tune] table"
    if any(before.references[name].value != now.references[name].value for name in now.instances):
        return "its references have changed"
    return None


def search_identity(study: Study) -> str:
    """A hash of what decides the trials of the search in `study`. It stays the same when the search is lengthened."""
    assert study.tuning
    tuning = study.tuning.at_start
    described = study.definition.as_json()
    deciding = [described.get(key) for key in ("seed", "budgets", "solvers", "levels", "objective", "identities")]
    in_order = [list(described[key].items()) for key in ("instances", "space")]
    references = [study.references[instance.name].value for instance in study.instances]
    timing_repeats = study.repeats if study.budgets[0].time_of else None
    search = [tuning.sampler, tuning.parallel_trials, first_width(tuning), tuning.details]
    if tuning.learned:
        search.append(tuning.learned)
    return stable_hash(deciding, in_order, references, timing_repeats, search)


def _deciding(definition: Definition) -> dict[str, object]:
    """What decides a search's trials, besides its own settings and the references; by a name for readers."""
    return {
        "seed": definition.seed,
        "instances": definition.instances,
        "budget": [budget.name for budget in definition.budgets],
        "solver": definition.solvers,
        "levels": definition.levels,
        "space": definition.space,
        "objective": definition.criterion,
        "boxes": {name: box for name in definition.instances if (box := definition.box_of(name))},
        "instances' data": definition.identities,
    }
