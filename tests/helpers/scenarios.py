"""Small irace scenarios, and the installed irace if there is one."""

import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

import pytest

RUNNER = '#!/bin/sh\necho "$PWD $*" >> calls.log\necho 1\n'
FILES = {
    "scenario.txt": 'trainInstancesFile = "train.txt"\nmaxExperiments = 100\n',
    "parameters.txt": 'n "--n " i (1, 9)\n',
    "train.txt": "one\ntwo\n",
    "target-runner": RUNNER,
}


def write_scenario(folder, more="", files=None):
    """`more` is added to the scenario file, from its third line on."""
    for name, text in (FILES | (files or {})).items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text + more if name == "scenario.txt" else text)
        path.chmod(0o755)
    return folder / "scenario.txt"


def run_r(code):
    """What it prints. SHOPTUNE_TEST_IRACE may name an Rscript that is not on the PATH."""
    rscript = os.environ.get("SHOPTUNE_TEST_IRACE") or shutil.which("Rscript")
    if not rscript:
        pytest.skip("R is not installed")
    return subprocess.run([rscript, "-"], input=code, capture_output=True, text=True, check=True).stdout


@cache
def irace_folder():
    folder = run_r('cat(system.file(package = "irace"))')
    if not folder:
        pytest.skip("irace is not installed")
    return Path(folder)
