"""The table for a paper, and how tables show failures."""

import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from made_up import Archive, random_comparison

from instances.errors import InputError
from studies.analysis.comparison import Comparison
from studies.report.comparisons import comparison_section
from studies.report.latex import to_latex
from studies.report.paper import chosen_columns, paper_table
from studies.report.tables import Column, Table

ALL = ("best", "mean", "sd", "rpd", "seconds", "failed")


def brittle_and_good():
    """`brittle` has the lower values, but fails once on x and once on y."""
    values = {"brittle": [100, None, 200, None, 300, 300], "good": [110, 111, 220, 220, 303, 309]}
    runs = pd.concat(
        pd.DataFrame({"solver": solver, "instance": list("xxyyzz"), "value": np.array(own, dtype=float)})
        for solver, own in values.items()
    ).reset_index(drop=True)
    runs["reference"] = runs["instance"].map({"x": 100.0, "y": 200.0, "z": 300.0})
    runs["status"] = np.where(runs["value"].isna(), "failed", "ok")
    runs["rpd"] = 100 * (runs["value"] / runs["reference"] - 1)
    runs = runs.assign(seconds=0.5, evaluations=9, repeat=runs.index % 2, key="400")
    return Comparison("", runs, list(values), list("xyz"))


def printed(table):
    lines = [" ".join("*" * cell.bold + cell.text for cell in row) for row in table.rows()]
    return [line.replace("\N{MULTIPLICATION SIGN}", "x") for line in lines]


def test_the_rows_of_the_table():
    table = paper_table(brittle_and_good(), Archive(), "paper")
    size = f"10x6x{Archive.shop.workers}"
    assert printed(table) == [
        f"x {size} 100 100 100.0† 0.00 *110 *110.5 *10.50",
        f"y {size} 200 200 200.0† 0.00 *220 *220.0 *10.00",
        f"z {size} 300 *300 *300.0 *0.00 303 306.0 2.00",
        "Mean  200 200 200.0† 0.00 211 *212.2 *7.50",
    ]


def test_the_options_of_a_design_get_columns():
    comparison = brittle_and_good()
    names = {"x": "mk01 workers=3 learning_rate=0.9", "y": "mk01 workers=5", "z": "a = b"}
    runs = comparison.runs.replace({"instance": names})
    table = paper_table(replace(comparison, runs=runs, instances=list(names.values())), Archive(), "", ["failed"])
    rows = [[cell.text for cell in row] for row in table.rows()]
    assert [row[:3] for row in rows] == [["mk01", "3", "0.9"], ["mk01", "5", ""], ["a = b", "", ""], ["Mean", "", ""]]
    assert [row[-1] for row in rows] == ["0"] * 4


def test_the_columns_are_the_users_choice():
    table = paper_table(brittle_and_good(), Archive(), "paper", chosen_columns("seconds, SD"))
    assert list(table.to_frame())[3:] == ["brittle Time (s)", "brittle SD", "good Time (s)", "good SD"]
    with pytest.raises(InputError, match="unknown column 'meen'; did you mean 'mean'"):
        chosen_columns(["meen"])
    with pytest.raises(InputError, match="a list of names"):
        chosen_columns(3)


def test_the_other_tables_mark_failures_and_rank_them_first():
    items = comparison_section(brittle_and_good(), Archive(), "", "of").items
    tables = {item.name: item for item in items if isinstance(item, Table)}
    assert [row.split()[3] for row in printed(tables["of-solvers"])] == ["0.00†", "*7.50"]
    assert [row.split()[2] for row in printed(tables["of-instances"])] == ["100.0†", "200.0†", "*300.0"]


def test_counts_that_could_not_be_made_have_no_column():
    comparison = brittle_and_good()
    vars(comparison)["pairs"] = comparison.pairs.assign(record="1/2/0", record_holm=None)
    pairs = comparison_section(comparison, Archive(), "", "of").items[1]
    assert [column.title for column in pairs.columns if column.group] == ["At 5%"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex with booktabs")
def test_every_part_fits_a_page(tmp_path):
    tables = [
        paper_table(random_comparison(1, 20, 5), Archive(), "wide", ["rpd"]),
        paper_table(random_comparison(2, 3, 89), Archive(), "long"),
        paper_table(random_comparison(3, 2, 4, size=1e9), Archive(), "large", ALL),
    ]
    tables.append(Table("greek", "", [Column("\N{GREEK SMALL LETTER ALPHA} ≤ λ → Ω", [1.5], ".1f")]))
    body = "\n".join(map(to_latex, tables))
    (tmp_path / "all.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    log = subprocess.check_output(
        ["pdflatex", "-halt-on-error", "-no-shell-escape", "all.tex"], cwd=tmp_path, text=True
    )
    assert "Overfull" not in log
    numbers = sum(len(re.findall(r"\d\.\d", cell.text)) for table in tables for row in table.rows() for cell in row)
    assert len(re.findall(r"\d\.\d", body)) >= numbers
