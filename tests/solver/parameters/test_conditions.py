import json
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import shoptune
from shoptune import Choice, InputError, Integer, Real, tunable
from solver.custom.command import command_solver
from solver.interface import Task
from solver.parameters.conditions import broken_rule, complete
from solver.parameters.expressions import Column, Expression
from solver.problems.shop import SHOP

NUMBERS = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5"]),
    lambda inner: st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner) | inner.map("-{}".format),
    max_leaves=4,
)
TESTS = st.builds("{} {} {}".format, NUMBERS, st.sampled_from(["<", "<=", ">", ">=", "==", "!="]), NUMBERS)
TESTS |= st.sampled_from(
    ["c == 'x'", "c != 'y'", "c in ['x', 'z']", "a not in (1, 2)", "0 < a <= b", "a % 2 == 1", "b"]
)
CONDITIONS = st.recursive(
    TESTS,
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(["and", "or"]), inner) | inner.map("(not {})".format)
    ),
    max_leaves=4,
)
ROWS = st.fixed_dictionaries({"a": st.integers(-2, 3), "b": st.integers(0, 2), "c": st.sampled_from("xyz")})


@given(CONDITIONS, st.lists(ROWS, min_size=1, max_size=5))
def test_a_condition_means_what_it_means_in_python(text, rows):
    expected = [bool(eval(text, {}, row)) for row in rows]
    columns = {name: Column(np.array([row[name] for row in rows], dtype=object), True) for name in "abc"}
    assert np.broadcast_to(Expression(text).holds(columns), len(rows)).tolist() == expected
    assert [broken_rule([text], row, {}) is not None for row in rows] == expected


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("b < 5", False),
        ("not b < 5", False),
        ("b != 1", False),
        ("a == 1 or b < 5", True),
        ("not (a == 2 and b)", True),
    ],
)
def test_what_depends_on_an_inactive_parameter_does_not_hold(text, holds):
    assert (broken_rule([text], {"a": 1}, {}) is not None) == holds


@pytest.mark.parametrize(
    "text",
    ["a()", "a.b", "a[0]", "9 ** 9 ** 9", "'x' * 9", "a = 1", "", "a < 'x'", "-" * 500 + "a", "a is None", 5, "\0"],
)
def test_all_else_is_refused(text):
    with pytest.raises(InputError):
        Expression(text)


def test_a_function_gets_only_its_active_parameters_and_never_forbidden_ones():
    seen = []

    @tunable(
        warm=Choice([True, False], False),
        heat=Real(0, 1, 0.5, when="warm == true"),
        forbidden=["heat > 0.9"],
        start={"warm": True},
    )
    def solver(instance, params, budget, seed):
        seen.append(params)
        return shoptune.solve(instance, "ga", evaluations=1)

    shoptune.solve("gen-2x2-1", solver, params={"heat": 1})
    shoptune.solve("gen-2x2-1", solver, params={"warm": True})
    with pytest.raises(InputError, match="forbids these parameters: heat > 0.9"):
        shoptune.solve("gen-2x2-1", solver, params={"warm": True, "heat": 1})
    assert seen == [{"warm": False}, {"warm": True, "heat": 0.5}]


def test_forbidden_and_start_may_still_name_parameters():
    declared = {"start": Integer(0, 5, 1), "forbidden": Choice(["a", "b"], "a")}
    assert tunable(**declared)(lambda *_: None).parameters == declared


def test_a_command_gets_no_argument_for_an_inactive_parameter(tmp_path):
    parameters = {"on": Choice([0, 1], 0)} | {name: Integer(0, 9, 5, when="on == 1") for name in "abc"}
    script = "import json, sys; sys.exit(json.dumps(sys.argv[2:]))"
    arguments = [sys.executable, "-c", script, "{instance}", "-v", "--a={a}", "--b", "{b}", "{on}", "{c}"]
    solver = command_solver("mine", arguments, parameters, tmp_path, [], SHOP.dialect())
    for on, expected in [(0, ["-v", "0"]), (1, ["-v", "--a=5", "--b", "5", "1", "5"])]:
        task = Task(shoptune.generate(2, 2), complete(parameters, {"on": on}), solver.default_budget, 1)
        with pytest.raises(shoptune.ShoptuneError) as error:
            solver.solve(task)
        assert str(error.value).endswith(json.dumps(expected))
