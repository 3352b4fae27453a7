"""How a search's lessons enter its history and its model, and what its conclusions say of them."""

from collections.abc import Sequence

from solver.keys import SEEDS, run_seed
from studies.requests import Requests
from studies.study import Study
from studies.tuning.history import History
from studies.tuning.lessons import MOST_RUNS, what_is_taken
from studies.tuning.model.gaussian_process import Model
from studies.tuning.model.hints import Hint, can_guess, history_of
from studies.tuning.space import Space
from tracking.records.lessons import Lesson

_CLEAR = 2  # standard deviations


def hints_of(study: Study, space: Space) -> list[tuple[Lesson, Hint]]:
    """One for each lesson of `study` that was made under other conditions, unless it has too few trials."""
    lessons = [lesson for lesson in study.lessons if lesson.difference]
    histories = [history_of(lesson, space, study.criterion.score) for lesson in lessons]
    return [(lesson, Hint(history)) for lesson, history in zip(lessons, histories, strict=True) if can_guess(history)]


def observe(requests: Requests, history: History) -> None:
    """Enters the lessons that count as the search's own runs, once its first stage has frozen the references."""
    study = requests.study
    indices = {instance.digest: index for index, instance in enumerate(study.instances)}
    for lesson in study.lessons:
        for run in () if lesson.difference else lesson.runs:
            if run.instance not in indices:  # `max_time` has taken a smaller sample
                continue
            instance = study.instances[indices[run.instance]]
            rpd = None
            if run.cost is not None:
                requests.freeze_reference(instance.name, run.cost)
                if instance.name not in requests.references:
                    continue
                rpd = study.criterion.score.of_run(run.cost, requests.references[instance.name])
            repeat = (run.seed - run_seed(study.seed, instance, 0)) % SEEDS
            place = indices[run.instance], 0 if study.is_deterministic else repeat
            history.learn(lesson.configurations[run.configuration], place, rpd)


def lesson_notes(lessons: Sequence[Lesson], hinted: Sequence[Lesson], model: Model) -> list[str]:
    """A sentence for each of the `lessons`. The `hinted` ones are those that `model` has as hints."""
    agreements = dict(zip(map(id, hinted), model.agreement() if model.trials else [0] * len(hinted), strict=True))
    notes = []
    for lesson in lessons:
        if not lesson.runs:
            continue
        note = f"The search took {what_is_taken(lesson)}"
        if id(lesson) in agreements:
            note += f", {_fate(agreements[id(lesson)])}"
        elif lesson.difference:
            note += ", but they have too few configurations to give one"
        note += "."
        if lesson.left_out:
            is_sample = len(lesson.runs) + lesson.left_out > MOST_RUNS
            cause = f"since it looks at no more than {MOST_RUNS:,}" if is_sample else "which lie far outside its space"
            note += f" It left out {lesson.left_out:,} more, {cause}."
        notes.append(note)
    return notes


def _fate(agreement: float) -> str:
    if abs(agreement) < _CLEAR:
        return "to which its own runs gave no clear weight"
    return "which its own runs bore out" if agreement > 0 else "which its own runs contradicted"
