"""The numbers that a solver reports besides its schedule."""

import json
from functools import partial

import pytest
from own_solvers import function, run, write
from support import main_value

from instances.errors import InputError
from solver.custom.command import command_solver
from solver.problems.shop import SHOP

TOP = "import numpy as np\nfrom shoptune import Assignment, Schedule, Solution"
OPERATIONS = [{"job": 0, "operation": 0, "machine": 0, "start": 0, "end": 5}]


@pytest.mark.parametrize(
    "answer",
    [
        "Solution([0], [0]), {'restarts': np.int64(3), 'bound': np.float32(4.5), 'gap': None, 'heat': np.nan}",
        "ending(5), {'restarts': 3, 'bound': 4.5}",
        "{'sequence': [0], 'machines': [0], 'restarts': np.int64(3), 'bound': 4.5}",
        "{'operations': ending(5), 'makespan': 5, 'note': 'x', 'restarts': 3, 'measurements': {'bound': 4.5}}",
        "Schedule((Assignment(0, 0, 0, None, 0, 5),), 5, measurements={'restarts': 3, 'bound': 4.5})",
    ],
)
def test_a_function_reports_them_in_any_form(tmp_path, answer):
    result = run(function(tmp_path, TOP, f"return {answer}"))
    assert (result.error, main_value(result)) == (None, 5)
    assert result.measurements == {"restarts": 3, "bound": 4.5}


@pytest.mark.parametrize(
    ("measured", "cause"),
    [
        ("{'restarts': 'many'}", "restarts must be a finite number"),
        ("{'bound': float('inf')}", "bound must be a finite number"),
        ("{'bound': 10**400}", "bound must be a finite number"),
        ("{'=1+1': 1}", "'=1+1' cannot be a name"),
        ("{f'n{i}': i for i in range(51)}", "up to 50"),
        ("3", "return a pair such as"),
    ],
)
def test_wrong_ones_fail_the_run_with_their_cause(tmp_path, measured, cause):
    assert cause in run(function(tmp_path, "", f"return ending(5), {measured}")).error


def command(folder, script, **options):
    write(folder / "mine.sh", script)
    return command_solver("mine", ["sh", "mine.sh", "{instance}"], {}, folder, [], SHOP.dialect(), **options)


def test_a_command_reports_them_in_its_json(tmp_path):
    answer = {"operations": OPERATIONS, "seed": 1, "restarts": 3, "odd key!": 1, "measurements": {"bound": 4.5}}
    result = run(command(tmp_path, f"echo '{json.dumps(answer)}'"))
    assert result.measurements == {"restarts": 3, "bound": 4.5}
    assert run(command(tmp_path, f"echo '{json.dumps({'operations': OPERATIONS})}'")).measurements == {}


def test_a_command_that_prints_a_number_has_patterns(tmp_path):
    script = "echo restarts 1; echo restarts 3; echo bound 4.5 >&2; echo Cmax: 5"
    printing = partial(command, tmp_path, script, result=r"Cmax: (\S+)")
    solver = printing(measurements={"restarts": r"restarts (\d+)", "bound": r"bound (\S+)", "gap": r"gap (\S+)"})
    assert run(solver).measurements == {"restarts": 3, "bound": 4.5}
    assert solver.version != printing().version
    assert "word must be a finite number" in run(printing(measurements={"word": "(Cmax)"})).error
    with pytest.raises(InputError, match=r"measurements\.gap: .* is not a regular expression"):
        printing(measurements={"gap": "("})
