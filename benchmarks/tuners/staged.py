"""Scenarios whose optimum is known. Each seed draws another landscape of the scenario's kind.

A run costs its instance's offset, plus the regret times the instance's scale, plus a tilt that moves the instance's own
optimum, plus noise. Scales average 1 and tilts 0, so the mean cost over the instances is the regret plus a constant.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from statistics import fmean

import numpy as np

from shoptune import Choice, Integer, Real
from solver.parameters.ranges import Parameter, Params

INSTANCES = 10
CRASHING_REGRET = 20.0  # of a winner that crashes on some instance


def _normal(draw: Random) -> float:
    return draw.gauss(0, 1.5)


@dataclass
class Staged:
    seed: int
    parameters: dict[str, Parameter]
    regret: Callable[[Params], float]
    optimum: Params
    noise: Callable[[Random], float] = _normal
    crashes: Callable[[Params, int], bool] = lambda params, instance: False
    instances: int = INSTANCES

    def __post_init__(self) -> None:
        draw = np.random.default_rng(self.seed)
        scales, tilts = (
            draw.uniform(0.6, 1.4, self.instances),
            draw.normal(0, 1, (self.instances, len(self.parameters))),
        )
        self._offsets, self._scales = draw.uniform(20, 35, self.instances), scales / scales.mean()
        self._tilts = (tilts - tilts.mean(axis=0)) * 3 / math.sqrt(len(self.parameters))

    def cost(self, params: Params, instance: int, seed: int) -> float | None:
        """None for a crash. A part of the noise is the seed's, and is the same for all configurations."""
        if self.crashes(params, instance):
            return None
        places = [
            parameter.to_unit(params[name]) - 0.5 if isinstance(parameter, Real) and name in params else 0
            for name, parameter in self.parameters.items()
        ]
        noise = Random(f"{instance} {seed}").gauss(0, 0.7)
        noise += self.noise(Random(f"{instance} {seed} {sorted(params.items())}"))
        mean = self._offsets[instance] + self._scales[instance] * self.regret(params) + self._tilts[instance] @ places
        return max(0.0, float(mean + noise))

    def score(self, params: Params) -> float:
        crashes = any(self.crashes(params, instance) for instance in range(self.instances))
        return CRASHING_REGRET if crashes else self.regret(params)


def _reals(draw: Random, count: int, prefix: str = "x", when: str | None = None) -> dict[str, Parameter]:
    return {f"{prefix}{at}": Real(0, 1, round(draw.random(), 2), when=when) for at in range(count)}


def _choice(draw: Random, size: int, when: str | None = None) -> Choice:
    return Choice(list("abcdef"[:size]), draw.choice("abcdef"[:size]), when=when)


def _optimum(draw: Random, parameters: dict[str, Parameter]) -> Params:
    return {
        name: draw.choice(p.choices) if isinstance(p, Choice) else p.from_unit(draw.uniform(0.1, 0.9))
        for name, p in parameters.items()
    }


def _apart(params: Params, optimum: Params, names: list[str]) -> np.ndarray:
    return np.array([float(params[name]) - float(optimum[name]) for name in names])


def smooth(seed: int) -> Staged:
    """Eight reals in a rotated bowl whose curvatures span a factor of ten, and two choices."""
    draw = Random(f"smooth {seed}")
    reals = _reals(draw, 8)
    parameters = reals | {"c0": _choice(draw, 3), "c1": _choice(draw, 4)}
    optimum, rotation = _optimum(draw, parameters), np.linalg.qr(np.random.default_rng(seed).normal(size=(8, 8)))[0]

    def regret(params: Params) -> float:
        bowl = np.geomspace(4, 40, 8) @ (rotation @ _apart(params, optimum, list(reals))) ** 2
        return float(bowl) + 2 * (params["c0"] != optimum["c0"]) + (params["c1"] != optimum["c1"])

    return Staged(seed, parameters, regret, optimum)


def rugged(seed: int) -> Staged:
    """Five reals, five wells of different depths and widths, and ripples that put local optima into each."""
    draw = Random(f"rugged {seed}")
    parameters = _reals(draw, 5)
    wells = [(depth, draw.uniform(15, 35), _optimum(draw, parameters)) for depth in (0, 1.5, 2, 3, 4)]

    def regret(params: Params) -> float:
        gaps = [_apart(params, centre, list(parameters)) for _, _, centre in wells]
        level = min(depth + steepness * gap @ gap for (depth, steepness, _), gap in zip(wells, gaps, strict=True))
        return float(level + 0.6 * (1 - np.cos(8 * math.pi * gaps[0])).sum())

    return Staged(seed, parameters, regret, wells[0][2])


def choices(seed: int) -> Staged:
    """Ten choices of three to six values, six pairs of which interact, and two reals."""
    draw = Random(f"choices {seed}")
    chosen = {f"c{at}": _choice(draw, 3 + at % 4) for at in range(10)}
    parameters = _reals(draw, 2) | chosen
    optimum = _optimum(draw, parameters)
    groups = [[name] for name in chosen] + [draw.sample(list(chosen), 2) for _ in range(6)]

    def regret(params: Params) -> float:
        wrong = [
            {name: params[name] for name in group} for group in groups if any(params[n] != optimum[n] for n in group)
        ]
        penalties = sum(Random(f"{seed} {values}").uniform(0.1, 2.5) for values in wrong)
        return penalties + 8 * float((_apart(params, optimum, ["x0", "x1"]) ** 2).sum())

    return Staged(seed, parameters, regret, optimum)


def conditional(seed: int) -> Staged:
    """Four methods with parameters of their own. The best one is the worst on average, and has a nested choice."""
    draw = Random(f"conditional {seed}")
    best, *others = draw.sample("abcd", 4)
    parameters = _reals(draw, 2) | {"method": Choice(list("abcd"), others[0])}
    for method in "abcd":
        parameters |= _reals(draw, 3, method, when=f'method == "{method}"')
    parameters |= {"mode": _choice(draw, 2, when=f'method == "{best}"')} | _reals(draw, 2, "m", when='mode == "a"')
    optimum = _optimum(draw, parameters) | {"method": best, "mode": "a"}
    floors = dict(zip([best, *others], [(0, 18), (1.5, 8), (2.5, 5), (3.5, 3)], strict=True))

    def regret(params: Params) -> float:
        floor, steepness = floors[str(params["method"])]
        own = [name for name in params if name[-1].isdigit() and name[0] != "x"]
        shared = 10 * (_apart(params, optimum, ["x0", "x1"]) ** 2).sum()
        return float(floor + shared + steepness * (_apart(params, optimum, own) ** 2).sum()) + (
            params.get("mode") == "b"
        )

    return Staged(seed, parameters, regret, optimum)


def sparse(seed: int) -> Staged:
    """Thirty parameters. Three reals, a whole number on a log scale and a choice matter, and none is a parabola."""
    draw = Random(f"sparse {seed}")
    wholes = {f"n{at}": Integer(1, 1000, draw.randint(1, 1000), log=True) for at in range(3)}
    parameters = _reals(draw, 23) | wholes | {f"c{at}": _choice(draw, 3) for at in range(4)}
    optimum, names = _optimum(draw, parameters), draw.sample([f"x{at}" for at in range(23)], 3)

    def regret(params: Params) -> float:
        u, v, w = _apart(params, optimum, names)
        size = math.log10(float(params["n1"]) / float(optimum["n1"]))
        reals = 10 * abs(u) + 8 * (1 - math.exp(-12 * (v - u / 2) ** 2)) + 1.5 * (math.exp(4 * w) - 1 - 4 * w)
        return float(reals + 3 * math.log1p(2 * size**2)) + 2 * (params["c2"] != optimum["c2"])

    return Staged(seed, parameters, regret, optimum)


def crashing(seed: int) -> Staged:
    """Six reals. Just beyond the optimum, four of the instances crash; the noise has tails like Student's t with 2."""
    draw = Random(f"crashing {seed}")
    parameters = _reals(draw, 6) | {"x0": Real(0, 1, 0.05), "x1": Real(0, 1, 0.05)}
    optimum, fragile = _optimum(draw, parameters), draw.sample(range(INSTANCES), 4)

    def regret(params: Params) -> float:
        return float(np.linspace(30, 8, 6) @ _apart(params, optimum, list(parameters)) ** 2)

    def crashes(params: Params, instance: int) -> bool:
        return instance in fragile and fmean(_apart(params, optimum, ["x0", "x1"])) > 0.04

    return Staged(seed, parameters, regret, optimum, lambda d: d.gauss(0, 1.2) / math.sqrt(d.expovariate(1)), crashes)


STAGED = {scenario.__name__: scenario for scenario in (smooth, rugged, choices, conditional, sparse, crashing)}
