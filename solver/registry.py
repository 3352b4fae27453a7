"""Solvers by name."""

from instances.errors import InputError, unknown
from solver.ga import GA, GA_VNS
from solver.hdpso import HDPSO
from solver.interface import Solver

BUILT_IN = {solver.name: solver for solver in (GA_VNS, GA, HDPSO)}
DEFAULT_SOLVER = "ga-vns"


def find_solver(name: str) -> Solver:
    if name.lower() not in BUILT_IN:
        raise InputError(unknown("solver", name, BUILT_IN))
    return BUILT_IN[name.lower()]
