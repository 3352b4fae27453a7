"""The end of a calibration: its winner against the defaults and others, on instances that it never saw."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from solver.parameters import Params
from solver.runs import rpd
from studies.protocol import TEST
from studies.requests import Pair, Pending, Requests, pairs_of
from studies.study import Study

_TRIES = 3


class Candidate(NamedTuple):
    trial: int
    params: Params


def conclude(
    requests: Requests,
    candidates: Sequence[Candidate],
    suffix: str,
    table_best: Candidate | None = None,
    defaults: Params | None = None,
) -> dict[str, Any]:
    """The summary. The winner is the first candidate with no failed run in the test, which chooses nothing else.

    `defaults` stand in for the solver's own, where those are forbidden.
    """
    study, contender = requests.study, requests.study.contenders[0]
    pairs = pairs_of(study.test_instances, range(study.repeats))
    rivals = [contender.variant(defaults or {}, "default"), *study.baselines]
    if table_best:
        rivals.insert(1, contender.variant(table_best.params, "table"))
    tested = {rival.label: requests.submit(rival, pairs, TEST) for rival in rivals}
    notes, passed_over, best = [], [], None
    for candidate in candidates[:_TRIES]:
        winner = contender.variant(candidate.params, suffix)
        pending = requests.submit(winner, pairs, TEST, candidate.trial)
        if all(requests.runner.outcome(request).makespan is not None for request in pending.values()):
            best = {"trial": candidate.trial, "solver": winner.solver.name, "params": winner.params}
            tested = {winner.label: pending} | tested
            break
        passed_over.append(pending)
        notes.append(f"Trial {candidate.trial} failed on a test instance, so it is not recommended.")
    scores = _rpds(requests, tested, [*passed_over, requests.timed])
    if best is None:
        return {
            "best": None,
            "verdict": "No configuration ran without failing, so none is recommended.",
            "notes": notes,
        }
    if not pairs:
        verdict = "The study has no test_instances, so nothing shows whether the winner helps on other instances."
        return {"best": best, "verdict": verdict, "notes": notes}
    test = _compare(scores, len(pairs))
    return {"best": best, "test": test, "verdict": _verdict(test, suffix), "notes": notes}


def count_test_runs(study: Study) -> int:
    configurations = 2 + len(study.baselines) + bool(study.tuning and study.levels)
    return configurations * len(study.test_instances) * study.repeats


def _rpds(requests: Requests, tested: dict[str, Pending], others: list[Pending]) -> dict[str, dict[Pair, float]]:
    """Of the runs that succeeded, against the given reference or else the best run on that instance."""
    best: dict[str, float] = {}
    for pending in [*tested.values(), *others]:
        for pair, request in pending.items():
            if (makespan := requests.runner.outcome(request).makespan) is not None:
                best[pair.instance.name] = min(makespan, best.get(pair.instance.name, makespan))
    return {
        label: {
            pair: rpd(makespan, requests.study.references[pair.instance.name].value or best[pair.instance.name])
            for pair, request in pending.items()
            if (makespan := requests.runner.outcome(request).makespan) is not None
        }
        for label, pending in tested.items()
    }


def _compare(scores: dict[str, dict[Pair, float]], planned: int) -> list[dict[str, Any]]:
    """A row for each configuration, the winner first. A difference is the other's RPD minus the winner's."""
    from studies.analysis import inference

    winner = next(iter(scores.values()))
    rows: list[dict[str, Any]] = []
    for label, rpds in scores.items():
        mean, low, high = inference.mean_interval(list(rpds.values()))
        rows.append({"solver": label, "runs": len(rpds), "failed": planned - len(rpds), "mean_rpd": mean})
        rows[-1] |= {"low": low, "high": high, "difference": None, "p": None}
        if rpds and rpds is not winner:
            differences = [value - winner[pair] for pair, value in rpds.items()]
            mean, low, high = inference.mean_interval(differences)
            rows[-1] |= {"difference": mean, "difference_low": low, "difference_high": high}
            rows[-1]["p"] = inference.signed_rank(differences)
    compared = [row for row in rows if row["p"] is not None]
    for row, adjusted in zip(compared, inference.holm([row["p"] for row in compared]), strict=True):
        row["p"] = adjusted
    return rows


def _verdict(test: list[dict[str, Any]], suffix: str) -> str:
    from studies.analysis.inference import ALPHA

    winner, default = test[:2]
    method = "Tuning" if suffix == "tuned" else "The table"
    if default["p"] is None:
        return f"{method} helped: the defaults failed on every test run, and the winner on none."
    figures = (
        f"on unseen instances the mean RPD is {winner['mean_rpd']:.2f}%, against {default['mean_rpd']:.2f}% "
        f"with the defaults (paired test, p = {default['p']:.2g})"
    )
    if default["p"] >= ALPHA:
        return f"{method} did not help measurably: {figures}. Keep the defaults, or spend more runs."
    if default["difference"] > 0:
        return f"{method} helped: {figures}."
    return f"{method} did not help, it did harm: {figures}. Keep the defaults."
