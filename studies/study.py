"""A study, checked and with its instances and solvers loaded."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from instances.model import Instance
from solver.budget import Budget
from solver.interface import Solver
from solver.keys import instance_identity
from solver.parameters.conditions import complete
from solver.parameters.ranges import Parameter, Params, Value
from solver.runs import stable_hash
from solver.schedules.objectives import MAKESPAN, Objective

MAX_RUNS = 1_000_000
SEARCH_METHOD = 2  # raise it whenever the same tuning study could lead to other trials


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
        return replace(self, label=f"{self.label} {suffix}".rstrip(), given=self.given | params)

    def describe(self) -> dict[str, Any]:
        solver = {"name": self.solver.name, "version": self.solver.version, "program": self.program}
        unchecked = {} if self.solver.gives_schedule else {"checked": False}
        return {"label": self.label, **solver, "params": self.params} | _describe(self.objective) | unchecked


@dataclass(frozen=True)
class Allowance:
    """A budget; or, with `time_of`, the mean time that this contender takes for it on each instance."""

    budget: Budget
    time_of: Contender | None = None

    def __str__(self) -> str:
        return f"time of {self.time_of.label} at {self.budget}" if self.time_of else str(self.budget)


@dataclass(frozen=True)
class Tuning:
    max_runs: int
    space: dict[str, Parameter]
    sampler: str
    parallel_trials: int | None
    starts: tuple[Params, ...] = ()
    ablation: bool = False  # whether its path is also run


class Reference(NamedTuple):
    """What RPD is measured against. Without a value, it is the best of the study's runs."""

    value: float | None
    source: str
    lower_bound: float | None


@dataclass(frozen=True)
class Stage:
    """A study's place in a file of several stages."""

    of: str  # the file's name, which is also that of its main study
    title: str
    sources: tuple[str, ...]  # the studies whose winners it takes
    trained_on: frozenset[str]  # fingerprints of the instances that shape its own winner, here or in a source
    seen: tuple[str, ...]  # the instances on which it judges a winner that was calibrated on them
    titles: dict[str, str] = field(default_factory=dict)  # in the main study: of all the file's studies, by name

    def describe(self) -> dict[str, Any]:
        return {"of": self.of, "seen": list(self.seen), "titles": self.titles}


@dataclass(frozen=True)
class Study:
    name: str
    kind: str
    seed: int
    repeats: int
    instances: tuple[Instance, ...]
    test_instances: tuple[Instance, ...]
    allowances: tuple[Allowance, ...]
    contenders: tuple[Contender, ...]
    baselines: tuple[Contender, ...]
    references: dict[str, Reference]
    levels: dict[str, tuple[Value, ...]]  # of the orthogonal table; empty if the study runs none
    tuning: Tuning | None
    timeout: float | None
    report: bool
    text: str
    folder: Path  # where its paths start
    objective: Objective = MAKESPAN
    tradeoff: tuple[str, ...] = ()  # the two objectives that the report plots against each other
    stage: Stage | None = None
    experiment: str | None = None  # its name in MLflow, if that is not the study's own

    @property
    def all_instances(self) -> tuple[Instance, ...]:
        return self.instances + self.test_instances

    @property
    def is_timed(self) -> bool:
        return any(allowance.time_of or allowance.budget.seconds for allowance in self.allowances)

    def describe(self) -> dict[str, Any]:
        """Everything that decides which runs are made, as JSON. It is stored with the study."""
        space = self.tuning.space if self.tuning else {}
        return {
            "kind": self.kind,
            "seed": self.seed,
            "repeats": self.repeats,
            "instances": {instance.name: instance.digest for instance in self.instances},
            "test_instances": {instance.name: instance.digest for instance in self.test_instances},
            "budgets": [str(allowance) for allowance in self.allowances],
            "solvers": [contender.describe() for contender in self.contenders],
            "baselines": [contender.describe() for contender in self.baselines],
            "references": {name: list(reference) for name, reference in self.references.items()},
            "levels": {name: list(levels) for name, levels in self.levels.items()},
            "space": {name: parameter.describe() for name, parameter in space.items()},
            "search": self.tuning and self._describe_search(self.tuning),
        } | self._describe_extras()

    def _describe_extras(self) -> dict[str, Any]:
        """Left out where they are not used, so that a study of an earlier release stays the same study."""
        extras: dict[str, Any] = {"tradeoff": list(self.tradeoff), "stage": self.stage and self.stage.describe()}
        extras["identities"] = self._describe_identities()
        return _describe(self.objective) | {key: value for key, value in extras.items() if value}

    def _describe_identities(self) -> str | None:
        """A hash of what the runs' keys take from the instances besides their digests; None if that is nothing."""
        further = []
        for contender in self.contenders + self.baselines:
            for instance in self.all_instances:
                identity = instance_identity(instance, contender.solver, contender.objective)
                if identity != instance.digest:
                    further.append(identity)
        return stable_hash(further) if further else None

    def _describe_search(self, tuning: Tuning) -> list[Any]:
        details = {"method": SEARCH_METHOD, "starts": list(tuning.starts)}
        details["forbidden"] = list(self.contenders[0].solver.forbidden)
        return [tuning.max_runs, tuning.sampler, tuning.parallel_trials, details, tuning.ablation]


def _describe(objective: Objective) -> dict[str, Any]:
    return {} if objective == MAKESPAN else {"objective": dict(objective.weights)}
