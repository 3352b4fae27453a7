"""A benchmark: every solver on every instance and seed, once under each budget."""

from collections.abc import Iterator, Mapping
from math import comb
from typing import TYPE_CHECKING

from solver.parameters.ranges import Params
from studies.analysis.live.standings import SolverTally, Tally
from studies.kinds.kind import Kind, too_few_instances
from studies.protocol import Runner
from studies.requests import Pair, Pending, Requests, timing_runs
from studies.study import Study, StudyBudget
from tracking.records.conclusions import Conclusions
from tracking.records.definition import Definition, StoredStudy

if TYPE_CHECKING:
    import pandas as pd

    from studies.report.content import Outline, ReportData

_LEAST_PATIENCE = 10


class Benchmark(Kind):
    """Compares solvers. The runs under each budget are a stage, named for that budget."""

    name = "benchmark"

    def count_runs(self, study: Study) -> int:
        compared = len(study.budgets) * len(study.contenders) * len(study.instances) * study.repeats
        timing = sum(timing_runs(study, budget) for budget in study.budgets if not _is_timed_anyway(study, budget))
        return compared + timing

    def patience(self, study: Study) -> int:
        return max(_LEAST_PATIENCE, len(study.instances) * len(study.contenders))

    def has_fixed_runs(self, study: Study) -> bool:
        return not any(budget.time_of for budget in study.budgets)

    def design_cautions(self, study: Study) -> list[str]:
        return too_few_instances(comb(len(study.contenders), 2), study, "instances")

    def tally(self, definition: Definition) -> Tally:
        return SolverTally(definition)

    def conduct(self, study: Study, runner: Runner) -> Conclusions:
        # Only the runs whose time is another budget are kept: there may be a million.
        timed: dict[tuple[str, str], Pending] = {_timing(budget): {} for budget in study.budgets if budget.time_of}
        for budget in sorted(study.budgets, key=lambda budget: budget.time_of is not None):
            requests = Requests(study, runner, budget, timed.get(_timing(budget)))
            stage = str(budget)
            for pair in _pairs(study):
                # The solvers take turns, so that a slow hour of the machine hits them alike.
                for contender in study.contenders:
                    pending = requests.submit(contender, [pair], stage)
                    if (stage, contender.label) in timed:
                        timed[stage, contender.label] |= pending
        runner.drain()
        return {}

    def conclude(self, study: StoredStudy, runs: "pd.DataFrame", trials: Mapping[int, Params]) -> Conclusions:
        from studies.analysis.conclusions import compare_solvers

        return compare_solvers(study.definition, runs)

    def summarise(
        self, study: StoredStudy, runs: "pd.DataFrame", trials: Mapping[int, Params], conclusions: Conclusions
    ) -> "pd.DataFrame":
        from studies.analysis.summary import solver_summary, with_mean_values

        return with_mean_values(
            solver_summary(runs, conclusions), runs, ["stage", "solver"], study.definition.criterion
        )

    def compared_stages(self, definition: Definition) -> list[str]:
        return [budget.name for budget in definition.budgets]

    def outline(self, data: "ReportData") -> "Outline":
        from studies.report.comparisons import comparison_outline

        return comparison_outline(data)


def _pairs(study: Study) -> Iterator[Pair]:
    """One repeat of everything comes first, to show early what fails. Then each instance is finished in turn."""
    for instance in study.instances:
        yield Pair(instance, 0)
    for instance in study.instances:
        for repeat in range(1, study.repeats):
            yield Pair(instance, repeat)


def _timing(budget: StudyBudget) -> tuple[str, str]:
    """The stage and the label of the runs that say how long it is."""
    return str(budget.limit), budget.time_of.label if budget.time_of else ""


def _is_timed_anyway(study: Study, budget: StudyBudget) -> bool:
    return budget.time_of in study.contenders and StudyBudget(budget.limit) in study.budgets
