import os
import shutil
import subprocess
import sys
from pathlib import Path

import instances
import solver
from harness import solve

FOLDER = "from solver.kernels.compiling import kernel_folder; print(kernel_folder())"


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


def test_the_cache_follows_every_kernel_source(tmp_path):
    for package in (solver, instances):
        shutil.copytree(Path(package.__file__).parent, tmp_path / package.__name__)
    folders = {python(FOLDER, tmp_path)}
    for source in ("solver/operators/mutation.py", "solver/memetic/cut.py", "instances/learning.py"):
        with (tmp_path / source).open("a") as file:
            file.write("# changed\n")
        folders.add(python(FOLDER, tmp_path))
    assert len(folders) == 4


def test_an_unwritable_cache_gives_way_to_a_private_temporary_folder(tmp_path):
    (tmp_path / "file").touch()
    folder = Path(python(FOLDER, SHOPTUNE_CACHE=str(tmp_path / "file" / "cache"), TMPDIR=str(tmp_path)))
    assert folder.parents[2] == tmp_path
    assert folder.parents[1].stat().st_mode & 0o077 == 0
