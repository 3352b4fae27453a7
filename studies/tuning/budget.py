"""How a tuning study spends its runs."""

import math

from studies.requests import Pair, pairs_of
from studies.study import Study
from studies.tuning.instance_sample import on_sample
from studies.tuning.l25 import ROWS

_FEWEST_PAIRS = 4
FINALISTS = 3


def opening_pairs(study: Study) -> list[Pair]:
    """What each given configuration runs: whole rounds of the instances."""
    rounds = 1 if study.is_deterministic else math.ceil(_FEWEST_PAIRS / len(study.instances))
    return pairs_of(study.instances, range(rounds))


def fewest_runs(study: Study) -> int:
    """What the first stage takes."""
    assert study.tuning
    return len(opening_pairs(on_sample(study))) * (1 + len(study.tuning.starts) + (ROWS + 1 if study.levels else 0))


def finals_runs(study: Study) -> int:
    """A tenth, or what the winner needs to meet every instance; but the search keeps half, unless that prevents it."""
    assert study.tuning
    instances = len(study.instances)
    left = study.tuning.most_runs - fewest_runs(study)
    wanted = max(FINALISTS * instances, study.tuning.most_runs // 10)
    return min(wanted, max(left // 2, instances if left > instances else 0))


def finals_after(study: Study, spent: int) -> int:
    """What the finals should have, if the clock ends a search after `spent` runs: again a tenth of all."""
    return max(FINALISTS * len(study.instances), min(spent // 9, finals_runs(study)))


def ablation_runs(study: Study) -> int:
    """At most: a step for each parameter, and the defaults."""
    assert study.tuning
    return (len(study.tuning.space) + 1) * len(study.instances) * study.repeats if study.tuning.ablation else 0
