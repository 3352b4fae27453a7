"""A benchmark: every solver on every instance and seed, once under each budget."""

from collections.abc import Iterator
from typing import Any

from studies.protocol import Runner
from studies.requests import Pair, Pending, Requests, timing_runs
from studies.study import Allowance, Study


def run_benchmark(study: Study, runner: Runner) -> dict[str, Any]:
    # Only the runs whose time is another budget are kept: there may be a million.
    timed: dict[tuple[str, str], Pending] = {_timing(a): {} for a in study.allowances if a.time_of}
    for allowance in sorted(study.allowances, key=lambda allowance: allowance.time_of is not None):
        requests, stage = Requests(study, runner, allowance, timed.get(_timing(allowance))), str(allowance)
        for pair in _pairs(study):
            # The solvers take turns, so that a slow hour of the machine hits them alike.
            for contender in study.contenders:
                pending = requests.submit(contender, [pair], stage)
                if (stage, contender.label) in timed:
                    timed[stage, contender.label] |= pending
    runner.drain()
    return {}


def _pairs(study: Study) -> Iterator[Pair]:
    """One repeat of everything comes first, to show early what fails. Then each instance is finished in turn."""
    yield from (Pair(instance, 0) for instance in study.instances)
    yield from (Pair(instance, repeat) for instance in study.instances for repeat in range(1, study.repeats))


def _timing(allowance: Allowance) -> tuple[str, str]:
    """The stage and the label of the runs that say how long it is."""
    return str(allowance.budget), allowance.time_of.label if allowance.time_of else ""


def has_fixed_runs(study: Study) -> bool:
    """Whether its description alone says which runs it makes, so that a finished one need not be gone through again."""
    return study.kind == "benchmark" and not any(allowance.time_of for allowance in study.allowances)


def count_benchmark_runs(study: Study) -> int:
    extra = sum(timing_runs(study, allowance) for allowance in study.allowances if not _timed_anyway(study, allowance))
    return len(study.allowances) * len(study.contenders) * len(study.instances) * study.repeats + extra


def _timed_anyway(study: Study, allowance: Allowance) -> bool:
    return allowance.time_of in study.contenders and Allowance(allowance.budget) in study.allowances
