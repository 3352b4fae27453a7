"""A scenario's training and test instances, as the entries of a study's lists."""

import glob
import os
import re
import shlex
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from instances.errors import InputError, quote
from instances.files.encodings import one_line
from instances.opaque import OPAQUE
from studies.file.irace.lines import Line, Origin, read_lines
from studies.file.irace.settings import Settings

_FOLDER_OF_IRACE_3 = "Instances"
_LONGEST_NAME = 180
_SUBSTITUTION = re.compile(r"`|\$[({\w]")


@dataclass(frozen=True)
class Listed:
    """One instance. Its first word is a `file` if irace would pass the whole path of one, and else only a text."""

    word: str
    file: Path | None
    arguments: tuple[str, ...]
    origin: Origin
    name: str
    number: int | str = 0  # its place in its list, from 1; in the test, as in "1t"

    def entry(self) -> dict[str, Any]:
        """What a study lists for it."""
        entry: dict[str, Any] = {"path" if self.file else "text": self.word, "format": OPAQUE}
        if self.arguments:
            entry["arguments"] = list(self.arguments)
        return entry | {"name": self.name, "number": self.number}

    def identity(self) -> tuple[str, ...]:
        """Equal for two that the runner cannot tell apart. Equal content is not enough, since it may go by names."""
        return (os.path.realpath(self.word) if os.path.isabs(self.word) else self.word, *self.arguments)


def read_instances(settings: Settings, home: Path) -> tuple[list[Listed], list[Listed]]:
    """The training and the test instances, each under a name of its own. irace's default paths start at `home`."""
    folder = settings.file("trainInstancesDir")
    if not settings.mentions("trainInstancesDir"):
        folder = _default_folder(settings, home / _FOLDER_OF_IRACE_3)
    training = _listed(settings, "instances", "trainInstances", folder)
    if not training:
        raise settings.error("trainInstancesDir", "there are no training instances; set this, or trainInstancesFile")
    test = _listed(settings, "testInstances", "testInstances", settings.file("testInstancesDir"))
    named = _told_apart(training + test)
    return named[: len(training)], [replace(one, number=f"{one.number}t") for one in named[len(training) :]]


def missing_instances(instances: list[Listed], exec_dir: Path) -> list[Listed]:
    """Those that seem meant as files, and are none. A runner may add a suffix, or take words that are no files."""
    absent = [listed for listed in instances if not _is_found(exec_dir / listed.word)]
    return absent if len(absent) < len(instances) else [listed for listed in absent if os.sep in listed.word]


def _is_found(path: Path) -> bool:
    return os.path.exists(path) or any(glob.iglob(f"{glob.escape(str(path))}.*"))


def _default_folder(settings: Settings, folder: Path) -> Path | None:
    """irace 3 has a default folder, and irace 4 has none."""
    if not folder.is_dir():
        return None
    listing = settings.file("trainInstancesFile")
    if listing is None or not listing.is_file() or settings.is_for_irace_3:
        return folder
    files = [_from_line(line, folder).word for line in read_lines(listing)]
    return folder if any(map(os.path.exists, files)) else None


def _listed(settings: Settings, vector: str, prefix: str, folder: Path | None) -> list[Listed]:
    if texts := settings.texts(vector):
        found = [_from_line(Line(text, settings.origin(vector)), None) for text in texts]
    elif listing := settings.file(f"{prefix}File"):
        with settings.origin(f"{prefix}File").blamed(f"{prefix}File"):
            found = [_from_line(line, folder) for line in read_lines(listing)]
            if not found:
                raise InputError(f"{listing} lists no instance")
    elif folder:
        origin = settings.origin(f"{prefix}Dir")
        with origin.blamed(f"{prefix}Dir"):
            found = [_instance(os.path.abspath(path), (), origin) for path in sorted(_files_in(folder))]
            if not found:
                raise InputError(f"{folder} holds no files")
    else:
        found = []
    return [replace(listed, number=number) for number, listed in enumerate(found, 1)]


def _files_in(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[str]:
    """With those of its subfolders, but without hidden ones. A link to a folder `above` it is not followed."""
    try:
        paths = [path for path in folder.iterdir() if not path.name.startswith(".")]
    except OSError as error:
        raise InputError(f"{folder}: cannot read the folder: {error.strerror}") from None
    above = (*above, folder.resolve())
    for path in paths:
        if not path.is_dir():
            yield str(path)
        elif path.resolve() not in above:
            yield from _files_in(path, above)


def _from_line(line: Line, folder: Path | None) -> Listed:
    """The line is split into words as irace's shell would split it."""
    text = line.text
    if "'" not in text:
        text = os.path.expandvars(text)
        if _SUBSTITUTION.search(text):
            raise line.origin.error(f"{quote(text)} needs a shell, or a variable that is not set; write it out")
    try:
        first, *arguments = shlex.split(text)
    except ValueError:
        raise line.origin.error(f"cannot split {quote(text)} into words; is a quote not closed?") from None
    word = f"{os.path.abspath(folder)}/{first}" if folder else os.path.expanduser(first)
    return _instance(word, tuple(arguments), line.origin)


def _instance(word: str, arguments: tuple[str, ...], origin: Origin) -> Listed:
    """An empty file is only a text too, since its name is all that it says."""
    path = Path(word)
    is_file = path.is_absolute() and os.path.isfile(path) and path.stat().st_size > 0
    name = word
    if path.is_absolute():
        name = path.stem if os.path.isfile(path) else path.name
    return Listed(word, path if is_file else None, arguments, origin, name)


def _told_apart(instances: list[Listed]) -> list[Listed]:
    """Namesakes get their folders or their arguments, if those differ, and at last a number."""
    words: dict[str, set[str]] = {}
    for listed in instances:
        words.setdefault(listed.name, set()).add(listed.word)
    names = [_with_folders(listed, words[listed.name]) for listed in instances]
    counts = Counter(names)
    taken: set[str] = set()
    named = []
    for listed, name in zip(instances, names, strict=True):
        if counts[name] > 1:
            name = " ".join([name, *listed.arguments])
        readable = one_line(os.fsencode(name).decode(errors="replace")) or "instance"
        stem = readable[:_LONGEST_NAME]
        name = stem
        copy = 1
        while name in taken:
            copy += 1
            name = f"{stem} ({copy})"
        taken.add(name)
        named.append(replace(listed, name=name))
    return named


def _with_folders(listed: Listed, namesakes: set[str]) -> str:
    if len(namesakes) == 1 or not all(map(os.path.isabs, namesakes)):
        return listed.name
    return os.path.relpath(listed.word, os.path.commonpath(list(namesakes)))
