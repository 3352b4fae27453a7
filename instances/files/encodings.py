"""From a file's bytes to its text, and from what people type to a name."""

import codecs
import re
import unicodedata
from pathlib import Path

from instances.errors import InputError, notice

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = {"cp1251": "Windows-1251", "cp932": "Shift-JIS", "gb18030": "GBK", "cp949": "CP949"}
# Western text has its accents among plain letters. Other scripts have whole words without any.
_FOREIGN = re.compile(rb"[\x80-\xff]{3}|(?<![A-Za-z])[\x81-\xff][\x80-\xff](?![A-Za-z])|(?:[\x81-\x9f][\x40-\xfc]){2}")
_JOINERS = "\u200c\u200d" + "".join(map(chr, range(0xE0020, 0xE0080)))  # inside words, emoji and flags


def decode(data: bytearray, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path}: the {encoding.upper()} text is damaged or cut off") from None
        line = data.count(b"\n", 0, error.start) + 1
    if b"\0" in data:
        raise InputError(f"{path}: this is not a text file")
    if _is_mostly_utf8(data):
        raise InputError(f"{path}, line {line}: a character here is not UTF-8, as the rest is; type it again and save")
    encoding, name = _guess(bytes(data))
    text = data.decode(encoding, errors="replace")
    sample = " ".join(re.findall(r"\w*[^\x00-\x7f][\w\x80-\uffff]*", text.split("\n", line)[line - 1][:200])[:3])
    notice(
        f"{path}, line {line}: this is not UTF-8, so the encoding is taken for {name}. "
        f"If {sample!r} is wrong, save the file as UTF-8."
    )
    return text


def _is_mostly_utf8(data: bytearray) -> bool:
    mended = data.decode("utf-8", errors="replace")
    sound = len(re.findall(r"[^\x00-\x7f\ufffd]", mended))
    return sound > 3 * mended.count("\ufffd") or data.startswith(codecs.BOM_UTF8)


def _guess(data: bytes) -> tuple[str, str]:
    if _FOREIGN.search(data):
        import chardet

        # The ASCII around them would only mislead it.
        words = b" ".join(re.findall(rb"(?:[\x80-\xff][\x40-\x7e]?)+", data[: 2**20]))
        western = [] if re.search(rb"(?:[\x80-\xff][\x40-\x7e]?){6}", words) else ["cp1252"]
        found = chardet.detect(words, include_encodings=[*_CODE_PAGES, *western])["encoding"]
        if found and (encoding := codecs.lookup(found).name) in _CODE_PAGES:
            return encoding, _CODE_PAGES[encoding]
    return "cp1252", "Windows-1252"


def one_line(text: str) -> str | None:
    """With a plain space for each other kind. None if it is blank, or has a line break or another control character."""
    line = "".join(" " if unicodedata.category(character) == "Zs" else character for character in text)
    shown = "".join(character for character in line if character not in _JOINERS)
    is_text = all(character.isprintable() or unicodedata.category(character) == "Cn" for character in shown)
    return line if shown.strip() and is_text else None
