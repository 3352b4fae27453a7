"""What every solver is, whoever wrote it."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic

from typing_extensions import TypeVar

from instances.errors import InputError
from instances.generator import generate
from instances.interface import AnyInstance
from instances.model import Instance
from solver.budget import Budget
from solver.keys import stable_hash
from solver.needs import NO_NEEDS, Needs
from solver.parameters.conditions import broken_rule, check_expression, complete
from solver.parameters.ranges import Parameter, Params
from solver.schedules.objectives import MAKESPAN, Objective
from solver.schedules.schedule import Schedule

SHOP_PROBLEM = "shop"
DECODER_KERNELS = "python"

Solved = TypeVar("Solved", bound=AnyInstance, default=Instance)


def _nothing() -> None:
    pass


def _as_it_is(task: object, answer: Any) -> Any:
    return answer


@dataclass(frozen=True)
class Task(Generic[Solved]):
    """What a solver is given for one run."""

    instance: Solved
    params: Params
    budget: Budget
    seed: int
    pace: tuple[int, ...] = ()  # given only to repeat a timed run
    objective: Objective = MAKESPAN
    start: Schedule | None = field(default=None, kw_only=True)  # a checked one, to go on from
    is_checking: bool = field(default=False, kw_only=True)  # whether a variant runs its operators in Python
    # These are filled in for a solver that does not simply run in the worker:
    needs: Needs = NO_NEEDS
    account: list[tuple[float, int]] = field(default_factory=list, compare=False)  # a `Usage` for each attempt
    outside_files: list[str] = field(default_factory=list, compare=False)  # see `Result`
    judge: Callable[["Task[Any]", Any], Any] = _as_it_is  # a launcher calls it last, while a command's files exist


@dataclass(frozen=True)
class Solver:
    """`version` is part of every run's key: it must change whenever the same task could give another result."""

    name: str
    version: str
    summary: str
    parameters: Mapping[str, Parameter]
    solve: Callable[[Task[Any]], Any]  # its answer is for `Problem.result`; from a built-in solver, a `Schedule`
    prepare: Callable[[], None]  # compiles or imports our own code, so that no run is charged for it
    default_budget: Budget = Budget(generations=100)  # noqa: RUF009 (a budget is immutable)
    problem: str = SHOP_PROBLEM  # the name of the one whose instances it takes
    built_in: bool = True
    has_kernels: bool = True  # whether `prepare` loads compiled code of ours
    is_checked: bool = True  # False if it gives only a number, which nothing confirms
    budget_units: tuple[str, ...] = ()  # that it cannot do without
    needs: Needs = NO_NEEDS
    is_function: bool = False  # a user's, which runs in a process of its own
    has_python_checker: bool = False  # which runs there too
    load: Callable[[], None] = _nothing  # imports the user's code, in that process
    judge: Callable[[Task[Any], Any], Any] = _as_it_is  # from a launcher's answer to the one for `Problem.result`
    variant: Hashable = None  # for which `prepare` is made: see `Problem.variant`
    forbidden: tuple[str, ...] = ()  # conditions on the parameters under which it must not run
    starts: tuple[Params, ...] = ()  # configurations that a search tries first
    check_instance: Callable[[Any, Objective], None] | None = None  # raises InputError if it cannot take it
    until_stopped: bool = False  # a command that gets SIGTERM at its budget
    uncovered: tuple[str, ...] = ()  # what may change its results, though `version` does not cover it
    reads_names: bool = False  # its result may depend on what the instance and its jobs and resources are called
    goes_by_names: bool = False  # a test instance counts as unseen if only its name is new, as in irace
    objectives_revision: int = 0  # like `version`, but only for objectives other than the makespan
    # The user's files that travel with it: content and whether it is executable, by the path from the study's folder.
    # `solve` holds the same mapping, so a pickle has it once.
    files: Mapping[str, tuple[bytes, bool]] = field(default_factory=dict, compare=False, repr=False)
    outside: tuple[str, ...] = ()  # absolute paths of the files that count towards `version`, but do not travel
    finds_fronts: bool = False  # whether it may be asked for a front; a user's solver shows that only when it runs
    base: str | None = None  # the built-in solver that it is a variant of
    shares_folder: bool = False  # its runs all work in one folder, so two attempts at one run must not overlap

    @property
    def kernels(self) -> str | None:
        """A name for the compiled code that `prepare` loads; None if there is none."""
        if not self.has_kernels:
            return None
        return self.name if self.built_in else DECODER_KERNELS

    @property
    def runs_apart(self) -> bool:
        """Whether it runs in a Python process of its own. One of ours does only if it must be limited or set up."""
        needs = self.needs
        return self.is_function or (self.built_in and bool(needs.memory or needs.environment or needs.is_timed))

    @property
    def uses_own_process(self) -> bool:
        """For itself or for its checker."""
        return self.runs_apart or self.has_python_checker

    def needing(self, needs: Needs) -> "Solver":
        """With these `needs`. Those that can change a result become part of its version."""
        version = f"{self.version}+{stable_hash(needs.identity)[:8]}" if needs.identity else self.version
        needs = replace(needs, cores_parameter=needs.cores_parameter or self.needs.cores_parameter)
        return replace(self, needs=needs, version=version + needs.time_mark)

    def configured(self, given: Mapping[str, Any]) -> Params:
        """All active parameters, unless their combination is forbidden."""
        params = complete(self.parameters, given)
        if rule := broken_rule(self.forbidden, params, self.parameters):
            raise InputError(f"{self.name} forbids these parameters: {rule}")
        return params

    def forbidding(self, rules: Sequence[str]) -> "Solver":
        """With further conditions under which it must not run."""
        for rule in rules:
            check_expression(rule, self.parameters)
        return replace(self, forbidden=(*self.forbidden, *rules)) if rules else self

    def check_aim(self, objective: Objective) -> None:
        """Raises InputError if the `objective` is a front, and the solver cannot find one."""
        if not objective.front or self.finds_fronts:
            return
        advice = "use memetic or nsga2"
        if self.base:
            advice = 'make it a variant of "nsga2"'
        elif not self.built_in:
            advice = "on shops it must give schedules, and on opaque instances it must be a function or a command"
        raise InputError(f"{self.name} cannot find a front; {advice}")

    def check_budget(self, unit: str) -> None:
        if self.until_stopped and unit != "seconds":
            raise InputError(f"the command {self.name} runs until it is stopped, so its budget must be in seconds")
        for needed in self.budget_units:
            if needed != unit:
                given = f"the budget is in {unit}" if unit else "the study has no budget"
                raise InputError(f"the command {self.name} uses {{{needed}}}, but {given}")


def trivial_task(solver: Solver) -> Task:
    """The least work that still passes through all of a solver's kernels."""
    return Task(generate(2, 2), complete(solver.parameters, {}), Budget(evaluations=1), seed=0)
