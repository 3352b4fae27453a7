"""Functions from cells and scripts as solvers: what their version follows, and that they run anywhere."""

import os
import pickle
import subprocess
import sys
import textwrap
from functools import partial

import pytest
from own_solvers import HEAD, run, value, write

from harness import Choice, Integer, tunable
from instances.errors import InputError
from solver.custom.saved_function import save_function
from solver.registry import find_solver

ARGUMENTS = "instance, params, budget, seed"
RICH = f"""
import abc, collections, dataclasses, enum, functools, logging, re, typing
from random import random, seed as set_seed
import numba, numpy as np, pandas as pd
import helpers
from helpers import twice

UNRELATED = 1
WORDS = {{"a", "b", "c", "d", ("e", frozenset("fgh"))}}
ARRAY = np.array([1, 2])
FRAME = pd.DataFrame({{"x": [3, 4], "y": ["p", "q"]}})
PATTERN = re.compile("a+")
LOG = logging.getLogger("mine")
T = typing.TypeVar("T")
Pair = collections.namedtuple("Pair", "left right")

class Mode(enum.Enum):
    SLOW = 1

class Base(abc.ABC, typing.Generic[T]):
    @abc.abstractmethod
    def size(self): ...

@dataclasses.dataclass(frozen=True)
class Box(Base):
    width: int = 6
    def size(self):
        return self.width + self.margin
    @functools.cached_property
    def margin(self):
        return 0

BOXES = {{Box(1), Box(2), Box(3)}}

@functools.cache
def count(n):
    return 0 if n == 0 else 1 + count(n - 1)

@numba.njit
def jitted(x):
    return x + ARRAY[0]

def make(enclosed):
    def solve({ARGUMENTS}, default=7):
        import late
        LOG.debug(PATTERN)
        set_seed(1)
        total = len(WORDS) + len(BOXES) + FRAME.x[0] + Mode.SLOW.value + Box().size() + count(2) + jitted(1)
        total += enclosed + default + twice(1) + helpers.OFFSET + late.LATE + Pair(1, 2).left
        total += int(open("rate.txt").read()) + int(100 * random()) + ("z" in {{"u", "v", "w"}})
        return ending(int(total))
    return solve

solve = make(8)
"""
TOTAL = 5 + 3 + 3 + 1 + 6 + 2 + 2 + 8 + 7 + 2 + 9 + 10 + 1 + 11 + 13
NEIGHBOURS = {
    "helpers.py": "from threading import Lock\nL = Lock()\nOFFSET = 9\nFACTOR = 2\n"
    "def twice(x): return FACTOR * x\ndef locked(): return L\n",
    "late.py": "LATE = 10\n",
    "rate.txt": "11",
}


@pytest.fixture
def home(tmp_path, monkeypatch):
    """The user's folder, as the working directory of a notebook."""
    folder = tmp_path / "home"
    for name, text in NEIGHBOURS.items():
        write(folder / name, text)
    monkeypatch.chdir(folder)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield folder
    sys.modules.pop("helpers", None)


def cell(text, name="<ipython-input-1>"):
    sys.modules.pop("helpers", None)
    variables = {"__name__": "__main__"}
    exec(compile(HEAD, "head", "exec"), variables)
    exec(compile(textwrap.dedent(text), name, "exec"), variables)
    return variables


def solver_of(function, folder):
    saved = save_function(function)
    for name, content in saved.files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return find_solver(saved.entry, folder)


def entry(text, **options):
    return save_function(cell(text, **options)["solve"]).entry


def test_a_script_has_one_version_in_every_process_and_runs_without_its_folder(home, tmp_path):
    saving = """
from pathlib import Path
from solver.custom.saved_function import save_function
saved = save_function(solve)
Path(sys.argv[1]).write_bytes(saved.files[saved.entry])
print(saved.entry)
"""
    entries = set()
    for number in (1, 2):
        script = write(home / f"script{number}.py", "# a comment\n" * number + HEAD + RICH + saving)
        variables = os.environ | {"PYTHONHASHSEED": str(number)}
        command = [sys.executable, script, tmp_path / "saved.pickle"]
        entries.add(subprocess.check_output(command, env=variables, text=True).strip())
    assert entries == {entry(RICH)}
    del sys.modules["helpers"]
    for name in NEIGHBOURS:
        (home / name).unlink()
    assert value(find_solver("saved.pickle", tmp_path)) == TOTAL


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("total += enclosed", "total -= enclosed"),
        ('"d", ', '"x", '),
        ("[1, 2]", "[1, 3]"),
        ('"q"', '"r"'),
        ("[3, 4]", "[3, 5]"),
        ("SLOW = 1", "SLOW = 2"),
        ("int = 6", "int = 5"),
        ("return 0\n", "return 1\n"),
        ("Box(3)", "Box(4)"),
        ("1 + count", "2 + count"),
        ("x + ARRAY", "x - ARRAY"),
        ("default=7", "default=6"),
        ("make(8)", "make(9)"),
        ("UNRELATED = 1", "helpers.FACTOR = 3"),
        ("UNRELATED = 1", "helpers.OFFSET = 3"),
    ],
)
def test_an_edit_of_what_it_uses_is_a_new_version(home, old, new):
    assert old in RICH
    assert entry(RICH.replace(old, new)) != entry(RICH)


@pytest.mark.parametrize(
    ("name", "old", "new"), [("helpers.py", "* x", "+ x"), ("late.py", "10", "12"), ("rate.txt", "11", "12")]
)
def test_an_edit_of_its_files_is_a_new_version(home, name, old, new):
    before = entry(RICH)
    write(home / name, NEIGHBOURS[name].replace(old, new))
    assert entry(RICH) != before


def test_comments_layout_and_unrelated_variables_do_not_count(home):
    before = entry(RICH)
    write(home / "late.py", "# a comment\n" + NEIGHBOURS["late.py"])
    write(home / "helpers.py", NEIGHBOURS["helpers.py"] + "OTHER = 1\n")
    edited = RICH.replace("UNRELATED = 1", "UNRELATED = 2\n\n\nFRAME = None")
    edited = edited.replace("        import late", '        """Words."""\n        # More.\n        import late')
    edited = edited.replace("ending(int(total))", "ending(\n int(total)\n)")
    assert entry(edited, name="<ipython-input-9>") == before


def test_each_run_has_fresh_state_and_leaves_this_process_alone(home):
    variables = cell(f"""
        SEEN = []
        class Counter:
            def step(self):
                Counter.steps = getattr(Counter, "steps", 0) + 1
                SEEN.append(1)
        def solve({ARGUMENTS}):
            import late
            Counter().step()
            return ending(10 * len(SEEN) + Counter.steps)
    """)
    step = variables["Counter"].step
    solver = solver_of(variables["solve"], home)
    assert [value(solver), value(solver)] == [11, 11]
    assert variables["SEEN"] == []
    assert variables["Counter"].step is step
    assert "late" not in sys.modules
    assert os.getcwd() == str(home)


def test_a_copied_module_works_as_a_module(home):
    text = f"""
        import helpers
        def solve({ARGUMENTS}):
            helpers.FACTOR = 4
            return ending(getattr(helpers, "tw" + params.get("rest", "ice"))(5))
    """
    assert value(solver_of(cell(text)["solve"], home)) == 20


def test_a_jitted_helper_sees_an_edited_global(home):
    variables = cell(f"""
        import numba
        END = 6
        end = numba.njit(lambda: END)
        solve = lambda {ARGUMENTS}: ending(end())
    """)
    assert value(solver_of(variables["solve"], home)) == 6
    variables["END"] = 8
    assert value(solver_of(variables["solve"], home)) == 8


def test_a_jitclass_travels(home):
    variables = cell(f"""
        from numba.experimental import jitclass
        @jitclass
        class Clock:
            end: int
            def __init__(self):
                self.end = 6
        solve = lambda {ARGUMENTS}: ending(Clock().end)
    """)
    assert value(solver_of(variables["solve"], home)) == 6


def test_looking_at_a_table_does_not_change_the_version(home):
    variables = cell(f"""
        import pandas as pd
        TABLE = pd.DataFrame({{"day": pd.to_datetime(["2020", "2021"]), "kind": pd.Categorical(["a", "b"])}})
        solve = lambda {ARGUMENTS}: ending(len(TABLE))
    """)
    before = save_function(variables["solve"]).entry
    variables["TABLE"].describe(include="all")
    assert variables["TABLE"].day.dt.year.tolist() == [2020, 2021]
    assert save_function(variables["solve"]).entry == before


@tunable(end=Integer(5, 9, default=6), mode=Choice(["a", "b"], default="a"), forbidden=["end == 7"], start=[{"end": 8}])
def declared(instance, params, budget, seed, delay=0):
    end = params["end"] + delay
    return [{"job": 0, "operation": 0, "machine": 0, "start": end - 5, "end": end}]


class Search:
    def __init__(self, delay):
        self.delay = delay

    @tunable(end=Integer(5, 9, default=6), forbidden=["end == 7"], start=[{"end": 8}])
    def __call__(self, instance, params, budget, seed):
        return declared(instance, params, budget, seed, self.delay)


@pytest.mark.parametrize(
    ("function", "name", "makespan"),
    [(declared, "declared", 6), (partial(declared, delay=2), "declared", 8), (Search(3), "Search", 9)],
    ids=["function", "partial", "object"],
)
def test_any_callable_keeps_its_name_parameters_and_rules(tmp_path, function, name, makespan):
    solver = solver_of(function, tmp_path)
    assert (solver.name, solver.forbidden, solver.starts) == (name, ("end == 7",), ({"end": 8},))
    assert value(solver) == makespan
    assert not solver.reads_names


@pytest.mark.parametrize("thing", ["threading.Lock()", "open('rate.txt')", "(x for x in 'ab')"])
def test_what_cannot_be_pickled_is_named(home, thing):
    variables = cell(f"""
        import threading
        THING = {thing}
        def helper(): return THING
        def solve({ARGUMENTS}): return helper()
    """)
    with pytest.raises(InputError, match="solve uses helper -> THING, whose .* cannot be sent"):
        save_function(variables["solve"])
    getattr(variables["THING"], "close", list)()


def test_an_error_names_its_line(home):
    solve = cell(f"def helper():\n    return 1 / 0\ndef solve({ARGUMENTS}):\n    helper(instance.name and ())")["solve"]
    assert solver_of(solve, home).reads_names
    solve = cell(f"def helper():\n    return 1 / 0\ndef solve({ARGUMENTS}):\n    helper()")["solve"]
    assert run(solver_of(solve, home)).error == (
        "a notebook cell, line 2, in helper: ZeroDivisionError: division by zero\n"
        "  called from a notebook cell, line 4, in solve"
    )


def test_wrong_functions_and_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="lambda must be a function of"):
        save_function(lambda instance: None)
    [content] = save_function(declared).files.values()
    form, _, rest = content.split(b"\n", 2)
    wrong = {
        "saved by cpython 3.4": b"\n".join([form, b"cpython 3.4", rest]),
        "damaged": content[:-20],
        "not a function that shoptune has saved": pickle.dumps(1),
    }
    for cause, data in wrong.items():
        (tmp_path / "f.pickle").write_bytes(data)
        with pytest.raises(InputError, match=cause):
            find_solver("f.pickle", tmp_path)


def test_its_data_travels_once(home):
    variables = cell(f"DATA = os.urandom(10**6)\ndef solve({ARGUMENTS}): return ending(len(DATA))")
    solver = solver_of(variables["solve"], home)
    assert value(solver) == 10**6
    assert list(solver.files) == [f"functions/solve-{solver.version}.pickle"]
    assert len(pickle.dumps(solver)) < 1.1 * 10**6
