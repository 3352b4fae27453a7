"""Contrasts in plain words: which solver is better, and whether a calibration helped."""

from typing import Final, NamedTuple, cast

import numpy as np

from studies.analysis.scores import Contrast, Scores
from studies.analysis.significance import fewest_instances, p_text, settled
from tracking.records.conclusions import Advice, Conclusions, HoldoutRow, MeanDifference, SolverPair

# What a calibration advises.
WINNER: Final = "winner"
DEFAULTS: Final = "defaults"  # keep the start, whether or not it has the solver's own defaults
UNDECIDED: Final = "undecided"

HELPED: Final = "helped on unseen instances."
_MANY_SOLVERS = 5  # from which a ranking takes the place of a sentence for each rival


class Judgement(NamedTuple):
    """Of several solvers under one budget."""

    winner: str | None  # the one that is significantly better than each other one that the study ran
    pairs: list[SolverPair]
    verdict: str


def judge_benchmark(scores: Scores) -> Judgement:
    """Tests each pair of solvers on their `scores`, and words the result.

    Published numbers are set against the leader afterwards, and change nothing that is said of the others.
    """
    own, quoted = map(scores.contrasts, scores.pair_groups())
    pairs = [_describe(scores, contrast) for contrast in own + quoted]
    order = [ranked.solver for ranked in scores.standings(scores.own)]
    leader = order[0]
    mean = scores.mean_rpd(leader)
    if mean is None:
        return Judgement(None, pairs, "No run has succeeded.")
    beats_all = len(order) > 1 and sum(contrast.better == leader for contrast in own) == len(order) - 1
    name, text = scores.score.name, scores.score.text(mean)
    beside_reported = _against_each(scores, leader, quoted, "pairs with reported numbers")
    if not _seen_from(leader, own):
        alone = f"{leader} has a mean {name} of {text}. There is no other solver to compare it with."
        sentences = [] if beside_reported else [alone]
    elif not any(contrast.wins or contrast.losses for contrast in own):
        sentences = [f"All solvers have the same mean {name}, {text}, and tie on every {_unit(scores)}."]
    elif len(order) >= _MANY_SOLVERS:
        sentences = _ranking(scores, order, own, beats_all)
    else:
        sentences = _against_each(scores, leader, own, "pairs")
    sentences += _families(scores) + _failures(scores, scores.own) + beside_reported
    return Judgement(leader if beats_all else None, pairs, " ".join(sentences))


def _seen_from(solver: str, contrasts: list[Contrast]) -> list[Contrast]:
    """Those with the rivals that it has met."""
    return [each.seen_from(solver) for each in contrasts if solver in (each.first, each.second) and each.instances]


def _against_each(scores: Scores, leader: str, contrasts: list[Contrast], pairs_name: str) -> list[str]:
    """A sentence on the `leader` against each of its rivals in these `contrasts`."""
    met = _seen_from(leader, contrasts)
    sentences = [sentence for contrast in met for sentence in _compare(scores, contrast)]
    if few := [contrast for contrast in met if contrast.has_too_few]:
        sentences.append(_too_few(scores, few[0]))
    if len(contrasts) > 1 and len(few) < len(met):
        sentences.append(f"Each p has Holm's correction for {len(contrasts)} {pairs_name}.")
    return sentences


def _ranking(scores: Scores, order: list[str], contrasts: list[Contrast], beats_all: bool) -> list[str]:
    """The solvers in their `order`, and the stretches of it in which no two differ significantly."""
    places = []
    for solver, place in scores.standings(order):
        mean = scores.mean_rpd(solver)
        places.append(f"{place}. {solver} ({'no result' if mean is None else scores.score.text(mean)})")
    ranking = f"The ranking, with mean {scores.score.name}: {'; '.join(places)}."
    if all(contrast.has_too_few for contrast in contrasts):
        return [ranking, _too_few(scores, max(contrasts, key=lambda contrast: contrast.instances))]
    headline = f"{order[0]} leads, but is not significantly better than every other solver."
    if beats_all:
        headline = f"{order[0]} is significantly better than every other solver."
    groups = [f"{first + 1} to {last + 1}" for first, last in _level_stretches(order, contrasts)]
    level = "Each differs significantly from the next."
    if groups:
        level = f"Places {', and places '.join(groups)} cannot be told apart."
    return [headline, ranking, level, f"The tests have Holm's correction for {len(contrasts)} pairs."]


def _level_stretches(order: list[str], contrasts: list[Contrast]) -> list[tuple[int, int]]:
    """The first and last index of each longest stretch of the `order` without a significant pair. They may overlap."""
    differing = [sorted(map(order.index, (each.first, each.second))) for each in contrasts if each.better]
    stretches: list[tuple[int, int]] = []
    for first in range(len(order)):
        last = min((lower for upper, lower in differing if upper >= first), default=len(order)) - 1
        if last > first and (not stretches or last > stretches[-1][1]):
            stretches.append((first, last))
    return stretches


def judge_calibration(scores: Scores, method: str, from_defaults: bool = True, start_won: bool = False) -> Conclusions:
    """The solvers are the winner, the start and any others. A row's difference is its RPD minus the winner's.

    `from_defaults` says whether the start has the solver's own defaults, and `start_won` whether it is the winner.
    """
    winner, start, *others = scores.solvers
    # Whether it helped is one question, asked beforehand: no other rival may correct its p.
    [main] = scores.contrasts([(winner, start)])
    contrasts = {c.second: c for c in [main, *scores.contrasts([(winner, other) for other in others])]}
    rows = [_holdout_row(scores, label, contrasts.get(label)) for label in scores.solvers]
    start_name = "the defaults" if from_defaults else "the starting parameters"
    if start_won:
        headline, advice, closing = _no_gain(method, start_name)
        evidence = [f"It found nothing better than {start_name}, so they are its winner."]
    else:
        headline, advice, closing = _advise(main, method, start_name, rows[1]["failed"] > 0, scores.score.is_plain)
        evidence = [*_compare(scores, main), *([_too_few(scores, main)] if main.has_too_few else [])]
        evidence += [*_families(scores), *_failures(scores, [start])]
    return {"test": rows, "verdict": " ".join([headline, *evidence, closing]), "advice": advice}


def _holdout_row(scores: Scores, label: str, against_winner: Contrast | None) -> HoldoutRow:
    failed, runs = scores.failures(label)
    mean, low, high = scores.interval(label)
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
    mean, low, high = scores.interval(first, minus=second)
    return {"difference": mean, "difference_low": low, "difference_high": high}


def _advise(main: Contrast, method: str, start_name: str, start_failed: bool, by_mean: bool) -> tuple[str, Advice, str]:
    """The first sentence, the advice, and the last sentence. A winner has no failed run."""
    if main.better == main.first:
        return f"{method} {HELPED}", WINNER, "Use the winner."
    if main.better:
        closing = f"Keep {start_name}, if you can bear their failures." if start_failed else f"Keep {start_name}."
        return f"{method} did not help, it did harm.", DEFAULTS, closing
    if start_failed:
        return f"{method} found a setting that ran where {start_name} failed.", WINNER, "Use the winner."
    # A mean can be far lower for the sake of a few instances, which are no proof, and no reason to keep the start.
    if main.has_too_few or (by_mean and main.lead > 0):
        headline = f"The test shows no significant difference, so it is open whether {method.lower()} helped."
        return headline, UNDECIDED, "Add test instances to decide."
    return _no_gain(method, start_name)


def _no_gain(method: str, start_name: str) -> tuple[str, Advice, str]:
    return f"{method} did not help measurably.", DEFAULTS, f"Keep {start_name}, or spend more runs."


def _compare(scores: Scores, contrast: Contrast) -> list[str]:
    first, second = contrast.first, contrast.second
    record = f"ahead on {contrast.wins} and behind on {contrast.losses} of {_counted(scores, contrast.instances)}"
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
        sentences.append(
            f"Ranks and means disagree: ranked by size, the gaps favour {by_rank}, but {by_mean} has the lower mean."
        )
    if contrast.has_too_many_ties:
        needed = _counted(scores, fewest_instances())
        sentences.append(f"Ties are no evidence, and significance needs {needed} without one.")
    return sentences


def _too_few(scores: Scores, contrast: Contrast) -> str:
    these = "this instance" if contrast.instances == 1 and not scores.has_variants else "these instances"
    subject = "The comparison with reported numbers" if contrast.second in scores.reported else "That"
    return (
        f"{subject} describes the runs on {these} and goes no further: "
        f"a claim about others needs at least {_counted(scores, contrast.instances_needed)}."
    )


def _failures(scores: Scores, solvers: list[str]) -> list[str]:
    counts = {solver: scores.failures(solver) for solver in solvers}
    said = [f"{solver} failed {failed} of {runs} runs" for solver, (failed, runs) in counts.items() if failed]
    return [f"{'; '.join(said)}. A failure ranks below every result, {scores.score.failure_rule}."] if said else []


def _families(scores: Scores) -> list[str]:
    if not scores.has_variants:
        return []
    families = _counted(scores, len(set(scores.family)))
    return [f"Variants of one shop count once, so the {len(scores.instances)} instances are {families}."]


def _unit(scores: Scores) -> str:
    """What the tests count."""
    return "family" if scores.has_variants else "instance"


def _counted(scores: Scores, count: int) -> str:
    plural = "families" if scores.has_variants else "instances"
    return f"{count} {_unit(scores) if count == 1 else plural}"
