"""Designs: one shop for each combination of the levels of some options of the generator, or of `extend`."""

import inspect
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from itertools import product
from typing import Any, NamedTuple

from instances.arguments import is_number
from instances.errors import InputError, notice, quote, unknown
from instances.generator import Workforce, extend, generate, with_more_workers, workers_of
from instances.model import FJSP, Instance

Level = bool | int | float | str
Options = Mapping[str, Any]  # each has one level, or a list of them

MOST_SHOPS = 10_000
_OF_WORKFORCE = [field.name for field in fields(Workforce)]
_OF_GENERATE = [name for name in inspect.signature(generate).parameters if name != "name"]
_OF_EXTEND = [*_OF_WORKFORCE, "seed", "learning", "curve", "due_dates", "rates", "operators"]
_RANGES = {"operations", "flexibility", "times", "setups", "efficiency", "learning_rate"}
_COUNTS_WORKERS = ("workers", "worker_ratio")
_IN_GENERATED_NAME = ("jobs", "machines", "seed")
_FACTOR_NAMES = {"operations": "operations_per_job", "flexibility": "machines_per_operation"}  # a shop has its own


class Designed(NamedTuple):
    """One shop of a design."""

    instance: Instance
    factors: Mapping[str, Level] = {}
    family: str | None = None  # the shop that it is a variant of


def generated(options: Options, will_be_extended: bool) -> list[Designed]:
    """Shops of one size and seed are variants of each other."""
    for name in ("jobs", "machines"):
        if name not in options:
            raise InputError(f"the key `{name}` is required")
    shops = []
    for chosen in _combinations(options, _OF_GENERATE):
        arguments: dict[str, Any] = {"learning": not will_be_extended} | chosen
        shop = generate(**arguments)
        named = {name: level for name, level in chosen.items() if name not in _IN_GENERATED_NAME}
        shops.append(Designed(shop.renamed(_name(shop.name, named)), _factors(named), shop.name))
    return shops


def extended(shops: Sequence[Designed], options: Options) -> list[Designed]:
    """The crews of one shop are nested: a larger one is the smallest, with workers added."""
    combinations = _combinations(options, _OF_EXTEND, times=len(shops))
    return [variant for shop in shops for variant in _variants(shop, combinations)]


def _variants(shop: Designed, combinations: Sequence[dict[str, Any]]) -> Iterator[Designed]:
    plain = shop.instance
    plans = [_workforce(chosen) for chosen in combinations]
    fewest = min((workers_of(plan, plain) for plan in plans if plan), default=None)
    for chosen, plan in zip(combinations, plans, strict=True):
        others = {name: level for name, level in chosen.items() if name not in _OF_WORKFORCE}
        made = extend(plain, plan and replace(plan, workers=fewest), **others)
        if plan and plain.kind == FJSP:
            made = with_more_workers(made, plan, others.get("seed", 1), plain)
        name = _name(plain.name, chosen) if chosen else made.name
        factors = _factors({name: level for name, level in chosen.items() if name != "seed"})
        yield Designed(made.renamed(name), {**shop.factors, **factors}, shop.family or plain.name)


def _workforce(chosen: Mapping[str, Any]) -> Workforce | None:
    given = {name: level for name, level in chosen.items() if name in _OF_WORKFORCE}
    if all(name in given for name in _COUNTS_WORKERS):
        raise InputError("give either workers or worker_ratio")
    return Workforce(**given) if given else None


def _combinations(options: Options, known: Sequence[str], times: int = 1) -> list[dict[str, Any]]:
    """Of their levels, as the generator takes them. Each makes so many `times` a shop."""
    levels = {}
    for name, given in options.items():
        if name not in known:
            raise InputError(unknown("option", name, known))
        levels[name] = _levels(name, given)
    count = times * math.prod(map(len, levels.values()))
    if count > MOST_SHOPS:
        raise InputError(f"this design has {count:,} shops; the limit is {MOST_SHOPS:,}")
    return [dict(zip(levels, chosen, strict=True)) for chosen in product(*levels.values())]


def _levels(name: str, given: Any) -> list[Any]:
    """A list is always one of levels. So a range is a table, a pair within that list, or one number for both ends."""
    listed = given if isinstance(given, list) else [given]
    if not listed:
        raise InputError(f"{name} has no levels")
    if name not in _RANGES:
        return listed
    if len(listed) == 2 and all(map(is_number, listed)) and listed[0] < listed[1]:
        low, high = listed
        notice(
            f"{name} = [{low}, {high}] makes shops with {low} and shops with {high}. "
            f"For the range between them, write {{ low = {low}, high = {high} }}."
        )
    return [_as_range(name, level) for level in listed]


def _as_range(name: str, level: Any) -> tuple[Any, Any]:
    if is_number(level):
        return level, level
    if isinstance(level, Mapping) and level.keys() == {"low", "high"}:
        return level["low"], level["high"]
    if isinstance(level, list) and len(level) == 2:
        return level[0], level[1]
    raise InputError(f"a level of {name} is a number, or a range such as {{ low = 1, high = 5 }}; not {quote(level)}")


def _factors(chosen: Mapping[str, Any]) -> dict[str, Level]:
    return {_FACTOR_NAMES.get(name, name): _as_level(level) for name, level in chosen.items()}


def _as_level(level: Any) -> Level:
    if isinstance(level, tuple):
        low, high = level
        return low if low == high else f"{low}..{high}"
    if isinstance(level, Mapping):
        return ",".join(f"{key}:{value}" for key, value in level.items()) or "none"
    return level


def _name(base: str, chosen: Mapping[str, Any]) -> str:
    """With all options that were given, so that a further level renames nothing."""
    levels = {name: _as_level(level) for name, level in chosen.items()}
    words = [f"{name}={str(level).lower() if isinstance(level, bool) else level}" for name, level in levels.items()]
    return " ".join([base, *words])
