"""Finding a table in text whose cells are set apart by a comma or the like."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import Any

from instances.formats.scanning import LineError
from instances.formats.table.cells import Row
from instances.formats.table.header import HEADER_WITHIN, Header, likeliest, read_header
from instances.formats.table.source import Source
from instances.formats.table.vocabulary import meaning_of

_SEPARATORS = ",;\t|: "
_LONGEST_HEADER = 10_000  # characters
_COMMENT = re.compile(r"\s*(?:#(?!\s*[,;\t|])|//)")  # a lone # heads a column of row numbers


def find_table(text: str, mapping: Mapping[str, str]) -> Source | None:
    """The table under the line that looks most like a header, given the user's `mapping` of roles to headers."""
    lines = [match[0] for match in islice(re.finditer(r"[^\n]*\n?", text), HEADER_WITHIN)]
    readings = list(_readings(lines, mapping))
    header = likeliest(header for header, _ in readings)
    if header is None:
        return None
    separator = next(separator for candidate, separator in readings if candidate is header)
    above = [
        Row(number, line.strip().split(separator))
        for number, line in enumerate(lines[: header.line - 1], 1)
        if separator != " " and not _COMMENT.match(line)
    ]
    start = sum(map(len, lines[: header.line - 1]))
    return Source(header, above, islice(_rows(text, start, header.line, separator), 1, None), separator)


def rows_from_header(text: str, is_header: Callable[[list[str]], bool]) -> tuple[str, Iterator[Row]] | None:
    """For a table that is no shop: its separator, and its rows from the first that `is_header` accepts."""
    start = 0
    for number, match in enumerate(islice(re.finditer(r"[^\n]*\n?", text), HEADER_WITHIN), 1):
        for separator in _SEPARATORS:
            if len(match[0]) <= _LONGEST_HEADER and is_header(next(_reader(iter([match[0]]), separator), [])):
                return separator, _rows(text, start, number, separator)
        start = match.end()
    return None


def _readings(lines: list[str], mapping: Mapping[str, str]) -> Iterator[tuple[Header, str]]:
    """Each line as a header under each separator, up to the first that lacks nothing."""
    for index, line in enumerate(lines):
        if len(line) > _LONGEST_HEADER or _COMMENT.match(line) or not any(map(str.isalpha, line)):
            continue
        for separator in _SEPARATORS:
            try:
                cells = next(_reader(iter(lines[index : index + 10]), separator))  # a quoted header may wrap
            except csv.Error:
                continue
            is_prose = separator == " " and not all(meaning_of(cell) or cell in mapping.values() for cell in cells)
            if not is_prose:
                header = read_header(Row(index + 1, cells), mapping)
                yield header, separator
                if not header.missing and not header.absent:
                    return


def _reader(lines: Iterator[str], separator: str) -> Any:
    return csv.reader((line.strip(" ") for line in lines), delimiter=separator, skipinitialspace=True, strict=False)


def _rows(text: str, start: int, first_line: int, separator: str) -> Iterator[Row]:
    reader = _reader(io.StringIO(text[start:]), separator)
    try:
        for cells in reader:
            yield Row(first_line - 1 + reader.line_num, [cell.strip() for cell in cells])
    except csv.Error as error:
        raise LineError(first_line - 1 + reader.line_num, f"not valid CSV: {error}") from None
