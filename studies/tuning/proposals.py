"""Optuna, as the source of configurations.

The Optuna study lives in memory and is asked and told in a fixed order, so a seed decides every proposal.
The copy that optuna-dashboard shows is written from the ledger.
"""

from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from random import Random
from typing import Any

import optuna
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.trial import FrozenTrial

from solver.parameters.conditions import is_active, orders_of, parents_first
from solver.parameters.distributions import distribution
from solver.parameters.ranges import Choice, Parameter, Params, Value, grid_of
from studies.study import Tuning
from studies.tuning.history import History, Trial
from studies.tuning.model.advisor import Advisor
from studies.tuning.samplers import blaming_the_sampler

_CONTESTED = 3  # only so many leading candidates may be tried again


class ModelSampler(BaseSampler):
    """Our sampler, `gp`: Thompson sampling from the model.

    It learns from the history and not from Optuna's values, which do not say on which instances a trial ran.
    """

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


class Proposals:
    def __init__(self, history: History, advisor: Advisor, tuning: Tuning, seed: int) -> None:
        self._space = history.space
        self._history = history
        self._is_ours = tuning.make_sampler is None
        self._guard = nullcontext if self._is_ours else blaming_the_sampler
        make = tuning.make_sampler or partial(ModelSampler, history, advisor)
        self._study = optuna.create_study(sampler=make(seed % 2**32))
        vars(self._study)["stop"] = lambda: None  # which a sampler calls at the end of its grid; the search goes on
        self._declared = self._space.contender.solver.parameters
        self._orders = orders_of(self._declared)
        self._worst = 0.0
        # Optuna's samplers take these as whole numbers. Ours proposes their values itself.
        self._counted = {name for name, p in self._space.tuned.items() if _is_counted(p) and not self._is_ours}

    def ask(self, given: Params | None = None) -> tuple[int, Params | None]:
        """Optuna's number for a trial, and its parameters: the given ones or the sampler's. None if forbidden."""
        with self._guard():
            return self._ask(given)

    def learn(self, trials: Sequence[Trial]) -> None:
        """Tells another sampler than ours of these `trials` of earlier studies."""
        for trial in () if self._is_ours else trials:
            if trial.is_allowed and not trial.is_own:
                self.tell(self.ask(trial.params)[0], self._history.estimate(trial) if trial.is_sound else None)

    def _ask(self, given: Params | None) -> tuple[int, Params | None]:
        if given is not None:
            indices = {name: _index(self._space.tuned[name], given[name]) for name in self._counted & given.keys()}
            self._study.enqueue_trial(given | indices)
        trial = self._study.ask()
        active: Params = {}
        for name in parents_first(self._declared):
            if not is_active(self._declared[name], active, self._orders):
                continue
            if name not in self._space.tuned:
                active[name] = self._space.untuned[name]
            elif name in self._counted:
                active[name] = _suggest_by_index(trial, name, self._space.tuned[name])
            else:
                active[name] = _suggest(trial, name, self._space.tuned[name], exact=given is not None or self._is_ours)
        values = {name: value for name, value in active.items() if name in self._space.tuned}
        return trial.number, self._space.configuration(values)

    def tell(self, number: int, value: float | None) -> None:
        """None counts as worse than all others: a sampler learns nothing from a failed trial, and would return."""
        self._worst = max(self._worst, value or 0)
        with self._guard():
            self._study.tell(number, 2 * self._worst + 100 if value is None else value)


def _is_counted(parameter: Parameter) -> bool:
    """Whether its values are evenly spaced on its scale."""
    if isinstance(parameter, Choice):
        return parameter.ordered
    return parameter.step is not None and not parameter.log


def _index(parameter: Parameter, value: Value) -> int:
    if isinstance(parameter, Choice):
        return parameter.choices.index(value)
    grid = grid_of(parameter)
    assert grid
    return grid.index(float(value))


def _suggest_by_index(trial: optuna.Trial, name: str, parameter: Parameter) -> Value:
    if isinstance(parameter, Choice):
        return parameter.choices[trial.suggest_int(name, 0, len(parameter.choices) - 1)]
    grid = grid_of(parameter)
    assert grid
    return grid.value(trial.suggest_int(name, 0, grid.steps))


def _suggest(trial: optuna.Trial, name: str, parameter: Parameter, exact: bool) -> Value:
    if isinstance(parameter, Choice):
        return parameter.check(trial.suggest_categorical(name, parameter.choices))
    if parameter.whole:
        return parameter.nearest(trial.suggest_int(name, int(parameter.low), int(parameter.top), log=parameter.log))
    value = trial.suggest_float(name, parameter.low, parameter.top, log=parameter.log)
    if parameter.step:
        return parameter.nearest(value)
    return value if exact else parameter.nearest(parameter.rounded(value))
