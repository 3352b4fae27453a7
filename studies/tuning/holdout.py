"""The end of a calibration: its winner against its start and others, on instances that it never saw."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from solver.parameters.ranges import Params, Switch, as_text
from studies.analysis.scores import SCORE_COLUMNS, Scores
from studies.protocol import TEST
from studies.requests import Pending, Requests, pairs_of
from studies.study import Contender, Study
from tracking.records.conclusions import Conclusions, Winner, with_small_print

_TRIES = 3


class Candidate(NamedTuple):
    """A configuration that a calibration could recommend."""

    trial: int
    params: Params
    training_rpd: float | None


def submit_rivals(
    requests: Requests, table_best: Candidate | None = None, defaults: Params | None = None
) -> dict[str, Pending]:
    """Starts the test runs of all but the winner, and returns them by label. `try_on_unseen` explains the arguments."""
    study = requests.study
    contender = study.contenders[0]
    pairs = pairs_of(study.test_instances, range(study.repeats))
    rivals = [_start(study, defaults), *study.baselines]
    if table_best:
        rivals.insert(1, contender.variant(table_best.params, "table"))
    return {rival.label: requests.submit(rival, pairs, TEST) for rival in rivals}


def try_on_unseen(
    requests: Requests,
    candidates: Sequence[Candidate],
    suffix: str,
    method: str,
    table_best: Candidate | None = None,
    defaults: Params | None = None,
    rivals: dict[str, Pending] | None = None,
) -> Conclusions:
    """Runs the test and judges it. The winner is the first candidate with no failed run: the test chooses nothing else.

    Args:
        requests: Of the study.
        candidates: The configurations that the calibration recommends, the best first.
        suffix: What follows the solver's label in the winner's.
        method: The subject of the verdict, such as "Tuning".
        table_best: The orthogonal table's choice, if it is a further rival.
        defaults: What stands in for the solver's own defaults, where those are forbidden.
        rivals: What `submit_rivals` returned, if the study has called it already.
    """
    from studies.analysis.verdicts import UNDECIDED, judge_calibration

    study = requests.study
    contender = study.contenders[0]
    pairs = pairs_of(study.test_instances, range(study.repeats))
    tested = rivals or submit_rivals(requests, table_best, defaults)

    notes = []
    passed_over = []
    best: Winner | None = None
    means = {}
    for candidate in candidates[:_TRIES]:
        winner = contender.variant(candidate.params, suffix)
        pending = requests.submit(winner, pairs, TEST, candidate.trial)
        if all(requests.cost(request) is not None for request in pending.values()):
            best = {"trial": candidate.trial, "solver": winner.solver.name, "params": winner.params}
            means = {} if candidate.training_rpd is None else {"training": candidate.training_rpd}
            tested = {winner.label: pending} | tested
            break
        passed_over.append(pending)
        notes.append(f"Trial {candidate.trial} failed on a test instance, so it is not recommended.")
    for pending in [*tested.values(), *passed_over]:
        requests.wait(pending)

    if best is None:
        verdict = "No configuration ran without failing, so none is recommended."
        if passed_over:
            verdict = "Each of the best configurations failed on a test instance, so none is recommended."
        return {"best": None, "verdict": verdict, "advice": None, "notes": notes}
    varied = study.tuning.space if study.tuning else study.levels
    conclusions = Conclusions(best=best, winner_rpd=means, notes=notes)
    switches = [name for name, parameter in contender.solver.parameters.items() if isinstance(parameter, Switch)]
    if left_on := [name for name in switches if name not in varied and best["params"].get(name)]:
        conclusions["left_on"] = left_on
    if not pairs:
        verdict = "The study has no test_instances, so nothing shows whether the winner helps on other instances."
        if study.is_side_stage:
            verdict = "The winner is not tested here; that is left to the later stages."
        return conclusions | {"verdict": verdict, "advice": UNDECIDED}
    scores = _scores(requests, tested, [*passed_over, requests.timed])
    start = _start(study, defaults)
    moved = start.off_defaults(varied)
    means["test"] = scores.mean_rpd(scores.solvers[0]) or 0.0
    conclusions |= judge_calibration(scores, method, from_defaults=not moved, start_won=best["params"] == start.params)
    if not moved:
        return conclusions
    values = ", ".join(f"{name} = {as_text(value)}" for name, value in moved.items())
    note = f"{start.label} has the study's starting parameters, not the solver's own defaults: {values}."
    if study.start_label:  # otherwise its label says "default", which would mislead
        return with_small_print(conclusions, [note])
    return conclusions | {"notes": [*notes, note]}


def count_test_runs(study: Study) -> int:
    configurations = 2 + len(study.baselines) + bool(study.tuning and study.levels)
    return configurations * len(study.test_instances) * study.repeats


def _start(study: Study, stand_in: Params | None) -> Contender:
    """What the winner must beat: the solver as the study gives it, or the `stand_in` where that is forbidden."""
    start = study.contenders[0].variant(stand_in or {}, "default")
    return replace(start, label=study.start_label or start.label)


def _scores(requests: Requests, tested: dict[str, Pending], others: list[Pending]) -> Scores:
    """RPD is against the given reference, or else the best run on that instance."""
    import pandas as pd

    references = requests.best_runs([*tested.values(), *others])
    references |= {name: known.value for name, known in requests.study.references.items() if known.value is not None}
    rows = [
        (pair.instance.name, label, requests.cost(request), references[pair.instance.name])
        for label, pending in tested.items()
        for pair, request in pending.items()
    ]
    scores = Scores.of(pd.DataFrame(rows, columns=SCORE_COLUMNS), list(tested), requests.study.criterion.score)
    return replace(scores, families=requests.study.definition.families)
