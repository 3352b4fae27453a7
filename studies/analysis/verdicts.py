"""Contrasts in plain words: which solver is better, and whether a calibration helped."""

from collections.abc import Collection
from typing import Final, NamedTuple, cast

import numpy as np

from studies.analysis.scores import Contrast, Scores
from studies.analysis.significance import fewest_instances, mean_interval, p_text, settled
from tracking.records.conclusions import Advice, Conclusions, HoldoutRow, MeanDifference, SolverPair

# What a calibration advises.
WINNER: Final = "winner"
DEFAULTS: Final = "defaults"  # keep the start, whether or not it has the solver's own defaults
UNDECIDED: Final = "undecided"


class Judgement(NamedTuple):
    """Of several solvers under one budget."""

    winner: str | None  # the one that is significantly better than each other one
    pairs: list[SolverPair]
    verdict: str


def judge_benchmark(scores: Scores, reported: Collection[str] = ()) -> Judgement:
    """Tests each pair of solvers on their `scores`, and words the result for the leader.

    Those that are only `reported` do not change the order of the others, which is that of the standings.
    """
    name, text = scores.score.name, scores.score.text
    contrasts = scores.contrasts()
    pairs = [_describe(scores, contrast) for contrast in contrasts]
    leader = scores.standings([solver for solver in scores.solvers if solver not in reported])[0].solver
    if ahead := [rival for rival in reported if scores.lead(rival, leader) > 0]:
        leader = scores.standings(ahead)[0].solver
    mean = scores.mean_rpd(leader)
    if mean is None:
        return Judgement(None, pairs, "No run has succeeded.")
    own = [c.seen_from(leader) for c in contrasts if leader in (c.first, c.second) and c.instances]
    if not own:
        sentences = [f"{leader} has a mean {name} of {text(mean)}. There is no other solver to compare it with."]
    elif not any(contrast.wins or contrast.losses for contrast in contrasts):
        sentences = [f"All solvers have the same mean {name}, {text(mean)}, and tie on every instance."]
    else:
        sentences = [sentence for contrast in own for sentence in _compare(scores, contrast)]
        if few := [contrast for contrast in own if contrast.has_too_few]:
            sentences.append(_too_few(few[0]))
        if len(contrasts) > 1 and len(few) < len(own):
            sentences.append(f"Each p has Holm's correction for {len(contrasts)} pairs.")
    sentences += _failures(scores, scores.solvers)
    beats_all = bool(own) and sum(contrast.better == leader for contrast in own) == len(scores.solvers) - 1
    return Judgement(leader if beats_all else None, pairs, " ".join(sentences))


def judge_calibration(scores: Scores, method: str, from_defaults: bool = True) -> Conclusions:
    """The solvers are the winner, the start and any others. A row's difference is its RPD minus the winner's.

    `from_defaults` says whether the start has the solver's own defaults.
    """
    winner, start, *others = scores.solvers
    # Whether it helped is one question, asked beforehand: no other rival may correct its p.
    [main] = scores.contrasts([(winner, start)])
    contrasts = {c.second: c for c in [main, *scores.contrasts([(winner, other) for other in others])]}
    rows = [_holdout_row(scores, label, contrasts.get(label)) for label in scores.solvers]
    start_name = "the defaults" if from_defaults else "the starting parameters"
    headline, advice, closing = _advise(main, method, start_name, rows[1]["failed"] > 0, scores.score.is_plain)
    sentences = [headline, *_compare(scores, main), *([_too_few(main)] if main.has_too_few else [])]
    sentences += [*_failures(scores, [start]), closing]
    return {"test": rows, "verdict": " ".join(sentences), "advice": advice}


def _holdout_row(scores: Scores, label: str, against_winner: Contrast | None) -> HoldoutRow:
    failed, runs = scores.failures(label)
    mean, low, high = mean_interval(scores.rpds(label))
    row = HoldoutRow(
        solver=label, runs=runs - failed, failed=failed, difference=None, p=None, mean_rpd=mean, low=low, high=high
    )
    if against_winner:
        own = against_winner.seen_from(label)
        row.update(_difference(scores, label, own.second))
        row.update({"p": own.p, "better": own.better, "wins": own.wins, "ties": own.ties, "losses": own.losses})
    return row


def _describe(scores: Scores, contrast: Contrast) -> SolverPair:
    difference = _difference(scores, contrast.first, contrast.second)
    return cast("SolverPair", {**contrast._asdict(), "better": contrast.better, **difference})


def _difference(scores: Scores, first: str, second: str) -> MeanDifference:
    mean, low, high = mean_interval(scores.rpd_differences(first, second))
    return {"difference": mean, "difference_low": low, "difference_high": high}


def _advise(main: Contrast, method: str, start_name: str, start_failed: bool, by_mean: bool) -> tuple[str, Advice, str]:
    """The first sentence, the advice, and the last sentence. A winner has no failed run."""
    if main.better == main.first:
        return f"{method} helped on unseen instances.", WINNER, "Use the winner."
    if main.better:
        closing = f"Keep {start_name}, if you can bear their failures." if start_failed else f"Keep {start_name}."
        return f"{method} did not help, it did harm.", DEFAULTS, closing
    if start_failed:
        return f"{method} found a setting that ran where {start_name} failed.", WINNER, "Use the winner."
    # A mean can be far lower for the sake of a few instances, which are no proof, and no reason to keep the start.
    if main.has_too_few or (by_mean and main.lead > 0):
        headline = f"The test shows no significant difference, so it is open whether {method.lower()} helped."
        return headline, UNDECIDED, "Add test instances to decide."
    return f"{method} did not help measurably.", DEFAULTS, f"Keep {start_name}, or spend more runs."


def _compare(scores: Scores, contrast: Contrast) -> list[str]:
    first, second = contrast.first, contrast.second
    record = f"ahead on {contrast.wins} and behind on {contrast.losses} of {_instances(contrast.instances)}"
    relation = {None: "not significantly different from", first: "significantly better than"}
    claim = f"{first} is {relation.get(contrast.better, 'significantly worse than')} {second}: "
    claim += f"{record} (p = {p_text(contrast.p)})"
    if contrast.has_too_few:
        claim = f"Against {second}, {first} is {record}"
    one = scores.mean_rpd(first, beside=second)
    other = scores.mean_rpd(second, beside=first)
    if one is None or other is None:
        return [f"{claim}."]
    score = scores.score
    sentences = [f"{claim}, with a mean {score.name} of {score.text(one)} against {score.text(other)}."]
    if not score.is_plain and contrast.lead * np.sign(settled([one - other])[0]) > 0:
        by_rank, by_mean = (first, second) if contrast.lead > 0 else (second, first)
        sentences.append(f"Ranks and means disagree: the ranks favour {by_rank}, but {by_mean} has the lower mean.")
    if contrast.has_too_many_ties:
        sentences.append(f"Ties are no evidence, and significance needs {fewest_instances()} instances without one.")
    return sentences


def _too_few(contrast: Contrast) -> str:
    these = "this instance" if contrast.instances == 1 else "these instances"
    return (
        f"That describes the runs on {these} and goes no further: "
        f"a claim about others needs at least {contrast.instances_needed} instances."
    )


def _failures(scores: Scores, solvers: list[str]) -> list[str]:
    counts = {solver: scores.failures(solver) for solver in solvers}
    said = [f"{solver} failed {failed} of {runs} runs" for solver, (failed, runs) in counts.items() if failed]
    return [f"{'; '.join(said)}. A failure ranks below every result, {scores.score.failure_rule}."] if said else []


def _instances(count: int) -> str:
    return f"{count} instance{'' if count == 1 else 's'}"
