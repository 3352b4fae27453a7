"""Units of time, as planners write them."""

# ruff: noqa: RUF001

import re
from functools import lru_cache
from typing import NamedTuple

SECONDS_IN = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}

_SPELLINGS = {
    "seconds": "s sec secs second seconds sek sekunde sekunden secondes seg segundos secondi с сек 秒 초",
    "minutes": "m mn min mins minute minutes minuten minuto minutos minuti minuty мин минут минуты 分 分钟 分鐘 분",
    "hours": "h hr hrs hur hour hours std stunde stunden heure heures hora horas ore uur ч час часы 小时 時間",
    "days": "d day days tag tage jour jours dia dias día días giorni dagen dni дн дни дней 天 日 일",
    "weeks": "wk wks week weeks woche wochen semaines semanas",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}

PIECE = (
    "pcs?|pce|pi[eè]ces?|units?|parts?|items?|each|ea|stk|st|stück|stueck|einheit|piezas?|pz|pezzo|unidad|unité"
    "|шт|件|個|개"
)
_LETTER = r"[^\W\d_]"
_PER_PIECE = re.compile(
    rf"(?:/|(?<!{_LETTER})(?:per|pro|je|par|por|на)[ _-]?) ?(?P<count>[1-9]\d{{0,5}})? ?(?:{PIECE})(?!{_LETTER})\.?"
    rf"|(?<!{_LETTER})(?:each|unitaire|unitario)(?!{_LETTER})"
    r"|^(?:unit|piece)[ _-]?(?=(?:[a-z]+[ _-]?)?(?:time|duration))|^(?:stück|stueck|stuck)(?=zeit)|^单件",
    re.IGNORECASE,
)
_PIECES = re.compile(rf"{PIECE}|qty|quantity|run|rate|output|teile", re.IGNORECASE)
_RATE = re.compile(
    rf"({_LETTER}+)?\.?[ _-]?(?:/|(?<!{_LETTER})(?:per|pro|je|par|por|an|в)[ _-]) ?(\d+)? ?({_LETTER}+)", re.IGNORECASE
)
_SHORT_RATE = re.compile(r"\b[pu]p([hm])\b", re.IGNORECASE)  # parts or units per hour
_SHIFTS = ("shift", "schicht", "turno", "équipe")
_WORD_START = re.compile(r"(?<=[a-z])(?=[A-Z])")


@lru_cache(maxsize=4096)
def pieces_in(text: str) -> int | None:
    """The pieces that a time is for: 1 under `unit time` or `min/pc`, 100 under `h per 100 pcs`, None unmarked."""
    mark = _PER_PIECE.search(_WORD_START.sub(" ", text[:200]))
    return int(mark["count"] or 1) if mark else None


class Rate(NamedTuple):
    """An amount for each `unit` of time, such as `pcs/h`. The unit is None for a shift, or for several hours."""

    counts_pieces: bool
    unit: str | None


@lru_cache(maxsize=4096)
def rate_in(text: str) -> Rate | None:
    """The rate that a header or a unit names, if it does."""
    text = _WORD_START.sub(" ", text[:200])
    if short := _SHORT_RATE.search(text):
        return Rate(True, unit_named(short[1]))
    for match in _RATE.finditer(text):
        amount, count, period = match.groups()
        if unit_named(period) or period.casefold() in _SHIFTS:
            return Rate(bool(_PIECES.fullmatch(amount or "pcs")), None if count else unit_named(period))
    return None


def without_pieces(text: str) -> str:
    """The `text` without the mark that `pieces_in` finds."""
    return _PER_PIECE.sub("", _WORD_START.sub(" ", text)).strip() if pieces_in(text) else text


def unit_named(word: str) -> str | None:
    """The unit that a word such as `min.` or `HOURS` stands for, as a key of `SECONDS_IN`."""
    return _UNITS.get(without_pieces(word).casefold().strip(" .()[]").removeprefix("in "))


def unit_in_title(title: str) -> str | None:
    """The unit in a header such as `Time (min)`, `duration_hours`, `RunMinutes` or `Wage (EUR/h)`."""
    if ":" in title.rstrip(": "):  # as in h:mm, which describes the cells
        return None
    words = re.findall(r"[^\W\d_]+", _WORD_START.sub(" ", title.replace("(s)", " s")))
    for position in reversed(range(len(words))):
        word = words[position]
        means_standard = word.lower() == "std" and position == 0 and len(words) > 1
        means_time = word == "時間" and position == 0
        if (unit := unit_named(word)) and not (means_standard or means_time):
            return unit
    return None


def converted(amount: float, unit: str, target: str) -> float:
    """An amount of `unit` in the unit `target`, without the noise of binary fractions."""
    if unit == target:
        return amount
    return float(f"{amount * SECONDS_IN[unit] / SECONDS_IN[target]:.14g}")
