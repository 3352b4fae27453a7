"""One door for every instance file."""

from collections.abc import Mapping
from pathlib import Path

from instances.errors import InputError, notice, unknown
from instances.files import json_start, parse_json, read_bytes, text_of, write_text
from instances.formats.json_format import from_json, to_json
from instances.formats.table_format import find_header, parse_table
from instances.formats.taillard import TAILLARD, has_labels, is_bare_matrix, parse_matrices
from instances.formats.text_formats import TEXT_FORMATS, parse_text
from instances.formats.workbook import is_workbook, sheet_as_csv
from instances.model import Instance

FORMATS = ("json", "csv", *TEXT_FORMATS, TAILLARD)
_MOST_NOTICES = 5


def read_instance(path: Path, form: str | None = None) -> Instance:
    [instance, *others] = read_instances(path, form)
    if others:
        raise InputError(f"{path} holds {1 + len(others)} instances, and one is needed here")
    return instance


def read_instances(path: Path, form: str | None = None, columns: Mapping[str, str] | None = None) -> list[Instance]:
    """Reads a file in any supported form. Its content tells the form, unless `form` does."""
    if form is not None and form not in FORMATS:
        raise InputError(unknown("format", form, FORMATS))
    if columns:
        raise InputError(f"{path}: columns cannot be mapped yet")
    skipped: list[str] = []
    data, name = read_bytes(path), _name_of(path)
    text, form = (sheet_as_csv(data, path), "csv") if is_workbook(data) else (text_of(data, path), form)
    del data
    is_json = form == "json" or (form is None and json_start(text) is not None)
    document = parse_json(text, path) if is_json else None
    try:
        header = find_header(text) if form in (None, "csv") and not is_json else None
        if is_json:
            found = [from_json(document, name, skipped.append)]
        elif header or form == "csv" or (form is None and path.suffix.lower() in (".csv", ".tsv")):
            found = [parse_table(text, name, header, skipped.append)]
        else:
            found = _parse_numbers(text, name, form)
    except InputError as error:
        raise InputError(_placed(path, str(error))) from None
    for remark in skipped[:_MOST_NOTICES]:
        notice(_placed(path, remark))
    return found


def _parse_numbers(text: str, name: str, form: str | None) -> list[Instance]:
    if form == TAILLARD or (form is None and has_labels(text)):
        return parse_matrices(text, name)
    try:
        return [parse_text(text, name, form)]
    except InputError:
        if form is None and is_bare_matrix(text):
            return parse_matrices(text, name)
        raise


def _placed(path: Path, message: str) -> str:
    return f"{path}{',' if message.startswith('line ') else ':'} {message}"


def write_instance(instance: Instance, path: str | Path) -> None:
    """Writes an instance of any kind as JSON."""
    write_text(Path(path), to_json(instance))


def _name_of(path: Path) -> str:
    stem = Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem
    return "".join(character if character.isprintable() else "_" for character in stem)
