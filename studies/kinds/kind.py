"""What every kind of study can do.

Kinds import pandas, SciPy, Optuna and matplotlib inside their methods, so that a command starts without them.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from solver.parameters.ranges import Parameter, Params
from studies.analysis.live.standings import Tally
from studies.analysis.significance import fewest_instances
from studies.keys import StudyKeys
from studies.protocol import Past, Runner
from studies.study import Study
from tracking.records.conclusions import Conclusions
from tracking.records.definition import Definition, StoredStudy

if TYPE_CHECKING:
    import pandas as pd

    from studies.report.content import Outline, ReportData


class Allowance(NamedTuple):
    """The time that a study may take, if it is limited by that besides its runs."""

    max_seconds: float | None = None  # on the clock
    max_time: float | None = None  # in the seconds that its runs report
    is_open_ended: bool = False  # only the time limits it, up to `most_runs`
    most_runs: int = 0
    runs_afterwards: int = 0  # that do not count against the time
    clock_name: str | None = None  # under which the ledger keeps the time spent, with `max_seconds`


class Kind(ABC):
    """A kind of study: it reads its keys, counts and conducts its runs, concludes, and outlines its report."""

    name: str  # the value of `kind` in a study file
    keys: tuple[str, ...] = ()  # the top-level keys that it takes, of those that not every kind does
    calibrates = False  # whether it looks for the best parameters of one solver, under one budget
    repairs_forbidden = False  # whether its solver's own parameters may be a forbidden combination
    summary_heading = ""  # printed above the table that `summarise` gives

    def read(self, study: Study, keys: StudyKeys) -> Study:
        """Completes `study`, which has what all kinds share, from the `keys` of its file."""
        return study

    def starting_from(
        self, keys: dict[str, Any], inherited: Sequence[str], declared: Mapping[str, Parameter]
    ) -> dict[str, Any]:
        """A stage's `keys`, changed so that its solver's values from an earlier winner are a start, and fix nothing.

        `inherited` names those values, and `declared` holds all the solver's parameters.
        """
        return keys

    @abstractmethod
    def count_runs(self, study: Study) -> int:
        """How many runs `study` makes, at most."""

    def usable_cores(self, study: Study) -> int:
        """How many runs of `study` can be under way at once."""
        return self.count_runs(study)

    @abstractmethod
    def patience(self, study: Study) -> int:
        """How many runs may fail, with none succeeding, before `study` is hopeless: enough to have tried widely."""

    def has_fixed_runs(self, study: Study) -> bool:
        """Whether its definition alone says which runs `study` makes. If so, a finished one is not conducted again."""
        return False

    def allowance(self, study: Study) -> Allowance:
        """By default, no time limits `study`."""
        return Allowance()

    def building_on(self, study: Study, past: Past) -> Study:
        """Completes `study` with what it takes from the `past` of its workspace, besides stored results."""
        return study

    def why_it_starts_anew(self, before: Definition, now: Definition) -> str | None:
        """Why a study's stored trials are replaced, if its definition was `before` and is `now`. None if they stay."""
        return None

    def cautions(self, study: Study) -> list[str]:
        """What to say before `study` starts."""
        return []

    def design_cautions(self, study: Study) -> list[str]:
        """Why no result of `study` could be significant. After a run, the verdict says so itself."""
        return []

    @abstractmethod
    def conduct(self, study: Study, runner: Runner) -> Conclusions:
        """Asks `runner` for the runs of `study`. What it returns is stored as the study's summary."""

    def tally(self, definition: Definition) -> Tally | None:
        """What keeps the standings of a study with this `definition` while it runs. A search has incumbents instead."""
        return None

    @abstractmethod
    def conclude(self, study: StoredStudy, runs: "pd.DataFrame", trials: Mapping[int, Params]) -> Conclusions:
        """From the summary of `study` and its `runs`, finished or not.

        `runs` may be the ledger's brief frame. `trials` has the parameters of each trial, by its number.
        """

    @abstractmethod
    def summarise(
        self, study: StoredStudy, runs: "pd.DataFrame", trials: Mapping[int, Params], conclusions: Conclusions
    ) -> "pd.DataFrame":
        """The table in the study's result: a row for each solver, or for each trial. The rest is as in `conclude`."""

    @abstractmethod
    def compared_stages(self, definition: Definition) -> list[str]:
        """The values of the column `stage` within which the study with this `definition` compares its solvers."""

    @abstractmethod
    def outline(self, data: "ReportData") -> "Outline":
        """The findings and sections on `data` that the report has beyond those of every kind."""


def too_few_instances(tests: int, study: Study, key: str) -> list[str]:
    """A caution, if the instances of `study` under `key` cannot make one of so many `tests` significant."""
    instances = getattr(study, key)
    families = study.definition.families
    count = len({families.get(instance.name, instance.name) for instance in instances})
    if not tests or count >= fewest_instances(tests):
        return []
    what = key if count == len(instances) else f"{key} that are not variants of one shop"
    return [
        "This design cannot reach significance, whatever the repeats: "
        f"it needs at least {fewest_instances(tests)} {what}, and has {count}."
    ]
