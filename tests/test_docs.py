"""Each page's commands and snippets run, in order, in a folder that holds only the examples.

A block with a title is saved under that name. Blocks marked `console` need a cluster, a network or many minutes.
"""

import re
import shutil
import sys

import pytest
import yaml
from pages import BLOCK, execute
from support import ROOT, assert_mirrored

import harness

PAGES = sorted(ROOT.glob("docs/*.md"))
# Each of these runs several studies.
SLOW_PAGES = {"any-problem", "benchmarking", "comparing", "handing-over", "notebooks", "own-solver", "sweeps"}
SLOW_PAGES |= {"dashboards", "irace", "resources"}
CHECKED_PAGES = {"tutorial", "shop", "operators"}  # test_tutorial.py runs these, and compares what they print


def pages_with_code():
    for page in PAGES:
        if page.stem not in CHECKED_PAGES and re.search("```(sh|python)", page.read_text()):
            marks = [pytest.mark.slow] if page.stem in SLOW_PAGES else []
            yield pytest.param(page, id=page.stem, marks=marks)


@pytest.mark.parametrize("page", list(pages_with_code()))
def test_a_page_runs(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for language, title, code in BLOCK.findall(page.read_text()):
        if title:
            (tmp_path / title).write_text(code)
        elif language in ("sh", "python"):
            execute(["sh", "-ec", code] if language == "sh" else [sys.executable, "-c", code], tmp_path)


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *PAGES]:
        for path, anchor in re.findall(r"\]\(([^)#:]*)#?([\w-]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], anchor


def test_every_public_name_is_documented():
    headings = re.findall(r"^### (?:class )?(\w+)$", (ROOT / "docs" / "python.md").read_text(), re.MULTILINE)
    assert sorted(headings) == sorted(harness.__all__)


def test_the_generated_pages_are_up_to_date(tmp_path):
    shutil.copytree(ROOT / "tools", tmp_path / "tools")
    (tmp_path / "docs").mkdir()
    execute([sys.executable, "-m", "tools.reference"], tmp_path)
    for name in ("commands.md", "python.md"):
        committed = (ROOT / "docs" / name).read_text()
        assert committed == (tmp_path / "docs" / name).read_text(), "run: python -m tools.reference"


@pytest.mark.parametrize("name", ["critical.py", "greedy.py"])
def test_the_guide_to_operators_shows_the_examples(name):
    shown = {title: code for _, title, code in BLOCK.findall((ROOT / "docs" / "operators.md").read_text())}
    assert shown[name] == (ROOT / "examples" / name).read_text()


def test_the_citation_names_this_release():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == harness.__version__


@pytest.mark.slow
def test_the_readmes_python_example_runs(tmp_path):
    blocks = BLOCK.findall((ROOT / "README.md").read_text())
    [example] = [code for language, _, code in blocks if language == "python"]
    execute([sys.executable, "-c", example], tmp_path)


@pytest.mark.slow
def test_the_quickstart_from_a_wheel_with_an_empty_cache(tmp_path):
    execute([sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path], ROOT)
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), tmp_path / "site", "zip")
    variables = {"PYTHONPATH": str(tmp_path / "site"), "SHOPTUNE_CACHE": str(tmp_path / "cache")}
    done = execute(["shoptune", "run", "quickstart"], tmp_path, **variables)
    assert "Tuning helped" in done.stdout
    assert "Tuning helped" in (tmp_path / done.stderr.split()[-1]).read_text()
    assert len(list(tmp_path.glob("cache/kernels/*/kernels_*"))) == 1  # compiled in one place
    runs = harness.export("quickstart", tmp_path / "shoptune-work")
    assert set(runs.query("stage == 'test'")["algorithm"]) == {"ga-vns", "ga", "hdpso"}
    assert_mirrored(tmp_path / "shoptune-work", "quickstart", runs)
