"""A third problem, in one file: pack the items of the highest profit. `tests/test_additions.py` registers it."""

import json
from dataclasses import dataclass, replace

from instances.lookup import find_files
from solver.keys import stable_hash
from solver.problems.problem import Evaluation, Problem
from solver.results import Ending, RunError


@dataclass(frozen=True)
class Sack:
    name: str
    capacity: int
    items: tuple[tuple[int, int], ...]  # weight and profit

    @property
    def digest(self):
        return stable_hash(self.capacity, self.items)

    fingerprint = edition = digest

    def renamed(self, name):
        return replace(self, name=name)


class Knapsack(Problem[Sack]):
    name = "knapsack"
    instance_type = Sack
    stored_format = "knapsack/1"
    value_names = ("profit", "weight")
    solution_name = "packing"

    def load(self, source, folder):
        files = find_files(source.path, folder)
        return [(self.from_stored({"name": file.stem} | json.loads(file.read_text()), folder), file) for file in files]

    def stored_text(self, instance):
        return json.dumps({"format": self.stored_format, "capacity": instance.capacity, "items": instance.items})

    def from_stored(self, document, folder):
        return Sack(document["name"], document["capacity"], tuple(map(tuple, document["items"])))

    def evaluate(self, instance, output):
        chosen = sorted(set(json.loads(output) if isinstance(output, str) else output))
        weight = sum(instance.items[item][0] for item in chosen)
        if weight > instance.capacity:
            raise RunError(f"the packing weighs {weight}, and the sack holds {instance.capacity}", Ending.INVALID)
        profit = sum(instance.items[item][1] for item in chosen)
        return Evaluation({"profit": profit, "weight": weight}, json.dumps(chosen).encode())
