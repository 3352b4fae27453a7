"""One door for every instance file."""

from pathlib import Path

from instances.errors import InputError, unknown
from instances.files import json_start, parse_json, read_text, write_text
from instances.formats.json_format import from_json, to_json
from instances.formats.table_format import find_header, parse_table
from instances.formats.text_formats import TEXT_FORMATS, parse_text
from instances.model import Instance

FORMATS = ("json", "csv", *TEXT_FORMATS)


def read_instance(path: Path, form: str | None = None) -> Instance:
    """Reads a file in any supported form. Its content tells the form, unless `form` does."""
    if form is not None and form not in FORMATS:
        raise InputError(unknown("format", form, FORMATS))
    text = read_text(path)
    name = _name_of(path)
    is_json = form == "json" or (form is None and json_start(text) is not None)
    document = parse_json(text, path) if is_json else None
    try:
        if is_json:
            return from_json(document, name)
        header = find_header(text) if form in (None, "csv") else None
        if header or form == "csv" or (form is None and path.suffix.lower() in (".csv", ".tsv")):
            return parse_table(text, name, header)
        return parse_text(text, name, form)
    except InputError as error:
        raise InputError(f"{path}{',' if str(error).startswith('line ') else ':'} {error}") from None


def write_instance(instance: Instance, path: str | Path) -> None:
    """Writes an instance of any kind as JSON."""
    write_text(Path(path), to_json(instance))


def _name_of(path: Path) -> str:
    stem = Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem
    return "".join(character if character.isprintable() else "_" for character in stem)
