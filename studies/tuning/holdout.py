"""The end of a calibration: its winner against its start and others, on instances that it never saw."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from solver.parameters.ranges import Params, Switch, describe_values
from studies.analysis.scores import SCORE_COLUMNS, Scores
from studies.protocol import TEST
from studies.requests import Pair, Pending, Requests, pairs_of
from studies.study import Contender, Study
from tracking.records.conclusions import Conclusions, Winner, with_small_print
from tracking.records.overview import first_names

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
    find_flukes: Callable[[Mapping[str, Pending]], list[tuple[str, Pair]]] = lambda _: [],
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
        find_flukes: Gives those of the test's runs that look like wrong answers, each with its label.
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
        if not _failures(requests, pending):
            best = {"trial": candidate.trial, "solver": winner.solver.name, "params": winner.params}
            means = {} if candidate.training_rpd is None else {"training": candidate.training_rpd}
            tested = {winner.label: pending} | tested
            break
        passed_over.append(pending)
        failed = f"{_failures(requests, pending)} of {len(pending)} runs"
        notes.append(f"Trial {candidate.trial} failed on a test instance, in {failed}, so it is not recommended.")
    for pending in [*tested.values(), *passed_over]:
        requests.wait(pending)

    start = _start(study, defaults)
    if best is None:
        verdict = "No configuration ran without failing, so none is recommended."
        if passed_over:
            verdict = "Each of the best configurations failed on a test instance, so none is recommended."
            notes += _without_winner(candidates[0], start.label, _failures(requests, tested[start.label]))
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
    others = [*passed_over, requests.timed]
    scores = _scores(requests, tested, others)
    moved = start.off_defaults(varied)
    means["test"] = scores.mean_rpd(scores.solvers[0]) or 0.0
    judge = partial(judge_calibration, method=method, from_defaults=not moved, start_won=best["params"] == start.params)
    conclusions |= judge(scores)
    if flukes := find_flukes(tested):
        rest = {
            label: {pair: request for pair, request in pending.items() if (label, pair) not in flukes}
            for label, pending in tested.items()
        }
        conclusions |= _in_doubt(conclusions, judge(_scores(requests, rest, others)), flukes)
    if not moved:
        return conclusions
    values = describe_values(moved)
    note = f"{start.label} has the study's starting parameters, not the solver's own defaults: {values}."
    if study.start_label:  # otherwise its label says "default", which would mislead
        return with_small_print(conclusions, [note])
    return conclusions | {"notes": [*conclusions["notes"], note]}


def count_test_runs(study: Study) -> int:
    configurations = 2 + len(study.baselines) + bool(study.tuning and study.levels)
    return configurations * len(study.test_instances) * study.repeats


def _failures(requests: Requests, pending: Pending) -> int:
    return sum(requests.cost(request) is None for request in pending.values())


def _without_winner(favourite: Candidate, start_label: str, start_failures: int) -> list[str]:
    """Notes for a test in which every candidate has failed."""
    values = describe_values(favourite.params)
    notes = [f"But for its failures, trial {favourite.trial} would have won, with {values}."]
    if start_failures:
        notes.append(
            f"{start_label} failed in {start_failures} of those runs too, so the cause may not lie in the parameters. "
            "Mend the solver, or let it return a bad value where it cannot go on."
        )
    return notes


def _in_doubt(believed: Conclusions, without: Conclusions, flukes: list[tuple[str, Pair]]) -> Conclusions:
    """What changes in the conclusions of a test that has `believed` its `flukes`, given those `without` them."""
    from studies.analysis.verdicts import UNDECIDED

    names = first_names([f"{label} on {pair.instance.name}" for label, pair in flukes])
    said = f"Some test runs did absurdly well beside their repeats: {names}."
    if without["advice"] == believed["advice"]:
        return {"notes": [*believed["notes"], f"{said} The means count them, but the advice is the same without them."]}
    verdict = f"The test is open until you have checked the solver. {said} The tables count them. Without them:"
    return {"verdict": f"{verdict} {without['verdict']}", "advice": UNDECIDED}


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
