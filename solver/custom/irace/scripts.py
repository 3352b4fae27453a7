"""What the first line of a target runner says about how it starts."""

import os
import shutil
from pathlib import Path

from instances.errors import InputError

_LONGEST_LINE = 256  # that Linux reads


def starting_words(program: str) -> list[str]:
    """irace calls its runner through a shell, which itself runs a script that names no interpreter."""
    line = _first_line(program)
    is_bare_script = line and not line.startswith((b"#!", b"\x7fELF")) and b"\0" not in line
    return ["/bin/sh", program] if is_bare_script else [program]


def missing_interpreter(program: Path, exec_dir: Path) -> str | None:
    """That of a script that starts in `exec_dir`, if this machine lacks it. Raises if no machine could start it."""
    line = _first_line(program)
    if not line.startswith(b"#!") or not (words := os.fsdecode(line[2:]).split()):
        return None
    is_looked_up = os.path.basename(words[0]) == "env" and len(words) == 2
    if line.endswith(b"\r\n") and len(words) == 1 + is_looked_up and not line[:-2].endswith(b" "):
        raise InputError(f"{program} cannot start, since its lines end as on Windows; save it with Unix line ends")
    for word in words[: 1 + is_looked_up]:
        if not shutil.which(exec_dir.absolute() / word if os.sep in word else word):
            return word
    return None


def _first_line(program: str | Path) -> bytes:
    try:
        with open(program, "rb") as file:
            return file.readline(_LONGEST_LINE)
    except OSError:  # a program may be executable and not readable
        return b""
