"""The three kinds of study, behind one door."""

from math import comb
from typing import Any

from studies.analysis.significance import fewest_instances
from studies.kinds.benchmark import count_benchmark_runs, run_benchmark
from studies.kinds.orthogonal import run_orthogonal
from studies.protocol import Runner
from studies.requests import timing_runs
from studies.study import Study
from studies.tuning.budget import ablation_runs, fewest_runs
from studies.tuning.cautions import search_cautions
from studies.tuning.holdout import count_test_runs
from studies.tuning.l25 import ROWS
from studies.tuning.width import mean_width


def conduct(study: Study, runner: Runner) -> dict[str, Any]:
    """Runs a study to its end. Returns its conclusions, as JSON."""
    if study.kind != "tune":
        return (run_benchmark if study.kind == "benchmark" else run_orthogonal)(study, runner)
    from studies.tuning.tune import run_tuning  # Optuna and SciPy take a second to import

    return run_tuning(study, runner)


def count_runs(study: Study) -> int:
    """Exact, except that a search may leave some of its `max_runs` unspent, and its ablation may be shorter."""
    if study.kind == "benchmark":
        return count_benchmark_runs(study)
    table = (ROWS + 1) * len(study.instances) * study.repeats
    search = study.tuning.max_runs + ablation_runs(study) if study.tuning else table
    return timing_runs(study, study.allowances[0]) + search + count_test_runs(study)


def usable_cores(study: Study) -> int:
    """The runs that can be under way at once; for a search, on average."""
    if study.tuning:
        return mean_width(study.tuning)
    if study.kind == "orthogonal":
        return ROWS * len(study.instances) * study.repeats
    return count_runs(study)


def patience(study: Study) -> int:
    """How many runs may fail, with none succeeding, before the study is hopeless: enough to have tried widely."""
    if study.kind == "benchmark":
        return max(10, len(study.instances) * len(study.contenders))
    return fewest_runs(study) + 30 if study.tuning else 6 * len(study.instances) * study.repeats


def design_cautions(study: Study) -> list[str]:
    """Whether any result could be significant. After a run, the verdict says so itself."""
    if study.kind == "benchmark":
        tests, count, which = comb(len(study.contenders), 2), len(study.instances), "instances"
    else:
        tests, count, which = 1, len(study.test_instances), "test_instances"
    if study.stage and study.stage.of != study.name and not count:
        return []  # a later stage judges its winner
    if not tests or count >= (needed := fewest_instances(tests)):
        return []
    return [
        f"This design cannot reach significance, whatever the repeats: it needs at least {needed} {which}, "
        f"and has {count}."
    ]


def cautions(study: Study) -> list[str]:
    """What to say before the study starts."""
    return _budget_and_search_cautions(study) + _key_cautions(study)


def _key_cautions(study: Study) -> list[str]:
    timed = [allowance.time_of for allowance in study.allowances if allowance.time_of]
    solvers = [contender.solver for contender in (*study.contenders, *study.baselines, *timed)]
    uncovered = {solver.name: solver.uncovered for solver in solvers if solver.uncovered}
    return [
        f"Stored runs of {name} are reused even after a change to {'; or to '.join(things)}. "
        "Move such files into the study's folder and list them in `files`, or use a new workspace after a change."
        for name, things in uncovered.items()
    ]


def _budget_and_search_cautions(study: Study) -> list[str]:
    allowance, of_search = study.allowances[0], search_cautions(study) if study.tuning else []
    if study.kind == "benchmark" or allowance.time_of or not allowance.budget.generations:
        return of_search
    return [
        "The budget is in generations, so the largest population and the longest local search always win: "
        "they are given more evaluations. Compare configurations at equal evaluations or seconds.",
        *of_search,
    ]
