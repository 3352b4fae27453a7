"""shoptune's search after an earlier one of 1,000 runs, which it names in `learn_from`."""

import json
from collections.abc import Collection
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from ours import ScenarioRunner, conduct, study_of
from scenario import RealScenario

from solver.budget import Budget
from solver.criterion import Criterion
from solver.parameters.ranges import Parameter, Params, Real
from studies.kinds.registry import KINDS
from studies.study import Study, StudyBudget
from tracking.records.definition import Definition
from tracking.records.lessons import EarlierRun, Lesson

_EARLIER_RUNS = 1000
_OTHER_SEEDS = 1000


class EarlierSearch:
    """A workspace that holds one search, of `study` on `scenario`."""

    def __init__(self, study: Study, scenario: RealScenario) -> None:
        self.names = ["earlier"]
        self._definition = study.definition
        runner = ScenarioRunner(scenario)
        conduct(study, runner)
        self._runs = [
            EarlierRun(
                run.key,
                run.solver.name,
                run.solver.version,
                run.params,
                json.dumps(run.budget.as_dict()),
                run.instance.digest,
                run.seed,
                study.criterion.cost(runner.outcome(run)),
            )
            for run in runner.requests
        ]

    def definition(self, name: str) -> Definition:
        return self._definition

    def runs(self, name: str, criterion: Criterion, but_stages: Collection[str]) -> list[EarlierRun]:
        return self._runs

    def lessons(self, name: str) -> tuple[Lesson, ...]:
        return ()


def in_narrow_ranges(scenario: RealScenario, seed: int) -> EarlierSearch:
    """Each range ends half the way from the default to the best value that a fresh search has found."""
    study = study_of(scenario, _EARLIER_RUNS, seed)
    assert study.tuning
    best = _best_found(scenario.name)
    space = {name: _cut(parameter, best.get(name)) for name, parameter in scenario.parameters.items()}
    return EarlierSearch(replace(study, tuning=replace(study.tuning, space=space)), scenario)


def on_other_instances(scenario: RealScenario, seed: int) -> EarlierSearch:
    scenario.move_to_other_instances()
    return EarlierSearch(study_of(scenario, _EARLIER_RUNS, seed, first_instance=10 * scenario.instances), scenario)


def at_a_tenth(scenario: RealScenario, seed: int) -> EarlierSearch:
    scenario.evaluations //= 10
    return _with_another_budget(scenario, seed)


def misleading(scenario: RealScenario, seed: int) -> EarlierSearch:
    """Its solver is rigged: the worse a configuration is, the better its results."""
    cost = scenario.cost
    vars(scenario)["cost"] = lambda *run: 50 - cost(*run)
    return _with_another_budget(scenario, seed)


def _with_another_budget(scenario: RealScenario, seed: int) -> EarlierSearch:
    """That makes its runs a hint."""
    study = study_of(scenario, _EARLIER_RUNS, seed)
    return EarlierSearch(replace(study, budgets=(StudyBudget(Budget(evaluations=2)),)), scenario)


def _cut(parameter: Parameter, best: object) -> Parameter:
    if not isinstance(parameter, Real) or not isinstance(best, int | float):
        return parameter
    middle = parameter.from_unit((parameter.to_unit(parameter.default) + parameter.to_unit(best)) / 2)
    narrow = replace(parameter, levels=(), **{"low" if best < parameter.default else "high": middle})
    return narrow if narrow.low < narrow.high else parameter


@cache
def _best_found(scenario: str) -> Params:
    rows = map(json.loads, Path(__file__).with_name("results.jsonl").read_text().splitlines())
    fresh = (row for row in rows if row["scenario"] == scenario and not row["tuner"].startswith(("after-", "without-")))
    return min(fresh, key=lambda row: row["score"])["winner"]


def learn(past: EarlierSearch, scenario: RealScenario, runs: int, seed: int) -> Params:
    study = study_of(scenario, runs, seed)
    assert study.tuning
    study = replace(study, tuning=replace(study.tuning, learn_from=past.names))
    return conduct(KINDS["tune"].building_on(study, past), ScenarioRunner(scenario))


def _after(earlier: str, scenario: RealScenario, runs: int, seed: int) -> Params:
    return learn(EARLIER[earlier](type(scenario)(), _OTHER_SEEDS + seed), scenario, runs, seed)


EARLIER = {"narrow": in_narrow_ranges, "instances": on_other_instances, "tenth": at_a_tenth, "misleading": misleading}
LEARNERS = {f"after-{earlier}": partial(_after, earlier) for earlier in EARLIER}
