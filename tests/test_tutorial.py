"""The tutorial and two guides run word for word in an empty folder, and print what they show.

A `text` block without a title shows the output of the block before it. Three dots stand for text that is left out.
"""

import re
import sys

import pytest
from pages import BLOCK, execute
from support import ROOT

SOLVING_TIME = re.compile(r"^seconds +[\d.]+$", re.MULTILINE)
NUMBER = re.compile(r"-?\d+(\.\d+)?(e-\d+)?( (s|min)\b)?")


def comparable(text, exact):
    """The words of `text`, without the time of a solve. Unless `exact`, all numbers and durations are masked."""
    text = SOLVING_TIME.sub("seconds #", text)
    if not exact:
        text = NUMBER.sub("#", text)
    return re.sub(r"\s+", " ", text)


def assert_printed(shown, printed, exact):
    parts = [comparable(part, exact) for part in shown.split("...")]
    pattern = ".*".join(re.escape(part.lstrip()) for part in parts)
    assert re.search(pattern, comparable(printed, exact)), f"The page shows\n{shown}\nbut the output is\n{printed}"


@pytest.mark.slow
@pytest.mark.parametrize("page", ["tutorial", "shop", "operators"])
def test_a_page_prints_what_it_shows(page, tmp_path):
    printed = None
    exact = True
    for language, title, code in BLOCK.findall((ROOT / "docs" / f"{page}.md").read_text()):
        if title:
            (tmp_path / title).write_text(code)
        elif language in ("sh", "python"):
            assert printed is None, f"The page does not show this output:\n{printed}"
            # A search may take another path on another processor, and all that follows uses its winner.
            exact = exact and "shoptune run" not in code
            done = execute(["sh", "-ec", code] if language == "sh" else [sys.executable, "-c", code], tmp_path)
            printed = done.stdout + done.stderr
        elif language == "text":
            assert_printed(code, printed, exact)
            printed = None
    assert printed is None, f"The page does not show this output:\n{printed}"
