"""The keys of a study file and their types."""

import re
import unicodedata
from dataclasses import replace
from pathlib import PurePath
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from instances.files.encodings import one_line
from solver.criterion import RUN_TIMES, Criterion, time_objective
from solver.custom.checkers import Checker
from solver.custom.dialect import Dialect
from solver.custom.irace.runner import TargetRunnerTable
from solver.needs import Needs, parse_memory
from solver.problems.problem import InstanceSource, Problem
from solver.problems.registry import PROBLEMS, problem_for
from solver.schedules.objectives import Objective
from studies.keys import Conditions, Number, TomlTable, Whole, as_list
from studies.kinds.registry import DEFAULT_KIND, KINDS
from studies.study import MAX_RUNS

_LARGEST_LEVEL = 2**63
_MOST_CORES = 100_000
_RESOURCES_WITH_KEYS = {"cpu": "cores", "cores": "cores", "memory": "memory"}
_RAYS_OWN = ("object_store_memory", "bundle")
_STUDY_NAME = re.compile(r"\w([\w .+-]{0,78}[\w+-])?")


def _as_source(value: Any) -> Any:
    return {"path": value} if isinstance(value, str) else value


def _study_name(name: str) -> str:
    if not _STUDY_NAME.fullmatch(name):
        name = unicodedata.normalize("NFC", one_line(name) or name)
    if (
        not _STUDY_NAME.fullmatch("".join(c for c in name if not unicodedata.category(c).startswith("M")))
        or len(name) > 80
    ):
        raise ValueError(
            "it names a folder in the workspace, so use up to 80 letters, digits, spaces and . _ + -, "
            "and start with a letter or digit"
        )
    return name


def _stage_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w+-]{0,39}", name := unicodedata.normalize("NFC", name)):
        raise ValueError("it is part of a study's name, so use up to 40 letters, digits and _ + -")
    return name


def _one_line(text: str) -> str:
    if not (line := one_line(text)) or len(text) > 200:
        raise ValueError("expected one line of text, of at most 200 characters")
    return line


def _whole_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _level(value: Any) -> Any:
    if isinstance(value, str):
        return _one_line(value)
    if not isinstance(value, int | float) or not abs(value) < _LARGEST_LEVEL:
        raise ValueError("expected a number, a text, true or false")
    return value


def _checker(value: Any) -> Any:
    is_command = isinstance(value, list) and all(isinstance(word, str) for word in value)
    if not value or not (is_command or isinstance(value, str)):
        raise ValueError('expected "module:function", or a command as a list of texts')
    return value


def _cores(value: Any) -> Any:
    is_count = type(value) is int and 1 <= value <= _MOST_CORES
    if not (is_count or (isinstance(value, str) and value.isidentifier())):
        raise ValueError("expected a whole number from 1, or the name of the parameter that gives it")
    return value


def _memory(value: Any) -> Any:
    parse_memory(value)
    return value


def _resources(amounts: dict[str, float]) -> dict[str, float]:
    for name, amount in amounts.items():
        if key := _RESOURCES_WITH_KEYS.get(name.lower()):
            raise ValueError(f"set this with the key `{key}`, beside `resources`")
        if name != "GPU" and name.lower() in ("gpu", "gpus"):
            raise ValueError(f"Ray's name for {name} is GPU")
        if name in _RAYS_OWN or not one_line(name):
            raise ValueError(f"Ray lets nobody reserve {name!r}")
        if not 0.0001 <= amount <= 1e12 or (amount > 1 and not amount.is_integer()):
            raise ValueError(f"Ray takes a whole amount of {name}, or a fraction from 0.0001 to 1")
    return amounts


def _environment(variables: Any) -> Any:
    """A whole number stands for its text."""
    if not isinstance(variables, dict):
        return variables
    for name, value in variables.items():
        if not re.fullmatch(r"[^=\x00]+", str(name)) or "\0" in str(value):
            raise ValueError(f"no variable can have the name {name!r}, or hold a NUL character")
    return {name: _whole_as_text(value) for name, value in variables.items()}


Label = Annotated[str, AfterValidator(_one_line)]
CheckerKey = Annotated[str | list[str], BeforeValidator(_checker)]


class SourceTable(TomlTable):
    path: str | None = None
    format: str | None = None
    name: Label | None = None
    columns: dict[str, str] = {}
    factors: dict[Label, Annotated[Any, BeforeValidator(_level)]] = {}
    family: Label | None = None
    # Not every problem takes these:
    generate: dict[str, Any] | None = None  # the options of a design
    extend: dict[str, Any] | None = None
    text: str | None = None  # in place of a file
    arguments: list[str] = []
    number: Whole | Label | None = None

    def source(self) -> InstanceSource:
        """For its problem to read."""
        return InstanceSource(**self.model_dump(exclude={"name", "factors", "family", "generate", "extend"}))


class BudgetTable(TomlTable):
    generations: Whole | None = None
    evaluations: Whole | None = None
    seconds: Number | None = None
    time_of: Label | None = None


class DeclarationTable(TomlTable):
    default: Any
    low: Any = None
    high: Any = None
    log: bool = False
    step: Any = None
    choices: list[Any] | None = None
    ordered: bool = False
    when: str | None = None


class ProgramTable(TomlTable):
    name: Label
    command: list[str] | None = Field(None, min_length=1)
    target_runner: TargetRunnerTable | None = None
    parameters: dict[str, DeclarationTable] = {}
    files: list[str] = []
    instance_format: str = "json"
    result: str | None = None
    measurements: dict[str, str] = {}
    success_codes: list[Annotated[Whole, Field(ge=0, le=255)]] = Field([0], min_length=1)
    until_stopped: bool = False
    reads_names: bool = False
    forbidden: Conditions = []
    version: Annotated[Label, BeforeValidator(_whole_as_text)] | None = None
    cores: Annotated[int | str, BeforeValidator(_cores)] = 1  # or the name of the parameter that gives them
    memory: Annotated[str, BeforeValidator(_memory)] | None = None
    resources: Annotated[dict[str, Number], AfterValidator(_resources)] = {}
    environment: Annotated[dict[str, str], BeforeValidator(_environment)] = {}
    # These are the study's. They are stored with each of its solvers, so that it can be made again.
    problem: Literal[*PROBLEMS] | None = None  # type: ignore[valid-type]
    opaque: bool = False  # how release 0.2 said `problem = "opaque"`
    checker: CheckerKey | None = None

    def needs(self, limits: Needs) -> Needs:
        """Its own, within the study's `limits` on time."""
        return replace(
            limits,
            cores=1 if isinstance(self.cores, str) else self.cores,
            cores_parameter=self.cores if isinstance(self.cores, str) else None,
            memory=parse_memory(self.memory) if self.memory else 0,
            resources=self.resources,
            environment=self.environment,
        )

    def dialect_of(self, checker: Checker | None) -> Dialect:
        """In which the solver is spoken to."""
        problem = problem_for("opaque" if self.opaque else self.problem)
        return problem.dialect(self.instance_format, checker)


class ParamsFile(ProgramTable):
    name: str = ""
    folder: str = "."
    params: dict[str, Any]


class SolverTable(ProgramTable):
    label: Label | None = None
    params: Any = {}  # a table, or the path of a file that holds one
    objective: Any = None
    results: Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")] | None = None  # a file, in place of a program

    @model_validator(mode="before")
    @classmethod
    def _named_after_results(cls, table: Any) -> Any:
        """Published numbers need no name."""
        if not isinstance(table, dict) or "results" not in table:
            return table
        if isinstance(table["results"], PurePath):
            table = table | {"results": str(table["results"])}
        return {"name": PurePath(str(table["results"])).stem or "reported"} | table


class WinnersTable(TomlTable):
    winners_of: Label
    label: Label | None = None
    suffix: Label | None = None
    params: dict[str, Any] = {}


Sources = Annotated[list[Annotated[SourceTable, BeforeValidator(_as_source)]], BeforeValidator(as_list)]
Solvers = Annotated[list[SolverTable], BeforeValidator(as_list)]


class StudyFile(TomlTable):
    """The top-level keys. A kind may take further ones, which it checks itself."""

    name: Annotated[str, AfterValidator(_study_name)]
    kind: Literal[*KINDS] = DEFAULT_KIND  # type: ignore[valid-type]
    seed: Whole = 1
    instances: Sources = Field(min_length=1)
    test_instances: Sources = []
    repeats: Whole = Field(10, ge=1, le=MAX_RUNS)
    budget: Annotated[list[BudgetTable], BeforeValidator(as_list)] = Field([], min_length=1)  # some problems need one
    solvers: Solvers = Field(min_length=1)
    baselines: Solvers = []
    start_label: Label | None = None
    references: dict[Label, Number] = {}
    objective: Any = None  # a name, or a table of weights; by default, the problem's main value
    front: Any = None  # in place of an objective: their names, or a table of their directions
    box: dict[str, Any] = {}
    maximise: bool = False
    checker: CheckerKey | None = None
    tradeoff: list[str] = Field([], min_length=2, max_length=2)
    use_best_found: bool = False
    timeout: Annotated[Number, Field(gt=0)] | None = None
    timeout_penalty: Annotated[Number, Field(ge=1, le=1e6)] | None = None
    score: Literal["rpd", "mean"] | None = None  # by default the plain mean if time counts, and else RPD
    report: bool = False
    experiment: Label | None = None

    @property
    def problem(self) -> Problem[Any]:
        """That of its first instance. `check_problem_keys` makes sure that all have the same."""
        return problem_for(self.instances[0].format)

    @property
    def run_time(self) -> str | None:
        """The one of the `RUN_TIMES` that is its objective, if any is. A penalty alone stands for "seconds"."""
        if self.objective is None and self.timeout_penalty:
            return "seconds"
        return self.objective if isinstance(self.objective, str) and self.objective in RUN_TIMES else None

    def objective_of(self, own: Any = None) -> Objective:
        """What a solver pursues, which may name its `own`."""
        if self.front is not None:
            return self.problem.front(self.front)
        if own is None and not self.run_time:
            own = self.objective
        return self.problem.objective(own, self.maximise)

    def limits(self) -> Needs:
        """What it says of the time of each run."""
        if not self.run_time:
            return Needs(timeout=self.timeout)
        given = [self.timeout, *(budget.seconds for budget in self.budget)]
        return Needs(timeout=min(filter(None, given), default=None), is_timed=True)

    def criterion(self) -> Criterion:
        if not self.run_time:
            return Criterion(self.problem, self.objective_of(), self.score == "mean")
        objective = time_objective(self.run_time)
        return Criterion(self.problem, objective, self.score != "rpd", self.limits().timeout, self.timeout_penalty)


KIND_KEYS = list(dict.fromkeys(key for kind in KINDS.values() for key in kind.keys))  # not every kind takes these
STUDY_KEYS = list(dict.fromkeys([*StudyFile.model_fields, *KIND_KEYS]))


class StageTable(BaseModel):
    """Its other keys are those of a study."""

    model_config = ConfigDict(extra="allow")
    name: Annotated[str, AfterValidator(_stage_name)] = ""
    title: Label | None = None
    main: bool = False


class StagedFile(BaseModel):
    """Its other keys are those of a study, and hold for each stage that does not give them."""

    model_config = ConfigDict(extra="allow")
    name: Annotated[str, AfterValidator(_study_name)]
    report: bool = False
    stages: list[StageTable] = Field(min_length=1, max_length=100)
