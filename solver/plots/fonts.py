"""Fonts for names in any script. Matplotlib's own font has no Chinese, Japanese, Korean, Thai or Indic letters."""

import logging
import textwrap
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import NamedTuple

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font, LoadFlags
from matplotlib.text import Text

from instances.errors import notice, quote

_FOREIGN_LETTER_EMS = 1.15  # the box that stands for a missing letter; an ideograph is a little narrower
_INVISIBLE = ("Cc", "Cf")
_scripts_warned_of: set[str] = set()


class _Fallback(NamedTuple):
    family: str
    letters: frozenset[str]
    is_truetype: bool


def text_inches(text: str, points: float) -> float:
    """About how wide one line of `text` is at a size of `points`. It is quick enough to ask of every bar."""
    return sum(map(_letter_ems, text)) * points / 72


def wrapped(text: str, points: float, inches: float) -> list[str]:
    """`text` in lines that are no wider than these `inches`."""
    lines = [text]
    letters = len(text)
    while (widest := max(text_inches(line, points) for line in lines)) > inches:
        letters = max(1, int(letters * min(0.95, inches / widest)))
        lines = textwrap.wrap(text, letters) or [""]
    return lines


@cache
def _letter_ems(letter: str) -> float:
    font = _usual_font()
    if not font.get_char_index(ord(letter)):
        return _FOREIGN_LETTER_EMS
    font.set_size(100, 72)  # 100 pixels to the em
    pixels = font.load_char(ord(letter), LoadFlags.NO_HINTING).linearHoriAdvance / 2**16
    return pixels / 100


def _usual_font() -> FT2Font:
    return font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))


@contextmanager
def fallback_fonts(figure: Figure) -> Iterator[None]:
    """A context for saving `figure`. Its texts get installed fonts for the letters that the usual font lacks.

    Letters that no font has are named in one warning, in place of Matplotlib's warning for each.
    """
    for axes in figure.axes:  # asking for the labels of the ticks is what writes them
        axes.get_xticklabels()
        axes.get_yticklabels()
    texts = figure.findobj(Text)
    usual = _usual_font()
    letters = {letter for text in texts for letter in text.get_text()}
    lacking = {letter for letter in letters if _is_visible(letter) and not usual.get_char_index(ord(letter))}
    fallbacks = _choose(lacking)
    _warn(lacking.difference(*(font.letters for font in fallbacks)))
    if fallbacks:
        for text in texts:
            families = [*text.get_fontfamily(), *(font.family for font in fallbacks)]
            text.set_fontfamily(list(dict.fromkeys(families)))
    with matplotlib.rc_context(), warnings.catch_warnings(), _without_weight_complaints():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        if not all(font.is_truetype for font in fallbacks):
            matplotlib.rcParams["pdf.fonttype"] = 3  # type 42 holds only TrueType outlines
        yield


def _is_visible(letter: str) -> bool:
    return unicodedata.category(letter) not in _INVISIBLE and "VARIATION SELECTOR" not in unicodedata.name(letter, "")


def _choose(letters: set[str]) -> list[_Fallback]:
    """As few fonts as will do, so that a name is not a patchwork."""
    if not letters:
        return []
    candidates = [found for family, file in _installed().items() if (found := _fallback(family, file, letters))]
    chosen = []
    wanted = set(letters)
    while candidates:
        best = max(candidates, key=lambda font: len(font.letters & wanted))
        chosen.append(best)
        wanted -= best.letters
        candidates = [font for font in candidates if font.letters & wanted]
    return chosen


def _fallback(family: str, file: str, letters: set[str]) -> _Fallback | None:
    try:
        font = FT2Font(file)
    except (OSError, RuntimeError):  # removed or damaged since Matplotlib listed it
        return None
    found = frozenset(letter for letter in letters if font.get_char_index(ord(letter)))
    if not found or not font.scalable:
        return None
    limits = font.get_sfnt_table("maxp")
    return _Fallback(family, found, is_truetype=bool(limits and limits["version"][0] >= 1))


@cache
def _installed() -> dict[str, str]:
    """A file of each family, with the families without serifs first."""
    manager = font_manager.fontManager
    known = {entry.fname for entry in manager.ttflist}
    for file in sorted(set(font_manager.findSystemFonts()) - known):  # Matplotlib never updates its stored list
        with suppress(Exception):  # FreeType and Matplotlib refuse odd fonts in many ways
            manager.addfont(file)
    files: dict[str, str] = {}
    for entry in sorted(manager.ttflist, key=_preference):
        if "lastresort" not in entry.name.lower().replace(" ", ""):  # it has a box for every letter
            files.setdefault(entry.name, entry.fname)
    return files


def _preference(entry: font_manager.FontEntry) -> tuple[bool, bool, bool, bool, str]:
    is_regular = entry.weight in (400, "normal", "regular")
    return "Sans" not in entry.name, "Mono" in entry.name, entry.style != "normal", not is_regular, entry.name


def _warn(letters: set[str]) -> None:
    """Once for each script, however many figures a report has."""
    scripts = {unicodedata.name(letter, "unnamed").split()[0] for letter in letters}
    if scripts <= _scripts_warned_of:
        return
    _scripts_warned_of.update(scripts)
    notice(
        f"no installed font has the letters {quote(''.join(sorted(letters)[:12]))}, so figures may show boxes for "
        "them. Install a font that does, such as Noto Sans (on Debian and Ubuntu, fonts-noto-cjk or fonts-noto-core)."
    )


@contextmanager
def _without_weight_complaints() -> Iterator[None]:
    """Many fonts have no bold face. Matplotlib then takes the regular one, and logs a warning."""

    def is_news(record: logging.LogRecord) -> bool:
        return "font weight" not in record.getMessage()

    logger = logging.getLogger(font_manager.__name__)
    logger.addFilter(is_news)
    try:
        yield
    finally:
        logger.removeFilter(is_news)
