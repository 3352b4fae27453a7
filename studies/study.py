"""A study, checked and with its instances and solvers loaded."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from instances.interface import AnyInstance
from solver.budget import Budget
from solver.criterion import Criterion
from solver.interface import Solver
from solver.keys import stable_hash
from solver.needs import Reservation
from solver.parameters.conditions import complete
from solver.parameters.ranges import Choice, Parameter, Params, Value
from solver.problems.problem import Reference
from solver.runs import instance_identity
from solver.schedules.objectives import MAKESPAN, Objective
from tracking.records.definition import Definition, Reported, StoredBudget, StoredSearch, StoredSolver, StoredStage
from tracking.records.lessons import Lesson

MAX_RUNS = 1_000_000
SEARCH_METHOD = 6  # raise it whenever the same tuning study could lead to other trials


@dataclass(frozen=True)
class Contender:
    """A solver with its parameters, under the name that tables give it."""

    label: str
    solver: Solver
    given: Params = field(default_factory=dict)
    program: dict[str, Any] = field(default_factory=dict)  # its table in the study file
    objective: Objective = MAKESPAN  # that it pursues; the study's judges it

    @cached_property
    def params(self) -> Params:
        return complete(self.solver.parameters, self.given)

    def variant(self, params: Params, suffix: str = "") -> "Contender":
        """The same solver with `params` changed, and with `suffix` after its label."""
        return replace(self, label=f"{self.label} {suffix}".rstrip(), given=self.given | params)

    def off_defaults(self, names: Collection[str]) -> Params:
        """Those active parameters among `names` whose values are not the solver's own defaults."""
        declared = self.solver.parameters
        return {name: value for name, value in self.params.items() if name in names and value != declared[name].default}

    def stored(self) -> StoredSolver:
        solver = self.solver
        cores = solver.needs.of_run(self.params).cores
        return StoredSolver(
            self.label, solver.name, solver.version, self.program, self.params, self.objective, solver.is_checked, cores
        )


@dataclass(frozen=True)
class StudyBudget:
    """The `limit` of each run; or, with `time_of`, the mean time that this contender takes for it on each instance."""

    limit: Budget
    time_of: Contender | None = None

    def __str__(self) -> str:
        if self.time_of:
            return f"time of {self.time_of.label} at {self.limit}"
        return str(self.limit)

    def stored(self) -> StoredBudget:
        return StoredBudget(str(self), self.limit, self.time_of.label if self.time_of else None)


@dataclass(frozen=True, kw_only=True)
class Tuning(StoredSearch):
    """The settings of a search, with the ranges that it searches."""

    space: dict[str, Parameter]
    make_sampler: Callable[[int], Any] | None = field(default=None, compare=False)  # from a seed; None for ours
    learn_from_place: str = ""  # how an error about that key begins

    @property
    def most_runs(self) -> int:
        """For the search and its finals."""
        return MAX_RUNS if self.open_ended else self.max_runs


@dataclass(frozen=True, kw_only=True)
class Stage(StoredStage):
    """With what only the other stages of its file need."""

    title: str
    sources: tuple[str, ...]  # the studies whose winners it takes
    earlier: tuple[str, ...] = ()  # all that run before it
    trained_on: frozenset[str]  # fingerprints of the instances that shape its own winner, here or in a source


@dataclass(frozen=True)
class Study:
    """What to run. How to run it is up to its kind: see `studies.kinds`."""

    name: str
    kind: str
    seed: int
    repeats: int
    instances: tuple[AnyInstance, ...]
    test_instances: tuple[AnyInstance, ...]
    budgets: tuple[StudyBudget, ...]
    contenders: tuple[Contender, ...]
    baselines: tuple[Contender, ...]
    references: dict[str, Reference]
    report: bool
    text: str
    folder: Path  # where its paths start
    criterion: Criterion = field(default_factory=Criterion)
    tradeoff: tuple[str, ...] = ()  # the two objectives that the report plots against each other
    stage: Stage | None = None
    experiment: str | None = None  # its name in MLflow, if that is not the study's own
    reported: tuple[Reported, ...] = ()
    start_label: str | None = None  # of the starting parameters in a calibration's test, if not "SOLVER default"
    factors: dict[str, dict[str, Value]] = field(default_factory=dict)  # see `Definition`
    families: dict[str, str] = field(default_factory=dict)
    # The study's kind fills in these:
    levels: dict[str, tuple[Value, ...]] = field(default_factory=dict)  # of its orthogonal table or its sweep
    tuning: Tuning | None = None
    settings: dict[str, Any] = field(default_factory=dict)  # any others that it needs, as JSON
    lessons: tuple[Lesson, ...] = ()  # what its search learns from

    @property
    def all_instances(self) -> tuple[AnyInstance, ...]:
        return self.instances + self.test_instances

    @property
    def is_timed(self) -> bool:
        """Whether its results depend on the clock."""
        return self.criterion.is_timed or any(budget.time_of or budget.limit.seconds for budget in self.budgets)

    @property
    def reservations(self) -> dict[str, Reservation]:
        """The most that a run of each solver needs, by its label."""
        most = dict(self.levels)
        for name, parameter in (self.tuning.space if self.tuning else {}).items():
            most[name] = tuple(parameter.choices) if isinstance(parameter, Choice) else (parameter.high,)
        reservations = {}
        for contender in self.contenders + self.baselines:
            needs = contender.solver.needs
            params = dict(contender.params)
            if needs.cores_parameter in most and contender in self.contenders:
                name = needs.cores_parameter
                params[name] = max(params.get(name, 1), *most[name])
            reservations[contender.label] = needs.of_run(params).reservation
        return reservations

    @property
    def is_deterministic(self) -> bool:
        """Whether one seed for each instance is enough."""
        return bool(self.tuning and self.tuning.deterministic)

    @property
    def is_side_stage(self) -> bool:
        """Whether it is a stage of a file, and not the main one."""
        return self.stage is not None and self.stage.of != self.name

    @cached_property
    def definition(self) -> Definition:
        """What the ledger will hold of it."""
        space = self.tuning.space if self.tuning else {}
        return Definition(
            kind=self.kind,
            seed=self.seed,
            repeats=self.repeats,
            instances={instance.name: instance.digest for instance in self.instances},
            test_instances={instance.name: instance.digest for instance in self.test_instances},
            budgets=tuple(budget.stored() for budget in self.budgets),
            solvers=tuple(contender.stored() for contender in self.contenders),
            baselines=tuple(contender.stored() for contender in self.baselines),
            references=self.references,
            levels={name: list(levels) for name, levels in self.levels.items()},
            space={name: parameter.describe() for name, parameter in space.items()},
            search=self.tuning,
            criterion=self.criterion,
            tradeoff=self.tradeoff,
            stage=self.stage,
            identities=self._identities(),
            settings=self.settings,
            start_label=self.start_label,
            reported=self.reported,
            factors=self.factors,
            families=self.families,
        )

    def _identities(self) -> str | None:
        further = []
        for contender in self.contenders + self.baselines:
            for instance in self.all_instances:
                identity = instance_identity(instance, contender.solver, contender.objective)
                if identity != instance.digest:
                    further.append(identity)
        return stable_hash(further) if further else None
