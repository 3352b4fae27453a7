"""Runs SMAC3 on the task.json in the working directory, and writes best.json. See compare.py.

It uses the facade made for algorithm configuration, as it comes: a random forest, aggressive racing, and the defaults
first. An instance's only feature is its index, as SMAC3's own example has it.
"""

import json
import socket
from pathlib import Path

from ConfigSpace import Configuration, ConfigurationSpace, Float, Integer
from smac import AlgorithmConfigurationFacade, Scenario

task = json.loads(Path("task.json").read_text())


def cost(config: Configuration, instance: str, seed: int = 0) -> float:
    with socket.create_connection(("127.0.0.1", task["port"])) as server:
        server.sendall(f"{instance} {seed} {' '.join(f'{name}={value}' for name, value in config.items())}\n".encode())
        return float(server.makefile().readline())


space = ConfigurationSpace(seed=task["seed"])
for name, p in task["space"].items():
    space.add((Integer if p["whole"] else Float)(name, (p["low"], p["high"]), default=p["default"], log=p["log"]))
features = {name: [float(index)] for index, name in enumerate(task["instances"])}
scenario = Scenario(
    space, n_trials=task["runs"], instances=task["instances"], instance_features=features, seed=task["seed"]
)
best = AlgorithmConfigurationFacade(scenario, cost, overwrite=True).optimize()
Path("best.json").write_text(json.dumps({name: float(value) for name, value in best.items()}))
