"""What a function needs besides its code: graphs, views, folders, annotations, and a checker's names."""

import sys
import textwrap
from pathlib import Path

import pytest
from opaque_solvers import function, load, run
from own_solvers import HEAD, value, write

from instances.errors import InputError
from solver.custom.checkers import check_checker_signature
from solver.custom.saved_function import save_function
from solver.custom.saved_function.fingerprint import Fingerprint, fingerprint_of
from solver.registry import find_solver
from solver.runs import instance_identity

CITIES = "class City: pass\nDATA = [City() for _ in range(N)]\nfor n, city in enumerate(DATA): city.number = n\n"
GRAPH = CITIES + "for city in DATA: city.near = set(DATA) - {city}"
CHAIN = CITIES + "for city, after in zip(DATA, DATA[1:]): city.next = after"


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cell(text, end="len(DATA)", **variables):
    """A solver whose makespan is `end`."""
    variables["__name__"] = "__main__"
    exec(f"{HEAD}import numpy as np\n{textwrap.dedent(text)}\ndef solve(*_): return ending({end})", variables)
    return variables["solve"]


def saved(function, folder, **options):
    found = save_function(function, **options)
    (folder / "saved.pickle").write_bytes(found.files[found.entry])
    return "saved.pickle"


def solver_of(function, folder):
    return find_solver(saved(function, folder), folder)


@pytest.mark.parametrize(
    ("text", "size"),
    [
        (GRAPH, 100**2),
        (CITIES + "TABLE = [[0.5] * N for _ in DATA]\nfor city in DATA: city.table = TABLE\nDATA = set(DATA)", 100**2),
        ("DATA = ()\nfor _ in range(N): DATA = DATA, DATA", 100),
    ],
    ids=["graph", "shared table", "shared tuples"],
)
def test_the_work_is_in_proportion_to_the_data(text, size):
    first, second = (fingerprint_of(cell(text, N=100)) for _ in range(2))
    assert first.work.steps < 320_000 + 50 * size
    assert first.digest == second.digest


def test_an_edit_of_a_large_graph_is_a_new_version():
    edited = GRAPH + "\nDATA[3].near.remove(DATA[5])"
    assert fingerprint_of(cell(GRAPH, N=80)).digest != fingerprint_of(cell(edited, N=80)).digest


def test_a_small_graph_keeps_the_usual_fingerprint():
    solve = cell(GRAPH, N=20)
    usual = Fingerprint()
    usual.add_function(solve)
    assert fingerprint_of(solve).digest == usual.digest
    assert usual.work.steps < 10 * 20**3


def test_a_long_chain_travels_and_a_longer_one_is_refused(tmp_path):
    limit = sys.getrecursionlimit()
    assert value(solver_of(cell(CHAIN, N=300), tmp_path)) == 300
    with pytest.raises(InputError, match="nested too deeply"):
        save_function(cell(CHAIN, N=5000))
    assert sys.getrecursionlimit() == limit


@pytest.mark.parametrize(
    "views",
    [
        "A = np.zeros(4); B = A[:2]",
        "A = np.zeros((3, 3), order='F'); B = A.T[0]",
        "ALL = np.zeros(9); A, B = ALL[2:6], ALL[2::-1]",
        "A = np.zeros(2, int); B = np.broadcast_to(A, (3, 2))",
        "B = np.zeros(2, [('x', int), ('y', 'i1')]); A, B = B['x'], B['x']",
    ],
)
def test_views_share_their_memory_in_a_run(tmp_path, views):
    solve = cell(f"{views}\ndef step():\n A.flat[0] += 7\n return int(B.flat[0])", "step()")
    solver = solver_of(solve, tmp_path)
    assert [value(solver), value(solver)] == [7, 7]


def test_only_memory_that_is_shared_counts_towards_the_version():
    def version(arrays):
        return save_function(cell(f"M = np.zeros((2, 2))\nDATA = {arrays}")).entry

    copies = version("np.zeros(2), np.zeros(2)")
    assert version("M[:, 0], M[:, 1]") == copies
    assert len({copies, version("M[0], M[:, 0]"), version("M[0], M[:, 1]")}) == 3


@pytest.mark.parametrize(
    "text", ["A = np.zeros(2, object); DATA = A, A[:1]", "A = np.ones(2); DATA = A, np.ma.array(A)"]
)
def test_other_views_are_warned_of(text):
    with pytest.warns(UserWarning, match="share memory"):
        save_function(cell(text))


@pytest.mark.parametrize("masked", ["np.ma.masked_invalid([np.nan]).min()", "np.ma.array(3, mask=True)"])
def test_a_masked_value_is_no_number(tmp_path, masked):
    assert "must return a number" in run(function(tmp_path, f"return {masked}")).error


@pytest.mark.parametrize(
    "files",
    [
        "Path('many').glob('*.txt')",
        "glob.glob('many/*.txt')",
        "Path().glob('many/**/*.txt')",
        "os.scandir(FOLDER)",
        "[f'{top}/{name}' for top, _, names in os.walk('many') for name in names]",
    ],
)
def test_a_listed_folder_travels_and_counts(tmp_path, files):
    text = "import glob\nfrom pathlib import Path\nFOLDER = Path('many')"
    solve = cell(text, f"sum(int(Path(file).read_text()) for file in {files})")
    write(tmp_path / "many/a.txt", "6")
    before = solver_of(solve, tmp_path)
    write(tmp_path / "many/b.txt", "2")
    after = solver_of(solve, tmp_path)
    assert (value(before), value(after), after.uncovered) == (6, 8, ())
    assert before.version != after.version


@pytest.mark.parametrize("files", ["os.listdir()", "glob.glob('*.txt')", "os.listdir(OUTSIDE)", "os.listdir('empty')"])
def test_a_listed_folder_that_cannot_travel_is_warned_of(tmp_path, files):
    (tmp_path / "empty").mkdir()
    [warning] = solver_of(cell("import glob", f"len({files})", OUTSIDE=str(tmp_path)), tmp_path).uncovered
    assert "list" in warning


def test_a_module_that_lists_a_folder_is_warned_of_until_it_is_in_files(tmp_path):
    write(tmp_path / "many/a.txt", "6")
    write(tmp_path / "mine.py", "import os\ndef solve(*_): return len(os.listdir('many'))")
    assert "many, which mine.py may list" in load(tmp_path, {"name": "mine:solve"}).contenders[0].solver.uncovered[0]
    assert not load(tmp_path, {"name": "mine:solve", "files": ["many"]}).contenders[0].solver.uncovered


JUDGE = """
import dataclasses, os
@dataclasses.dataclass
class Item:
    name: str
def label(given): return given.name
def check(instance, output):
    file = instance.path
    return len({})
"""


@pytest.mark.parametrize("is_saved", [False, True])
@pytest.mark.parametrize(
    ("read", "is_name"),
    [
        ("instance.name", True),
        ("instance.file_name", True),
        ("file.stem", True),
        ("os.path.basename(file)", True),
        ("str(instance.path)", True),
        ("f'{instance.path}'", True),
        ("label(instance)", True),
        ("[Item(open(instance.path).read()), str(output)]", False),
    ],
)
def test_a_checker_that_reads_names_keeps_instances_apart(tmp_path, read, is_name, is_saved):
    checker = "judge:check"
    write(tmp_path / "judge.py", JUDGE.format(read))
    if is_saved:
        check = cell(JUDGE.format(read)).__globals__["check"]
        checker = saved(check, tmp_path, check=check_checker_signature)
    study = function(tmp_path, "return [1]", checker=checker)
    solver, [instance] = study.contenders[0].solver, study.instances
    keys = {instance_identity(one, solver, study.criterion.objective) for one in (instance, instance.renamed("other"))}
    assert len(keys) == 1 + is_name


@pytest.mark.parametrize(("read", "is_name"), [("file_name", True), ("path.stem", True), ("path.read_text()", False)])
def test_a_solver_may_read_the_name_of_its_file(tmp_path, read, is_name):
    assert function(tmp_path, f"return len(instance.{read})").contenders[0].solver.reads_names == is_name
    solve = eval(f"lambda instance, *_: len(instance.{read})", {"__name__": "__main__"})
    assert solver_of(solve, tmp_path).reads_names == is_name


ANNOTATED = """
import abc, dataclasses, functools, typing
class Move(abc.ABC):
    size: int
    @abc.abstractmethod
    def go(self, n: int) -> int: ...
    @functools.cache
    def cached(self, n: int) -> int: ...
@dataclasses.dataclass
class Shift(Move):
    by: int = 1
    def go(self, n): return n + self.by
class Pair(typing.NamedTuple):
    left: int
class Row(typing.TypedDict):
    left: int
"""


def test_annotations_travel_and_looking_at_them_changes_nothing(tmp_path):
    solve = cell(ANNOTATED, "Shift().go(3) + sum(len(typing.get_type_hints(kind)) for kind in (Move, Pair, Row))")
    solver = solver_of(solve, tmp_path)
    assert value(solver) == 7
    assert solve.__globals__["Move"].__annotations__ == {"size": int}
    assert solver_of(solve, tmp_path).version == solver.version


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are worked out at once")
def test_annotations_may_name_what_is_undefined(tmp_path):
    text = """
        import dataclasses, threading
        LOCK = threading.Lock()
        @dataclasses.dataclass
        class Box:
            end: int
            inner: list[Missing] | None = None
            def size(self, other: Missing) -> Box: return self.end
        def typed(instance: Missing, params, budget, seed): return ending(Box(6).size(None))
    """
    typed = cell(text).__globals__["typed"]
    assert value(solver_of(typed, tmp_path)) == 6
    assert typed.__annotate__


def test_an_annotation_may_name_what_only_a_type_checker_knows():
    from solver.custom.function import check_signature, reads_names

    name = "Unknown" if sys.version_info >= (3, 14) else "'Unknown'"
    exec(f"def solve(instance: {name}, params, budget, seed): pass", module := {})
    check_signature("solve", module["solve"])
    assert not reads_names(module["solve"])


def with_log(folder, use, is_saved):
    """The solver before and after its log has come to exist. `use` is one line of its code."""
    top = f"""import logging\nfrom pathlib import Path\nHERE = Path({str(folder)!r})\nLOG = HERE / "log.txt"
TEXT = {str(folder / "log.txt")!r}\nALL = [LOG]\ndef use(a=1):\n    {use}\n"""
    if "ALL" not in use:
        top = top.replace("ALL = [LOG]", "")
    if "TEXT" not in use:
        top = top.replace("TEXT = ", "# ")
    write(folder / "mine.py", f"{top}def solve(*_): return use()")
    for _ in range(2):
        yield solver_of(cell(top, "use()"), folder) if is_saved else find_solver("mine:solve", folder)
        write(folder / "log.txt", "1")


@pytest.mark.parametrize("is_saved", [True, False])
@pytest.mark.parametrize(
    "use",
    [
        "with open(HERE / 'log.txt', 'a') as log: log.write('x')",
        "print(1, file=open(LOG, mode='a', encoding='utf-8'))",
        "open(TEXT, 'w').close(); LOG.touch()",
        "import os; file = os.path.join(HERE, 'log.txt'); open(file, 'ab'); LOG.touch()",
        "LOG.open('a'); open(f'{HERE}/log.txt', 'a')",
        "LOG.write_text(f'{a}')",
        "logging.basicConfig(filename=LOG, level=logging.INFO)",
    ],
)
def test_a_file_that_is_only_written_does_not_count(tmp_path, use, is_saved):
    before, after = with_log(tmp_path, use, is_saved)
    assert (after.version, after.uncovered) == (before.version, ())


@pytest.mark.parametrize("is_saved", [True, False])
@pytest.mark.parametrize(
    "use",
    [
        "open(LOG, 'a'); return LOG.read_text()",
        "open(LOG, 'a'); return open('log.txt').read()",
        "open(LOG, 'a'); return [open(file) for file in ALL]",
        "open(LOG, 'a+')",
        "open(LOG, a)",
        "open(Path('a') / '..' / LOG)",
        "print(LOG, open('other', 'w'))",
        "Path('other').write_text(LOG.read_text())",
        "open(max(LOG), 'w')",
    ],
)
def test_a_file_that_may_be_read_counts(tmp_path, use, is_saved):
    before, after = with_log(tmp_path, use, is_saved)
    assert after.version != before.version


def test_a_file_that_one_module_writes_and_another_reads_travels(tmp_path):
    write(tmp_path / "table.txt", "1")
    write(tmp_path / "mine.py", "import other\nFILE = 'table.txt'\ndef solve(*_): open(FILE, 'a')")
    write(tmp_path / "other.py", "def read():\n    from mine import FILE as name\n    return open(name).read()")
    assert "table.txt" in find_solver("mine:solve", tmp_path).files


@pytest.mark.parametrize("is_saved", [True, False])
def test_a_run_has_the_subfolder_that_it_writes_to(tmp_path, is_saved):
    use = "open('out/log.txt', 'a').write('1')"
    write(tmp_path / "out" / "log.txt", "1")
    write(tmp_path / "mine.py", f"def solve(*_): {use}")
    solver = solver_of(cell("", use), tmp_path) if is_saved else find_solver("mine:solve", tmp_path)
    with solver.solve.args[0].opened() as function:
        function(None, None, None, None)
        assert Path("out/log.txt").exists()
