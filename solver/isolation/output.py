"""What a solver prints: keeping its end, and reading that as text."""

import os
import re
from typing import IO

KEPT_BYTES = 3000  # in the error of a failed run
SEARCHED_BYTES = 2**24  # for a value or a measurement
_LONGEST_LINE = 300
# A terminal's control sequences: colours and moves of the cursor, titles and links, and choices of a character set.
_CONTROLS = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\)|[()][0-~]|[78=>])")
_NAMES_ESCAPE = re.compile(r"\x1b|\\(?:x1[bB]|033|u001[bB])")
# The innermost line of a crashed Python that is in no library.
_CRASH_PLACE = re.compile(r'(?s)Fatal Python error: .*?File "(?![^"]*/lib(?:64)?/python)[^"]*?([^"/]+)", line (\d+)')


class Tail:
    """Writes output to `file`, which keeps at least the last so many bytes, and at most twice that."""

    def __init__(self, file: IO[bytes], kept_bytes: int = SEARCHED_BYTES) -> None:
        self._file = file
        self._kept_bytes = kept_bytes
        self._size = 0

    def write(self, piece: bytes) -> None:
        self._size += self._file.write(piece)
        if self._size > 2 * self._kept_bytes:
            self._file.seek(-self._kept_bytes, os.SEEK_END)
            end = self._file.read()
            self._file.seek(0)
            self._size = self._file.write(end)
            self._file.truncate()


def output_text(output: bytes, pattern: str = "") -> str:
    """Without colour codes and the like, unless the `pattern` that it is read for expects them."""
    text = output.decode(errors="replace").replace("\0", "").replace("\r\n", "\n")
    return text if _NAMES_ESCAPE.search(pattern) else _CONTROLS.sub("", text)


def end_of(file: IO[bytes], size: int = KEPT_BYTES, pattern: str = "") -> str:
    """Its last so many bytes, `output_text`."""
    file.seek(max(0, file.seek(0, os.SEEK_END) - size))
    return output_text(file.read(), pattern).strip()


def with_last_words(message: str, ends: dict[str, str]) -> str:
    """The first line of `message` gets the last line of each stream, and after the rest comes all of their `ends`."""
    first, newline, rest = message.partition("\n")
    for name, text in filter(lambda item: item[1], ends.items()):
        if crash := _CRASH_PLACE.search(text):
            first += f" in {crash[1]}, line {crash[2]}"
        else:
            first += f"; its {name} ends: {text.splitlines()[-1][-_LONGEST_LINE:]}"
        if "\n" in text or len(text) > _LONGEST_LINE:
            rest += f"\n{name}:\n{text}"
    return first + newline + rest
