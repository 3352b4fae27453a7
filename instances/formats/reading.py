"""One door for every instance file. A file of the OR-Library holds several shops, each under a line `instance NAME`."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

from instances.errors import InputError, notice, unknown
from instances.files.access import json_start, parse_json, read_bytes, text_of
from instances.formats.json_format import from_json
from instances.formats.sections import SECTIONS, has_sections, parse_sections
from instances.formats.table.cells import Warn
from instances.formats.table.delimited import find_table
from instances.formats.table.header import SHEET, check_mapping
from instances.formats.table.shop import parse_table
from instances.formats.table.vocabulary import REQUIRED
from instances.formats.table.workbook import find_sheet, is_workbook
from instances.formats.text_formats import (
    TAILLARD,
    TEXT_FORMATS,
    has_labels,
    is_bare_matrix,
    parse_matrices,
    parse_text,
)
from instances.model import Instance

FORMATS = ("json", "csv", *TEXT_FORMATS, TAILLARD, SECTIONS)
_MOST_NOTICES = 30
_NO_TABLE = "columns are mapped, but this is no CSV or Excel table"
_TITLE = re.compile(r"^[^\S\n]*+instance[^\S\n]++(\S++)[^\S\n]*+$", re.IGNORECASE | re.MULTILINE)
_RULE = re.compile(r"^[^\S\n]*+(?:\+{5}.*|EOF[^\S\n]*|END OF DATA.*)$", re.IGNORECASE | re.MULTILINE)


def read_instance(path: Path, form: str | None = None) -> Instance:
    """The one instance in a file; see `read_instances`."""
    [instance, *others] = read_instances(path, form)
    if others:
        raise InputError(f"{path} holds {1 + len(others)} instances, and one is needed here")
    return instance


def read_instances(path: Path, form: str | None = None, columns: Mapping[str, str] | None = None) -> list[Instance]:
    """Reads a file in any supported form. Its content tells the form, unless `form` does.

    `columns` gives the user's own header for roles in a table, and may name a workbook's `sheet`.
    """
    if form is not None and form not in FORMATS:
        raise InputError(unknown("format", form, FORMATS))
    mapping = columns or {}
    check_mapping(mapping)
    data = read_bytes(path)
    name = _name_of(path)
    if is_workbook(data):
        with speaking_of(path) as warn:
            return [parse_table(find_sheet(data, mapping, warn), name, warn)]

    text = text_of(data, path)
    del data
    if form == "json" or (form is None and json_start(text) is not None):
        if mapping:
            raise InputError(f"{path}: {_NO_TABLE}")
        document = parse_json(text, path)
        with speaking_of(path) as warn:
            return [from_json(document, name, warn)]
    if form is None and path.suffix.lower() in (".csv", ".tsv"):
        form = "csv"
    with speaking_of(path) as warn:
        return _parse_text(text, name, form, mapping, warn)


def _parse_text(text: str, name: str, form: str | None, mapping: Mapping[str, str], warn: Warn) -> list[Instance]:
    table = find_table(text, mapping) if form in (None, "csv") else None
    if table:
        missing = table.header.missing
        has_cells = len(table.header.titles) >= len(REQUIRED)
        if form == "csv" or missing in ([], ["time"]) or (mapping and has_cells):
            if SHEET in mapping:
                raise InputError("a sheet is named, but this is no workbook")
            return [parse_table(table, name, warn)]
    if form == "csv":
        raise InputError(f"a table needs a header with {', '.join(REQUIRED)}, and no line looks like one")
    if mapping:
        raise InputError(_NO_TABLE)
    try:
        return _parse_numbers(text, name, form)
    except InputError:
        if table and has_cells and len(missing) <= 2:
            table.header.check()  # it is more likely a table with a faulty header
        raise


def _parse_numbers(text: str, name: str, form: str | None) -> list[Instance]:
    if form == SECTIONS or (form is None and has_sections(text)):
        return [parse_sections(text, name)]
    if form == TAILLARD or (form is None and has_labels(text)):
        return parse_matrices(text, name)
    if is_library(text):
        return parse_library(text, name, form)
    try:
        return [parse_text(text, name, form)]
    except InputError:
        if form is None and is_bare_matrix(text):
            return parse_matrices(text, name)
        if _is_precedence_graph(text):
            cause = "this seems to list a precedence graph, and shoptune takes only jobs that are chains of operations"
            raise InputError(cause) from None
        raise


def _is_precedence_graph(text: str) -> bool:
    """A line with the numbers of operations, arcs and machines; a line for each arc; and one for each operation."""
    rows = [line.split() for line in text.splitlines() if line.strip() and not line.lstrip().startswith("#")]
    for start, row in enumerate(rows[:3]):  # some files have further counts before that line
        if len(row) == 3 and all(map(str.isdecimal, row)) and len(max(row, key=len)) < 10:
            operations, arcs, _ = map(int, row)
            rest = rows[start + 1 :]
            if arcs and len(rest) == arcs + operations and all(len(arc) == 2 for arc in rest[:arcs]):
                return True
    return False


@contextmanager
def speaking_of(path: Path) -> Iterator[Warn]:
    """Puts the file's name before errors and warnings."""
    remarks: list[str] = []
    try:
        yield remarks.append
    except InputError as error:
        raise InputError(_placed(path, str(error))) from None
    finally:
        for remark in remarks[:_MOST_NOTICES]:
            notice(_placed(path, remark))
        if len(remarks) > _MOST_NOTICES:
            notice(f"{path}: {len(remarks) - _MOST_NOTICES} more warnings are not shown")


def _placed(path: Path, message: str) -> str:
    return f"{path}{',' if message.startswith('line ') else ':'} {message}"


def _name_of(path: Path) -> str:
    stem = Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem
    return "".join(character if character.isprintable() else "_" for character in stem)


def is_library(text: str) -> bool:
    """Whether the text has the titles and rules of such a file."""
    return "+++++" in text and bool(_TITLE.search(text))


def parse_library(text: str, name: str, form: str | None) -> list[Instance]:
    """The shops, in the text format `form` if one is given. Several are named NAME-TITLE."""
    text = _RULE.sub("", text)
    titles = list(_TITLE.finditer(text))
    bounds = pairwise([*(title.start() for title in titles), len(text)])
    shops = []
    for title, (start, end) in zip(titles, bounds, strict=True):
        part = "\n" * text.count("\n", 0, start) + text[start:end]  # so that errors name the file's own lines
        own_name = f"{name}-{title[1]}" if len(titles) > 1 else name
        try:
            shops.append(parse_text(part, own_name, form))
        except InputError:
            if form:
                raise
            shops.append(parse_text(part, own_name, "jsp"))  # the library's own form settles any doubt
    return shops
