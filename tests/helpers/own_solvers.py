"""Running a user's solver from its table, without Ray."""

import pickle
import textwrap

from support import main_value, perform

from harness import Instance
from solver.budget import Budget
from solver.needs import Needs
from solver.runs import RunRequest
from studies.file.schema import ProgramTable
from studies.file.solver_tables import make_solver

ONE = Instance.from_jobs("one", 2, [[[(0, 5), (1, 7)]]])
HEAD = """import importlib, os, sys
def ending(end):
    return [{"job": 0, "operation": 0, "machine": 0, "start": end - 5, "end": end}]
"""


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text))
    if text.startswith("#!"):
        path.chmod(0o700)
    return path


def function(folder, top, body, timeout=None, **keys):
    """`body` is one line, and `ending(x)` a schedule of that makespan."""
    write(folder / "mine.py", f"{HEAD}{top}\ndef solve(instance, params, budget, seed):\n    {body}\n")
    return make_solver(ProgramTable(name="mine:solve", **keys), folder, Needs(timeout=timeout))


def program(folder, *command, timeout=None, **keys):
    table = ProgramTable(name="mine", command=[*command, "{instance}"], **{"result": r"Cmax: (\S+)"} | keys)
    return make_solver(table, folder, Needs(timeout=timeout))


def run(solver, seconds=1, **params):
    travelled = pickle.loads(pickle.dumps(solver))
    return perform(RunRequest(ONE, travelled, solver.configured(params), Budget(seconds=seconds), 1))


def value(solver, **options):
    result = run(solver, **options)
    assert result.error is None
    return main_value(result)
