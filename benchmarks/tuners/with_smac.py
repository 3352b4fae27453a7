"""SMAC3 on the space.json in the working directory; see rivals.py. It runs in a Python of its own.

It uses the facade made for algorithm configuration, as it comes: a random forest, aggressive racing, and the defaults
first. An instance's only feature is its index, as in SMAC3's own example.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
from ConfigSpace import (
    Categorical,
    Configuration,
    ConfigurationSpace,
    EqualsCondition,
    Float,
    GreaterThanCondition,
    Integer,
)
from smac import AlgorithmConfigurationFacade, Scenario
from smac.model.random_forest.random_forest import EPMRandomForest

CRASH_COST = 100.0  # its forest cannot fit an infinite cost
instances, runs, seed = map(int, sys.argv[1:])


def say(word: str, config: Configuration, *place: object) -> None:
    print(f"\n{word}", *place, *(f"{name}={value}" for name, value in config.items()), flush=True)


def cost(config: Configuration, instance: str, seed: int = 0) -> float:
    say("@run", config, instance, seed)
    return min(CRASH_COST, float(input()))


def marginalised(forest: EPMRandomForest, configs: np.ndarray, features: np.ndarray, log_y: bool) -> np.ndarray:
    """Each tree's mean over the instances, as SMAC3 defines it, without its parallel job for each tree and instance."""
    configs = np.atleast_2d(configs)
    rows = np.hstack([np.repeat(configs, len(features), 0), np.tile(features, (len(configs), 1))]).astype(np.float32)
    return np.stack([tree.tree_.predict(rows).reshape(len(configs), -1).mean(1) for tree in forest.estimators_], 1)


space, described = ConfigurationSpace(seed=seed), json.loads(Path("space.json").read_text())
for name, p in described.items():
    if "choices" in p:
        space.add(Categorical(name, p["choices"], default=p["default"]))
    else:
        space.add((Integer if p["whole"] else Float)(name, (p["low"], p["high"]), default=p["default"], log=p["log"]))
for name, p in described.items():
    if "when" in p:
        parent, relation, value = p["when"].split()
        condition = {"==": EqualsCondition, ">": GreaterThanCondition}[relation]
        space.add(condition(space[name], space[parent], json.loads(value)))
features = {str(index): [float(index)] for index in range(instances)}
scenario = Scenario(space, n_trials=runs, instances=list(features), instance_features=features, seed=seed)
model = AlgorithmConfigurationFacade.get_model(scenario)
model._rf_opts["n_jobs"] = 1
EPMRandomForest.predict_marginalized_over_instances_batch = marginalised
warnings.simplefilter("ignore", RuntimeWarning)
say("@best", AlgorithmConfigurationFacade(scenario, cost, model=model, overwrite=True, logging_level=40).optimize())
