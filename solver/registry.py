"""Solvers by name."""

from collections.abc import Sequence
from importlib.metadata import entry_points
from pathlib import Path

from instances.errors import InputError, unknown
from solver.cpsat import CPSAT
from solver.custom.dialect import Dialect
from solver.custom.function import module_solver
from solver.custom.saved_function import SUFFIX, load_function
from solver.genetic import GA, GA_VNS
from solver.hdpso import HDPSO
from solver.interface import Solver
from solver.memetic import MEMETIC
from solver.needs import NO_NEEDS, Needs
from solver.nsga2 import NSGA2
from solver.problems.shop import SHOP

BUILT_IN = {solver.name: solver for solver in (MEMETIC, GA_VNS, GA, HDPSO, CPSAT, NSGA2)}
RESERVED = BUILT_IN.keys() - {"cpsat", "nsga2"}  # users' commands and packages may have these names, and keep them
DEFAULT_SOLVER = "memetic"


def find_solver(
    name: str,
    folder: Path = Path(),
    extra: Sequence[Path] = (),
    dialect: Dialect | None = None,
    needs: Needs = NO_NEEDS,
) -> Solver:
    """One of ours, `module:function` or a saved function starting from `folder`, or one that a package registers.

    A function speaks the `dialect`, by default that of shops, and is imported with the variables of these `needs`.
    """
    dialect = dialect or SHOP.dialect()
    if name.lower() in RESERVED or (name.lower() in BUILT_IN and name not in _registered()):
        return BUILT_IN[name.lower()]
    if name.endswith(SUFFIX):
        return load_function(name, folder.absolute(), extra).as_solver(dialect)
    if ":" in name:
        return module_solver(name, name, folder.absolute(), extra, dialect, needs)
    if name not in (plugins := _registered()):
        raise InputError(unknown("solver", name, solver_names()))
    return module_solver(name, plugins[name], folder.absolute(), extra, dialect, needs)


def solver_names() -> list[str]:
    return list(BUILT_IN | _registered())


def _registered() -> dict[str, str]:
    return {point.name: f"{point.module}:{point.attr}" for point in entry_points(group="shoptune.solvers")}
