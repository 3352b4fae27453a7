"""The layouts of further public collections."""

import pytest

from instances.errors import InputError
from instances.formats.reading import read_instances

RULE = " " + "+" * 29
LIBRARY = f"""Two shops, from 1988.
{RULE}

 instance one

{RULE}
 A 2x2 shop
 2 2
 0 3 1 4
 1 2 0 5
{RULE}
 instance two
{RULE}
 1 2
 1 1 0 2
{RULE} EOF
"""
SECTIONS = """Jobs:
0 1
Machines:
0 1
Workers:
0 1
Operations per job:
0 1
2
Predecessors per operation:

0

Successors per operation:
1


Machines per operation:
0 1
1
0
Processing times (o m w p):
0 0 0 5
0 1 1 6
1 1 0 4
2 0 1 7
"""


def read(tmp_path, text):
    (tmp_path / "shops.txt").write_text(text)
    return read_instances(tmp_path / "shops.txt")


def test_ids_from_zero_under_a_header_of_three_numbers(tmp_path):
    [shop] = read(tmp_path, "2 2 1.5\n1 2 0 6 1 8\n1 1 0 5\n")
    assert shop.all_options() == [[[(0, None, 6), (1, None, 8)]], [[(0, None, 5)]]]


def test_a_file_of_the_or_library_holds_several_shops(tmp_path):
    first, second = read(tmp_path, LIBRARY)
    assert (first.name, first.option_time.tolist()) == ("shops-one", [3, 4, 2, 5])
    assert (second.name, second.option_machine.tolist()) == ("shops-two", [1, 0])


def test_sections_hold_a_shop_with_workers(tmp_path):
    [shop] = read(tmp_path, SECTIONS)
    assert shop.all_options() == [[[(0, 0, 5), (1, 1, 6)], [(1, 0, 4)]], [[(0, 1, 7)]]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LIBRARY.replace("1 1 0 2", "1 1 0 x"), "line 15: 'x' is not a number"),
        (SECTIONS.replace("\n\n0\n\n", "\n\n0\n1\n"), "line 13: operation 2 is not in a plain chain"),
        (SECTIONS.replace("0 1 1 6\n", ""), "line 19: operation 0 has processing times on other machines"),
        (SECTIONS.replace("2 0 1 7\n", ""), "operation 2 has no processing time"),
        (SECTIONS.replace("2 0 1 7", "2 0 5 7"), "line 26: .*worker 5 is out of range"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
