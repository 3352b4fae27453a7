"""A benchmark: every solver on every instance and seed, once under each budget."""

from typing import Any

from studies.protocol import Runner
from studies.requests import Pair, Pending, Requests, timing_runs
from studies.study import Allowance, Study


def run_benchmark(study: Study, runner: Runner) -> dict[str, Any]:
    # One repeat of everything comes first, to show early what fails. Then each instance is finished in turn.
    pairs = [Pair(instance, 0) for instance in study.instances]
    pairs += [Pair(instance, repeat) for instance in study.instances for repeat in range(1, study.repeats)]
    submitted: dict[tuple[str, str], Pending] = {}
    for allowance in sorted(study.allowances, key=lambda allowance: allowance.time_of is not None):
        timed = submitted.get((str(allowance.budget), allowance.time_of.label)) if allowance.time_of else None
        requests, stage = Requests(study, runner, allowance, timed), str(allowance)
        for pair in pairs:
            # The solvers take turns, so that a slow hour of the machine hits them alike.
            for contender in study.contenders:
                submitted.setdefault((stage, contender.label), {}).update(requests.submit(contender, [pair], stage))
    for pending in submitted.values():
        requests.wait(pending)
    return {}


def count_benchmark_runs(study: Study) -> int:
    extra = sum(timing_runs(study, allowance) for allowance in study.allowances if not _timed_anyway(study, allowance))
    return len(study.allowances) * len(study.contenders) * len(study.instances) * study.repeats + extra


def _timed_anyway(study: Study, allowance: Allowance) -> bool:
    return allowance.time_of in study.contenders and Allowance(allowance.budget) in study.allowances
