"""Optuna, as the source of configurations.

The Optuna study lives in memory and is asked and told in a fixed order, so a seed decides every proposal.
The copy that optuna-dashboard shows is written from the ledger.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import optuna

from solver.parameters.conditions import parents_first
from solver.parameters.ranges import Choice, Parameter, Params, Value
from studies.tuning.history import History
from studies.tuning.model.advisor import Advisor
from studies.tuning.sampler import ModelSampler


@contextmanager
def quiet_optuna() -> Iterator[None]:
    """What its samplers would warn of is said before the study starts; see `studies.tuning.cautions`."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


class Proposals:
    def __init__(self, history: History, advisor: Advisor, sampler: str, seed: int) -> None:
        self._space, self._is_ours = history.space, sampler == "gp"
        self._study = optuna.create_study(sampler=_sampler(sampler, history, advisor, seed % 2**32))
        self._order = [n for n in parents_first(self._space.contender.solver.parameters) if n in self._space.tuned]
        self._worst = 0.0

    def ask(self, given: Params | None = None) -> tuple[int, Params | None]:
        """Optuna's number for a trial, and its parameters: the given ones or the sampler's. None if forbidden."""
        if given is not None:
            self._study.enqueue_trial(given)
        trial, values = self._study.ask(), dict[str, Value]()
        for name in self._order:
            parameter = self._space.tuned[name]
            if parameter.when is None or name in self._space.contender.variant(self._space.clipped | values).params:
                values[name] = _suggest(trial, name, parameter, exact=given is not None or self._is_ours)
        return trial.number, self._space.configuration(values)

    def tell(self, number: int, value: float | None) -> None:
        """None counts as worse than all others: a sampler learns nothing from a failed trial, and would return."""
        self._worst = max(self._worst, value or 0)
        self._study.tell(number, 2 * self._worst + 100 if value is None else value)


def _suggest(trial: optuna.Trial, name: str, parameter: Parameter, exact: bool) -> Value:
    if isinstance(parameter, Choice):
        return parameter.check(trial.suggest_categorical(name, parameter.choices))
    if parameter.whole:
        return trial.suggest_int(name, int(parameter.low), int(parameter.high), log=parameter.log)
    value = trial.suggest_float(name, parameter.low, parameter.high, log=parameter.log)
    return value if exact else parameter.nearest(parameter.rounded(value))


def _sampler(name: str, history: History, advisor: Advisor, seed: int) -> optuna.samplers.BaseSampler:
    if name == "gp":
        return ModelSampler(history, advisor, seed)
    if name == "tpe":
        return optuna.samplers.TPESampler(seed=seed, multivariate=True, group=True)
    if name == "cmaes":
        return optuna.samplers.CmaEsSampler(seed=seed)
    if name == "qmc":
        return optuna.samplers.QMCSampler(seed=seed, scramble=True)
    return optuna.samplers.RandomSampler(seed=seed)
