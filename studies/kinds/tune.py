"""Calibration by a search. The search itself is in `studies.tuning`."""

from collections.abc import Mapping, Sequence
from typing import Any

from solver.parameters.ranges import Parameter
from studies.kinds.calibration import Calibration
from studies.kinds.kind import StudyKeys
from studies.protocol import Runner
from studies.study import Study, Tuning
from studies.tuning.budget import ablation_runs, fewest_runs
from studies.tuning.cautions import search_cautions
from studies.tuning.width import mean_width
from tracking.records.conclusions import Conclusions

_PATIENCE = 30  # runs, after those of the given configurations


class Tune(Calibration):
    """Searches the solver's parameters with Optuna. It may leave some of its `max_runs` unspent."""

    name = "tune"
    keys = (*Calibration.keys, "tune", "orthogonal")
    repairs_forbidden = True
    method = "Tuning"

    def read(self, study: Study, keys: StudyKeys) -> Study:
        study = keys.with_search(study)
        if _tuning(study).most_runs < fewest_runs(study):
            cause = f"{len(study.instances)} training instances need at least {fewest_runs(study)} runs"
            raise keys.error(cause, "tune", "max_runs")
        return study

    def freeing(
        self, keys: dict[str, Any], inherited: Sequence[str], declared: Mapping[str, Parameter]
    ) -> dict[str, Any]:
        tune = keys.get("tune", {})
        if not isinstance(tune, dict) or not isinstance(tune.get("space", {}), dict):
            return keys  # reading the table will name the mistake
        whole_ranges: dict[str, Any] = {name: {} for name in inherited}
        return keys | {"tune": tune | {"space": whole_ranges | tune.get("space", {})}}

    def count_training_runs(self, study: Study) -> int:
        """If only the clock limits the search, these are the runs that it makes in any case."""
        tuning = _tuning(study)
        searching = fewest_runs(study) if tuning.open_ended else tuning.max_runs
        return searching + ablation_runs(study)

    def usable_cores(self, study: Study) -> int:
        return mean_width(_tuning(study))

    def patience(self, study: Study) -> int:
        return fewest_runs(study) + _PATIENCE

    def cautions(self, study: Study) -> list[str]:
        return super().cautions(study) + search_cautions(study)

    def conduct(self, study: Study, runner: Runner) -> Conclusions:
        from studies.tuning.course import run_tuning

        return run_tuning(study, runner, self.method)


def _tuning(study: Study) -> Tuning:
    assert study.tuning
    return study.tuning
