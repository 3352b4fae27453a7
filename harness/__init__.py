"""The way in, and running on Ray. `__all__` is the public interface, which users import as `shoptune`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from harness.own_packages import pin_own_packages

pin_own_packages()

if TYPE_CHECKING:
    from harness.api.compare import compare
    from harness.api.freeze import freeze
    from harness.api.handover import archive, delete, restore
    from harness.api.histories import export_histories
    from harness.api.instances import extend, list_instances, write_instance
    from harness.api.plan import plan_study
    from harness.api.replay import Replay, replay, replay_all
    from harness.api.report import figure, figures, report
    from harness.api.results import export, status, trials
    from harness.api.run import run_study
    from harness.api.solve import check, solve, solvers
    from harness.api.study import StudyResult, shutdown
    from harness.api.sync import sync
    from harness.driver.planning import Plan
    from instances.curve import Curve
    from instances.errors import InputError, ShoptuneError
    from instances.generator import Workforce, generate
    from instances.learning import Learning
    from instances.lookup import load_instance
    from instances.model import Instance, Names, Option, Setups
    from instances.objective_data import ObjectiveData
    from instances.opaque import OpaqueInstance
    from solver.budget import Budget
    from solver.custom.declaring import tunable
    from solver.decoding import Decoder, Solution
    from solver.parameters.ranges import Choice, Integer, Real
    from solver.plots.gantt import draw_gantt, save_gantt
    from solver.schedules.front import Front, read_front
    from solver.schedules.labels import Labels
    from solver.schedules.objectives.weighted import Objective
    from solver.schedules.rows import Assignment, Point
    from solver.schedules.schedule import Schedule, read_schedule
    from solver.toolbox.chromosome import Chromosome
    from solver.variants.variant import variant
    from tracking.records.conclusions import Conclusions

    __version__: str

# Each is imported on first use, so that the command line starts at once.
_HOMES = {
    "harness.api.handover": ["archive", "delete", "restore"],
    "harness.api.compare": ["compare"],
    "harness.api.instances": ["extend", "list_instances", "write_instance"],
    "harness.api.plan": ["plan_study"],
    "harness.api.replay": ["Replay", "replay", "replay_all"],
    "harness.api.freeze": ["freeze"],
    "harness.api.histories": ["export_histories"],
    "harness.api.report": ["figure", "figures", "report"],
    "harness.api.results": ["export", "status", "trials"],
    "harness.api.run": ["run_study"],
    "harness.api.solve": ["check", "solve", "solvers"],
    "harness.api.study": ["StudyResult", "shutdown"],
    "harness.api.sync": ["sync"],
    "harness.driver.planning": ["Plan"],
    "tracking.records.conclusions": ["Conclusions"],
    "solver.schedules.objectives.weighted": ["Objective"],
    "instances.curve": ["Curve"],
    "instances.errors": ["InputError", "ShoptuneError"],
    "instances.generator": ["Workforce", "generate"],
    "instances.learning": ["Learning"],
    "instances.lookup": ["load_instance"],
    "instances.model": ["Instance", "Names", "Option", "Setups"],
    "instances.objective_data": ["ObjectiveData"],
    "instances.opaque": ["OpaqueInstance"],
    "solver.budget": ["Budget"],
    "solver.custom.declaring": ["tunable"],
    "solver.decoding": ["Decoder", "Solution"],
    "solver.parameters.ranges": ["Choice", "Integer", "Real"],
    "solver.plots.gantt": ["draw_gantt", "save_gantt"],
    "solver.schedules.labels": ["Labels"],
    "solver.schedules.rows": ["Assignment", "Point"],
    "solver.schedules.front": ["Front", "read_front"],
    "solver.schedules.schedule": ["Schedule", "read_schedule"],
    "solver.toolbox.chromosome": ["Chromosome"],
    "solver.variants.variant": ["variant"],
}
# Written out, since editors and type checkers do not run code.
__all__ = [
    "Assignment",
    "Budget",
    "Choice",
    "Chromosome",
    "Conclusions",
    "Curve",
    "Decoder",
    "Front",
    "InputError",
    "Instance",
    "Integer",
    "Labels",
    "Learning",
    "Names",
    "Objective",
    "ObjectiveData",
    "OpaqueInstance",
    "Option",
    "Plan",
    "Point",
    "Real",
    "Replay",
    "Schedule",
    "Setups",
    "ShoptuneError",
    "Solution",
    "StudyResult",
    "Workforce",
    "archive",
    "check",
    "compare",
    "delete",
    "draw_gantt",
    "export",
    "export_histories",
    "extend",
    "figure",
    "figures",
    "freeze",
    "generate",
    "list_instances",
    "load_instance",
    "plan_study",
    "read_front",
    "read_schedule",
    "replay",
    "replay_all",
    "report",
    "restore",
    "run_study",
    "save_gantt",
    "shutdown",
    "solve",
    "solvers",
    "status",
    "sync",
    "trials",
    "tunable",
    "variant",
    "write_instance",
]

if not TYPE_CHECKING:  # they would take any misspelt name for one that this function finds

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("instances.release").VERSION
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"shoptune has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
