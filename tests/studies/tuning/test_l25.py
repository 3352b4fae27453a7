from itertools import combinations

import pytest

from studies.tuning.l25 import analyse, l25, table_rows

LEVELS = {"weak": (1, 2, 3, 4, 5), "strong": (10, 20, 30, 40, 50), "twice": ("a", "b", "a", "b", "a")}


def test_the_table_is_orthogonal_in_all_six_columns():
    rows = l25()
    assert (len(rows), {len(row) for row in rows}) == (25, {6})
    for one, other in combinations(range(6), 2):
        assert {(row[one], row[other]) for row in rows} == {(a, b) for a in range(5) for b in range(5)}


def response(row):
    return (row["weak"] - 2) ** 2 + abs(row["strong"] - 40) + (0.5 if row["twice"] == "a" else 0)


def test_additive_effects_are_recovered_exactly():
    table = analyse(LEVELS, [response(row) for row in table_rows(LEVELS)])
    assert [(factor["name"], round(factor["range"], 9)) for factor in table["factors"]] == [
        ("strong", 30),
        ("weak", 9),
        ("twice", 0.5),
    ]
    assert table["best"] == {"strong": 40, "weak": 2, "twice": "b"}
    assert table["predicted"] == pytest.approx(0)


def test_a_failed_row_counts_as_the_worst():
    responses = [None if row["strong"] == 40 else response(row) for row in table_rows(LEVELS)]
    assert analyse(LEVELS, responses)["best"]["strong"] in (30, 50)
