import contextlib
import random
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from instances.errors import InputError
from instances.formats.reading import read_instance
from instances.formats.table.delimited import find_table
from instances.formats.table.shop import parse_table
from instances.model import Instance, Names

TABLE = """job,operation,machine,worker,time
gear 2,10,M2,day,5
gear 2,10,M10,night,4.5
gear 2,20,M2,night,3
gear 10,10,M10,day,7
"""
SHOP = Instance.from_jobs("shop", 2, [[[(0, 0, 5), (1, 1, 4.5)], [(0, 1, 3)]], [[(1, 0, 7)]]], 2)


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "shop.CSV").write_text(text, encoding)
    return read_instance(tmp_path / "shop.CSV")


def shuffled(text):
    header, *rows = text.splitlines()
    random.Random(1).shuffle(rows)
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        shuffled(TABLE),
        TABLE.replace(",", ";").replace("4.5", "4,5"),
        TABLE.replace("4.5", '"4,5"'),
        TABLE.replace(",", "\t"),
        TABLE.replace("gear 2,20", "gear\N{NO-BREAK SPACE}2,20"),
        TABLE.replace(",", " | "),
        "Orders, week 12\n\n" + TABLE.replace("\n", ",,\n,,,,\n"),
        "sep=,\n" + TABLE + "# checked\n",
        TABLE.replace("job,operation,machine,worker,time", "Job ID,Op,Machine_Name,Operator,Duration (min)"),
        TABLE.replace(",10,", ",OP9,").replace(",20,", ",OP10,"),
        TABLE.replace(",10,", ",turn,").replace(",20,", ",drill,"),
        TABLE.replace("gear 2,10,M2", "gear 2,10.0,M2"),
        "note," + TABLE.replace("\ngear", "\nrush,gear"),
    ],
)
def test_spellings_of_one_table(tmp_path, text):
    instance = read(tmp_path, text)
    assert instance == SHOP
    assert replace(instance.names, operations=()) == Names(("gear 2", "gear 10"), ("M2", "M10"), ("day", "night"))


def test_without_workers_and_with_numbers_for_ids(tmp_path):
    expected = Instance.from_jobs("shop", 2, [[[(1, 5)], [(0, 3)]]])
    assert read(tmp_path, "job operation machine time\n1 2 1 3\n1 1 2 5\n", "utf-16") == expected
    assert read(tmp_path, "job,operation,machine,worker,time\n0,0,1,,5\n0,1,0,,3\n").names == Names()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.replace("4.5", "-4"), "line 3: the time -4 is negative"),
        (TABLE.replace("4.5", "NaN"), "line 3: the time 'NaN' is not a finite number"),
        (TABLE.replace("4.5", '"4,500"'), "line 3: the time '4,500' is ambiguous"),
        (TABLE.replace("4.5", "4,5"), "line 3: more cells than the header"),
        (TABLE.replace("20,M2", "20,"), "line 4: the machine is missing"),
        (TABLE.replace("gear 2,20", "Gear 2,20"), "line 4: the job 'Gear 2' is nearly 'gear 2'"),
        (TABLE[:-7], "line 5: the time is missing"),
        (TABLE + "gear 10,10,M10,day,8\n", "line 5: .*listed twice"),
        (TABLE.replace("time", "minutes taken"), "line 1: a table needs a header"),
        (TABLE.replace("machine", "mashine"), "a table needs a header"),
        (TABLE.split("\n")[0], "no rows"),
    ],
)
def test_a_bad_table(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@settings(max_examples=1000)
@given(st.lists(st.tuples(st.integers(0, len(TABLE)), st.text('",;\n 09.-e²#x', max_size=3)), max_size=4))
def test_a_fuzzed_table_is_read_or_refused_but_never_crashes(edits):
    text = TABLE
    for position, junk in edits:
        text = text[:position] + junk + text[position + 1 :]
    with contextlib.suppress(InputError):
        if table := find_table(text, {}):
            assert parse_table(table, "fuzzed", print).operations > 0
