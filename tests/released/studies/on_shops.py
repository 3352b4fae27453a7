"""Solvers of shops: a function, and as a script a command."""

import json
import sys
from random import Random


def shuffled(instance, params, budget, seed):
    from shoptune import Decoder

    decoder = Decoder(instance)
    options = instance.all_options()
    sequence = [job for job, operations in enumerate(options) for _ in operations]
    Random(seed).shuffle(sequence)
    chosen = [[offered[0] for offered in job] for job in options]
    return decoder.solution(sequence, chosen), {"first_job": sequence[0]}


def crashing(instance, params, budget, seed):
    raise KeyError("the time limit is missing")


def idle(instance, params, budget, seed):
    return {"operations": []}


if __name__ == "__main__":
    with open(sys.argv[1]) as file:
        jobs = json.load(file)["jobs"]
    rows, now = [], 0
    for job, operations in enumerate(jobs):
        for operation, [(machine, time), *_] in enumerate(operations):
            rows.append({"job": job, "operation": operation, "machine": machine, "start": now, "end": now + time})
            now += time
    json.dump({"operations": rows}, sys.stdout)
