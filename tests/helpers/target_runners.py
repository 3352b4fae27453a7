"""Studies whose solver is a target runner in a few lines of shell."""

import tomli_w
from support import write_study

from studies.file.loading import load_study

X = {"name": "x", "switch": "--x ", "type": "i", "low": 1, "high": 100}


def write_runner(folder, script):
    runner = folder / "target-runner"
    runner.write_text(f"#!/bin/sh\n{script}\n")
    runner.chmod(0o755)


def runner_study_file(folder, script, parameters=(X,), instances=2, tune=None, **calling):
    """A search, if it has the table `tune`. `instances` is their list or their number."""
    write_runner(folder, script)
    if isinstance(instances, int):
        instances = [
            {"text": f"i{at}", "name": f"i{at}", "format": "opaque", "number": at + 1} for at in range(instances)
        ]
    solver = {"name": "mine", "target_runner": {"path": "target-runner", "parameters": list(parameters), **calling}}
    keys = {"instances": instances, "repeats": 1, "solvers": [solver]}
    if isinstance(instances[0], str):  # shops
        keys["budget"] = {"evaluations": 1}
    if tune is not None:
        keys |= {"kind": "tune", "tune": tune}
    return write_study(folder, tomli_w.dumps(keys))


def runner_study(*arguments, **keys):
    return load_study(runner_study_file(*arguments, **keys))
