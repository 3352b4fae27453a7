"""How a study asks for runs. It never learns where they ran, or whether they came from the ledger.

A study is an ordinary sequential program: it submits ahead, and reads outcomes in an order of its own choosing.
So its decisions depend neither on the number of cores nor on timing, and resuming is simply running it again.
The one exception is a search with `max_seconds`, which keeps its decisions in the runner's `clock`.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple, Protocol

from solver.criterion import Criterion
from solver.parameters.ranges import Params
from solver.results import Outcome
from solver.runs import RunRequest
from studies.clock import SearchClock
from tracking.records.definition import Definition
from tracking.records.lessons import EarlierRun, Lesson
from tracking.records.overview import Incumbent, TrialRecord

TIMING, TABLE, CONFIRM, SEARCH, FINAL, TEST = "timing", "table", "confirm", "search", "final", "test"
ABLATION = "ablation"
SWEEP = "sweep"


class Slot(NamedTuple):
    """A run's place in its study. The stages of a benchmark are named for their budgets."""

    stage: str
    label: str
    repeat: int
    trial: int | None = None


class Runner(Protocol):
    @property
    def clock(self) -> SearchClock:
        """As this study's search left it. Only a search with `max_seconds` asks for it."""

    def submit(self, request: RunRequest, slot: Slot) -> None:
        """May wait, while many submitted runs have not begun."""

    def outcome(self, request: RunRequest) -> Outcome:
        """Waits for a submitted run."""

    def drain(self) -> None:
        """Waits for all submitted runs, for a study that need not keep its requests."""

    def freeze_reference(self, instance_name: str, value: float) -> None: ...

    def earlier_trials(self, origin: str) -> list[tuple[int, Params]]:
        """The number and parameters of the trials of this `origin` that the study had before, the latest first.

        They may decide how it numbers its trials, and nothing else.
        """

    def record_trial(self, trial: TrialRecord) -> None:
        """Called before a trial's first run is submitted, and again whenever runs of it have ended."""

    def record_incumbents(self, incumbents: list[Incumbent], importances: Callable[[], dict[str, float]]) -> None:
        """Only for those who watch. `importances` takes time, and may be called whenever the study waits."""


class Past(Protocol):
    """What the workspace holds before a study runs."""

    names: list[str]  # of its studies

    def definition(self, name: str) -> Definition: ...

    def count_runs(self, name: str, stages: Collection[str]) -> int:
        """The runs that the study `name` now has in these `stages`."""

    def runs(self, name: str, criterion: Criterion, but_stages: Collection[str]) -> list[EarlierRun]:
        """All that it has ever had in other stages, also before an edit, by trial. `criterion` gives their costs."""

    def lessons(self, name: str) -> tuple[Lesson, ...]:
        """What its search learns from."""
