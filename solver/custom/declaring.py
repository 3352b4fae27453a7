"""How a user's solver declares its parameters."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from instances.errors import InputError, quote
from solver.parameters.conditions import broken_rule, check_conditions, check_expression, complete
from solver.parameters.ranges import Choice, Parameter, Real, Value, checked

F = TypeVar("F", bound=Callable[..., Any])

# A parameter becomes a column of the export and of the table of trials, and a placeholder of a command.
_TAKEN = {
    *("run", "stage", "solver", "algorithm", "instance", "repeat", "seed", "trial", "status", "makespan", "reference"),
    *("reference_source", "rpd", "lower_bound", "budget", "evaluations", "generations", "seconds", "busy_seconds"),
    *(
        "cpu_seconds",
        "started",
        "node",
        "cpu",
        "error",
        "key",
        "origin",
        "state",
        "mean_rpd",
        "runs",
        "schedule",
        "python",
    ),
}


def tunable(**declared: Parameter | str | Sequence[str] | Sequence[Mapping[str, Value]]) -> Callable[[F], F]:
    """Declares the parameters of `function(instance, params, budget, seed)`, each a Real, Integer or Choice.

    `forbidden` takes conditions under which it must not run, and `start` configurations that a search tries first.
    """
    # Either word may also name a parameter.
    extras = {name for name in ("forbidden", "start") if not isinstance(declared.get(name), Real | Choice)}
    parameters: dict[str, Any] = {name: value for name, value in declared.items() if name not in extras}
    forbidden, starts = (_listed(declared.get(name, ())) if name in extras else () for name in ("forbidden", "start"))
    check_declared(parameters)
    for rule in forbidden:
        check_expression(rule, parameters)
    for start in starts:
        if not isinstance(start, Mapping):
            raise InputError(f"start takes dicts of parameters, not {quote(start)}")
        if rule := broken_rule(forbidden, complete(parameters, start)):
            raise InputError(f"the start {quote(start)} is forbidden: {rule}")

    def declare(function: F) -> F:
        function.parameters = parameters  # type: ignore[attr-defined]
        function.shoptune_rules = {"forbidden": forbidden, "starts": tuple(checked(parameters, s) for s in starts)}  # type: ignore[attr-defined]
        return function

    return declare


def _listed(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def check_declared(parameters: Mapping[str, Any]) -> None:
    if len(parameters) > 80:
        raise InputError("a solver may have up to 80 parameters")
    for name, parameter in parameters.items():
        if not (name.isidentifier() and name.isascii()) or len(name) > 100:
            raise InputError(f"{quote(name)} cannot name a parameter; use letters, digits and _")
        if name in _TAKEN:
            raise InputError(f"{name!r} cannot name a parameter, since results have a column of that name")
        if not isinstance(parameter, Real | Choice):
            raise InputError(f"the parameter {name} must be a Real, Integer or Choice, not {quote(parameter)}")
    check_conditions(parameters)
