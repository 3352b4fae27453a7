"""`help()` explains every public name, and its examples run."""

import doctest
import inspect
import re
import subprocess
import sys
import typing
from functools import cached_property

import pandas as pd
import pytest
from matplotlib.figure import Figure

import shoptune
from harness.own_packages import PACKAGES
from instances.release import VERSION

NAMES = shoptune.__all__
NEED_A_STUDY = [name for name in NAMES if "run_study" in (getattr(shoptune, name).__doc__ or "")]


def arguments(function):
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


def members(public):
    """The public methods and properties that we wrote for a class, as functions."""
    if not inspect.isclass(public):
        return
    for name, member in vars(public).items():
        if isinstance(member, property):
            member = member.fget
        elif isinstance(member, cached_property):
            member = member.func
        elif isinstance(member, classmethod):
            member = member.__func__
        if inspect.isfunction(member) and not name.startswith("_"):
            yield member


def hints(annotated):
    return typing.get_type_hints(annotated, localns={"pd": pd, "Figure": Figure})


def classes_in(hint):
    if inspect.isclass(hint):
        yield hint
    for part in hint if isinstance(hint, list) else typing.get_args(hint):
        yield from classes_in(part)


def failures(name, public):
    """What doctest says of the examples in a docstring; empty if they hold."""
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(public), {}, name, None, 0)
    assert examples.examples, f"{name} has no example"
    said = []
    doctest.DocTestRunner(verbose=False).run(examples, out=said.append)
    return "".join(said)


@pytest.mark.parametrize("name", NAMES)
def test_help_explains_each_argument_and_the_result(name):
    public = getattr(shoptune, name)
    text = inspect.getdoc(public)
    assert "Example:" in text
    if inspect.isclass(public) and issubclass(public, Exception):
        return
    explained = list(hints(public)) if typing.is_typeddict(public) else arguments(public)
    assert [each for each in explained if not re.search(rf"^ +{each}: \S", text, re.MULTILINE)] == []
    if inspect.isfunction(public) and public.__annotations__["return"] is not None:
        assert "Returns:" in text
    for member in members(public):
        assert member.__doc__, member.__name__
        unexplained = [each for each in arguments(member) if not re.search(rf"`{each}\b| {each}: ", member.__doc__)]
        assert unexplained == [], member.__name__


@pytest.mark.parametrize("name", NAMES)
def test_our_types_in_a_signature_are_exported(name):
    public = getattr(shoptune, name)
    annotated = [public] if public is shoptune.Objective else [public, *members(public)]  # its methods are not public
    if inspect.isclass(public) and inspect.isfunction(public.__init__):
        annotated.append(public.__init__)
    used = {found for each in annotated for hint in hints(each).values() for found in classes_in(hint)}
    ours = {each for each in used if each.__module__.partition(".")[0] in ("harness", *PACKAGES)}
    if typing.is_typeddict(public):  # the dicts within it are reached by their keys
        ours = {each for each in ours if not typing.is_typeddict(each)}
    assert {each for each in ours if getattr(shoptune, each.__name__, None) is not each} == set()


@pytest.mark.parametrize("name", [name for name in NAMES if name not in NEED_A_STUDY])
def test_an_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert failures(name, getattr(shoptune, name)) == ""


def test_the_example_of_the_package_runs():
    assert failures("shoptune", shoptune) == ""


@pytest.mark.slow
def test_the_examples_on_a_study_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in sorted(NEED_A_STUDY, key=lambda name: name != "run_study"):
        assert failures(name, getattr(shoptune, name)) == ""


def test_the_import_and_the_version_load_no_library():
    code = "import sys, shoptune; print(shoptune.__version__, {'numpy', 'pandas', 'numba', 'ray'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == f"{VERSION} set()\n"
