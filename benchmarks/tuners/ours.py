"""shoptune's own tuning study on a scenario, in this process. Ray would change nothing but the time."""

import tempfile
from dataclasses import replace
from pathlib import Path

from scenario import Scenario

from solver.parameters.ranges import Params
from solver.results import Ending, Outcome
from solver.runs import RunRequest
from studies.file.loading import load_study
from studies.kinds.registry import KINDS
from studies.protocol import Slot
from studies.study import Study
from tracking.records.overview import Incumbent, TrialRecord


class ScenarioRunner:
    """Answers each run with a makespan that is the scenario's cost in per cent above 1,000."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.runs = scenario, 0
        self.outcomes: dict[str, Outcome] = {}
        self.requests: list[RunRequest] = []

    def submit(self, request: RunRequest, slot: Slot) -> None:
        self.runs += 1
        self.requests.append(request)

    def outcome(self, request: RunRequest) -> Outcome:
        if request.key not in self.outcomes:
            instance = int(request.instance.name.rpartition("-")[2]) % self.scenario.instances
            cost = self.scenario.cost(request.params, instance, request.seed)
            values = {} if cost is None else {"makespan": 1000 + 10 * cost}
            self.outcomes[request.key] = Outcome(Ending.OK if values else Ending.ERROR, values)
        return self.outcomes[request.key]

    def freeze_reference(self, instance_name: str, makespan: float) -> None:
        pass

    def record_incumbents(self, incumbents: list[Incumbent], importances: object) -> None:
        pass

    def record_trial(self, trial: TrialRecord) -> None:
        pass


def study_of(scenario: Scenario, runs: int, seed: int, first_instance: int = 0) -> Study:
    """With default settings. Its instances and solver only lend their names."""
    names = [f"gen-4x3-{first_instance + number}" for number in range(scenario.instances)]
    with tempfile.TemporaryDirectory() as folder:
        text = f'kind = "tune"\nseed = {seed}\ninstances = {names}\nbudget.evaluations = 1\ntune.max_runs = {runs}\n'
        (path := Path(folder, "study.toml")).write_text(text + '[[solvers]]\nname = "ga"')
        study = load_study(path)
    assert study.tuning
    contender = replace(study.contenders[0], solver=replace(study.contenders[0].solver, parameters=scenario.parameters))
    return replace(study, contenders=(contender,), tuning=replace(study.tuning, space=scenario.parameters))


def conduct(study: Study, runner: ScenarioRunner) -> Params:
    """Returns the winner."""
    best = KINDS["tune"].conduct(study, runner)["best"]["params"]
    assert study.tuning and runner.runs <= study.tuning.max_runs
    return best


def shoptune(scenario: Scenario, runs: int, seed: int) -> Params:
    return conduct(study_of(scenario, runs, seed), ScenarioRunner(scenario))
