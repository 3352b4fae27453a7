"""Optuna, as a source of configurations.

The Optuna study lives in memory and is asked and told in a fixed order, so a seed decides every proposal.
The copy that optuna-dashboard shows is written from the ledger.
"""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import optuna

from solver.distributions import distribution
from solver.parameters import Parameter, Params


@contextmanager
def _quietly() -> Iterator[None]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


class Proposals:
    @_quietly()
    def __init__(self, space: Mapping[str, Parameter], sampler: str, seed: int) -> None:
        self._space = space
        self._distributions = {name: distribution(parameter.describe()) for name, parameter in space.items()}
        self._study = optuna.create_study(sampler=_sampler(sampler, seed % 2**32))

    @_quietly()
    def ask(self, params: Params | None = None) -> tuple[int, Params]:
        """The next trial's number and parameters: the given ones, or the sampler's."""
        if params is not None:
            self._study.enqueue_trial(params)
        trial = self._study.ask(self._distributions)
        return trial.number, params or {name: self._space[name].nearest(trial.params[name]) for name in self._space}

    @_quietly()
    def tell(self, number: int, value: float) -> None:
        self._study.tell(number, value)

    @_quietly()
    def importances(self) -> dict[str, float]:
        """Each parameter's share in the variance of mean RPD, by fANOVA. Empty with too few trials to tell."""
        values = {trial.value for trial in self._study.get_trials(deepcopy=False) if trial.value is not None}
        if len(values) < 10:
            return {}
        evaluator = optuna.importance.FanovaImportanceEvaluator(n_trees=32, max_depth=8, seed=0)
        shares = optuna.importance.get_param_importances(self._study, evaluator=evaluator)
        return {name: float(share) for name, share in shares.items()}


def _sampler(name: str, seed: int) -> optuna.samplers.BaseSampler:
    if name == "tpe":
        return optuna.samplers.TPESampler(seed=seed, multivariate=True)
    if name == "cmaes":
        return optuna.samplers.CmaEsSampler(seed=seed)
    if name == "qmc":
        return optuna.samplers.QMCSampler(seed=seed, scramble=True)
    return optuna.samplers.RandomSampler(seed=seed)
