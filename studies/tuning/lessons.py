"""Which runs a search takes from the studies in its `learn_from`, and whether as observations or as hints."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from instances.errors import InputError, unknown
from solver.parameters.conditions import complete
from solver.parameters.ranges import Choice, Parameter, Params, Value
from solver.runs import RunRequest
from studies.protocol import TEST, TIMING, Past
from studies.study import Study
from studies.tuning.budget import on_sample
from tracking.records.definition import Definition
from tracking.records.lessons import EarlierRun, LearnedRun, Lesson

MOST_RUNS = 20_000  # of one lesson
_MOST_HINTS = 3  # from one study, which may have many earlier states
_MARGIN = 0.5  # of a range. Further out, a run says more about another region than about this one.


def take_lessons(study: Study, past: Past) -> tuple[Lesson, ...]:
    """For the search that `study` is about to start. Tests are left out: they must stay unseen."""
    assert study.tuning
    lessons: list[Lesson] = []
    taken: set[str] = set()  # keys, since studies may share runs
    for name in study.tuning.learn_from:
        if name not in past.names:
            _check_is_to_come(study, name, past)
            continue
        source = past.definition(name)
        alike = (source.criterion.problem, source.objective) == (study.criterion.problem, study.criterion.objective)
        ours = replace(study.criterion, boxes={**source.criterion.boxes, **study.criterion.boxes})
        runs = _of_solver(study, past.runs(name, ours if alike else source.criterion, [TEST, TIMING]))
        inherited = {digest for lesson in past.lessons(name) for digest in lesson.trained_on}
        trained_on = sorted(inherited | {run.instance for run in runs})
        groups = _groups(study, source, [run for run in runs if run.key not in taken], alike)
        taken.update(run.key for run in runs)
        own = [_lesson(study, name, difference, group, trained_on) for difference, group in groups]
        hints = sorted((lesson for lesson in own if lesson.difference), key=lambda lesson: -len(lesson.runs))
        lessons += [lesson for lesson in own if not lesson.difference] + hints[:_MOST_HINTS]
    return tuple(lessons)


def what_is_taken(lesson: Lesson) -> str:
    """The `lesson` and its use, as the object of "takes"."""
    runs = f"{len(lesson.runs):,} runs of {lesson.study}"
    return f"{runs} with {lesson.difference} as a hint" if lesson.difference else f"{runs} as its own observations"


def idle_source_notes(study: Study) -> list[str]:
    """A sentence on the studies in `learn_from` that have given no run, if there are any."""
    assert study.tuning
    taught = {lesson.study for lesson in study.lessons if lesson.runs}
    idle = [name for name in study.tuning.learn_from if name not in taught]
    if not idle:
        return []
    return [
        f"The search learns nothing from {', '.join(idle)}. It takes only runs that have one of its parameters, "
        "lie in or near its ranges, and have not come from another study already."
    ]


def _check_is_to_come(study: Study, name: str, past: Past) -> None:
    """A study may name itself before it has run, and a dry run meets stages whose turn has not come."""
    assert study.tuning
    earlier_stages = study.stage.earlier if study.stage else ()
    if name == study.name or name in earlier_stages:
        return
    cause = unknown("study", name, [*past.names, *earlier_stages])
    advice = "it must have run in this workspace, or be restored into it"
    if study.name in past.names and any(lesson.study == name for lesson in past.lessons(study.name)):
        cause = f"the edited study starts another search, and {name}, from which the last one learned, is not here"
        advice = f'restore it, or put "{study.name}" in its place to learn from the last search'
    raise InputError(f"{study.tuning.learn_from_place}{cause} ({advice})")


def _of_solver(study: Study, runs: list[EarlierRun]) -> list[EarlierRun]:
    """Those of the study's solver; or else of any that shares a tuned parameter, as a renamed one does."""
    assert study.tuning
    named = [run for run in runs if run.solver == study.contenders[0].solver.name]
    return named or [run for run in runs if run.params.keys() & study.tuning.space.keys()]


def _groups(
    study: Study, source: Definition, runs: list[EarlierRun], has_same_objective: bool
) -> list[tuple[str | None, list[EarlierRun]]]:
    """The `runs` that can be compared with each other, with how they differ from those of `study`."""
    assert study.tuning
    contender = study.contenders[0]
    solver = contender.solver
    budget = study.budgets[0]
    instances = {instance.digest: instance for instance in on_sample(study).instances}
    fixed = complete(solver.parameters, {}) | contender.params
    fixed = {name: value for name, value in fixed.items() if name not in study.tuning.space}
    is_measured = any(given.time_of for given in source.budgets)  # then each instance has a budget of its own

    def difference(run: EarlierRun) -> str | None:
        if (run.solver, run.version) != (solver.name, solver.version):
            return "another version of the solver" if run.solver == solver.name else f"the solver {run.solver}"
        if budget.time_of or json.loads(run.budget) != budget.limit.as_dict():
            return "another budget"
        if run.instance not in instances:
            return "other instances"
        if any(run.params.get(name, value) != value for name, value in fixed.items()):
            return "other values of fixed parameters"
        request = RunRequest(instances[run.instance], solver, run.params, budget.limit, run.seed, contender.objective)
        return None if has_same_objective and request.key == run.key else "another objective or other data"

    groups = defaultdict(list)
    for run in runs:
        groups[difference(run), run.solver, run.version, None if is_measured else run.budget].append(run)
    return [(conditions[0], group) for conditions, group in groups.items()]


def _lesson(
    study: Study, name: str, difference: str | None, runs: Sequence[EarlierRun], trained_on: list[str]
) -> Lesson:
    """Of too many `runs`, an even sample."""
    assert study.tuning
    space = study.tuning.space
    given = study.contenders[0].params
    # A parameter that the solver has gained since counts as having had its starting value.
    added = {key: given[key] for key in space.keys() & given.keys() if not any(key in run.params for run in runs)}
    indices: dict[tuple[tuple[str, Value], ...], int] = {}
    learned = []
    for at in np.linspace(0, len(runs) - 1, min(len(runs), MOST_RUNS)).round().astype(int):
        run = runs[at]
        params: Params = (added if difference else {}) | run.params
        values = tuple((key, params[key]) for key in space if key in params)
        if all(_is_near(space[key], value) for key, value in values):
            learned.append(LearnedRun(indices.setdefault(values, len(indices)), run.instance, run.seed, run.cost))
    return Lesson(name, difference, list(map(dict, indices)), learned, len(runs) - len(learned), trained_on)


def _is_near(parameter: Parameter, value: Value) -> bool:
    if isinstance(parameter, Choice):
        return value in parameter.choices
    if isinstance(value, str) or (parameter.log and value <= 0):
        return False
    return -_MARGIN <= parameter.to_unit(value) <= 1 + _MARGIN
