"""Which row is the header, and which column has which role."""

import json
import shlex
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from instances.errors import InputError, quote, unknown
from instances.formats.scanning import LineError
from instances.formats.table.cells import Row, listing, plain
from instances.formats.table.vocabulary import NAMED, REQUIRED, ROLES, Form, Meaning, Rank, meaning_of, without_brackets

HEADER_WITHIN = 100  # lines of a text, or filled rows of a sheet
SHEET = "sheet"
IGNORE = "ignore"  # in place of a role: headers of columns that say nothing, set apart by ;

_STEP_WORDS = ("step", "schritt", "etape", "paso")


@dataclass(frozen=True)
class Header:
    """A row, read as a header. It may lack roles: `check` says so."""

    line: int
    titles: list[str]
    columns: dict[str, int]  # the position of each role's column
    rivals: dict[str, list[int]]  # for a role that several columns fit equally well, those columns
    absent: dict[str, str]  # the user's own headers that this row lacks, by role
    ignored: frozenset[int] = frozenset()  # the positions of the columns that the user has said so of
    is_routing: bool = False  # it has no column of operations, and each row is one

    @property
    def missing(self) -> list[str]:
        """The required roles that no column fits."""
        needed = [role for role in REQUIRED if role != "operation" or not self.is_routing]
        return [role for role in needed if role not in self.columns and role not in self.rivals]

    @property
    def likeness(self) -> tuple[int, int]:
        """How much the row looks like a header; larger is better."""
        return -len(self.missing) - len(self.absent), len(self.columns)

    def title(self, role: str) -> str:
        """The header of the column that has `role`."""
        return self.titles[self.columns[role]]

    def check(self) -> None:
        """Raises an error, which says what was recognised, unless the table can be read by this header."""
        for role, title in self.absent.items():
            cause = f"no column is headed {quote(title)}, as was given for {'' if role == IGNORE else 'the '}{role}"
            raise LineError(self.line, f"{cause}. {self._account()}")
        if self.missing:
            cause = f"a table needs a header with {', '.join(REQUIRED)}; found no {' and no '.join(self.missing)}"
            advice = f"Name a column with {how_to_map(self.missing[0])}"
            if self.missing == ["operation"]:
                advice += (
                    ": a job's rows that agree in it are then ways to do one step, of which one is chosen. "
                    f"If each row is work to be done, give {how_to_map('operation', '')}; "
                    "and if a column tells a job's parts apart, also --column part=HEADER"
                )
            raise LineError(self.line, f"{cause}. {self._account()} {advice}")
        for role, positions in self.rivals.items():
            if role in (*NAMED, "time", "sequence"):
                titles = listing([self.titles[position] for position in positions])
                raise LineError(self.line, f"the columns {titles} all hold the {role}; choose with {how_to_map(role)}")

    def _account(self) -> str:
        known = [f"{quote(self.title(role))} as the {role}" for role in self.columns]
        others = [title for index, title in enumerate(self.titles) if title and index not in self.columns.values()]
        account = f"Recognised: {', '.join(known) or 'no column'}."
        if others:
            account += f" Other columns: {listing(others)}."
        return account


def how_to_map(role: str, title: str = "HEADER") -> str:
    """How users give `role` to the column with this `title`."""
    option = shlex.quote(f"{role}={title}")
    return f"--column {option} (in a study: columns = {{ {role} = {json.dumps(title, ensure_ascii=False)} }})"


def check_mapping(mapping: Mapping[str, str]) -> None:
    """Refuses a mapping from roles to the user's headers that could fit no table."""
    roles_by_title: dict[str, str] = {}
    for role, title in mapping.items():
        if role not in (*ROLES, SHEET, IGNORE):
            raise InputError(f"columns: {unknown('role', str(role), (*ROLES, SHEET, IGNORE))}")
        if not isinstance(title, str):
            raise InputError(f"columns: the header of the {role} must be text, not {quote(title)}")
        if title and role != SHEET and (other := roles_by_title.setdefault(plain(title), role)) != role:
            raise InputError(f"columns: {quote(title)} is given both for the {other} and for the {role}")


def likeliest(headers: Iterable[Header]) -> Header | None:
    """The first header that lacks nothing, or else the one that looks most like a header."""
    best = None
    for header in headers:
        if not header.missing and not header.absent:
            return header
        if best is None or _promise(header) > _promise(best):
            best = header
    return best


def _promise(header: Header) -> tuple[int, ...]:
    """A title such as `Orders` is one known word, and must not beat a row of four unknown ones."""
    filled = sum(map(bool, header.titles))
    return filled >= 3, *header.likeness, min(filled, len(REQUIRED))


def read_header(row: Row, mapping: Mapping[str, str]) -> Header:
    """Gives the columns of `row` their roles: first by the user's `mapping`, and then by the usual headers."""
    titles = [plain(cell) for cell in row.cells]
    columns: dict[str, int] = {}
    rivals: dict[str, list[int]] = {}
    absent: dict[str, str] = {}
    ignored: set[int] = set()
    for title in _ignored_titles(mapping.get(IGNORE, ""), titles):
        ignored.update(positions := _positions_of(title, titles))
        if not positions:
            absent[IGNORE] = title
    for role, title in mapping.items():
        if role in (SHEET, IGNORE) or not title:
            continue
        positions = _positions_of(title, titles)
        if len(positions) == 1:
            columns[role] = positions[0]
        elif positions:
            rivals[role] = positions
        else:
            absent[role] = title

    candidates: dict[str, dict[int, Meaning]] = defaultdict(dict)
    for position, title in enumerate(titles):
        if position not in {*columns.values(), *ignored} and len(title) <= 100 and (meaning := meaning_of(title)):
            candidates[meaning.role][position] = meaning
    if "sequence" not in mapping:
        _find_sequence(candidates)
    _prefer_unit_beside_time(candidates)

    for role, meanings in candidates.items():
        if meanings and role not in mapping:
            positions = _best(meanings)
            if len(positions) == 1:
                columns[role] = positions[0]
            else:
                rivals[role] = positions
        if role in NAMED and role in columns and f"{role}_name" not in mapping:
            names = _name_columns(meanings, columns[role])
            if len(names) == 1:
                columns[f"{role}_name"] = names[0]
    if "sequence" in columns and "operation" not in columns | rivals:
        columns["operation"] = columns.pop("sequence")
    # A further column may be the operations under a name that we do not know.
    has_others = any(title and at not in {*columns.values(), *ignored} for at, title in enumerate(titles))
    is_routing = "operation" not in columns | rivals and (mapping.get("operation") == "" or not has_others)
    return Header(row.line, titles, columns, rivals, absent, frozenset(ignored), is_routing)


def _ignored_titles(given: str, titles: list[str]) -> list[str]:
    """A header may itself hold a semicolon."""
    if given and _positions_of(given, titles):
        return [given]
    return [title.strip() for title in given.split(";") if title.strip()]


def _positions_of(wanted: str, titles: list[str]) -> list[int]:
    """The columns with the user's header. Its case and unit may be left out."""
    for spell in (str, str.casefold, lambda title: without_brackets(title).casefold()):
        if positions := [index for index, title in enumerate(titles) if spell(title) == spell(plain(wanted))]:
            return positions
    return []


def _best(meanings: dict[int, Meaning]) -> list[int]:
    """The columns that fit a role best: by the most familiar word, and then an id before a name."""

    def order(meaning: Meaning) -> tuple[int, ...]:
        return meaning.rank, meaning.form

    least = min(map(order, meanings.values()))
    return [position for position, meaning in meanings.items() if order(meaning) == least]


def _name_columns(meanings: dict[int, Meaning], chosen: int) -> list[int]:
    """The columns that could give names to the ids in the column `chosen`."""
    own = meanings.get(chosen)
    names = {}
    for position, meaning in meanings.items():
        is_same_word = own is not None and meaning.stem == own.stem
        if position == chosen or meaning.form < Form.BARE:
            continue
        if is_same_word or meaning.role == "operation" or (meaning.form == Form.NAME and meaning.rank != Rank.POSSIBLE):
            names[position] = meaning
    return _best(names) if names else []


def _find_sequence(candidates: dict[str, dict[int, Meaning]]) -> None:
    """Beside another column of operations, `Step` or `Op no` numbers them."""
    operations = candidates["operation"]
    others = [meaning for meaning in operations.values() if meaning.rank != Rank.POSSIBLE and meaning.form != Form.NAME]
    if operations:
        # Beside an operation, `Pos` is more likely the line of an order.
        sure = {position: found for position, found in candidates["sequence"].items() if found.rank != Rank.POSSIBLE}
        if others:
            candidates["sequence"] = sure
    if candidates["sequence"] or len(others) < 2:
        return
    numbers = [position for position, meaning in operations.items() if meaning.form == Form.NUMBER]
    steps = [position for position, found in operations.items() if found.stem in _STEP_WORDS and found in others]
    for positions in (numbers, steps):
        if len(positions) == 1:
            candidates["sequence"][positions[0]] = operations.pop(positions[0])
            return


def _prefer_unit_beside_time(candidates: dict[str, dict[int, Meaning]]) -> None:
    """An export may have a column `Unit` after each amount."""
    units = candidates["time_unit"]
    beside = {position: meaning for position, meaning in units.items() if position - 1 in candidates["time"]}
    if not beside:
        return
    candidates["time_unit"] = beside
    for role in ("setup", "release"):
        for position, meaning in units.items():
            if position - 1 in candidates[role]:
                candidates[f"{role}_unit"][position] = meaning
