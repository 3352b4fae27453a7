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
from numba.extending import is_jitted

import solver
from harness import solve
from solver.compiler.compiling import ROOT, kernel_folder, source_digest

FOLDER = "from solver.compiler.compiling import kernel_folder; print(kernel_folder())"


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
    entries = [value for module in modules for value in vars(module).values() if is_jitted(value)]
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
    assert {"instances/learning.py", "solver/kernels/meter.py", "solver/kernels/encoding.py"} < files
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
