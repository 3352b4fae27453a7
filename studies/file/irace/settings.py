"""A scenario file's settings: which of them we use, pass over or refuse, and their values."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from instances.errors import InputError, quote, unknown
from instances.files.access import read_text
from studies.file.irace.lines import MAX_BYTES, Origin
from studies.file.irace.r.syntax import Call, Constant, Name, Node, RSyntaxError, Scalar, Statement, statements
from studies.file.irace.r.values import Vector, as_character, as_numeric, evaluate, single

USED = (
    *("parameterFile", "forbiddenFile", "digits", "configurationsFile", "execDir"),
    *("trainInstancesDir", "trainInstancesFile", "instances", "testInstancesDir", "testInstancesFile", "testInstances"),
    *("targetRunner", "targetRunnerLauncher", "targetRunnerLauncherArgs", "targetCmdline"),
    *("targetRunnerTimeout", "targetRunnerRetries", "deterministic", "capping", "boundMax", "boundPar"),
    *("maxExperiments", "minExperiments", "maxTime", "minMeasurableTime", "seed", "parallel", "testType"),
)
UNUSED = (  # they steer irace's own search, its output, or how it spreads its runs
    *("scenarioFile", "logFile", "recoveryFile", "quiet", "debugLevel", "mpi", "loadBalancing", "targetRunnerData"),
    *("sampleInstances", "blockSize", "testNbElites", "testIterationElites", "postselection", "budgetEstimation"),
    *("firstTest", "eachTest", "confidence", "softRestart", "softRestartThreshold"),
    *("elitist", "elitistNewInstances", "elitistLimit"),
    *("cappingAfterFirstTest", "cappingType", "boundType", "boundDigits", "boundAsTimeout"),
    *("nbIterations", "nbExperimentsPerIteration", "minNbSurvival", "nbConfigurations", "mu"),
)
REFUSED = {  # unless they are switched off
    "targetEvaluator": "shoptune takes each cost from the target runner, and has no evaluator; let the runner print it",
    "repairConfiguration": "shoptune does not repair configurations; forbid them, or repair them in the target runner",
    "batchmode": "shoptune does not submit runs to a queue; let the runner wait for its cost, and use --address",
    "targetRunnerParallel": "shoptune spreads the runs itself, and calls no R function; use `parallel` or --address",
    "aclib": "shoptune does not speak AClib's protocol; use an ordinary target runner",
    "parameters": "shoptune runs no R code; list the parameters in a `parameterFile`",
    "initConfigurations": "shoptune runs no R code; list the configurations in a `configurationsFile`",
    "forbiddenExps": "shoptune runs no R code; list the rules under [forbidden] in the parameter file",
}
_OTHER_OPTIONS = {  # the settings whose options are not simply their names with hyphens
    "testNbElites": "--test-num-elites",
    "nbIterations": "--iterations",
    "nbExperimentsPerIteration": "--experiments-per-iteration",
    "minNbSurvival": "--min-survival",
    "nbConfigurations": "--num-configurations",
    "scenarioFile": "--scenario",
}
OPTIONS = {  # the settings, by the options of irace's command line that stand for them
    _OTHER_OPTIONS.get(name) or "--" + re.sub("(?=[A-Z])", "-", name).lower(): name
    for name in (*USED, *UNUSED, *REFUSED)
}
_ONLY_IRACE_3 = ("digits", "forbiddenFile", "targetRunnerLauncherArgs")
_OFF = ("", "0", "FALSE", "NA")
_NO_FUNCTION = "shoptune calls a program, and no R function; put the function into a script that prints the cost"
_RUNNER_FUNCTION = re.compile(r"^[ \t]*targetRunner\s*(?:=|<-)\s*function\b", re.MULTILINE)


class _Assigned(NamedTuple):
    values: Vector
    origin: Origin


class Settings:
    """The assignments in the scenario file at `path`. One that is empty, NA or NULL counts as not given.

    The values of `options`, such as `--seed`, take the place of the file's. Their paths start at the current folder.
    """

    def __init__(self, path: Path, options: Mapping[str, str]) -> None:
        self.path = path
        self._assigned: dict[str, _Assigned] = {}
        for statement in self._statements():
            self._assign(statement)
        for option, text in options.items():
            name = OPTIONS[option]
            is_program = name.startswith("targetRunner") and os.path.isfile(text)
            if text and (is_program or name.endswith(("File", "Dir"))):
                text = os.path.abspath(os.path.expanduser(text))
            self._assigned[name] = _Assigned((text,), Origin(option))
        for name, (values, _) in self._assigned.items():
            if name in REFUSED and any(as_character(value) not in _OFF for value in values):
                raise self.error(name, REFUSED[name])

    def unused(self) -> list[str]:
        """The settings of the file that have no meaning for shoptune."""
        return [name for name in self._assigned if name in UNUSED]

    def mentions(self, name: str) -> bool:
        """Whether the file assigns to `name`, even if nothing."""
        return name in self._assigned

    @property
    def is_for_irace_3(self) -> bool:
        """Whether it has a setting that irace 4 refuses. A scenario does not say which of them it is for."""
        return any(map(self.mentions, _ONLY_IRACE_3))

    def origin(self, name: str) -> Origin:
        """The line of the setting `name`, or else the file."""
        return self._assigned[name].origin if name in self._assigned else Origin(self.path)

    def error(self, name: str, cause: str) -> InputError:
        """The error to raise for a mistake in the setting `name`."""
        return self.origin(name).error(f"{name}: {cause}")

    def texts(self, name: str) -> list[str]:
        """All values of a setting, as R writes them."""
        return [as_character(value) for value in self._values(name)]

    def text(self, name: str) -> str | None:
        """A setting that is one text."""
        value = self._single(name)
        if value is not None and not isinstance(value, str):
            raise self.error(name, f"expected a text in quotes, found {as_character(value)}")
        return value

    def file(self, name: str) -> Path | None:
        """A setting that is a path, which starts at the scenario's folder."""
        text = self.text(name)
        return None if text is None else Path(os.path.normpath(self.path.parent / os.path.expanduser(text)))

    def number(self, name: str) -> float | None:
        """A setting that is a number from 0 on."""
        value = self._single(name)
        number = as_numeric(value)
        if value is not None and (number is None or not 0 <= number < 2**63):
            raise self.error(name, f"expected a number from 0 on, found {quote(as_character(value))}")
        return number

    def whole(self, name: str) -> int | None:
        """A setting that is a whole number from 0 on."""
        number = self.number(name)
        if number is not None and not number.is_integer():
            raise self.error(name, f"expected a whole number, found {number}")
        return None if number is None else int(number)

    def flag(self, name: str) -> bool | None:
        """A setting that is 0, 1, FALSE or TRUE."""
        number = self.number(name)
        if number not in (None, 0, 1):
            raise self.error(name, f"expected 0 or 1, found {number:g}")
        return None if number is None else bool(number)

    def _values(self, name: str) -> Vector:
        values = self._assigned[name].values if name in self._assigned else ()
        return () if values in (("",), (None,)) else values

    def _single(self, name: str) -> Scalar:
        with self.origin(name).blamed(name):
            return single(self._values(name) or (None,))

    def _statements(self) -> Iterator[Statement]:
        text = read_text(self.path, MAX_BYTES)
        if function := _RUNNER_FUNCTION.search(text):  # the code that serves it would be a lesser cause
            line = text.count("\n", 0, function.start()) + 1
            raise Origin(self.path, line).error(f"targetRunner: {_NO_FUNCTION}")
        try:
            yield from statements(text)
        except RSyntaxError as error:
            cause = REFUSED.get(error.target or "", str(error))
            subject = f"{error.target}: " if error.target else ""
            raise Origin(self.path, error.line).error(subject + cause) from None

    def _assign(self, statement: Statement) -> None:
        origin = Origin(self.path, statement.line)
        with origin.blamed():
            name, node = _assignment(statement.node)
        try:
            values = evaluate(node, {name: assigned.values for name, assigned in self._assigned.items()})
        except InputError as error:
            raise origin.error(f"{name}: {REFUSED.get(name, error)}") from None
        self._assigned[name] = _Assigned(values, origin)


def _assignment(node: Node) -> tuple[str, Node]:
    """The name and the expression. As in irace, a variable of the user's own starts with a dot."""
    match node:
        case Call("=" | "<-", (Name(name) | Constant(str(name)), value)) | Call("->", (value, Name(name))):
            known = [*USED, *UNUSED, *REFUSED]
            if name not in known and not name.startswith("."):
                raise InputError(f"{unknown('setting', name, known)} (a variable of your own starts with a dot)")
            return name, value
        case Call(function, _) if function[0].isalpha():
            raise InputError(f"{function}() is R code, which shoptune does not run; a scenario is read as assignments")
    raise InputError("expected an assignment, such as `maxExperiments = 1000`")
