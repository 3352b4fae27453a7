"""Reading text as people save it, and writing files whole or not at all."""

import gzip
import json
import os
import re
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, cast

from instances.errors import InputError, quote
from instances.files.encodings import decode
from instances.files.limits import MAX_FILE_BYTES, MAX_NESTING, MAX_OPERATIONS, MAX_OPTIONS

_PREAMBLE = re.compile(r"(?>\s*+(?![{\[])[^\n]++)*+")
_COMMENT_LINE = re.compile(r"^[ \t]*+(?:#|//).*", re.MULTILINE)


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    return text_of(read_bytes(path, limit), path)


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytearray:
    """Unpacked, if the file is gzipped."""
    try:
        with path.open("rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            data = _read_up_to(cast(BinaryIO, gzip.GzipFile(fileobj=file)) if packed else file, limit)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip file is damaged or cut off ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{path}: larger than the limit of {limit // 2**20} MiB (unpacked)")
    return data


def text_of(data: bytearray, path: Path) -> str:
    """With every line ending in a newline character."""
    text = decode(data, path)
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _read_up_to(file: BinaryIO, limit: int) -> bytearray:
    data = bytearray()
    while len(data) <= limit and (chunk := file.read(2**20)):
        data += chunk
    return data


def line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def json_start(text: str) -> int | None:
    """Where a JSON document starts, after any title lines; None if no line opens one."""
    match = _PREAMBLE.match(text)
    start = match.end() if match else 0
    return start if re.compile(r'\s*+(?:\{|\[\s*+[\[{"\d\]])').match(text, start) else None


def parse_json(text: str, path: Path) -> Any:
    """JSON, allowing title lines above it and whole lines of comment inside it."""
    if text.count("[") + text.count("{") > MAX_OPTIONS + 2 * MAX_OPERATIONS or text.count(",") > 4 * MAX_OPTIONS:
        raise InputError(f"{path}: more entries than the limit of {MAX_OPTIONS:,} options allows")
    start = json_start(text) or 0
    body = "\n" * text.count("\n", 0, start) + text[start:]
    if "#" in body or "//" in body:
        body = _COMMENT_LINE.sub("", body)
    try:
        return json.loads(body, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        cause = "the file is cut off" if error.pos >= len(body.rstrip()) else error.msg
        raise InputError(f"{path}, line {error.lineno}, column {error.colno}: not valid JSON: {cause}") from None
    except RecursionError:
        raise InputError(f"{path}: nested deeper than the limit of {MAX_NESTING} levels") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if key in result:
            raise ValueError(f"the key {quote(key)} appears twice")
        result[key] = value
    return result


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a draft to write, which replaces `path` only once it is complete."""
    if path.exists() and not path.is_file() and not path.is_dir():
        yield path  # a pipe or a device, such as /dev/stdout, is written to and never replaced
        return
    target = path.resolve()
    draft = target.with_name(f"{_draft_prefix(target)}{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror or error}") from None


def remove_drafts(path: Path) -> None:
    """Removes what killed writers of `path` have left. One that still lives will fail, and leave `path` as it is."""
    target = path.resolve()
    with suppress(OSError):
        for draft in target.parent.glob(f"{_draft_prefix(target)}*"):
            draft.unlink()


def _draft_prefix(target: Path) -> str:
    """The name itself could make that of the draft too long."""
    return f".{zlib.crc32(os.fsencode(target.name)):08x}-"


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def check_writable(*paths: Path | None, source: Path | None = None) -> None:
    """Refuses, before a long search, outputs that could not be written or would replace the input."""
    for path in filter(None, paths):
        nearest = next(folder for folder in path.absolute().parents if folder.exists())
        if path.is_dir():
            raise InputError(f"{path}: cannot write it: it is a folder")
        if source and path.is_file() and source.is_file() and path.samefile(source):
            raise InputError(f"{path}: this is the input, and would be overwritten")
        if not path.exists() and not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            raise InputError(f"{path}: cannot write it: {nearest} is not a writable folder")
