"""Which parameters matter, according to the model."""

import numpy as np

from studies.tuning.model.gaussian_process import Model
from studies.tuning.space import Space

_POINTS = 400
_LEAST_EVIDENCE = 10


def importances(model: Model, space: Space) -> dict[str, float]:
    """Shares of the total effects (Jansen's estimator), largest first. Empty unless they stand out from noise."""
    if not model.trials or model.evidence() < _LEAST_EVIDENCE:
        return {}
    random, effects = np.random.default_rng(0), {}
    one, other = space.uniform(_POINTS, random), space.uniform(_POINTS, random)
    before = model.mean(space.settled(one)[0])
    for at, name in enumerate(space.tuned):
        changed = np.where(np.arange(len(space.tuned)) == at, other, one)
        effects[name] = float(((model.mean(space.settled(changed)[0]) - before) ** 2).mean())
    total = sum(effects.values()) or 1
    return {name: round(effects[name] / total, 6) for name in sorted(effects, key=lambda name: -effects[name])}
