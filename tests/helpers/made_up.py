"""Seeded random comparisons, made without solving anything."""

import numpy as np
import pandas as pd

from instances.generator import generate
from solver.criterion import Criterion, rpds
from solver.schedules.rows import Point
from studies.analysis.comparison import Comparison


def long_names(count, random):
    """They differ at the end, in the middle, or at the start."""
    forms = [
        "GA with neighbourhood search, population {}",
        "the plan of the machining hall for week {} with all of the night shifts and no overtime",
        "_{}% & $WIDE_MEMETIC_WORKFLOW^{{x}} WITH MANY WORDS",
    ]
    return [str(random.choice(forms)).format(2 * 10 ** (number % 3) + number // 3) for number in range(count)]


def random_comparison(seed, solvers, instances, *, size=500.0, spread=0.2, failing=0.1, criterion=None):
    """Values and times lie within the relative `spread`. The last two solvers tie."""
    random = np.random.default_rng(seed)
    labels, names = long_names(solvers, random), long_names(instances, random)
    shape = (solvers, instances, 2)
    values = size * (1 + spread * random.random(shape))
    values[random.random(shape) < failing] = np.nan
    values[-1] = values[max(0, solvers - 2)]
    runs = pd.MultiIndex.from_product([labels, names, range(2)], names=["solver", "instance", "repeat"]).to_frame(False)
    has_failed = np.isnan(values.ravel())
    runs = runs.assign(
        value=values.ravel(),
        reference=size,
        rpd=rpds(values.ravel(), size),
        status=np.where(has_failed, "failed", "ok"),
        ending=np.where(has_failed, "error", "ok"),
        seconds=2.5 * (1 + spread * random.random(len(runs))),
        evaluations=random.integers(100_000, 100_001 + int(1e6 * spread), len(runs)),
        key=[f"{value * (1 + spread)}" for value in values.ravel()],
        run=runs.index.astype(str),
    )
    return Comparison("", runs, labels, names, criterion or Criterion())


class Archive:
    """Of a `random_comparison`, where a run's key is its first value."""

    shop = generate(10, 6)

    def instance(self, name):
        return self.shop

    def curve(self, key):
        return [Point(99_990, 2.4, float(key))]
