"""How a tuning study spends its runs, and on which of its training instances if they are too few for all."""

import math
from dataclasses import replace
from random import Random

from instances.interface import AnyInstance
from studies.requests import Pair, pairs_of
from studies.study import Study
from studies.tuning.l25 import ROWS

_FEWEST_PAIRS = 4
FINALISTS = 3
_FINAL_ROUNDS = 3  # of the instances, for as many finalists
_SHARE = 4  # the given configurations and the finals take about one in so many runs
_FEWEST = 10  # instances, if the runs allow
_LENIENCY = 1.5  # so that a sample does not leave out just a few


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


def in_sample_order(study: Study) -> list[AnyInstance]:
    """The training instances in an order that the seed decides. Every sample takes the first ones."""
    return Random(f"sample {study.seed}").sample(study.instances, len(study.instances))


def on_sample(study: Study, runs: int | None = None) -> Study:
    """The `study` with those training instances that a search of so many `runs` can use; by default, as it started."""
    tuning = study.tuning
    assert tuning
    if not tuning.sample_instances:
        return study
    runs = tuning.at_start.max_runs if runs is None else runs
    size = sample_size(len(study.instances), runs, len(tuning.starts), bool(study.levels))
    chosen = {instance.name for instance in in_sample_order(study)[:size]}
    sample = tuple(instance for instance in study.instances if instance.name in chosen)
    return replace(study, instances=sample, tuning=replace(tuning, sample_instances=False))


def sample_size(instances: int, runs: int, starts: int, has_table: bool) -> int:
    """How many of its training `instances` a search can use, with so many `runs` and `starts`."""
    rounds = 1 + starts + _FINAL_ROUNDS
    if has_table:
        rounds += ROWS + 1
    size = max(1, runs // (_SHARE * rounds), min(_FEWEST, runs // rounds))
    if instances <= _LENIENCY * size and instances * rounds <= runs:
        return instances
    return min(size, instances)
