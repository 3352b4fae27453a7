"""A calibration's runs, as observations that a regression may take for independent, with values sorted into levels."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from solver.parameters.ranges import Params, Value, as_text
from studies.analysis.significance import midranks, settled
from studies.protocol import TEST, TIMING
from tracking.records.definition import Definition

_FEW_CONFIGURATIONS = 12
_SMALLEST_BLOCK = 4
INACTIVE = -1
MOST_RANGES = 5
_MOST_CHOICES = 20
_OTHERS = "(others)"


@dataclass(frozen=True)
class Levels:
    """One parameter. The arrays have a row for each configuration."""

    name: str
    labels: list[str]  # a value, or a range of values
    codes: np.ndarray  # the index of the label, or INACTIVE
    is_number: bool = False
    within: np.ndarray | None = None  # where levels are ranges: how far the value is from the middle of its own

    def columns(self) -> np.ndarray:
        """For a regression: a column for each level but the first, and then one for the slope within levels.

        They are centred, and zero where the parameter is inactive. So the effect of activating it goes to its parent.
        """
        active = self.codes != INACTIVE
        indicators = (self.codes[:, None] == np.arange(1, len(self.labels))).astype(float)
        indicators[active] -= indicators[active].mean(axis=0)
        if self.within is None:
            return indicators
        return np.column_stack([indicators, self.within])


def choice_levels(name: str, values: Sequence[Value | None], choices: Sequence[Value]) -> Levels:
    """A level for each of the `choices` that is among the `values`. Of very many, the rarest share one."""
    texts = [None if value is None else as_text(value) for value in values]
    counts = Counter(text for text in texts if text is not None)
    common = dict(counts.most_common(_MOST_CHOICES))
    labels = [text for text in dict.fromkeys([*map(as_text, choices), *counts]) if text in common]
    index = {label: code for code, label in enumerate(labels)}
    codes = [INACTIVE if text is None else index.get(text, len(labels)) for text in texts]
    if len(counts) > len(labels):
        labels.append(_OTHERS)
    return Levels(name, labels, np.array(codes))


def number_levels(name: str, values: Sequence[Value | None], ranges: int, log: bool) -> Levels:
    """A level for each of a few `values`, or else up to so many `ranges` of them, on a `log` scale or not."""
    numbers = np.array(values, dtype=float)
    active = ~np.isnan(numbers)
    numbers = numbers[active]
    codes = np.full(len(values), INACTIVE)
    distinct = np.unique(numbers)
    if len(distinct) <= MOST_RANGES:
        codes[active] = np.searchsorted(distinct, numbers)
        return Levels(name, [number_text(number) for number in distinct], codes, is_number=True)

    # Ranges of equal width would be nearly empty away from a search's favourite, and those of equal count all near it.
    scaled = np.log(numbers) if log and distinct[0] > 0 else numbers
    position = (_from_0_to_1(scaled) + _from_0_to_1(midranks(numbers))) / 2
    _, found = np.unique(np.minimum((position * ranges).astype(int), ranges - 1), return_inverse=True)
    codes[active] = found
    middles = np.bincount(found, position) / np.bincount(found)
    within = np.zeros(len(values))
    within[active] = ranges * (position - middles[found])
    labels = _range_labels([numbers[found == code] for code in range(len(middles))])
    return Levels(name, labels, codes, is_number=True, within=within)


def number_text(number: float) -> str:
    """The label of a level that is one `number`."""
    return f"{number:.10g}"


def _from_0_to_1(values: np.ndarray) -> np.ndarray:
    return (values - values.min()) / np.ptp(values)


def _range_labels(ranges: list[np.ndarray]) -> list[str]:
    """With as few digits as tell the ranges apart."""
    for digits in range(2, 18):
        ends = [[_rounded(end, digits) for end in (numbers.min(), numbers.max())] for numbers in ranges]
        labels = [" to ".join(dict.fromkeys(pair)) for pair in ends]
        if len(set(labels)) == len(labels):
            break
    return labels


def _rounded(number: float, digits: int) -> str:
    if abs(number) >= 10 ** (digits - 1):
        return f"{number:.0f}"
    return f"{number:.{digits}g}"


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
        score = definition.criterion.score
        usable = ~runs["stage"].isin([TEST, TIMING]) & runs["trial"].isin(list(trials)) & np.isfinite(runs["rpd"])
        if not usable.any():
            return None
        scores = score.of(runs["value"], None) if score.is_plain else runs["rpd"]
        runs = runs.loc[usable, ["trial", "instance", "repeat"]].assign(rpd=scores[usable])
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
