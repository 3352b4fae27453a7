"""A parameter's described range as Optuna's distribution, for the search and for its copy in optuna.db."""

from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution


def distribution(described: dict[str, Any]) -> BaseDistribution:
    """It leaves out a step, which Optuna refuses on a logarithmic scale, and an order, which it does not know."""
    if "choices" in described:
        return CategoricalDistribution(described["choices"])
    kind = IntDistribution if described["whole"] else FloatDistribution
    return kind(described["low"], described["high"], log=described["log"])
