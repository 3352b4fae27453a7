"""A scenario's parameters, forbidden rules and initial configurations, as the keys of a study."""

import math
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

from instances.errors import InputError
from instances.files.access import read_text
from solver.custom.irace.parameters import usable_names
from solver.parameters.ranges import Params
from studies.file.irace.configurations import Configuration, read_configurations
from studies.file.irace.lines import MAX_BYTES, Origin
from studies.file.irace.parameter_file import MOST_DIGITS, Declaration, Rule, read_parameter_file
from studies.file.irace.r.syntax import Node, RSyntaxError, statements
from studies.file.irace.r.translation import Translator, Variable
from studies.file.irace.settings import Settings

_DIGITS = 4


class ScenarioSpace:
    """What the parameter file at `path` declares, with what the `settings` add to it.

    Attributes:
        parameters: The target runner's tables, each with its line.
        forbidden: The rules, each with its line.
        starts: The initial configurations that are allowed, under our names.
        notes: What the user should know of the translation.
    """

    def __init__(self, settings: Settings, path: Path) -> None:
        with settings.origin("parameterFile").blamed("parameterFile"):
            file = read_parameter_file(path)
        self._declarations = file.declarations
        self._names = usable_names(list(file.declarations))
        self._digits = file.digits or _scenario_digits(settings)
        self._rounds_bounds = settings.is_for_irace_3
        self._translator = Translator(
            {name: Variable(self._names[name], declared.values) for name, declared in file.declarations.items()}
        )
        self.notes: list[str] = []
        if renamed := [f"{name} is {ours}" for name, ours in self._names.items() if name != ours]:
            self.notes.append(f"In results, {', '.join(renamed)}. The switches stay as they are.")

        self._parents_first = self._in_order()
        self.parameters = [(self._table(declared), declared.origin) for declared in file.declarations.values()]
        rules = file.forbidden + _forbidden_file(settings)
        self.forbidden = [(text, rule.origin) for rule in rules if (text := self._rule(rule))]
        self.starts = self._starts(settings, rules)
        defaults: Params = self.starts[0].values if self.starts else {}
        for table, _ in self.parameters:
            if table["name"] in defaults:
                table["default"] = defaults[table["name"]]

    def _in_order(self) -> dict[str, Declaration]:
        parents = {}
        for name, declared in self._declarations.items():
            trees = [part for part in (declared.condition, *declared.bounds) if isinstance(part, Node)]
            with declared.origin.blamed(name):
                parents[name] = [parent for tree in trees for parent in self._translator.parameters_in(tree)]
        try:
            return {name: self._declarations[name] for name in TopologicalSorter(parents).static_order()}
        except CycleError as error:
            cycle = error.args[1][::-1]
            cause = f"the parameters form a cycle: {' depends on '.join(cycle)}"
            raise self._declarations[cycle[0]].origin.error(cause) from None

    def _table(self, declared: Declaration) -> dict[str, Any]:
        table: dict[str, Any] = {"name": self._names[declared.name], "switch": declared.switch, "type": declared.type}
        with declared.origin.blamed(declared.name):
            if declared.values:
                table["values"] = list(declared.values)
            else:
                table["low"], table["high"] = (self._bound(declared, bound) for bound in declared.bounds)
            if declared.log:
                table["log"] = True
            if declared.type == "r":
                table["digits"] = self._digits
                self._check_digits(declared)
            if declared.condition is not None:
                when = self._condition(declared.condition, declared.origin)
                if when is not True:
                    table["when"] = when or self._never()
        return table

    def _check_digits(self, declared: Declaration) -> None:
        """irace 4 refuses a bound that would be rounded, and irace 3 rounds it."""
        bounds = [bound for bound in declared.bounds if isinstance(bound, float)]
        fitting = (
            digits
            for digits in range(self._digits, MOST_DIGITS)
            if all(math.isclose(round(bound, digits), bound, rel_tol=1e-8) for bound in bounds)
        )
        needed = next(fitting, MOST_DIGITS)
        if needed == self._digits:
            return
        cause = f"its bounds have more decimals than digits = {self._digits} allows"
        if not self._rounds_bounds:
            raise InputError(f"{cause}; write `digits = {needed}` under [global] at the end of this file")
        advice = f"`digits = {needed}` keeps all of it"
        self.notes.append(f"{declared.origin}: {declared.name}: {cause}, so its range is narrowed. {advice}.")

    def _bound(self, declared: Declaration, bound: float | Node) -> float | str:
        if isinstance(bound, float):
            return int(bound) if declared.type == "i" else bound
        for name in self._translator.parameters_in(bound):
            if self._declarations[name].values:
                raise InputError(f"a bound can only depend on numbers, and {name} is a choice")
        return self._translator.number(bound)

    def _condition(self, node: Node, origin: Origin) -> str | bool:
        translated = self._translator.condition(node)
        self.notes += [f"{origin}: {surprise}" for surprise in self._translator.surprises]
        self._translator.surprises.clear()
        return translated

    def _never(self) -> str:
        """A condition that cannot hold. Ours must name a parameter."""
        for name, declared in self._declarations.items():
            if declared.condition is None and not any(isinstance(bound, Node) for bound in declared.bounds):
                return f"{self._names[name]} != {self._names[name]}"
        raise InputError("it is never active, and no other parameter always is")

    def _rule(self, rule: Rule) -> str | None:
        with rule.origin.blamed():
            translated = self._condition(rule.node, rule.origin)
        if translated is True:
            raise rule.origin.error("this forbids every configuration")
        return translated or None

    def _starts(self, settings: Settings, rules: list[Rule]) -> list[Configuration]:
        path = settings.file("configurationsFile")
        if path is None:
            return []
        with settings.origin("configurationsFile").blamed("configurationsFile"):
            rows = read_configurations(path, self._parents_first, rules, self._digits)
        allowed = []
        for row in rows:
            if row.ignored:
                self.notes.append(f"{row.origin}: inactive here, and so taken as NA: {', '.join(row.ignored)}.")
            if row.broken:
                self.notes.append(f"{row.origin}: this configuration is left out; {row.broken.origin} forbids it.")
            else:
                allowed.append(row._replace(values={self._names[name]: value for name, value in row.values.items()}))
        return allowed


def _scenario_digits(settings: Settings) -> int:
    digits = settings.whole("digits")
    if digits is not None and digits > MOST_DIGITS:
        raise settings.error("digits", f"expected at most {MOST_DIGITS}, found {digits}")
    return _DIGITS if digits is None else digits


def _forbidden_file(settings: Settings) -> list[Rule]:
    """The rules in irace 3's place. There, one may take several lines."""
    path = settings.file("forbiddenFile")
    if path is None:
        return []
    with settings.origin("forbiddenFile").blamed("forbiddenFile"):
        text = read_text(path, MAX_BYTES)
    try:
        return [Rule(node, Origin(path, line)) for node, line in statements(text)]
    except RSyntaxError as error:
        raise Origin(path, error.line).error(str(error)) from None
