"""Running a user's solver on an opaque instance, from a study file and without Ray."""

import pickle

import tomli_w
from own_solvers import write
from support import perform

from solver.runs import RunRequest
from studies.file.loading import load_study


def load(folder, solver, **keys):
    """The instance is a file that holds 7."""
    write(folder / "seven.dat", "7\n")
    study = {"instances": {"path": "seven.dat", "format": "opaque"}, "solvers": [solver]} | keys
    return load_study(write(folder / "study.toml", tomli_w.dumps(study)))


def function(folder, body, **keys):
    """`body` is one line."""
    write(folder / "mine.py", f"import numpy as np\ndef solve(instance, params, budget, seed, *, report):\n {body}\n")
    return load(folder, {"name": "mine:solve"}, **keys)


def shell(script, *arguments, **keys):
    """The table of a solver whose `script` has the instance as $1."""
    return {"name": "mine", "command": ["sh", "-c", script, "sh", "{instance}", *arguments]} | keys


def request(study):
    solver = pickle.loads(pickle.dumps(study.contenders[0].solver))
    return RunRequest(study.instances[0], solver, {}, study.budgets[0].limit, 1, study.criterion.objective)


def run(study):
    return perform(request(study))
