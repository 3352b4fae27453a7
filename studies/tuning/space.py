"""The configurations that a search may try, as points: one row each, and one column for each tuned parameter.

A number's coordinate is its place in its range, from 0 to 1; a choice's is its index; an inactive parameter's is NaN.
An ordered choice counts as a number, with its choices evenly spaced.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from instances.errors import InputError
from solver.parameters.bounds import broken_bound, dependent_among, moved_within
from solver.parameters.conditions import activity, broken_rule, orders_of, parents_first
from solver.parameters.expressions import parsed
from solver.parameters.ranges import Choice, Parameter, Params, Real, Value, grid_of
from studies.study import Contender

Points = np.ndarray
_SURVEYED = 50_000


class Space:
    def __init__(self, contender: Contender, tuned: Mapping[str, Parameter]) -> None:
        self.contender, self.tuned = contender, tuned
        self.sizes = np.array([_size(parameter) for parameter in tuned.values()])  # 0: a number
        declared = contender.solver.parameters
        self.untuned = {name: contender.given.get(name, parameter.default) for name, parameter in declared.items()}
        self.clipped = {name: parameter.nearest(self.untuned[name]) for name, parameter in tuned.items()}
        self._dependent = dependent_among({name: declared[name] for name in parents_first(declared)})
        self.centre = self.points([self.clipped])[0]
        self._is_plain = not contender.solver.forbidden and all(p.when is None for p in declared.values())

    @cached_property
    def defaults(self) -> Params | None:
        """The allowed configuration that is nearest to the solver's own. None if nothing is allowed."""
        if (own := self.configuration(self.clipped)) is not None:
            return own
        centre, random = self.centre[None], np.random.default_rng(0)
        near = self.neighbours(np.repeat(centre, _SURVEYED // 10, axis=0), random)
        allowed = np.vstack([near, self.survey])
        apart = np.nan_to_num(np.where(self.sizes > 0, allowed != centre, np.abs(allowed - centre))).sum(axis=1)
        found = (self.params(allowed[at]) for at in np.argsort(apart, kind="stable"))
        return next((params for params in found if params is not None), None)

    @property
    def stand_in(self) -> Params | None:
        """What runs in place of the solver's own defaults, if those are forbidden."""
        return self.defaults if self._is_forbidden(self.contender.params) else None

    @cached_property
    def survey(self) -> Points:
        """Allowed points from a wide sample, half of it at the ends of ranges, where a narrow region often lies."""
        random = np.random.default_rng(0)
        points = self.uniform(_SURVEYED, random)
        at_end = (random.random(points.shape) < 0.5) & (self.sizes == 0) & (random.random((_SURVEYED, 1)) < 0.5)
        return self.allowed(np.where(at_end, points.round(), points))

    def configuration(self, values: Mapping[str, Value]) -> Params | None:
        """The tuned parameters that are active with these values. None if the combination is forbidden."""
        params = self.contender.variant(self.within_bounds(values)).params
        if self._is_forbidden(params):
            return None
        return {name: params[name] for name in self.tuned if name in params}

    def holds(self, params: Params) -> bool:
        """Whether a search could propose the configuration `params`."""
        is_in_range = all(self.tuned[name].nearest(value) == value for name, value in params.items())
        try:
            return is_in_range and self.configuration(params) == params
        except InputError:
            return False

    def within_bounds(self, values: Mapping[str, Value]) -> Params:
        """All tuned parameters, with these `values`. One beyond a bound that depends on others moves to that bound."""
        params = self.untuned | self.clipped | dict(values)
        for name, parameter in self._dependent.items():
            if name in self.tuned:
                params[name] = moved_within(parameter, name, params)
        return {name: params[name] for name in (*self.tuned, *values)}

    def params(self, point: np.ndarray) -> Params | None:
        """Values are rounded, except for those that are the default."""
        values = {}
        for (name, parameter), x, usual in zip(self.tuned.items(), point.tolist(), self.centre.tolist(), strict=True):
            if not (math.isnan(x) or math.isclose(x, usual, abs_tol=1e-12)):
                values[name] = _value(parameter, x)
        return self.configuration(values)

    def points(self, configurations: Sequence[Mapping[str, Value]]) -> Points:
        rows = [[_coordinate(p, params.get(name)) for name, p in self.tuned.items()] for params in configurations]
        return np.array(rows, dtype=float).reshape(len(rows), len(self.tuned))

    def random(self, count: int, random: np.random.Generator) -> Points:
        points = self.allowed(self.uniform(count, random), spread=True)
        if len(points) < count / 4 and len(self.survey):
            points = np.vstack([points, random.choice(self.survey, count // 4 + 1)])
        return points

    def neighbours(self, parents: Points, random: np.random.Generator) -> Points:
        """One for each parent, if it is allowed. Steps come in all lengths, along one parameter up to all."""
        count, width = parents.shape
        fresh, mates = self.uniform(count, random), random.permutation(parents)
        points = np.where(np.isnan(parents), np.where(np.isnan(mates), fresh, mates), parents)
        rates = float(width) ** -random.random((count, 1))
        moved = random.random(parents.shape) < np.where(self.sizes > 0, np.minimum(rates, 2 / width), rates)
        moved[np.arange(count), random.integers(width, size=count)] = True
        steps = random.standard_normal(parents.shape) * 0.4 * 40 ** -random.random((count, 1))
        targets = np.where(self.sizes > 0, fresh, np.clip(points + steps, 0, 1))
        return self.allowed(np.where(moved, targets, points))

    def allowed(self, points: Points, spread: bool = False) -> Points:
        points, forbidden = self.settled(points, spread)
        return points[~forbidden]

    def settled(self, points: Points, spread: bool = False) -> tuple[Points, np.ndarray]:
        """The points on their grids, with inactive parameters NaN, and which of them are forbidden.

        A value beyond a bound that depends on others moves to that bound. With `spread`, the whole range shrinks to
        those bounds instead, so that even points stay even.
        """
        points, values, forbidden = points.copy(), dict[str, object](self.untuned), np.zeros(len(points), dtype=bool)
        for column, (name, parameter) in zip(points.T, self.tuned.items(), strict=True):
            if isinstance(parameter, Choice) and parameter.ordered:
                last = len(parameter.choices) - 1
                indices = (column * last).round().clip(0, last)
                values[name] = np.array(parameter.choices, dtype=object)[indices.astype(int)]
                column[:] = indices / last
            elif isinstance(parameter, Choice):
                values[name] = np.array(parameter.choices, dtype=object)[column.astype(int)]
            elif grid := grid_of(parameter):
                values[name] = snapped = grid.snapped(_values(parameter, column))
                column[:] = _places(parameter, snapped)
            elif parameter.whole:
                values[name] = whole = _values(parameter, column).round().clip(parameter.low, parameter.high)
                column[:] = _places(parameter, whole)
            else:
                values[name] = _values(parameter, column)
        if self._is_plain:
            return points, forbidden
        outside = {name: self._bound(name, points, values, spread) for name in self._dependent}
        columns = activity(self.contender.solver.parameters, values)
        for name, is_outside in outside.items():
            forbidden |= is_outside & columns[name].known
        for column, name in zip(points.T, self.tuned, strict=True):
            column[~np.broadcast_to(columns[name].known, column.shape)] = np.nan
        orders = orders_of(self.contender.solver.parameters)
        for rule in self.contender.solver.forbidden:
            forbidden |= parsed(rule, orders).holds(columns)
        return points, forbidden

    def uniform(self, count: int, random: np.random.Generator) -> Points:
        points = random.random((count, len(self.tuned)))
        for column, parameter in zip(points.T, self.tuned.values(), strict=True):
            if isinstance(parameter, Choice):
                column[:] = np.floor(column * len(parameter.choices))
                if parameter.ordered:
                    column /= len(parameter.choices) - 1
            elif parameter.whole or parameter.step:  # the two ends are as likely as their neighbours
                step = parameter.step or 1
                below = min(step, parameter.low) if parameter.log else step
                low, high = _places(parameter, np.array([parameter.low - 0.49 * below, parameter.top + 0.49 * step]))
                column[:] = low + column * (high - low)
        return points

    def _bound(self, name: str, points: Points, values: dict[str, Any], spread: bool) -> Any:
        """Moves the parameter `name` within its bounds, in `points` and `values`. Returns where that is impossible."""
        low, high = self._dependent[name].bounds(values)
        parameter = self.tuned.get(name)
        if isinstance(parameter, Real):
            column = points[:, list(self.tuned).index(name)]
            ends = [np.clip(np.nan_to_num(end), parameter.low, parameter.top) for end in (low, high)]
            if spread:
                first, last = (_places(parameter, end) for end in ends)
                values[name] = _values(parameter, first + column * (last - first))
            values[name] = np.clip(values[name].round(self._dependent[name].digits), *ends)
            column[:] = _places(parameter, values[name])
        value = np.asarray(values[name], dtype=float)
        return ~((low <= value) & (value <= high))

    def _is_forbidden(self, params: Params) -> bool:
        solver = self.contender.solver
        if self._dependent and broken_bound(self._dependent, params):
            return True
        return broken_rule(solver.forbidden, params, solver.parameters) is not None


def distinct_rows(points: Points) -> list[int]:
    """The index of one row for each different point."""
    return list({point.tobytes(): at for at, point in enumerate(points)}.values())


def _size(parameter: Parameter) -> int:
    return len(parameter.choices) if isinstance(parameter, Choice) and not parameter.ordered else 0


def _value(parameter: Parameter, coordinate: float) -> Value:
    if isinstance(parameter, Real):
        return parameter.from_unit(coordinate)
    if parameter.ordered:
        last = len(parameter.choices) - 1
        return parameter.choices[min(last, max(0, round(coordinate * last)))]
    return parameter.choices[int(coordinate)]


def _coordinate(parameter: Parameter, value: Value | None) -> float:
    if value is None:
        return np.nan
    if isinstance(parameter, Real):
        return parameter.to_unit(float(value))
    index = parameter.choices.index(value)
    return index / (len(parameter.choices) - 1) if parameter.ordered else index


def _values(parameter: Real, places: np.ndarray) -> np.ndarray:
    low, high = float(parameter.low), float(parameter.top)
    return low * (high / low) ** places if parameter.log else low + places * (high - low)


def _places(parameter: Real, values: np.ndarray) -> np.ndarray:
    low, high = float(parameter.low), float(parameter.top)
    return np.log(values / low) / np.log(high / low) if parameter.log else (values - low) / (high - low)
