"""The boxes in which a study measures its fronts.

An instance without a given box gets one from the first run of each solver. It is then frozen: it stays through edits
of the study, so that no hypervolume moves. A run's key does not cover the box, so those first runs are not made twice.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace

from instances.interface import AnyInstance
from solver.fronts import Box, Points, box_around
from studies.protocol import TIMING, Past, Runner
from studies.requests import Requests, pairs_of
from studies.study import Study
from studies.tuning.space import Space


def with_frozen_boxes(study: Study, past: Past) -> Study:
    """`study` with the boxes that it had when it last ran, where its file gives none."""
    if not study.criterion.objective.front or study.name not in past.names:
        return study
    before = past.definition(study.name)
    return _with_boxes(study, before.criterion.boxes) if before.objective == study.criterion.objective else study


def lacking_boxes(study: Study) -> list[AnyInstance]:
    """The instances of `study` that need a box and have none."""
    criterion = study.criterion
    return [each for each in study.all_instances if criterion.objective.front and each.digest not in criterion.boxes]


def with_new_boxes(study: Study, runner: Runner, points_of: Callable[[str], Points]) -> Study:
    """`study` with a box for each instance on which a first run finds a front. `points_of` takes a run's key."""
    instances = lacking_boxes(study)
    contenders = list(study.contenders)
    if study.tuning:  # whose defaults may be forbidden
        contenders = [each.variant(Space(each, study.tuning.space).defaults or {}) for each in contenders]
    tested = [instance for instance in instances if instance in study.test_instances]
    submitted = []
    for budget in study.budgets:
        requests = Requests(study, runner, budget)
        submitted += [requests.submit(each, pairs_of(instances, [0]), TIMING) for each in contenders]
        submitted += [requests.submit(each, pairs_of(tested, [0]), TIMING) for each in study.baselines]
    runner.drain()

    fronts = defaultdict(list)
    for pending in submitted:
        for request in pending.values():
            if points := points_of(request.key):
                fronts[request.instance.digest].append(points)
    for instance in instances:
        if instance.digest in fronts:
            fronts[instance.digest] += [
                each.fronts[instance.name] for each in study.reported if instance.name in each.fronts
            ]
    return _with_boxes(study, {digest: box_around(own, study.criterion.objective) for digest, own in fronts.items()})


def _with_boxes(study: Study, further: Mapping[str, Box]) -> Study:
    """Those that it has already stay."""
    known = {**further, **study.criterion.boxes}
    boxes = {each.digest: known[each.digest] for each in study.all_instances if each.digest in known}
    boxes = {digest: {name: list(ends) for name, ends in box.items()} for digest, box in boxes.items()}  # as in JSON
    by_name = {instance.name: boxes.get(instance.digest) for instance in study.all_instances}
    reported = tuple(entry.in_boxes(by_name.get) for entry in study.reported)
    return replace(study, criterion=replace(study.criterion, boxes=boxes), reported=reported)
