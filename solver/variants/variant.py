"""Declaring a variant. It is a Python solver like any other, so it is versioned, sent and stored as they are.

Saved functions name `Variant` and `OwnOperator`, so these keep their names, their fields and their place.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from types import EllipsisType, FunctionType
from typing import Any

from instances.arguments import check_optional_texts
from instances.errors import InputError, quote, unknown
from instances.model import Instance
from solver import genetic, hdpso, nsga2
from solver.budget import Budget
from solver.custom.declaring import check_declared
from solver.interface import Solver, Task, trivial_task
from solver.operators import names
from solver.parameters.conditions import complete
from solver.parameters.ranges import Choice, Parameter, Params, Switch
from solver.schedules.front import Front
from solver.schedules.objectives import MAKESPAN
from solver.schedules.schedule import Schedule

Listed = str | Callable[..., Any] | EllipsisType
Listing = Listed | Sequence[Listed] | None

_BASES: dict[str, tuple[Solver, names.Names]] = {
    "ga": (genetic.GA, names.OF_GA),
    "ga-vns": (genetic.GA_VNS, names.OF_GA_VNS),
    "hdpso": (hdpso.HDPSO, names.OF_HDPSO),
    "nsga2": (nsga2.NSGA2, names.OF_GA),
}
ARGUMENTS = {
    names.INITIALISATIONS: ("decoder", "chromosome", "params"),
    names.SELECTIONS: ("decoder", "values", "params"),
    names.CROSSOVERS: ("decoder", "one", "two", "params"),
    names.MUTATIONS: ("decoder", "chromosome", "params"),
    names.NEIGHBOURHOODS: ("decoder", "chromosome", "params"),
}
# With these, a brief run reaches every operator.
_BUSY = {
    **{"population_size": 10, "crossover_rate": 1.0, "mutation_rate": 1.0, "vns_iterations": 10, "vns_share": 0.1},
    **{"inertia": 1.0, "cognitive": 1.0, "social": 1.0, "annealing_steps": 30, "annealing_share": 0.1},
}


@dataclass(frozen=True)
class OwnOperator:
    """A user's `function`, with the `parameters` that it declares."""

    function: FunctionType
    parameters: Mapping[str, Parameter]

    @property
    def name(self) -> str:
        return self.function.__name__


class Variant:
    """What `variant` returns. `operators` has a built-in one's name, or the user's own, for each kind."""

    def __init__(
        self, base: str, name: str, operators: Mapping[str, tuple[str | OwnOperator, ...]], rules: Mapping[str, Any]
    ) -> None:
        self.base = base
        self.operators = operators
        self.__name__ = name
        self.__doc__ = f"A variant of {base}"
        self.parameters = _parameters_of(_BASES[base][0], operators)
        self.shoptune_rules = {**rules, "base": base}

    def __repr__(self) -> str:
        return f"<{self.__name__}, a variant of {self.base}>"

    def __call__(self, instance: Instance, params: Params, budget: Budget, seed: int) -> Schedule:
        """As any solver of the user's. Within another's run, it has that run's objective and counts there."""
        from solver.tally import running_tally

        tally = running_tally()
        objective = tally.objective if tally else MAKESPAN
        found = self.solve(Task(instance, complete(self.parameters, params), budget, seed, objective=objective))
        assert isinstance(found, Schedule)
        if tally:
            tally.add(instance, objective, found)
        return found

    def solve(self, task: Task) -> Schedule | Front:
        """One run. A parameter that a study has made inactive has its default."""
        defaults = {name: parameter.default for name, parameter in self.parameters.items()}
        task = replace(task, params=defaults | task.params)
        return _solve(self.base, task, self.operators)

    def compile(self) -> None:
        """The user's operators, so that no run waits for it. One that fails will say so in each run that uses it."""
        from solver.variants.running import compile_all

        compile_all(self.operators)


def _solve(base: str, task: Task, listed: Mapping[str, tuple[str | OwnOperator, ...]]) -> Schedule | Front:
    from solver.variants.running import VariantsOperators

    operators = VariantsOperators(task, _BASES[base][1], listed)
    found = {"hdpso": hdpso, "nsga2": nsga2}.get(base, genetic).solve(task, operators)
    if task.is_checking:
        operators.check_compiling()
    return found


def as_variant_of(solver: Solver) -> Solver:
    """The `solver` that a launcher has made of a variant, with what follows from its base."""
    assert solver.base
    base = _BASES[solver.base][0]
    return replace(
        solver,
        version=f"{solver.version}.{base.version}",
        prepare=partial(_prepare, solver.base),
        default_budget=base.default_budget,
        finds_fronts=base.finds_fronts,
    )


def _prepare(base: str) -> None:
    """Loads all compiled code of ours that a variant of that `base` calls."""
    _solve(base, trivial_task(_BASES[base][0]), {})


def busy_params(solver: Solver, params: Params) -> Params:
    """For a brief check of the variant `solver`: `params`, but with every operator on and often used."""
    switches = {name: True for name, parameter in solver.parameters.items() if isinstance(parameter, Switch)}
    busy = {name: value for name, value in _BUSY.items() if name in _BASES[solver.base or ""][0].parameters}
    return complete(solver.parameters, params | switches | busy)


def variant(
    base: str,
    name: str | None = None,
    *,
    initialisations: Listing = None,
    selections: Listing = None,
    crossovers: Listing = None,
    mutations: Listing = None,
    neighbourhoods: Listing = None,
) -> Callable[..., Schedule]:
    """Makes a solver out of GA, GA-VNS, HDPSO or NSGA-II, with operators added, replaced or removed.

    Each keyword takes a list, which takes the place of the base's own. It holds your functions, names of built-in
    operators, and `...` for all built-in ones. shoptune compiles your functions; docs/operators.md explains them.

    The variant has the parameters of its base and of your operators, and one switch for each operator, by its name.

    Args:
        base: "ga", "ga-vns", "hdpso" or "nsga2".
        name: Its name in the results of a study from Python; by default, that of the base and of your functions.
        initialisations: Functions of `(decoder, chromosome, params)`, which turn a random chromosome into an
            individual. They take turns.
        selections: Functions of `(decoder, values, params)`, which return the index of a parent. Each parent is
            chosen by one of them, at random.
        crossovers: Functions of `(decoder, one, two, params)`, which turn two parents into their offspring. All are
            applied in turn.
        mutations: Functions of `(decoder, chromosome, params)`, which change it. All are applied in turn.
        neighbourhoods: Functions of `(decoder, chromosome, params)`, which turn it into one neighbour. The search
            evaluates that, and keeps or drops it.

    Returns:
        A solver, which `solve` and studies take as they take a function of your own.

    Raises:
        InputError: A name is unknown, or a function has the wrong arguments.

    Example:
        >>> import shoptune
        >>> def swap_next(decoder, chromosome, params):
        ...     jobs = chromosome.sequence
        ...     at = decoder.randrange(decoder.operations - 1)
        ...     jobs[at], jobs[at + 1] = jobs[at + 1], jobs[at]
        >>> mine = shoptune.variant("ga-vns", neighbourhoods=[..., swap_next])
        >>> shoptune.solve("gen-4x3-1", mine, evaluations=500).evaluations
        500
    """
    check_optional_texts(base=base, name=name)
    if str(base).lower() not in _BASES:
        raise InputError(f"only {', '.join(_BASES)} have variants, not {quote(base)}")
    base = base.lower()
    listings = dict(zip(ARGUMENTS, (initialisations, selections, crossovers, mutations, neighbourhoods), strict=True))
    built_in = _BASES[base][1]
    for kind, listing in listings.items():
        if listing is not None and kind not in built_in:
            raise InputError(f"{base} has no {kind}" + '; make a variant of "ga-vns"' * (base == "ga"))
    operators = {kind: _operators(kind, listings[kind], known) for kind, known in built_in.items()}
    functions = [each for listing in listings.values() for each in _as_list(listing) if callable(each)]
    own_names = dict.fromkeys(function.__name__ for function in functions)
    return Variant(base, name or "-".join([base, *(own_names or ["variant"])]), operators, _rules_of(functions))


def _as_list(listing: Listing) -> list[Listed]:
    if listing is None:
        return [...]
    return list(listing) if isinstance(listing, list | tuple) else [listing]  # type: ignore[list-item]


def _operators(kind: str, listing: Listing, built_in: tuple[str, ...]) -> tuple[str | OwnOperator, ...]:
    found: list[str | OwnOperator] = []
    for listed in _as_list(listing):
        if listed is ...:
            found += built_in
        elif not isinstance(listed, str):
            found.append(_own_operator(kind, listed))
        elif listed in built_in:
            found.append(listed)
        else:
            raise InputError(f"{kind}: {unknown('built-in operator', listed, built_in)}")
    return tuple(found)


def _own_operator(kind: str, given: Any) -> OwnOperator:
    function = getattr(given, "py_func", given)  # it may have Numba's decorator already
    if not isinstance(function, FunctionType) or not function.__name__.isidentifier():
        raise InputError(f"{kind}: expected a function made with def, a built-in name or ..., not {quote(given)}")
    code = function.__code__
    is_open_ended = code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
    if code.co_argcount != len(ARGUMENTS[kind]) or code.co_kwonlyargcount or is_open_ended:
        raise InputError(f"{kind}: {function.__name__} must be a function of ({', '.join(ARGUMENTS[kind])})")
    parameters = dict(getattr(given, "parameters", {}))
    for name, parameter in parameters.items():
        if isinstance(parameter, Choice) and len({isinstance(choice, str) for choice in parameter.choices}) > 1:
            raise InputError(f"{function.__name__}: the choices of {name} must be all texts or all numbers")
    return OwnOperator(function, parameters)


def _rules_of(functions: Sequence[Any]) -> dict[str, tuple[Any, ...]]:
    """What `tunable` has left on them besides their parameters."""
    declared = [getattr(function, "shoptune_rules", {}) for function in dict.fromkeys(functions)]
    return {key: tuple(rule for rules in declared for rule in rules.get(key, ())) for key in ("forbidden", "starts")}


def _parameters_of(base: Solver, operators: Mapping[str, tuple[str | OwnOperator, ...]]) -> dict[str, Parameter]:
    """An operator's own are active only while it is on, so that runs without it do not depend on them."""
    parameters = dict(base.parameters)
    owners = dict.fromkeys(parameters, f"a parameter of {base.name}")

    def add(name: str, parameter: Parameter, owner: str) -> None:
        if name in parameters:
            raise InputError(f"{name} is the name of {owners[name]} and of {owner}; rename yours")
        parameters[name] = parameter
        owners[name] = owner

    seen: list[str | OwnOperator] = []
    for operator in (operator for listed in operators.values() for operator in listed):
        if operator in seen:
            continue
        seen.append(operator)
        if isinstance(operator, str):
            add(operator, Switch(), "a built-in operator")
            continue
        add(operator.name, Switch(), "one of your operators")
        for name, parameter in operator.parameters.items():
            is_on = f"{operator.name} == true"
            when = f"{is_on} and ({parameter.when})" if parameter.when else is_on
            add(name, replace(parameter, when=when), f"a parameter of {operator.name}")
    check_declared(parameters)
    return parameters
