"""The tuners that shoptune is measured against. Each takes a scenario, a number of runs and a seed."""

import json
import math
import os
import subprocess
import tempfile
from pathlib import Path
from random import Random
from typing import Any

import optuna
from scenario import Scenario

from solver.parameters.conditions import complete
from solver.parameters.distributions import distribution
from solver.parameters.ranges import Choice, Params

HERE = Path(__file__).parent


def defaults(scenario: Scenario, runs: int, seed: int) -> Params:
    return complete(scenario.parameters, {})


def random_search(scenario: Scenario, runs: int, seed: int) -> Params:
    return _with_optuna(scenario, runs, seed, optuna.samplers.RandomSampler(seed))


def tpe(scenario: Scenario, runs: int, seed: int) -> Params:
    return _with_optuna(scenario, runs, seed, optuna.samplers.TPESampler(seed=seed))


def _with_optuna(scenario: Scenario, runs: int, seed: int, sampler: optuna.samplers.BaseSampler) -> Params:
    """As a user's own script would: the defaults first, and each trial once on every instance, with shared seeds."""
    seeds = Random(seed).sample(range(2**30), scenario.instances)

    def objective(trial: optuna.Trial) -> float:
        params: Params = {}
        for name, parameter in scenario.parameters.items():
            if name in complete(scenario.parameters, params):
                params[name] = trial._suggest(name, distribution(parameter.describe()))
        costs = [scenario.cost(params, instance, own) for instance, own in enumerate(seeds)]
        return sum(math.inf if cost is None else cost for cost in costs)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=sampler)
    study.enqueue_trial(complete(scenario.parameters, {}))
    study.optimize(objective, runs // scenario.instances)
    return study.best_params


def irace(scenario: Scenario, runs: int, seed: int) -> Params:
    lines, start = [], complete(scenario.parameters, {})
    for name, p in scenario.parameters.items():
        if isinstance(p, Choice):
            domain = f"c ({p})"
        else:
            domain = f"{'i' if p.whole else 'r'}{',log' if p.log else ''} ({p.low}, {p.high})"
        lines.append(f'{name} "" {domain}' + (f" | {p.when}" if p.when else ""))
    first = [" ".join(scenario.parameters), " ".join(str(start.get(name, "NA")) for name in scenario.parameters)]
    files = {"parameters.txt": "\n".join(lines) + "\n", "defaults.txt": "\n".join(first) + "\n"}
    return _serve(["Rscript", HERE / "with_irace.R"], files, scenario, runs, seed)


def smac(scenario: Scenario, runs: int, seed: int) -> Params:
    space = {name: p.describe() | {"default": p.default} for name, p in scenario.parameters.items()}
    command = [os.environ.get("SMAC_PYTHON", "python"), "-P", HERE / "with_smac.py"]
    return _serve(command, {"space.json": json.dumps(space)}, scenario, runs, seed)


def _serve(command: list[Any], files: dict[str, str], scenario: Scenario, runs: int, seed: int) -> Params:
    """Answers a peer's `@run INSTANCE SEED name=value ...` with the cost, until it says `@best name=value ...`."""

    def read(pairs: list[str]) -> Params:
        return complete(scenario.parameters, dict(pair.split("=") for pair in pairs))

    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        arguments = [*map(str, [*command, scenario.instances, runs, seed])]
        options: dict[str, Any] = {"cwd": folder, "env": os.environ | {"PYTHONHASHSEED": "0"}, "text": True}
        with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **options) as peer:
            assert peer.stdin and peer.stdout
            for line in peer.stdout:
                match line.split():
                    case ["@run", instance, own_seed, *pairs]:
                        cost = scenario.cost(read(pairs), int(instance), int(own_seed))
                        print("Inf" if cost is None else cost, file=peer.stdin, flush=True)
                    case ["@best", *pairs]:
                        return read(pairs)
    raise RuntimeError(f"{command[-1]} ended without a winner")
