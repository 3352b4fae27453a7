"""Which of a study's instances a table means."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

from instances.errors import InputError, quote
from instances.formats.table.cells import plain
from instances.opaque import OpaqueInstance
from instances.problem import Problem

_SUFFIX = re.compile(r"\.[a-z][a-z0-9]*$", re.IGNORECASE)


def match_names(path: Path, theirs: Sequence[str], instances: Sequence[Problem]) -> dict[str, str]:
    """Our name for each of `theirs` that has one. The table at `path` may write mk01 as MK01, Mk1 or data/mk01.fjs."""
    ours = [instance.name for instance in instances]
    alike = defaultdict(set)
    for instance in instances:
        alike[_loosely(instance.name)].add(instance.name)
        if isinstance(instance, OpaqueInstance) and instance.file_name:
            alike[_loosely(instance.file_name)].add(instance.name)
    exact = set(ours).intersection(theirs)
    matches = {name: name for name in exact}
    written = dict(matches)  # their name for each of ours
    for name in sorted(set(theirs) - exact):
        file = PureWindowsPath(name).name  # it takes either slash
        found = (alike[_loosely(form)] for form in (name, file, _SUFFIX.sub("", file)))
        candidates = next(filter(None, found), set())
        if len(candidates) != 1:
            continue
        [own] = candidates
        if own in written:
            raise InputError(f"{path}: the rows name one instance both {quote(written[own])} and {quote(name)}")
        matches[name] = own
        written[own] = name
    return matches


def _loosely(name: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", plain(name).casefold())
