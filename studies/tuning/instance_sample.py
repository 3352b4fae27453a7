"""A search on some of the training instances, where its runs are too few for all."""

from dataclasses import replace
from random import Random

from instances.interface import AnyInstance
from studies.study import Study
from studies.tuning.l25 import ROWS

_FINAL_ROUNDS = 3  # of the instances, for as many finalists
_SHARE = 4  # the given configurations and the finals take about one in so many runs
_FEWEST = 10  # instances, if the runs allow
_LENIENCY = 1.5  # so that a sample does not leave out just a few


def in_sample_order(study: Study) -> list[AnyInstance]:
    """The training instances in an order that the seed decides. Every sample takes the first ones."""
    return Random(f"sample {study.seed}").sample(study.instances, len(study.instances))


def on_sample(study: Study, runs: int | None = None) -> Study:
    """The `study` with those training instances that a search of so many `runs` can use; by default, its `max_runs`."""
    tuning = study.tuning
    assert tuning
    if not tuning.sample_instances:
        return study
    runs = tuning.max_runs if runs is None else runs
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
