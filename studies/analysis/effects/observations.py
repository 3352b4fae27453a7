"""A calibration's runs, as observations that a regression may take for independent."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from solver.parameters.ranges import Params, Value
from studies.analysis.effects.levels import MOST_RANGES, Levels, choice_levels, number_levels
from studies.analysis.significance import settled
from studies.protocol import TEST, TIMING
from tracking.records.definition import Definition

_FEW_CONFIGURATIONS = 12
_SMALLEST_BLOCK = 4


@dataclass(frozen=True)
class Observations:
    """Each is the mean RPD of one configuration on one training instance. The arrays have one entry for each.

    A configuration may suit an instance by chance, and repeats would count that chance many times.
    Only in a space of very few configurations is each run an observation: there the configurations are no sample.
    """

    definition: Definition
    configurations: list[Params]
    instances: list[str]
    configuration: np.ndarray  # an index into `configurations`
    instance: np.ndarray  # an index into `instances`
    block: np.ndarray  # the same for observations that share an instance and its seeds
    rpd: np.ndarray

    @classmethod
    def of(cls, definition: Definition, runs: pd.DataFrame, trials: Mapping[int, Params]) -> "Observations | None":
        """From the successful training `runs` and the parameters of their `trials`. None if there are none."""
        usable = ~runs["stage"].isin([TEST, TIMING]) & runs["trial"].isin(list(trials)) & np.isfinite(runs["rpd"])
        if not usable.any():
            return None
        runs = runs.loc[usable, ["trial", "instance", "repeat", "rpd"]]
        # Rows of an orthogonal table may have the same parameters, and then they share their runs.
        first_with: dict[frozenset[tuple[str, Value]], int] = {}
        twin = {number: first_with.setdefault(frozenset(params.items()), number) for number, params in trials.items()}
        configuration, found = pd.factorize(runs["trial"].astype(int).map(twin))
        instance, names = pd.factorize(runs["instance"])
        runs = runs.assign(configuration=configuration, instance=instance)
        runs = runs.drop_duplicates(["configuration", "instance", "repeat"])

        unit = ["instance", "configuration"]
        if len(found) <= _FEW_CONFIGURATIONS:
            unit.append("repeat")
        means = runs.assign(seeds=runs["repeat"]).groupby(unit, as_index=False)
        table = means.agg(rpd=("rpd", "mean"), first=("seeds", "min"), last=("seeds", "max"))
        return cls(
            definition=definition,
            configurations=[trials[number] for number in found],
            instances=list(map(str, names)),
            configuration=table["configuration"].to_numpy(),
            instance=table["instance"].to_numpy(),
            block=_blocks(table),
            rpd=settled(table["rpd"].to_numpy()),
        )

    @cached_property
    def rank(self) -> np.ndarray:
        """Among the results on its instance, from 0 to 1. An instance's level and spread do not change it."""
        results = pd.Series(self.rpd).groupby(self.instance)
        return ((results.rank() - 0.5) / results.transform("size")).to_numpy()

    @cached_property
    def by_instance(self) -> list[np.ndarray]:
        """The indices of each instance's observations."""
        order = np.argsort(self.instance, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.instance))[:-1])

    def parameters(self, ranges: int = MOST_RANGES) -> list[Levels]:
        """Those that were varied. A number with many values is cut into so many `ranges`."""
        names = dict.fromkeys([*self.definition.space, *self.definition.levels])
        parameters = [self._levels(name, ranges) for name in names]
        return [parameter for parameter in parameters if len(parameter.labels) > 1]

    def _levels(self, name: str, ranges: int) -> Levels:
        values = [params.get(name) for params in self.configurations]
        described = self.definition.space.get(name, {})
        if "choices" in described:
            return choice_levels(name, values, described["choices"])
        if _are_numbers(values):
            return number_levels(name, values, ranges, described.get("log", False))
        return choice_levels(name, values, self.definition.levels.get(name, []))


def _are_numbers(values: Sequence[Value | None]) -> bool:
    return not {bool, str} & set(map(type, values))


def _blocks(table: pd.DataFrame) -> np.ndarray:
    """A lucky seed helps all who run with it. Blocks too small to measure that are joined, within their instance."""
    seeds = table.groupby(["instance", "first", "last"])
    own = seeds.ngroup().where(seeds["rpd"].transform("size") >= _SMALLEST_BLOCK, -1 - table["instance"])
    return pd.factorize(own)[0]
