"""The three kinds of study, behind one door."""

from typing import Any

from studies.benchmark import count_benchmark_runs, run_benchmark
from studies.protocol import Runner
from studies.requests import timing_runs
from studies.study import Study
from studies.tuning.holdout import count_test_runs
from studies.tuning.l25 import ROWS
from studies.tuning.orthogonal import run_orthogonal
from studies.tuning.tune import fewest_runs, run_tuning


def conduct(study: Study, runner: Runner) -> dict[str, Any]:
    """Runs a study to its end. Returns its conclusions, as JSON."""
    return {"benchmark": run_benchmark, "orthogonal": run_orthogonal, "tune": run_tuning}[study.kind](study, runner)


def count_runs(study: Study) -> int:
    """Exact, except that a search may leave a few of its `max_runs` unspent."""
    if study.kind == "benchmark":
        return count_benchmark_runs(study)
    search = study.tuning.max_runs if study.tuning else (ROWS + 1) * len(study.instances) * study.repeats
    return timing_runs(study, study.allowances[0]) + search + count_test_runs(study)


def patience(study: Study) -> int:
    """How many runs may fail, with none succeeding, before the study is hopeless: enough to have tried widely."""
    if study.kind == "benchmark":
        return max(10, len(study.instances) * len(study.contenders))
    return fewest_runs(study) + 30 if study.tuning else 6 * len(study.instances) * study.repeats


def cautions(study: Study) -> list[str]:
    allowance = study.allowances[0]
    if study.kind == "benchmark" or allowance.time_of or not allowance.budget.generations:
        return []
    return [
        "The budget is in generations, so the largest population and the longest local search always win: "
        "they are given more evaluations. Compare configurations at equal evaluations or seconds."
    ]
