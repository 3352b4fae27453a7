"""A sweep, from the grid of its values to its verdict."""

import json
import random
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from math import prod
from typing import NamedTuple

import numpy as np

from instances.errors import InputError
from solver.criterion import BestRuns, tie_groups
from solver.parameters.conditions import broken_rule, is_active, orders_of, parents_first
from solver.parameters.expressions import parsed
from solver.parameters.ranges import Parameter, Params, Value, describe_values
from studies.analysis.sweep.design import SweepDesign
from studies.protocol import SWEEP, Runner
from studies.requests import Pending, Requests, ended_trial, pairs_of
from studies.study import MAX_RUNS, Contender, Study
from studies.tuning.holdout import Candidate, submit_rivals, try_on_unseen
from tracking.records.conclusions import Conclusions
from tracking.records.overview import TrialRecord

SCOUTS = 30  # combinations from all over the grid that run first, so that a corner that fails does not stop the study
Levels = Mapping[str, Sequence[Value]]


class Grid(NamedTuple):
    """What is left of all combinations of a sweep's values."""

    combinations: list[Params]  # each with the swept parameters that are active in it; the last one varies fastest
    merged: int  # how many differ from another one only in inactive parameters
    forbidden: int


def grid_of(contender: Contender, levels: Levels) -> Grid:
    """The combinations of `levels` that the solver of `contender` can run with, beside its other parameters."""
    solver = contender.solver
    unconditional = prod(len(values) for name, values in levels.items() if solver.parameters[name].when is None)
    if unconditional > MAX_RUNS:
        raise InputError(f"these values make at least {unconditional:,} combinations; the limit is {MAX_RUNS:,}")

    combinations = []
    distinct = 0
    for params in _configurations(contender, levels):
        distinct += 1
        if distinct > MAX_RUNS:
            raise InputError(f"these values make more combinations than the limit of {MAX_RUNS:,}")
        if not broken_rule(solver.forbidden, params, solver.parameters):
            combinations.append({name: params[name] for name in levels if name in params})

    positions = {name: {value: index for index, value in enumerate(values)} for name, values in levels.items()}
    combinations.sort(key=lambda params: [positions[name][params[name]] if name in params else -1 for name in levels])
    return Grid(combinations, prod(map(len, levels.values())) - distinct, distinct - len(combinations))


def _configurations(contender: Contender, levels: Levels) -> Iterator[Params]:
    """All active parameters of each. An inactive one is never branched on, so conditions can tame a huge product."""
    parameters = contender.solver.parameters
    orders = orders_of(parameters)

    def extended(configurations: Iterator[Params], name: str) -> Iterator[Params]:
        values = levels.get(name) or [contender.given.get(name, parameters[name].default)]
        for params in configurations:
            if is_active(parameters[name], params, orders):
                for value in values:
                    yield params | {name: value}
            else:
                yield params

    configurations: Iterator[Params] = iter([{}])
    for name in parents_first(parameters):
        configurations = extended(configurations, name)
    return configurations


def switches_of(parameters: Mapping[str, Parameter], levels: Levels) -> dict[str, list[str]]:
    """For each swept parameter, the swept ones that decide whether it is active, directly or through others."""
    orders = orders_of(parameters)
    ancestors: dict[str, set[str]] = {}
    for name in parents_first(parameters):
        ancestors[name] = set()
        if (condition := parameters[name].when) is not None:
            for parent in parsed(condition, orders).names:
                ancestors[name] |= {parent, *ancestors[parent]}
    return {name: [other for other in levels if other in ancestors[name]] for name in levels}


def run_sweep(study: Study, runner: Runner, method: str) -> Conclusions:
    """Runs every combination of `study` on `runner`, and tests the best. `method` is the subject of the verdict."""
    requests = Requests(study, runner, study.budgets[0])
    contender = study.contenders[0]
    combinations = grid_of(contender, study.levels).combinations
    trials = _numbered(combinations, runner.earlier_trials(SWEEP))
    pairs = pairs_of(study.instances, range(study.repeats))
    # The requests are not kept, since there may be a million. All are submitted before any is read, for a dry run.
    for trial in _in_running_order(study, trials):
        runner.record_trial(trial)
        requests.submit(contender.variant(trial.params), pairs, SWEEP, trial.number)
    stand_in = _stand_in_for_defaults(study, combinations)
    rivals = submit_rivals(requests, defaults=stand_in)
    runner.drain()

    trials = _finished(requests, trials)
    complete = [trial for trial in trials if trial.state == "complete"]
    ranked = [complete[place] for place in np.argsort(_tie_groups(complete), kind="stable")]
    candidates = [Candidate(trial.number, trial.params, trial.mean_rpd) for trial in ranked]
    summary = try_on_unseen(requests, candidates, "tuned", method, defaults=stand_in, rivals=rivals)
    if best := summary["best"]:
        winner = next(trial for trial in ranked if trial.number == best["trial"])
        summary["verdict"] = f"{_choice(study, winner, ranked, len(trials))} {summary['verdict']}"
        summary["notes"] += _tie_notes(winner, ranked)
    if failed := len(trials) - len(ranked):
        summary["notes"].append(
            f"{failed:,} of {len(trials):,} combinations had a failed run. They have no mean and cannot win, "
            "since their other runs would flatter them."
        )
    if stand_in and study.test_instances:
        start = "starting parameters" if contender.off_defaults(study.levels) else "defaults"
        summary["notes"].append(f"The {start} are forbidden, so {_spelled(stand_in)} stands in for them in the test.")
    summary["notes"] += SweepDesign(**study.settings).omissions()
    return summary


def _numbered(combinations: Sequence[Params], earlier: Sequence[tuple[int, Params]]) -> list[TrialRecord]:
    """A combination keeps the number that it had before an edit, and with it its rows in the export and in MLflow."""
    keys = [json.dumps(params, sort_keys=True) for params in combinations]
    numbers: dict[str, int] = {}
    unnumbered = set(keys)
    taken = set()
    for number, params in earlier:
        key = json.dumps(params, sort_keys=True)
        if key in unnumbered and number not in taken:
            unnumbered.remove(key)
            taken.add(number)
            numbers[key] = number
    free = (number for number in count() if number not in taken)
    for key in keys:
        if key in unnumbered:
            numbers[key] = next(free)
    return [TrialRecord(numbers[key], params, SWEEP) for key, params in zip(keys, combinations, strict=True)]


def _in_running_order(study: Study, trials: list[TrialRecord]) -> list[TrialRecord]:
    """Timed runs are shuffled, or a slow hour of the machine would look like the effect of a value."""
    shuffled = random.Random(study.seed).sample(trials, len(trials))
    if study.is_timed:
        return shuffled
    return shuffled[:SCOUTS] + sorted(shuffled[SCOUTS:], key=lambda trial: trial.number)


def _stand_in_for_defaults(study: Study, combinations: Sequence[Params]) -> Params | None:
    """If the defaults are forbidden, the combination that differs from them in the fewest values."""
    contender = study.contenders[0]
    defaults = contender.params
    if not broken_rule(contender.solver.forbidden, defaults, contender.solver.parameters):
        return None
    return min(combinations, key=lambda params: sum(defaults.get(name) != value for name, value in params.items()))


def _finished(requests: Requests, trials: Sequence[TrialRecord]) -> list[TrialRecord]:
    """Records the result of each trial. RPD is as in the export: against the reference, or else the best run."""
    study = requests.study
    pairs = pairs_of(study.instances, range(study.repeats))
    best = BestRuns(study.criterion)

    def read(pending: Pending) -> list[float] | None:
        for pair, request in pending.items():
            best.add(pair.instance.name, requests.runner.outcome(request))
        return requests.mean_costs(pending)

    read(requests.timed)
    costs = [read(requests.of(study.contenders[0].variant(trial.params), pairs)) for trial in trials]
    known = best.costs() | requests.references
    references = np.array([known.get(instance.name, np.nan) for instance in study.instances])
    finished = []
    for trial, own in zip(trials, costs, strict=True):
        finished.append(ended_trial(study.criterion.score, trial, len(pairs), own, references))
        requests.runner.record_trial(finished[-1])
    return finished


def _choice(study: Study, winner: TrialRecord, ranked: Sequence[TrialRecord], tried: int) -> str:
    score = study.criterion.score
    mean = f"a training {score.name} of {score.text(winner.mean_rpd or 0)}"
    result = f"{_spelled(winner.params)} (trial {winner.number}), with {mean}."
    if tried == 1:
        return f"The only combination is {result}"
    lead = f"The best of {tried:,} combinations"
    if winner is not ranked[0]:
        lead = "The best combination that ran on every test instance"
    caveat = "This choice is optimistic unless test_instances confirm it: the best of many is partly the luckiest."
    if study.test_instances:
        caveat = "That figure is optimistic, since the same runs made the choice; go by the test instances."
    return f"{lead} is {result} {caveat}"


def _tie_groups(trials: Sequence[TrialRecord]) -> np.ndarray:
    return tie_groups(np.array([trial.mean_rpd for trial in trials], dtype=float))


def _tie_notes(winner: TrialRecord, ranked: Sequence[TrialRecord]) -> list[str]:
    groups = _tie_groups(ranked)
    tied = int((groups == groups[ranked.index(winner)]).sum())
    if tied == 1:
        return []
    return [f"{tied:,} combinations share that mean. The first of them in the grid is named."]


def _spelled(params: Params) -> str:
    return describe_values(params) or "the solver as it is given"
