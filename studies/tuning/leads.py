"""Which of two finalists is the better one, and why.

Both are judged on the fresh runs that they share. What the model expected of them counts as some more such runs,
unless one of them defends its place as the search's start.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cmp_to_key
from statistics import fmean, median, stdev
from typing import NamedTuple

from solver.criterion import Criterion, Score
from studies.tuning.history import InstanceSeed, Trial

FRESH = 1_000_000  # the first repeat of the finals, beyond any of the search
_MODEL_RUNS = 20
_CLEAR_LEAD = 2  # standard errors, by which the runs alone overrule the model
_DEFENDER_MARGIN = 0.5  # standard errors, by which a finalist must beat the start
_WIDEST_GAP = 5  # times the median one, where gaps are capped


@dataclass(frozen=True)
class Entrant:
    """A trial in the finals."""

    trial: Trial
    role: str  # why it is there
    expected: float  # the model's estimate of its mean RPD, before the finals
    is_exact: bool = False  # its runs have no noise
    criterion: Criterion = field(default_factory=Criterion)
    first_repeat: int = FRESH  # of these finals
    defends: bool = False  # it is where the search started, and its runs there were about as good as any

    @property
    def is_capped(self) -> bool:
        return caps_gaps(self.criterion)

    @property
    def results(self) -> dict[InstanceSeed, float]:
        """Those of the finals."""
        return {pair: rpd for pair, rpd in self.trial.results.items() if self._is_final(pair)}

    @property
    def met(self) -> set[InstanceSeed]:
        """Its runs in the finals, with those that were set aside as flukes."""
        return set(filter(self._is_final, self.trial.results.keys() | self.trial.flukes))

    def _is_final(self, pair: InstanceSeed) -> bool:
        return self.first_repeat <= pair[1] < 2 * FRESH


class Lead(NamedTuple):
    """By how much one configuration's RPD is lower than another's, on the runs that both have made."""

    mean: float
    standard_error: float  # infinite with one run
    runs: int

    @classmethod
    def of(cls, one: dict[InstanceSeed, float], other: dict[InstanceSeed, float], capped: bool = False) -> "Lead":
        """Of the results in `one` over those in `other`.

        Where values have no known scale, a reference may be one lucky run,
        against which an ordinary one has an RPD of thousands.
        If `capped`, no single run can outweigh all the others.
        """
        gaps = [other[pair] - rpd for pair, rpd in one.items() if pair in other]
        if capped and any(gaps):
            widest = _WIDEST_GAP * median(abs(gap) for gap in gaps if gap)
            gaps = [max(-widest, min(gap, widest)) for gap in gaps]
        return cls(fmean(gaps or [0]), standard_error(gaps), len(gaps))

    def text(self, score: Score) -> str:
        """Its size, for readers."""
        return f"{score.gap_text(abs(self.mean))} (standard error {self.standard_error:{score.digits}})"

    @property
    def is_clear(self) -> bool:
        """Whether it is beyond the noise, in either direction."""
        return abs(self.mean) > _CLEAR_LEAD * self.standard_error


def caps_gaps(criterion: Criterion) -> bool:
    """See `Lead.of`. In a plain mean, one large gap is meant to outweigh many small ones."""
    return not criterion.problem.has_known_scale and not criterion.is_plain


def standard_error(values: Sequence[float]) -> float:
    """Of the mean of `values`; infinite for fewer than two."""
    return stdev(values) / len(values) ** 0.5 if len(values) > 1 else float("inf")


def ranked(entrants: Sequence[Entrant], instances: int) -> list[Entrant]:
    """The `entrants` that have run and never failed, the best first. Only runs on all `instances` decide."""
    sound = [entrant for entrant in entrants if entrant.trial.is_sound and entrant.results]

    def compare(one: Entrant, other: Entrant) -> int:
        advantage = round(_advantage(one, other, instances), 9)
        return (advantage < 0) - (advantage > 0)

    return sorted(sound, key=cmp_to_key(compare))


def why_it_won(winner: Entrant, others: Sequence[Entrant]) -> str:
    """In words. Of the `others`, it names the one that did best against the `winner`."""
    won = f"Trial {winner.trial.number} ({winner.role}) won the finals"
    leads = [(Lead.of(winner.results, other.results, winner.is_capped), other) for other in others]
    leads = [(lead, other) for lead, other in leads if lead.runs > 1]
    if not leads:
        return f"{won} without a rival: none had enough runs there."
    lead, rival = min(leads, key=lambda pair: pair[0].mean)
    score = winner.criterion.score
    margin = f"{lead.text(score)} on the {lead.runs} runs they share"
    if lead != Lead.of(winner.results, rival.results):
        margin += f", with no run's gap counted as more than {_WIDEST_GAP} times the median gap"
    if lead.mean >= 0:
        noise = "" if lead.is_clear or winner.is_exact else " That is within the noise."
        return f"{won}: it leads its closest rival, trial {rival.trial.number}, by {margin}.{noise}"
    number = winner.trial.number
    tie = f"The finals could not tell trials {number} and {rival.trial.number} apart."
    if winner.defends and not lead.is_clear:
        return f"{tie} The search started from {number}, so that stays."
    if rival.defends or lead.is_clear or rival.expected <= winner.expected:
        behind = f"{won}, although trial {rival.trial.number} leads it by {margin}."
        return f"{behind} That trial met too few instances, or lost to another finalist."
    return f"{tie} The search's other runs favour {number}."


def _advantage(one: Entrant, other: Entrant, instances: int) -> float:
    lead = Lead.of(one.results, other.results, one.is_capped)
    expected = other.expected - one.expected
    if len(one.met & other.met) < instances:
        return expected
    if lead.is_clear or one.is_exact or one.criterion.is_plain:  # the model damps the large costs that decide a mean
        return lead.mean
    if one.defends != other.defends and lead.runs > 1:
        margin = _DEFENDER_MARGIN * lead.standard_error
        return lead.mean + (margin if one.defends else -margin)
    return (_MODEL_RUNS * expected + lead.runs * lead.mean) / (_MODEL_RUNS + lead.runs)
