"""What a command is told, and what is made of its output."""

import pytest
from support import main_value, perform

from harness import Choice, InputError, Instance, Real
from solver.budget import Budget
from solver.custom.command import command_solver
from solver.problems.shop import JobShop
from solver.runs import RunRequest

SHOP = Instance.from_jobs("one", 2, [[[(0, 5), (1, 7)]]])
PATTERN = r"best: (\S+)"


def run(folder, script, *arguments, parameters=None, form="json", **options):
    solver = command_solver(
        "mine",
        ["sh", "-c", script, "{instance}", *arguments],
        parameters or {},
        folder,
        [],
        JobShop().dialect(form),
        **options,
    )
    return perform(RunRequest(SHOP, solver, solver.configured({}), Budget(seconds=1e-5), 1))


def test_reals_have_no_exponent_and_booleans_are_lower_case(tmp_path):
    parameters = {"bias": Real(-1, 1, -1e-5), "big": Real(0, 1e30, 1e22), "on": Choice([True, False], True)}
    failed = run(tmp_path, 'echo "$@" >&2; exit 1', "{bias}", "{big}", "{on}", "{seconds}", parameters=parameters)
    assert failed.error.endswith("-0.00001 10000000000000000000000 true 0.00001")


def test_a_failure_keeps_the_end_of_both_streams(tmp_path):
    error = run(tmp_path, "seq 9999; echo the licence has expired; echo oh >&2; exit 3").error
    assert error.split("\n")[0].endswith("its error output ends: oh; its output ends: the licence has expired")
    assert "9999" in error and len(error) < 3500


@pytest.mark.parametrize("choices", [[1, "1"], [True, "true"], ["0.5", 0.5]])
def test_choices_that_are_spelled_alike_are_refused(choices):
    with pytest.raises(InputError, match="both spelled"):
        Choice(choices, choices[1])


def test_a_program_gets_a_classic_file_and_its_last_number_counts_unchecked(tmp_path):
    found = run(tmp_path, 'echo best: 99; echo best: $(tail -n 1 "$0" | cut -d " " -f 6)', form="fjsp", result=PATTERN)
    assert (main_value(found), found.checked, len(found.values)) == (7, False, 1)


@pytest.mark.parametrize(
    ("said", "error"),
    [("best: 4.9", "below the proved lower bound of 5"), ("best: nan", "not a finite"), ("done", "nothing in")],
)
def test_a_number_that_cannot_be_true_fails(tmp_path, said, error):
    assert error in run(tmp_path, f"echo {said}", result=PATTERN).error


def test_a_parameter_named_objective_stays_the_solvers_own(tmp_path):
    script = 'echo "got $*" >&2; exit 1'
    assert run(tmp_path, script, "{objective}").error.endswith("got makespan")
    parameters = {"on": Choice([0, 1], 0), "objective": Real(0, 1, 0.5, when="on == 1")}
    assert run(tmp_path, script, "{on}", "{objective}", parameters=parameters).error.endswith("got 0")
