"""Our Optuna sampler, `gp`: Thompson sampling from the model."""

from random import Random
from typing import Any

from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.trial import FrozenTrial

from solver.parameters.distributions import distribution
from studies.tuning.history import History
from studies.tuning.model.advisor import Advisor

_CONTESTED = 3  # only so many leading candidates may be tried again


class ModelSampler(BaseSampler):
    """It learns from the history and not from Optuna's values, which do not say on which instances a trial ran."""

    def __init__(self, history: History, advisor: Advisor, seed: int) -> None:
        self._history, self._advisor = history, advisor
        self._distributions = {name: distribution(p.describe()) for name, p in history.space.tuned.items()}
        self._random, self._fallback = Random(seed), RandomSampler(seed)

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return self._distributions

    def sample_relative(self, study: Study, trial: FrozenTrial, search_space: dict[str, Any]) -> dict[str, Any]:
        """Half of the draws may give a leading configuration more runs; the others look for a new one."""
        may_repeat, known = self._random.random() < 0.5, []
        for rank, point in enumerate(self._advisor.ranking()):
            if (params := self._history.space.params(point)) is None:
                continue
            tried = self._history.find(params)
            is_open = tried and rank < _CONTESTED and self._history.is_open(tried)
            if not tried or (is_open and may_repeat):
                return params
            known.append((not is_open, rank, params))
        return min(known)[2] if known else {}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        return self._fallback.sample_independent(study, trial, param_name, param_distribution)
