"""irace's initial configurations: a table with a column for each parameter, and NA where one is inactive."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from instances.errors import InputError, quote, unknown
from instances.files.access import read_text
from solver.parameters.ranges import Params, Value
from studies.file.irace.lines import MAX_BYTES, Origin
from studies.file.irace.parameter_file import Declaration, Rule
from studies.file.irace.r.syntax import Node
from studies.file.irace.r.values import as_logical, as_numeric, evaluate, single

_CELL = re.compile(r"""#.*|"([^"]*)"|'([^']*)'|([^\s#]+)""")
_MISSING = ("NA", "<NA>")


class Configuration(NamedTuple):
    """A row's active parameters, by irace's names, and the first rule that forbids it."""

    values: Params
    origin: Origin
    broken: Rule | None
    ignored: list[str]  # the inactive parameters that it gives a value


def read_configurations(
    path: Path, declarations: Mapping[str, Declaration], forbidden: Sequence[Rule], digits: int
) -> list[Configuration]:
    """The rows of the file at `path`, checked. Reals are rounded to `digits`.

    Each of the `declarations` comes after those that it depends on.
    """
    numbered = enumerate(read_text(path, MAX_BYTES).split("\n"), 1)
    rows = [(Origin(path, number), cells) for number, text in numbered if (cells := _cells(text))]
    if not rows:
        return []
    (origin, header), *rows = rows
    with origin.blamed():
        _check_header(header, declarations)
    has_row_names = all(len(cells) == len(header) + 1 for _, cells in rows)
    found = []
    for origin, cells in rows:
        with origin.blamed():
            if len(cells) != len(header) + has_row_names:
                raise InputError(f"{len(cells)} values for {len(header)} columns; an inactive parameter has NA")
            row = _Row(declarations, dict(zip(header, cells[has_row_names:], strict=True)), digits)
            broken = next((rule for rule in forbidden if row.holds(rule.node)), None)
            found.append(Configuration(row.checked(), origin, broken, row.ignored))
    return found


def _cells(text: str) -> list[str]:
    return [match[match.lastindex] for match in _CELL.finditer(text) if match.lastindex]


def _check_header(header: list[str], declarations: Mapping[str, Declaration]) -> None:
    for name in header:
        if name not in declarations:
            raise InputError(unknown("parameter", name, declarations))
        if header.count(name) > 1:
            raise InputError(f"two columns are named {name}")
    if missing := [name for name, declared in declarations.items() if name not in header and not declared.is_fixed]:
        raise InputError(f"there is no column for {', '.join(missing)}")


class _Row:
    """One configuration, as R's expressions see it."""

    def __init__(self, declarations: Mapping[str, Declaration], cells: Mapping[str, str], digits: int) -> None:
        self._declarations = declarations
        self._values: dict[str, tuple[Value | None]] = {}
        self.ignored: list[str] = []
        for name, declared in declarations.items():
            cell = cells[name] if name in cells else declared.values[0]
            if self.holds(declared.condition) and None not in self._bounds(declared):
                self._values[name] = (_value(declared, cell, digits),)
                if cell in _MISSING:
                    raise InputError(f"{name} is active here, so it needs a value in place of NA")
                continue
            self._values[name] = (None,)
            if name in cells and cell not in _MISSING:
                self.ignored.append(name)

    def holds(self, condition: Node | None) -> bool:
        return condition is None or bool(as_logical(single(evaluate(condition, self._values))))

    def checked(self) -> Params:
        active: Params = {}
        for name, declared in self._declarations.items():
            (value,) = self._values[name]
            if value is None:
                continue
            limits = [bound for bound in self._bounds(declared) if bound is not None]
            if limits and not limits[0] <= float(value) <= limits[1]:
                raise InputError(f"{name} must be from {limits[0]:.15g} to {limits[1]:.15g}, not {value}")
            active[name] = value
        return active

    def _bounds(self, declared: Declaration) -> list[float | None]:
        return [self._bound(declared, bound) for bound in declared.bounds]

    def _bound(self, declared: Declaration, bound: float | Node) -> float | None:
        number = bound if isinstance(bound, float) else as_numeric(single(evaluate(bound, self._values)))
        return int(number) if number is not None and declared.type == "i" else number


def _value(declared: Declaration, cell: str, digits: int) -> Value | None:
    if cell in _MISSING:
        return None
    if declared.values:
        if cell not in declared.values:
            raise InputError(f"{declared.name} must be one of {', '.join(declared.values)}, not {quote(cell)}")
        return cell
    number = as_numeric(cell)
    if declared.type == "r" and number is not None:
        return round(number, digits)
    if number is None or not number.is_integer():
        wanted = "a whole number" if declared.type == "i" else "a number"
        raise InputError(f"{declared.name} must be {wanted}, not {quote(cell)}")
    return int(number)
