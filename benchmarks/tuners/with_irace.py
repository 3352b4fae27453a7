"""Runs irace on the task.json in the working directory, and writes best.json. See compare.py.

The settings are irace's own (elitist racing), with the defaults as its first configuration, and the t-test, which its
guide advises when the aim is the mean cost and costs are comparable across instances.
"""

import json
import subprocess
from pathlib import Path

task = json.loads(Path("task.json").read_text())
space = task["space"]
lines = [
    f'{name} "{name}=" {"i" if p["whole"] else "r"}{",log" if p["log"] else ""} ({p["low"]}, {p["high"]})'
    for name, p in space.items()
]
Path("parameters.txt").write_text("\n".join(lines) + "\n")
Path("defaults.txt").write_text(" ".join(space) + "\n" + " ".join(str(p["default"]) for p in space.values()) + "\n")
Path("instances.txt").write_text("\n".join(task["instances"]) + "\n")
Path("target-runner").write_text(
    f"""#!/usr/bin/env bash
# Arguments: configuration id, instance id, seed, instance, then the parameters.
exec 3<>/dev/tcp/127.0.0.1/{task["port"]}
echo "${{4##*/}} $3 ${{*:5}}" >&3
cat <&3
"""
)
Path("target-runner").chmod(0o755)
Path("scenario.txt").write_text(
    f"""parameterFile = "parameters.txt"
configurationsFile = "defaults.txt"
trainInstancesDir = ""
trainInstancesFile = "instances.txt"
targetRunner = "./target-runner"
testType = "t-test"
maxExperiments = {task["runs"]}
seed = {task["seed"]}
"""
)
program = """
library(irace)
scenario <- readScenario("scenario.txt")
elites <- irace(scenario = scenario, parameters = readParameters("parameters.txt"))
write.table(removeConfigurationsMetaData(elites)[1, ], "best.txt", quote = FALSE, row.names = FALSE)
"""
subprocess.run(["Rscript", "-e", program], check=True)
names, values = (line.split() for line in Path("best.txt").read_text().splitlines())
Path("best.json").write_text(json.dumps(dict(zip(names, values, strict=True))))
