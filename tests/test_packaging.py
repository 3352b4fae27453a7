"""What is declared is what is imported, and `import shoptune` works however it was installed."""

import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
import venv
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PACKAGES = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
EXTRAS = PROJECT["project"]["optional-dependencies"]
REQUIRED = {
    canonicalize_name(requirement.name): requirement
    for group in (PROJECT["project"]["dependencies"], EXTRAS["cpsat"], EXTRAS["dashboard"], EXTRAS["postgresql"])
    for requirement in map(Requirement, group)
}
LIBRARIES = [path for path in sys.path if Path(path).name == "site-packages"]
TYPED = """import shoptune
reveal_type(shoptune.solve("gen-3x3-1").makespan)
shoptune.slove("gen-3x3-1")
shoptune.solve("gen-3x3-1", sede=1)
"""
SAME = """import shoptune, harness
assert shoptune.__all__ == harness.__all__
assert all(getattr(shoptune, name) is getattr(harness, name) for name in harness.__all__)
print(shoptune.__file__, harness.__file__, len(shoptune.list_instances("paper")))
"""
BESIDE_THEIR_OWN = """import harness, solver, shoptune
print(harness.MINE, solver.MINE, shoptune.generate(2, 2).jobs, shoptune.Budget(evaluations=3).evaluations)
"""


def run(*command, cwd, code=0, **variables):
    done = subprocess.run(command, cwd=cwd, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout


def imports():
    """Each file of the product, with each module that it imports."""
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((path, prefix + alias.name) for alias in node.names)


def test_every_import_is_declared():
    providers = metadata.packages_distributions()
    of_python = {*sys.stdlib_module_names, "annotationlib"}  # which is new in 3.14
    foreign = {module.partition(".")[0] for _, module in imports()} - {*PACKAGES, *of_python}
    assert {name for name in foreign if not REQUIRED.keys() & map(canonicalize_name, providers[name])} == set()


def test_ci_pins_every_requirement_within_its_range():
    lines = (ROOT / ".ci" / "constraints.txt").read_text().splitlines()
    pins = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    assert [name for name, requirement in REQUIRED.items() if pins[name] not in requirement.specifier] == []


def test_the_lowest_environment_holds_every_requirement_at_its_lower_bound():
    pins = dict(line.split("==") for line in run(ROOT / ".ci" / "lowest", cwd=ROOT).split())
    bounds = {name: rule.version for name in REQUIRED for rule in REQUIRED[name].specifier if rule.operator == ">="}
    assert bounds.keys() == REQUIRED.keys()
    assert {canonicalize_name(name): version for name, version in pins.items()} == bounds


def test_one_file_imports_rays_private_modules():
    assert {path.name for path, module in imports() if module.startswith("ray.") and "._" in module} == {"internals.py"}


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """A repository of the files as they are now, committed or not."""
    folder = tmp_path_factory.mktemp("checkout")
    for name in PACKAGES:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copyfile(ROOT / name, folder / name)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], [*author, "commit", "-m", "All"]):
        run("git", *command, cwd=folder, GIT_CONFIG_GLOBAL=os.devnull)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("how", ["wheel", "git", "editable"])
def test_import_shoptune(how, checkout, tmp_path):
    venv.create(tmp_path / "venv", symlinks=True)
    python, site = tmp_path / "venv" / "bin" / "python", next(tmp_path.glob("venv/lib/*/site-packages"))
    (work := tmp_path / "work").mkdir()
    if how == "wheel":
        run(sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path, cwd=checkout)
    source = {"wheel": tmp_path.glob("*.whl"), "git": [f"git+{checkout.as_uri()}"], "editable": ["-e", checkout]}[how]
    offline = ["--isolated", "--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    borrowed = {"PYTHONPATH": os.pathsep.join(LIBRARIES)}  # the libraries of this environment, without its shoptune
    run(python, "-m", "pip", "install", "--ignore-installed", *offline, *source, cwd=work, **borrowed)

    (work / "typed.py").write_text(TYPED)
    said = run(sys.executable, "-m", "mypy", "--python-executable", python, "typed.py", cwd=work, code=1)
    assert 'typed.py:2: note: Revealed type is "float"' in said.replace("builtins.", "")
    assert 'typed.py:3: error: Module has no attribute "slove"' in said
    assert 'typed.py:4: error: Unexpected keyword argument "sede"' in said
    assert set(re.findall(r"typed.py:(\d+): error", said)) == {"3", "4"}

    (site / "libraries.pth").write_text("\n".join(LIBRARIES))
    home = checkout if how == "editable" else site
    assert run(python, "-c", SAME, cwd=work) == f"{home}/shoptune/__init__.py {home}/harness/__init__.py 33\n"

    for name in ("harness", "solver"):
        (work / f"{name}.py").write_text(f"MINE = {name!r}")
    assert run(python, "-c", BESIDE_THEIR_OWN, cwd=work) == "harness solver 2 3\n"
    for command in ([python, "-m", "shoptune"], [python.with_name("shoptune")]):
        assert "gen-2x2-1" in run(*command, "instances", "show", "gen-2x2-1", cwd=work)
