import contextlib
import gzip

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shops import shops
from support import EXAMPLE

from instances.errors import InputError
from instances.formats.reading import read_instance
from instances.formats.text_formats import parse_text
from instances.model import Instance

FLEXIBLE = Instance.from_jobs("shop", 3, [[[(0, 5), (2, 4)], [(1, 3)]], [[(2, 7)], [(0, 2), (1, 6)], [(1, 0)]]])
CREWED = Instance.from_jobs("shop", 2, [[[(0, 0, 5), (0, 2, 6), (1, 1, 4)]], [[(1, 0, 7)], [(0, 2, 2)]]], 3)
CLASSIC = Instance.from_jobs("shop", 3, [[[(0, 15)], [(2, 14)], [(1, 13)]], [[(2, 17)], [(1, 12)], [(0, 16)]]])
FORMS = {
    "fjsp": ("2 3 1.4\n2 2 1 5 3 4 1 2 3\n3 1 3 7 2 1 2 2 6 1 2 0\n", FLEXIBLE),
    "fjsp0": ("2 3\n2 2 0 5 2 4 1 1 3\n3 1 2 7 2 0 2 1 6 1 1 0\n", FLEXIBLE),
    "fjsspw": ("2 2 3\n1 2 1 2 1 5 3 6 2 1 2 4\n2 1 2 1 1 7 1 1 1 3 2\n", CREWED),
    "jsp": ("2 3\n0 15 2 14 1 13\n2 17 1 12 0 16\n", CLASSIC),
}
SAVED = {
    "plain": str.encode,
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "blank lines and trailing spaces": lambda text: ("\n" + text.replace("\n", "  \n\n")).encode(),
    "comments": lambda text: ("# 3 jobs\n" + text.replace("\n", "\n// next\n")).encode(),
    "a title in a code page": lambda text: ("Atelier de Genève 2024\n" + text).encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "no last newline": lambda text: text.rstrip().encode(),
}


def read(tmp_path, content, form=None, name="shop.txt"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_instance(tmp_path / name, form)


@pytest.mark.parametrize("saved", SAVED)
def test_every_form_reads_the_same_however_it_was_saved(tmp_path, saved):
    for text, expected in [*FORMS.values(), (EXAMPLE.read_text(), read_instance(EXAMPLE))]:
        assert read(tmp_path, SAVED[saved](text)) == expected


@pytest.mark.parametrize(
    "text",
    [
        "2 3 1,4\n2 2 1 5 3 4 1 2 3\n3 1 3 7 2 1 2 2 6 1 2 0\n",
        "2 3 2\n2 2 1 5 3 4 1 2 3\n3 1 3 7 2 1 2 2 6 1 2 0\n",
        "2 3\n2 2 1 5 3 4 1 2 3\n3 1 3 7 2 1 2 2 6 1 2 0\n",
        "2.0 3.0 1.4\n2.0 2 1.0 5.0 3 4 1 2 3\n3 1 3 7 2 1 2 2 6 1 2 0.0\n",
        "2 3 1.4\n2\n  2 1 5 3 4\n  1 2 3\n3 1 3 7 2 1\n2 2 6 1 2 0 # the end\n",
    ],
)
def test_spellings_of_one_instance(tmp_path, text):
    assert read(tmp_path, text) == FLEXIBLE


def test_the_name_comes_from_any_file_name(tmp_path):
    (folder := tmp_path / "mes données").mkdir()
    assert read(folder, gzip.compress(FORMS["fjsspw"][0].encode()), name="ÉTÉ 1.FJSW.GZ") == CREWED.renamed("ÉTÉ 1")


def test_fractional_times(tmp_path):
    assert read(tmp_path, "1 1 1\n1 1 1 2.25\n").options(0, 0)[0].time == 2.25


def test_classic_jobs_may_wrap_count_from_one_or_differ_in_length(tmp_path):
    assert read(tmp_path, "2 3\n0 15 2 14\n1 13\n2 17 1 12\n0 16\n") == CLASSIC
    assert read(tmp_path, "2 3\n1 15 3 14 2 13\n3 17 2 12 1 16\n") == CLASSIC
    assert read(tmp_path, "2 3\n0 15\n2 17 1 12\n").job_lengths == (1, 2)


def test_short_times_on_many_machines_do_not_pass_for_a_classic_job_shop(tmp_path):
    job = "3 2 0 12 1 14 2 0 11 1 12 2 0 13 1 12\n"
    assert read(tmp_path, "2 60\n" + job * 2).operations == 6
    with pytest.raises(InputError, match="line 3: the file is cut off"):
        read(tmp_path, "2 60\n" + job + job[:-6])


def test_an_ambiguous_file_asks_for_the_format(tmp_path):
    both = "1 3\n1 2 0 1 2 2\n"
    with pytest.raises(InputError, match="--format fjsp0 .* or --format jsp"):
        read(tmp_path, both)
    assert (read(tmp_path, both, "fjsp0").operations, read(tmp_path, both, "jsp").operations) == (1, 3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("2 3 1.4\n2 2 1 5 3 4 1 2 3\n3 1 3 7 2 1 2\n", "line 3: the file is cut off"),
        ("2 3 1.4\n2 2 1 5 3 4 1 2 3\n", "line 2: the file is cut off: it holds 1 of 2 jobs"),
        ("2 3\n0 15 2 14 1 13\n2 17 1 12\n", "line 3: the file is cut off"),
        ("2 3\n2 2 0 5 2 4 1 1 3\n3 1 2 7 2 0 2 1\n", "line 3: the file is cut off"),
        ("1 3 1.4\n2 2 1 5 3 4 1 2 3\n1 1 1 1\n", "line 3: numbers are left over"),
        ("2 3 1.4\n2 2 1 5 3 4 1 2 3 9\n1 1 1 1\n", "line 2: numbers are left over"),
        ("2 3 1.4\n\n1 1 1 5\n1 1 4 5\n", "line 4: machine 4 is out of range: ids are 1 to 3"),
        ("1 3 1.4\n1 2 0 5 3 5\n", "line 2: machine 0 is out of range"),
        ("1 2 3\n1 1 1 1 4 5\n", "line 2: worker 4 is out of range"),
        ("1 3 1.4\n2 0 1 1 5\n", "line 2: an operation has no machine"),
        ("1 2 3\n1 2 1 1 1 5 2 0\n", "line 2: a machine has no worker"),
        ("1 3 1.4\n1 1 1 -5\n", "line 2: a time must be"),
        ("1 3 1.4\n1 1 1 NaN\n", "line 2: every number must be finite"),
        ("1 3 1.4\n1 1 1 1e999\n", "line 2: a time must be"),
        ("1 3 1.4\n1 1 1 1,500\n", "line 2: '1,500' is ambiguous"),
        ("1 3 1.4\n1 1 1 five\n", "line 2: 'five' is not a number"),
        ("99999999999 3\n", "line 1: the number of jobs"),
        ("", "no instance found"),
        ('{"jobs": [[', "line 1, column 12: not valid JSON: the file is cut off"),
        ('{"jobs": ' + "[" * 100_000, "nested deeper"),
        ('{"jobs": [], "jobs": []}', "appears twice"),
        (gzip.compress(b"1 1\n1 1 0 1\n", mtime=0)[:-6], "gzip file is damaged or cut off"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not a text file"),
    ],
)
def test_a_bad_file_gets_one_clear_message(tmp_path, content, message):
    with pytest.raises(InputError, match=message) as error:
        read(tmp_path, content)
    assert str(error.value).startswith(str(tmp_path / "shop.txt"))


def as_text(instance):
    lines = [f"{instance.jobs} {instance.machines} {instance.workers or 1.5}"]
    for job, length in enumerate(instance.job_lengths):
        words = [length]
        for options in (instance.options(job, operation) for operation in range(length)):
            machines = sorted({option.machine for option in options})
            words.append(len(machines))
            for machine in machines:
                crew = [option for option in options if option.machine == machine]
                pairs = (
                    [word for option in crew for word in (option.worker + 1, option.time)] if instance.workers else []
                )
                words += [machine + 1, len(crew), *pairs] if instance.workers else [machine + 1, crew[0].time]
        lines.append(" ".join(map(str, words)))
    return "\n".join(lines)


@given(shops(kinds=("FJSP", "FJSSP-W")))
def test_written_text_reads_back(instance):
    assert parse_text(as_text(instance), "drawn", "fjsspw" if instance.workers else "fjsp") == instance


JUNK = st.sampled_from(
    ["", "0", "1", "-1", "2.5", "1e30", "1e999", "nan", "\n", "x", "e", ".", "+", ",", "٣", "#", "\x0c"]
)


@settings(max_examples=1500)
@given(
    st.sampled_from(list(FORMS)), st.lists(st.tuples(st.integers(0, 30), JUNK), min_size=1, max_size=3), st.booleans()
)
def test_fuzzed_text_is_read_or_refused_but_never_crashes(form, edits, forced):
    words = FORMS[form][0].replace("\n", " \n ").split(" ")
    for position, junk in edits:
        words[position % len(words)] = junk
    with contextlib.suppress(InputError):
        assert parse_text(" ".join(words), "fuzzed", form if forced else None).operations > 0
