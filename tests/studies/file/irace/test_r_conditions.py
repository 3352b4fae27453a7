import itertools

import numpy as np
import pytest
from scenarios import run_r

from instances.errors import InputError
from solver.parameters.conditions import broken_rule, check_expression
from solver.parameters.expressions import Column, Expression
from solver.parameters.ranges import Choice, Integer, Real
from studies.file.irace.r.syntax import expression
from studies.file.irace.r.translation import Translator, Variable
from studies.file.irace.r.values import as_character, evaluate

PARAMETERS = {
    "a": Choice(["1", "1.0", "10", "0.0001", "off"], "1"),
    "o": Choice(["2", "10"], "2", ordered=True),
    "n": Integer(1, 10, 1),
    "x": Real(0, 5, 0),
}
VALUES = {"a": [*PARAMETERS["a"].choices, None], "o": ["2", "10", None], "n": [1, 2, 10, None], "x": [0.5, 2.0, None]}
ROWS = [dict(zip(VALUES, row, strict=True)) for row in itertools.product(*VALUES.values())]
CONDITIONS = [
    "a == 1",
    "a != 'off' & n > 1 | x < 1",
    "a %in% c(1, 10, 0.0001)",
    "!(a %in% c('off', 1))",
    "!a %in% c(10) & !n %in% 2:10",
    "!(a == 'off' | n == 2)",
    "a == 'absent' | n == '2'",
    "o > 5",
    "as.numeric(o) > 5",
    "!(as.numeric(a) > 5 & n < 5)",
    "as.numeric(o) * n >= 20",
    "as.integer(a) + x < 2",
    "is.na(a) | is.na(n + x)",
    "!is.na(x) & (a == o | o == n)",
    "n %% 2 == 0 & n %/% 4 < 2",
    "-n^2 < -3 * x",
    "min(n, x) + abs(x - n) > max(2, round(x / 3, 1) * 4)",
    "floor(log2(n + 1)) == ceiling(x)",
    "(n > 1) + (x > 1) + (a == 10) >= 2",
    "n %in% c(1, NA)",
    "!('10' %in% c(a, o))",
    "!(n %in% c(x, 10))",
    "n - 1 & T",
]


def translator():
    return Translator({name: Variable(name, getattr(each, "choices", ())) for name, each in PARAMETERS.items()})


def ours(condition):
    text = translator().condition(expression(condition))
    check_expression(text, PARAMETERS)
    active = [{name: value for name, value in row.items() if value is not None} for row in ROWS]
    one_by_one = [broken_rule([text], params, PARAMETERS) is not None for params in active]
    columns = {
        name: Column(np.array([row.get(name, each.default) for row in active], object), [name in r for r in active])
        for name, each in PARAMETERS.items()
    }
    assert Expression(text).holds(columns).tolist() == one_by_one
    return one_by_one


def test_conditions_hold_exactly_where_they_do_in_r():
    def column(name):
        return ", ".join("NA" if row[name] is None else repr(row[name]) for row in ROWS)

    code = [f"rows <- data.frame({', '.join(f'{name} = c({column(name)})' for name in VALUES)})"]
    for condition in CONDITIONS:
        code.append(f"cat(sapply(seq_len(nrow(rows)), function(i) with(rows[i, ], isTRUE({condition}))), '\\n')")
    for condition, line in zip(CONDITIONS, run_r("\n".join(code)).splitlines(), strict=True):
        assert ours(condition) == [word == "TRUE" for word in line.split()], condition


@pytest.mark.parametrize(
    ("condition", "meaning"),
    [
        ("a == 1 && n > 1", lambda row: row["a"] == "1" and row["n"] in (2, 10)),
        ("!(a %in% c('off'))", lambda row: row["a"] != "off"),
        ("a != 'off'", lambda row: row["a"] not in ("off", None)),
        ("is.na(x) || as.numeric(o) == n", lambda row: row["x"] is None or row["o"] == str(row["n"])),
    ],
    ids=["text-and-number", "in-is-never-na", "unequal-is-na", "functions"],
)
def test_conditions_whose_meaning_is_known(condition, meaning):
    assert ours(condition) == [meaning(row) for row in ROWS]


@pytest.mark.parametrize(("condition", "surprises"), [("o > 5", 1), ("a == 0.0001", 1), ("o == 2", 0), ("a == '1'", 0)])
def test_a_comparison_of_texts_that_numbers_would_answer_otherwise_is_noted(condition, surprises):
    translating = translator()
    translating.condition(expression(condition))
    assert len(translating.surprises) == surprises


@pytest.mark.parametrize(
    ("condition", "cause"),
    [
        ("a == off", "unknown parameter 'off'"),
        ("a = 1", "written `==`"),
        ("a + n > 1", r"as.numeric\(a\)"),
        ("nchar(n) > 1", "cannot work out `nchar`"),
        ("n >", "not finished"),
        pytest.param("(" * 500 + "n" + ")" * 500, "nested deeper", id="deep"),
    ],
)
def test_a_condition_is_refused(condition, cause):
    with pytest.raises(InputError, match=cause):
        translator().condition(expression(condition))


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("2 * 3^2 - -1", "19"),
        ("-2^2", "-4"),
        ("1e5", "1e+05"),
        ("100000L", "100000"),
        ("0.001", "0.001"),
        ("0.1 + 0.2", "0.3"),
        ("file.path('a', paste0('b', 1),\n paste('c', 2, sep = '-'))", "a/b1/c-2"),
    ],
)
def test_constants_are_worked_out_and_written_as_in_r(text, written):
    assert list(map(as_character, evaluate(expression(text), {}))) == [written]
