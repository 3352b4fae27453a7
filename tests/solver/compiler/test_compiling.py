import importlib
import inspect
import os
import pkgutil
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core.typing.templates import builtin_registry

import solver
from harness import solve
from solver.compiler.compiling import Entry
from solver.compiler.folder import ROOT, kernel_folder, source_digest

FOLDER = "from solver.compiler.folder import kernel_folder; print(kernel_folder())"


def python(code, cwd=None, **env):
    done = subprocess.run([sys.executable, "-c", code], cwd=cwd, env=os.environ | env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_a_second_process_compiles_nothing():
    solve("gen-3x3-1", "ga-vns", evaluations=10)
    solve("gen-3x3-1", "memetic", evaluations=1)
    code = """
import numba.core.event, harness
with numba.core.event.install_recorder("numba:compile") as compilations:
    harness.solve("gen-4x4-1", "ga-vns", evaluations=10)
    harness.solve(harness.generate(3, 3, learning=False), "ga", seconds=0.001)
    harness.solve(harness.generate(9, 5, learning=False), "memetic", evaluations=5000)
print(len(compilations.buffer))
"""
    assert python(code) == "0"


def files_with_kernels():
    """By what Numba has been told to compile, whatever the source looks like."""
    names = [module.name for module in pkgutil.walk_packages(solver.__path__, "solver.")]
    modules = [importlib.import_module(name) for name in names if not name.startswith("solver.cpsat.")]
    entries = [value for module in modules for value in vars(module).values() if isinstance(value, Entry)]
    functions = [inspect.unwrap(value) for value in [*entries, *(value for value, _ in builtin_registry.globals)]]
    ours = [f for f in functions if inspect.isfunction(f) and f.__module__.startswith(("solver.", "instances."))]
    return {Path(inspect.getfile(function)).relative_to(ROOT).as_posix() for function in ours}


@pytest.fixture
def noticed(tmp_path):
    for package in ("solver", "instances"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    assert source_digest(tmp_path) == kernel_folder().name

    def edit(source, text="# changed\n"):
        before = source_digest(tmp_path)
        with (tmp_path / source).open("a") as file:
            file.write(text)
        return source_digest(tmp_path) != before

    return edit


def test_the_cache_follows_every_file_that_holds_a_kernel(noticed):
    files = files_with_kernels()
    assert {"instances/learning.py", "solver/kernels/meter.py", "solver/toolbox/evaluation.py"} < files
    assert "solver/schedules/objectives/loads.py" in files
    assert [file for file in files if not noticed(file)] == []


def test_the_cache_follows_a_kernel_into_a_new_place(noticed):
    for source in ("solver/new.py", "solver/cpsat/new.py"):
        assert noticed(source, "@inlined\ndef step(): ...\n")
        assert noticed(source)


def test_the_cache_outlasts_edits_to_solvers_without_kernels(noticed):
    sources = [path for name in ("custom", "cpsat") for path in (ROOT / "solver" / name).glob("*.py")]
    assert {noticed(path.relative_to(ROOT)) for path in sources} == {False}


def test_an_unwritable_cache_gives_way_to_a_private_temporary_folder(tmp_path):
    (tmp_path / "file").touch()
    folder = Path(python(FOLDER, SHOPTUNE_CACHE=str(tmp_path / "file" / "cache"), TMPDIR=str(tmp_path)))
    assert folder.parents[2] == tmp_path
    assert folder.parents[1].stat().st_mode & 0o077 == 0


BROKEN = {
    "at import": "import numba.core.codegen as internals; import numba.core.cpu; del internals.JITCodeLibrary",
    "while compiling": "import solver.compiler.linking as short; short._InnerLibrary = None",
}
KERNELS = """
from solver.compiler.compiling import entry, inlined, shared
from solver.compiler.records import Struct
import numpy as np

class Numbers(Struct):
    values: np.ndarray
    factor: float

@inlined
def scaled(numbers, index): return numbers.values[index] * numbers.factor

@shared
def first(numbers: Numbers, offset: int) -> float: return scaled(numbers, 0) + offset

@entry
def both(numbers): return first(numbers, 1) + scaled(numbers, 1)
"""
USING_KERNELS = """
from solver.compiler import routes
from solver.compiler.loading import compile_once
from kernels import *
numbers = Numbers(np.array([1.0, 10.0]), 2)
compile_once(both, numbers)
compile_once(first, numbers, 0)
print(both(numbers), routes.is_short(None))
"""


@pytest.mark.parametrize("fault", BROKEN)
def test_numbas_public_route_takes_over_where_its_internals_differ(tmp_path, fault):
    (tmp_path / "kernels.py").write_text(KERNELS)
    assert python(USING_KERNELS, tmp_path, SHOPTUNE_CACHE=str(tmp_path / "usual")) == "23.0 True"
    assert python(BROKEN[fault] + USING_KERNELS, tmp_path, SHOPTUNE_CACHE=str(tmp_path / "other")) == "23.0 False"


@pytest.mark.slow
def test_the_public_route_gives_the_same_results(tmp_path):
    code = """
import shoptune
def swap(decoder, chromosome, params):
    path = decoder.positions(chromosome)[decoder.critical_path(chromosome)]
    one, other = path[decoder.randrange(len(path))], decoder.randrange(decoder.operations)
    chromosome.sequence[one], chromosome.sequence[other] = chromosome.sequence[other], chromosome.sequence[one]
print(shoptune.solve("gen-6x4-1", shoptune.variant("ga-vns", neighbourhoods=[..., swap]), evaluations=3000).operations)
"""
    assert python(BROKEN["while compiling"] + code, SHOPTUNE_CACHE=str(tmp_path)) == python(code)
