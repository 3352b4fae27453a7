"""A study as the ledger remembers it: enough to conclude and report, with no solver or instance loaded.

`Definition.read` takes the JSON of any release, and `Definition.as_json` writes today's. Nothing else knows that JSON.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

from solver.budget import Budget, stored_budget
from solver.criterion import RUN_TIMES, Criterion, time_objective
from solver.fronts import Box, Points, hypervolume
from solver.parameters.ranges import Params, Value
from solver.problems.problem import Reference
from solver.problems.registry import PROBLEMS
from solver.schedules.objectives import MAKESPAN, Objective
from tracking.records.conclusions import Conclusions

Json = dict[str, Any]
_RACE = 1  # the first release's method of search


@dataclass(frozen=True)
class StoredSolver:
    """A solver or a baseline of a study."""

    label: str
    name: str
    version: str = ""
    program: Json = field(default_factory=dict)  # its table in the study file
    params: Params = field(default_factory=dict)
    objective: Objective = MAKESPAN
    checked: bool = True  # False if it only prints a number
    cores: int = 1  # that a run with its `params` has

    @classmethod
    def read(cls, stored: Json) -> "StoredSolver":
        fields: Json = stored | {"objective": Objective.stored(stored.get("objective"))}
        return cls(**fields)

    def as_json(self) -> Json:
        plain = {key: getattr(self, key) for key in ("label", "name", "version", "program", "params")}
        used = _used(objective=self.objective.as_stored(), cores=self.cores > 1 and self.cores)
        return plain | used | ({} if self.checked else {"checked": False})


@dataclass(frozen=True)
class StoredBudget:
    """With `time_of`, each run may take as long as the solver with that label took for `limit`."""

    name: str  # as shown, and as a benchmark's runs have it in their column `stage`
    limit: Budget
    time_of: str | None = None

    @property
    def is_timed(self) -> bool:
        return self.time_of is not None or self.limit.unit == "seconds"


class Leg(NamedTuple):
    """An earlier part of a search, whose width followed from other settings than it has now."""

    max_runs: int
    parallel_trials: int | None
    until: int  # the runs that the search had spent when it ended, at most
    has_finals: bool


@dataclass(frozen=True)
class StoredSearch:
    """The settings of a search: the table `[tune]`."""

    max_runs: int
    sampler: str
    parallel_trials: int | None
    method: int = _RACE
    starts: list[Params] = field(default_factory=list)
    forbidden: list[str] = field(default_factory=list)
    ablation: bool = False  # whether its path is also run
    max_seconds: float | None = None
    open_ended: bool = False  # only time limits it; `max_runs` is then the default, and only says how it starts
    max_time: float | None = None  # in the seconds that its runs report
    deterministic: bool = False  # the solver's result does not depend on its seed
    sample_instances: bool = False  # it may leave out training instances, where its runs are too few for all
    sampler_options: Json = field(default_factory=dict)
    learn_from: list[str] = field(default_factory=list)  # names of studies
    # These follow from what the workspace held:
    legs: tuple[Leg, ...] = ()
    learned: str | None = None  # a hash of its lessons
    seen: list[str] = field(default_factory=list)  # the test instances on which its lessons were trained

    @property
    def is_race(self) -> bool:
        return self.method == _RACE

    @property
    def details(self) -> Json:
        """The settings that decide its trials, besides its sampler and its width."""
        always = {"method": self.method, "starts": self.starts, "forbidden": self.forbidden}
        return always | _used(
            deterministic=self.deterministic,
            sample_instances=self.sample_instances,
            sampler_options=self.sampler_options,
            learn_from=self.learn_from,
        )

    def in_leg(self, leg: Leg) -> Self:
        """As it was then."""
        return replace(self, max_runs=leg.max_runs, parallel_trials=leg.parallel_trials)

    @property
    def at_start(self) -> Self:
        """As it was in its first leg."""
        return self.in_leg(self.legs[0]) if self.legs else self

    @classmethod
    def read(cls, stored: list[Any]) -> "StoredSearch":
        """The first release stored only three items."""
        if len(stored) == 3:
            return cls(*stored)
        max_runs, sampler, parallel_trials, details, ablation = stored
        legs = tuple(Leg(*leg) for leg in details.get("legs", ()))
        return cls(max_runs, sampler, parallel_trials, ablation=ablation, **details | {"legs": legs})

    def as_json(self) -> list[Any]:
        limits = _used(max_seconds=self.max_seconds, max_time=self.max_time, open_ended=self.open_ended)
        past = _used(legs=self.legs, learned=self.learned, seen=self.seen)
        return [self.max_runs, self.sampler, self.parallel_trials, self.details | limits | past, self.ablation]


@dataclass(frozen=True)
class StoredStage:
    """A study's place in a file of several stages."""

    of: str  # the file's name, which is also that of its main study
    seen: list[str]  # the instances on which it judges a winner that was calibrated on them
    titles: dict[str, str] = field(default_factory=dict)  # in the main study: of all the file's studies, by name


class ReportedRow(NamedTuple):
    """A row in a table of published numbers. It has at least one of them, as costs."""

    instance: str
    value: float | None = None  # of one run
    best: float | None = None
    mean: float | None = None

    @property
    def least(self) -> float:
        return min(number for number in (self.value, self.best, self.mean) if number is not None)


@dataclass(frozen=True)
class Reported:
    """Published numbers, which stand among a benchmark's solvers but are never run."""

    label: str
    file: str  # as the study file names it
    rows: tuple[ReportedRow, ...]  # on the study's instances, and with its names for them
    unused: tuple[str, ...] = ()  # the instances in the file that the study lacks
    fronts: dict[str, Points] = field(default_factory=dict)  # by instance; the `rows` then hold their hypervolumes

    def in_boxes(self, box_of: Callable[[str], Box | None]) -> "Reported":
        """With the hypervolumes of its fronts, if it has any. `box_of` takes an instance's name."""
        rows = tuple(ReportedRow(name, -hypervolume(front, box_of(name))) for name, front in self.fronts.items())
        return replace(self, rows=rows or self.rows)

    def as_json(self) -> Json:
        return {key: value for key, value in asdict(self).items() if value or key != "fronts"}


@dataclass(frozen=True)
class Definition:
    """Everything that decides which runs a study makes."""

    kind: str
    seed: int = 1
    repeats: int = 1
    instances: dict[str, str] = field(default_factory=dict)  # digests, by name
    test_instances: dict[str, str] = field(default_factory=dict)
    budgets: tuple[StoredBudget, ...] = ()
    solvers: tuple[StoredSolver, ...] = ()
    baselines: tuple[StoredSolver, ...] = ()
    references: dict[str, Reference] = field(default_factory=dict)
    levels: dict[str, list[Value]] = field(default_factory=dict)
    space: dict[str, Json] = field(default_factory=dict)  # as `Parameter.describe` gives them
    search: StoredSearch | None = None
    criterion: Criterion = field(default_factory=Criterion)
    tradeoff: tuple[str, ...] = ()
    stage: StoredStage | None = None
    identities: str | None = None  # a hash of what the keys of its runs take from the instances besides digests
    settings: Json = field(default_factory=dict)  # see `Study.settings`
    start_label: str | None = None
    reported: tuple[Reported, ...] = ()
    factors: dict[str, dict[str, Value]] = field(default_factory=dict)  # by instance: a design's and the user's own
    families: dict[str, str] = field(default_factory=dict)  # by instance: the shop that it is a variant of, if any
    compared: tuple[str, ...] = ()  # the studies that it was put together from; such a definition is never stored

    @property
    def all_solvers(self) -> tuple[StoredSolver, ...]:
        return self.solvers + self.baselines

    @property
    def all_instances(self) -> dict[str, str]:
        return self.instances | self.test_instances

    @property
    def objective(self) -> Objective:
        return self.criterion.objective

    def box_of(self, instance: str) -> Box | None:
        """In which the fronts on that `instance` are measured; None while no run has found one there."""
        return self.criterion.boxes.get(self.instances.get(instance) or self.test_instances.get(instance, ""))

    @property
    def has_trials(self) -> bool:
        """Whether it tries out configurations, in a search, a sweep or an orthogonal table."""
        return bool(self.space or self.levels)

    def asks_for_the_same_runs(self, other: "Definition") -> bool:
        """Unlike equality, this also tells a change in the order of instances or parameters."""
        spelled_out = {"limits": None}  # the first releases stored only the budgets' names, with fewer digits
        return json.dumps(self.as_json() | spelled_out) == json.dumps(other.as_json() | spelled_out)

    @classmethod
    def read(cls, stored: Json) -> "Definition":
        """From the JSON that this release or an earlier one has `stored`."""
        return cls(
            kind=stored["kind"],
            seed=stored["seed"],
            repeats=stored["repeats"],
            instances=stored["instances"],
            test_instances=stored["test_instances"],
            budgets=_read_budgets(stored),
            solvers=tuple(map(StoredSolver.read, stored["solvers"])),
            baselines=tuple(map(StoredSolver.read, stored["baselines"])),
            references={name: Reference(*values) for name, values in stored["references"].items()},
            levels=stored["levels"],
            space=stored["space"],
            search=StoredSearch.read(stored["search"]) if stored["search"] else None,
            criterion=_read_criterion(stored),
            tradeoff=tuple(stored.get("tradeoff", ())),
            stage=StoredStage(**stored["stage"]) if "stage" in stored else None,
            identities=stored.get("identities"),
            settings=stored.get("settings", {}),
            start_label=stored.get("start_label"),
            reported=tuple(map(_read_reported, stored.get("reported", ()))),
            factors=stored.get("factors", {}),
            families=stored.get("families", {}),
        )

    def as_json(self) -> Json:
        """As the ledger stores it."""
        return {
            "kind": self.kind,
            "problem": self.criterion.problem.name,
            "seed": self.seed,
            "repeats": self.repeats,
            "instances": self.instances,
            "test_instances": self.test_instances,
            "budgets": [budget.name for budget in self.budgets],
            "limits": [{"limit": budget.limit.as_dict(), "time_of": budget.time_of} for budget in self.budgets],
            "solvers": [solver.as_json() for solver in self.solvers],
            "baselines": [solver.as_json() for solver in self.baselines],
            "references": self.references,
            "levels": self.levels,
            "space": self.space,
            "search": self.search and self.search.as_json(),
        } | _used(
            objective=self.objective.as_stored(),
            scoring=_used(**{name: getattr(self.criterion, name) for name in ("is_plain", "time_limit", "penalty")}),
            boxes=self.criterion.boxes,
            tradeoff=self.tradeoff,
            stage=self.stage and {"of": self.stage.of, "seen": self.stage.seen, "titles": self.stage.titles},
            identities=self.identities,
            settings=self.settings,
            start_label=self.start_label,
            reported=[entry.as_json() for entry in self.reported],
            factors=self.factors,
            families=self.families,
        )


@dataclass(frozen=True)
class StoredStudy:
    """A study's own row in the ledger. `schema.sql` explains the columns."""

    name: str
    definition: Definition
    state: str = "finished"
    planned: int = 0
    text: str = ""
    folder: str = "."
    host: Json = field(default_factory=dict)
    summary: Conclusions = field(default_factory=Conclusions)  # what conducting it returned
    uid: str = ""
    created: float = 0
    updated: float = 0
    change: int = 0
    mirror: str = ""
    mirrored: int = 0

    @classmethod
    def read(cls, row: Mapping[str, Any]) -> "StoredStudy":
        """From its `row` in the table `studies`."""
        fields = {name: row[name] for name in cls.__dataclass_fields__}
        fields["definition"] = parse_definition(row["definition"])
        fields["summary"] = json.loads(row["summary"])
        fields["host"] = json.loads(row["host"])
        return cls(**fields)

    @property
    def is_running(self) -> bool:
        return self.state == "running"


@lru_cache(maxsize=16)
def parse_definition(text: str) -> Definition:
    """Remembered, since a study's row is read every second and its definition seldom changes."""
    return Definition.read(json.loads(text))


def _used(**keys: Any) -> Json:
    """A key that came with a later release is written only where it is used, so that stored hashes stay."""
    return {key: value for key, value in keys.items() if value}


def _read_criterion(stored: Json) -> Criterion:
    """Earlier releases did not name the problem. It is the one that has the objective's values."""
    objective = Objective.stored(stored.get("objective"))
    is_timed = objective in map(time_objective, RUN_TIMES)
    for problem in [PROBLEMS[stored["problem"]]] if "problem" in stored else PROBLEMS.values():
        if is_timed or objective.front or all(name in problem.value_names for name in dict(objective.weights)):
            scoring = stored.get("scoring", {})
            numbers = [float(scoring[name]) if name in scoring else None for name in ("time_limit", "penalty")]
            criterion = Criterion(problem, objective, bool(scoring.get("is_plain")), *numbers)  # type: ignore[arg-type]
            return replace(criterion, boxes=stored.get("boxes", {}))
    raise ValueError(f"its problem has no objective {objective}")


def _read_reported(stored: Json) -> Reported:
    rows = tuple(ReportedRow(*row) for row in stored["rows"])
    return Reported(stored["label"], stored["file"], rows, tuple(stored["unused"]), stored.get("fronts", {}))


def _read_budgets(stored: Json) -> tuple[StoredBudget, ...]:
    names = stored["budgets"]
    limits = stored.get("limits") or map(_limit_of_earlier_release, names)
    return tuple(
        StoredBudget(name, stored_budget(limit["limit"]), limit["time_of"])
        for name, limit in zip(names, limits, strict=True)
    )


def _limit_of_earlier_release(name: str) -> Json:
    """Those stored only the name, such as "5 seconds" or "time of ga at 100 generations"."""
    label, _, limit = name.removeprefix("time of ").rpartition(" at ")
    amount, unit = limit.split()
    return {"limit": {unit: float(amount)}, "time_of": label or None}
