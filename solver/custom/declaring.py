"""How a user's solver declares its parameters."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from instances.errors import InputError, quote
from solver.parameters import Choice, Parameter, Real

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


def tunable(**parameters: Parameter) -> Callable[[F], F]:
    """Declares the parameters of `function(instance, params, budget, seed)`, each a Real, Integer or Choice."""
    check_declared(parameters)

    def declare(function: F) -> F:
        function.parameters = parameters  # type: ignore[attr-defined]
        return function

    return declare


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
