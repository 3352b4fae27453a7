"""Calibration by a grid: every combination of the listed values."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from pydantic import RootModel

from instances.errors import InputError, quote, unknown
from solver.parameters.ranges import Choice, Parameter, Params, Value, as_text
from studies.analysis.live.standings import CombinationTally, Tally
from studies.analysis.sweep.design import SweepDesign
from studies.keys import StudyKeys
from studies.kinds.calibration import Calibration, without_params
from studies.protocol import SWEEP, Runner
from studies.study import MAX_RUNS, Study
from studies.tuning.sweep import SCOUTS, grid_of, run_sweep, switches_of
from tracking.records.conclusions import Conclusions
from tracking.records.definition import Definition, StoredStudy

if TYPE_CHECKING:
    import pandas as pd

    from studies.report.content import Outline, ReportData

_EXAMPLE = "population_size = [20, 50, 100]"


class Sweep(Calibration):
    """Runs each combination `repeats` times on every instance. The values are the study's `levels`."""

    name = "sweep"
    keys = (*Calibration.keys, "sweep")
    repairs_forbidden = True
    method = "The sweep"

    def read(self, study: Study, keys: StudyKeys) -> Study:
        contender = study.contenders[0]
        solver = contender.solver
        levels = _read_levels(keys, solver.parameters)
        with keys.at("sweep"):
            grid = grid_of(contender, levels)
        if not grid.combinations:
            raise keys.error(f"every combination is forbidden by {' or '.join(solver.forbidden)}", "sweep")
        design = SweepDesign(
            combinations=len(grid.combinations),
            merged=grid.merged,
            forbidden=grid.forbidden,
            rules=list(solver.forbidden),
            unused=[name for name in levels if not any(name in params for params in grid.combinations)],
            switches=switches_of(solver.parameters, levels),
        )
        study = replace(study, levels=levels, settings=asdict(design))
        if self.count_runs(study) > MAX_RUNS:
            cause = (
                f"the study has {self.count_runs(study):,} runs, {_runs_of_a_combination(study):,} for each of "
                f"{design.combinations:,} combinations; the limit is {MAX_RUNS:,}. Use fewer values or repeats"
            )
            raise keys.error(cause, "sweep")
        return study

    def starting_from(
        self, keys: dict[str, Any], inherited: Sequence[str], declared: Mapping[str, Parameter]
    ) -> dict[str, Any]:
        if not isinstance(keys.get("sweep"), dict):
            return keys  # reading the table will name the mistake
        return without_params(keys, set(inherited) & set(keys["sweep"]))

    def count_training_runs(self, study: Study) -> int:
        return SweepDesign(**study.settings).combinations * _runs_of_a_combination(study)

    def patience(self, study: Study) -> int:
        return min(SCOUTS * _runs_of_a_combination(study), self.count_training_runs(study))

    def cautions(self, study: Study) -> list[str]:
        return super().cautions(study) + SweepDesign(**study.settings).omissions()

    def design_cautions(self, study: Study) -> list[str]:
        if not study.test_instances and not study.is_side_stage:
            return ["The study has no test_instances, so nothing will confirm its best combination."]
        return super().design_cautions(study)

    def tally(self, definition: Definition) -> Tally:
        return CombinationTally(definition, [SWEEP])

    def conduct(self, study: Study, runner: Runner) -> Conclusions:
        return run_sweep(study, runner, self.method)

    def conclude(self, study: StoredStudy, runs: "pd.DataFrame", trials: Mapping[int, Params]) -> Conclusions:
        from studies.analysis.conclusions import qualify_test

        return qualify_test(study.summary, runs, self.method)

    def summarise(
        self, study: StoredStudy, runs: "pd.DataFrame", trials: Mapping[int, Params], conclusions: Conclusions
    ) -> "pd.DataFrame":
        from studies.analysis.summary import with_mean_values
        from studies.analysis.sweep.effects import SweepResults

        ranking = SweepResults.of(study.definition, runs, trials).ranking()
        return with_mean_values(ranking, runs, ["trial"], study.definition.criterion)

    def outline(self, data: "ReportData") -> "Outline":
        from studies.report.sweep import sweep_outline

        return sweep_outline(data)


def _runs_of_a_combination(study: Study) -> int:
    return len(study.instances) * study.repeats


def _read_levels(keys: StudyKeys, declared: Mapping[str, Parameter]) -> dict[str, tuple[Value, ...]]:
    table = keys.table(RootModel[Any], "sweep").root
    if not isinstance(table, dict) or not table:
        raise keys.error(f"a sweep needs a table [sweep] with a list for each parameter, such as {_EXAMPLE}", "sweep")
    levels = {}
    for name, listed in table.items():
        with keys.at("sweep", name):
            if name not in declared:
                raise InputError(_unknown_parameter(name, declared, keys))
            if name in keys.written_params():
                raise InputError("this parameter is also fixed in the solver's params; remove it here or there")
            levels[name] = _checked_values(declared[name], listed)
    return levels


def _unknown_parameter(name: str, declared: Mapping[str, Parameter], keys: StudyKeys) -> str:
    if keys.is_study_key(name):
        return f"the key {name!r} does not belong in this table; top-level keys go above the first [table]"
    return unknown("parameter", name, declared)


def _checked_values(parameter: Parameter, listed: Any) -> tuple[Value, ...]:
    """In rising order, if the parameter's values have one."""
    if not isinstance(listed, list) or not listed:
        raise InputError(f"expected a list of one or more values ({parameter}); found {quote(listed)}")
    values = [parameter.check(value) for value in listed]
    [(commonest, times)] = Counter(values).most_common(1)
    if times > 1:
        raise InputError(f"{as_text(commonest)} is listed more than once; to run it more often, raise repeats")
    if not isinstance(parameter, Choice):
        values.sort()
    elif parameter.ordered:
        values.sort(key=parameter.choices.index)
    return tuple(values)
