"""Tuning studies whose runs are answered by a formula, so that the right result is known."""

from random import Random

from support import DirectRunner, conduct, outcome_with, write_study

from studies.file.loading import load_study


class StagedRunner(DirectRunner):
    """`cost(params, instance, draw)` is in per cent above the best makespan, or None for a crash."""

    def __init__(self, cost):
        super().__init__()
        self.cost = cost

    def outcome(self, request):
        if request.key not in self.outcomes:
            cost = self.cost(request.params, int(request.instance.name.rpartition("-")[2]), Random(request.key))
            self.outcomes[request.key] = outcome_with(None if cost is None else 1000 + 10 * cost)
        return self.outcomes[request.key]


def staged_study(folder, parameters, tune, instances=4, seed=1, test_instances=0):
    """`parameters` are the lines that declare those of a command, which never runs."""
    names = [line.split()[0] for line in parameters.strip().split("\n")]
    command = ["true", "{instance}", *(f"{{{name}}}" for name in names)]
    unseen = [f"gen-3x3-{instances + number}" for number in range(1, test_instances + 1)]
    text = f"test_instances = {unseen}\n" if unseen else ""
    text += f"""kind = "tune"
seed = {seed}
instances = {[f"gen-3x3-{number}" for number in range(1, instances + 1)]}
repeats = 3
budget.evaluations = 1
[tune]
{tune}
[[solvers]]
name = "staged"
command = {command}
[solvers.parameters]
{parameters.strip()}
"""
    return load_study(write_study(folder, text))


def tune(folder, parameters, cost, tune, **options):
    runner = StagedRunner(cost)
    return runner, conduct(staged_study(folder, parameters, tune, **options), runner)


def reals(*names, default=0.9):
    return "\n".join(f"{name} = {{ low = 0.0, high = 1.0, default = {default} }}" for name in names) + "\n"
