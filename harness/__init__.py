"""shoptune from Python. The names in `__all__` are the public interface; see docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from harness.siblings import pin_siblings

pin_siblings()

if TYPE_CHECKING:
    from harness.planning import plan_study
    from harness.replaying import Replay, replay
    from harness.reporting import report
    from harness.results import export, status, trials
    from harness.running import StudyResult, run_study
    from harness.solving import check, list_instances, solve, solvers
    from harness.syncing import sync
    from instances.errors import InputError, ShoptuneError
    from instances.formats.reading import write_instance
    from instances.generator import Workforce, extend, generate
    from instances.lookup import load_instance
    from instances.model import Instance, Option
    from solver.budget import Budget
    from solver.custom.declaring import tunable
    from solver.decoding import Decoder, Solution
    from solver.gantt import save_gantt
    from solver.parameters import Choice, Integer, Real
    from solver.schedule import Schedule, read_schedule

# Each is imported on first use, so that the command line starts at once.
_HOMES = {
    "harness.planning": ["plan_study"],
    "harness.replaying": ["Replay", "replay"],
    "harness.reporting": ["report"],
    "harness.syncing": ["sync"],
    "harness.results": ["export", "status", "trials"],
    "harness.running": ["StudyResult", "run_study"],
    "harness.solving": ["check", "list_instances", "solve", "solvers"],
    "instances.errors": ["InputError", "ShoptuneError"],
    "instances.generator": ["Workforce", "extend", "generate"],
    "instances.lookup": ["load_instance"],
    "instances.model": ["Instance", "Option"],
    "instances.formats.reading": ["write_instance"],
    "solver.budget": ["Budget"],
    "solver.custom.declaring": ["tunable"],
    "solver.decoding": ["Decoder", "Solution"],
    "solver.parameters": ["Choice", "Integer", "Real"],
    "solver.gantt": ["save_gantt"],
    "solver.schedule": ["Schedule", "read_schedule"],
}
__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'harness' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
