"""What the kinds share that look for a solver's best parameters, and then test them on unseen instances."""

from abc import abstractmethod
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

from solver.parameters.ranges import Params
from studies.kinds.kind import Kind, too_few_instances
from studies.protocol import TEST
from studies.requests import timing_runs
from studies.study import Study
from studies.tuning.holdout import count_test_runs
from tracking.records.conclusions import Conclusions
from tracking.records.definition import Definition, StoredStudy

if TYPE_CHECKING:
    import pandas as pd

    from studies.report.content import Outline, ReportData


class Calibration(Kind):
    """A kind whose `conduct` ends with `studies.tuning.holdout.try_on_unseen`."""

    keys: tuple[str, ...] = ("test_instances", "start_label")
    calibrates = True
    summary_heading = "On the test instances (low, high: uncorrected 95% interval; difference, p: against the first):"
    method: str  # the subject of its verdict, as in "Tuning helped"

    @abstractmethod
    def count_training_runs(self, study: Study) -> int:
        """How many runs `study` makes on its training instances, at most."""

    def count_runs(self, study: Study) -> int:
        return timing_runs(study, study.budgets[0]) + self.count_training_runs(study) + count_test_runs(study)

    def cautions(self, study: Study) -> list[str]:
        budget = study.budgets[0]
        if budget.time_of or not budget.limit.generations:
            return []
        return [
            "The budget is in generations, so the largest population and the longest local search always win: "
            "they are given more evaluations. Compare configurations at equal evaluations or seconds."
        ]

    def design_cautions(self, study: Study) -> list[str]:
        if study.is_side_stage and not study.test_instances:
            return []  # a later stage judges its winner
        return too_few_instances(1, study, "test_instances") + _seen_families(study)

    def conclude(self, study: StoredStudy, runs: "pd.DataFrame", trials: Mapping[int, Params]) -> Conclusions:
        from studies.analysis.conclusions import qualify_test, with_seen_instances
        from studies.analysis.effects.opposition import with_opposed_effects

        conclusions = qualify_test(study.summary, runs, self.method, study.definition.criterion.score)
        conclusions = with_seen_instances(conclusions, study.definition)
        return with_opposed_effects(conclusions, study.definition, runs, trials)

    def summarise(
        self, study: StoredStudy, runs: "pd.DataFrame", trials: Mapping[int, Params], conclusions: Conclusions
    ) -> "pd.DataFrame":
        from studies.analysis.conclusions import tested_runs
        from studies.analysis.summary import holdout_summary, with_mean_values

        summary = holdout_summary(conclusions)
        if summary.empty:
            return summary
        return with_mean_values(summary, tested_runs(conclusions, runs), ["solver"], study.definition.criterion)

    def compared_stages(self, definition: Definition) -> list[str]:
        return [TEST] if definition.test_instances else []

    def outline(self, data: "ReportData") -> "Outline":
        from studies.report.calibration import calibration_outline

        return calibration_outline(data)


def without_params(keys: dict[str, Any], freed: Collection[str]) -> dict[str, Any]:
    """A stage's `keys`, with the parameters `freed` taken out of its one solver's `params`."""
    [solver] = keys["solvers"]
    params = {name: value for name, value in solver["params"].items() if name not in freed}
    return keys | {"solvers": [solver | {"params": params}]}


def _seen_families(study: Study) -> list[str]:
    """A caution, if test instances are variants of shops that the study trains on."""
    trained = {study.families.get(instance.name) for instance in study.instances} - {None}
    seen = [instance.name for instance in study.test_instances if study.families.get(instance.name) in trained]
    if not seen:
        return []
    return [
        f"{len(seen)} of the {len(study.test_instances)} test instances, such as {seen[0]}, belong to the family of "
        "a training instance. The test will say less about other shops than it seems to."
    ]
