"""Failed runs, grouped by their cause."""

import re
from dataclasses import replace

from solver.overview import FailureGroup

_NUMBER = re.compile(r"(?<!line )(?<!exited with )(?<!signal )(?<!\d)(?:0x[0-9a-f]+|\d+(?:\.\d+)?)")
_SCRATCH = re.compile(r"shoptune-run-\w+")
_MOST_GROUPS = 20
_MOST_NAMES = 6
_LONGEST_CAUSE = 300
_OTHERS = "other causes"


class FailureTally:
    """Errors are one cause if they differ only in numbers, other than a line of code, an exit code or a signal."""

    def __init__(self) -> None:
        self._groups: dict[str, FailureGroup] = {}

    def add(self, error: str, solver: str, instance: str, node: str) -> None:
        cause = error.split("\n")[0][:_LONGEST_CAUSE]
        key = _NUMBER.sub("#", _SCRATCH.sub("", cause))
        if key not in self._groups and len(self._groups) >= _MOST_GROUPS:
            key = cause = _OTHERS
        group = self._groups.get(key) or FailureGroup(cause, 0, [], [], [])
        self._groups[key] = replace(
            group,
            runs=group.runs + 1,
            solvers=_with(group.solvers, solver),
            instances=_with(group.instances, instance),
            nodes=_with(group.nodes, node),
        )

    def groups(self) -> list[FailureGroup]:
        """The commonest first."""
        return sorted(self._groups.values(), key=lambda group: -group.runs)


def _with(names: list[str], name: str) -> list[str]:
    if not name or name in names or len(names) >= _MOST_NAMES:
        return names
    return [*names, name]
