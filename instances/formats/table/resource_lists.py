"""Cells that list several machines or workers, any one of which can do the operation."""

import glob
import re
from fnmatch import fnmatchcase

from instances.errors import quote
from instances.formats.scanning import LineError
from instances.formats.table.body import Body
from instances.formats.table.cells import Warn, as_typed, is_placeholder, listing, plain, warn_of_lines

_SURE = re.compile(r"[;|\uff1b\u3001]|\s(?:or|OR|oder|ou|или)\s")
_LIKELY = re.compile(r"[,\\\n\uff0c]|(?<!<)/(?!>)")  # not the slash of an HTML tag
_SPACE = re.compile(r"\s+")
_TOGETHER = re.compile(r"[+&]|\s(?:and|und|et)\s")
_BRACKETED = re.compile(r"\[([^][]*)\]|\{([^{}]*)\}|\(([^()]*,[^()]*)\)")
_WHOLE = re.compile(r"\d+,0+")
_CODE = re.compile(r"([^\W\d]*[-_ ]?)\d+[a-zA-Z]?")
_RANGE = re.compile(
    r"(?P<prefix>\D*)(?P<first>\d{1,6}) ?(?:-|\N{EN DASH}|\.{2,3}|to|bis) ?(?P<again>(?P=prefix))?(?P<last>\d{1,6})"
)
_LONGEST_RANGE = 10_000
_ANY = re.compile(
    r"\*|(?:any|all|every)(?:one|body| (?:machine|worker|operator)s?)?|either"
    r"|beliebig|alle|jeder|egal|tous|todos|cualquiera"
)
_ANY_OF = re.compile(r"(?:any|all|every|either) (?:of )?(?:the )?(.+?)s?")
_NOBODY = ("nobody", "no one", "no worker", "no operator", "unattended", "unmanned", "automatic", "keiner", "mannlos")
_UNKNOWN = ("?", "tbd", "tba", "unassigned", "unknown")
NOBODY = "no worker"  # each machine gets one of its own to stand in, for whom no operation ever waits
_PLURAL = re.compile(r"machines|maschinen|cent(?:er|re)s|resources|eligible|list|ids", re.IGNORECASE)


def resources_by_row(body: Body, role: str, warn: Warn) -> list[list[str]]:
    """For each row, the machines or workers (by `role`) that its cell names."""
    cells = body.columns[role]
    first_lines: dict[str, int] = {}
    for cell, line in zip(cells, body.lines, strict=True):
        first_lines.setdefault(cell, line)
    known = {plain(part) for cell in first_lines for part in _parts(_SURE, cell)}
    is_plural = role == "machine" and bool(_PLURAL.search(body.header.title(role)))

    members: dict[str, list[str]] = {}
    for cell, line in first_lines.items():
        word = plain(cell).casefold()
        if role == "worker" and word in _UNKNOWN:
            raise LineError(line, "the worker is not known; name one, or leave the cell empty if none is needed")
        if role == "worker" and (is_placeholder(cell) or word in _NOBODY):
            members[cell] = [NOBODY]
            continue
        if _pattern(word):
            continue
        members[cell] = [name for part in _split(cell, known, is_plural) for name in _in_range(part, known)]
        if is_placeholder(cell) or not members[cell]:
            raise LineError(line, f"the {role} is missing: {quote(as_typed(cell))} names none")
        if any(_are_names(_parts(_TOGETHER, member), known) for member in members[cell]):
            cause = f"{quote(as_typed(cell))} asks for several {role}s at once, and an operation takes one"
            raise LineError(line, f"{cause}; if any one of them will do, set them apart with ;")

    everyone = list(dict.fromkeys(name for group in members.values() for name in group if name != NOBODY))
    for cell in first_lines.keys() - members.keys():
        pattern = _pattern(plain(cell).casefold())
        fitting = [name for name in everyone if fnmatchcase(plain(name).casefold(), pattern)]
        members[cell] = fitting or [cell]
        said = f"line {first_lines[cell]}: {quote(as_typed(cell))}"
        if len(fitting) == 1:
            warn(f"{said} is read as the only {role} that fits, {listing(fitting)}")
        elif everyone and not fitting:
            warn(
                f"{said} fits no {role} of the table, so it is read as a further one. List those meant, with ; between"
            )
    members = {cell: members[cell] for cell in first_lines}
    if unattended := [line for cell, line in zip(cells, body.lines, strict=True) if members[cell] == [NOBODY]]:
        warn_of_lines(warn, unattended, "this row names no worker, so its machine runs without one")
    if lists := [cell for cell in members if len(members[cell]) > 1]:
        example = f"{quote(as_typed(lists[0]))} is read as a choice among the {role}s {listing(members[lists[0]])}"
        warn(f"line {first_lines[lists[0]]}: {example}" + ", and other lists likewise" * (len(lists) > 1))
    names = dict.fromkeys(name for group in members.values() for name in group)
    if doubtful := [name for name in names if _could_be_list(name) or _could_be_range(name, known)]:
        warn(f"each of these is read as one {role}: {listing(doubtful)}. To list several, set them apart with ;")
    if role == "worker" and body.header.title(role).lower().endswith("s") and all(map(str.isdecimal, names)):
        warn(f"the numbers under {quote(body.header.title(role))} are read as the workers' ids, not as head counts")
    return [members[cell] for cell in cells]


def listed_times(cell: str, count: int, line: int) -> list[str]:
    """A time for each of the `count` choices in a row: the cell lists one for each, or has one for all."""
    if count == 1:
        return [cell]
    bracketed = _BRACKETED.fullmatch(cell)
    parts = _parts(re.compile(r"[;|/\n]|, |," if bracketed else r"[;|/\n]|, "), cell[1:-1] if bracketed else cell)
    if len(parts) == count:
        return parts
    if len(parts) > 1:
        raise LineError(line, f"{len(parts)} times for {count} choices; give one for each, or one for all")
    return [cell] * count


def _pattern(word: str) -> str:
    """What the names must match that `word` stands for, as `any`, `any lathe` and `M*` do; empty for a plain name."""
    if _ANY.fullmatch(word):
        return "*"
    if _SURE.search(word):
        return ""
    if kind := _ANY_OF.fullmatch(word):
        return f"*{glob.escape(kind[1])}*"
    return f"{glob.escape(word[:-1])}*" if word.endswith("*") else ""


def _parts(separator: re.Pattern[str], text: str) -> list[str]:
    return [part.strip() for part in separator.split(text) if part.strip()]


def _could_be_list(name: str) -> bool:
    return not _WHOLE.fullmatch(name) and len(_parts(_LIKELY, name)) > 1


def _in_range(name: str, known: set[str]) -> list[str]:
    """The names from `M1` to `M3`, if `name` is such a range and each of them stands elsewhere; else `name`."""
    ends = _RANGE.fullmatch(plain(name))
    if not ends or not 0 < int(ends["last"]) - int(ends["first"]) < _LONGEST_RANGE:
        return [name]
    numbers = range(int(ends["first"]), int(ends["last"]) + 1)
    names = [f"{ends['prefix']}{number:0{len(ends['first'])}}" for number in numbers]
    return names if known.issuperset(names) else [name]


def _could_be_range(name: str, known: set[str]) -> bool:
    ends = _RANGE.fullmatch(plain(name))
    return bool(ends and (ends["again"] or known & {ends["prefix"] + ends["first"], ends["prefix"] + ends["last"]}))


def _split(cell: str, known: set[str], is_plural: bool) -> list[str]:
    """A comma, slash or space is also found inside names, so it takes evidence to split there."""
    if _BRACKETED.fullmatch(cell):
        parts = [part.strip("'\"") for part in _parts(re.compile("[,;|]"), cell[1:-1])]
        if len(parts) != 1 or is_plural or parts[0] in known:
            return parts
    if _SURE.search(cell):
        return [name for part in _parts(_SURE, cell) for name in _split_if_names(part, _LIKELY, known)]
    if _could_be_list(cell):
        parts = _spelled_out(_parts(_LIKELY, cell), known)
        has_known_part = "\n" not in cell and any(plain(part) in known for part in parts)  # a name may just wrap
        if is_plural or has_known_part or _are_names(parts, known):
            return parts
    return _split_if_names(cell, _SPACE, known)


def _spelled_out(parts: list[str], known: set[str]) -> list[str]:
    """`Lathe 1/2` names `Lathe 2`, if the table has one."""
    prefix = parts[0].rstrip("0123456789")
    return [prefix + part if part.isdecimal() and plain(prefix + part) in known else part for part in parts]


def _split_if_names(text: str, separator: re.Pattern[str], known: set[str]) -> list[str]:
    parts = _parts(separator, text)
    return parts if _are_names(parts, known) else [text]


def _are_names(parts: list[str], known: set[str]) -> bool:
    """Whether there are several, and all either stand alone elsewhere or are codes of one kind, as M1 and M2 are."""
    if len(parts) < 2:
        return False
    codes = [_CODE.fullmatch(part) for part in parts]
    are_alike = all(codes) and len({code[1] for code in codes if code}) == 1
    return are_alike or all(plain(part) in known for part in parts)
