"""What tracking needs to know of a study's stored definition.

It asks what a study has, never which kind it is, so a new kind of study changes nothing in this package.
"""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from solver.schedules.objectives import Objective


class DefinitionView(NamedTuple):
    """A part of the JSON in the column `studies.definition`."""

    kind: str  # only to be shown
    objective: Objective
    budgets: list[str]  # their names, which are also those of a benchmark's stages
    instances: list[str]  # their names, the test instances last
    instance_digests: set[str]
    labels: list[str]  # of the solvers, the baselines last
    all_checked: bool  # whether every solver gives a schedule, by which its result is checked
    space: dict[str, Any]  # each searched parameter, as it describes itself
    has_trials: bool  # whether it tries out configurations, in a search, a sweep or an orthogonal table

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> "DefinitionView":
        """The view of a definition as the ledger stores it, which is `header()["definition"]`."""
        solvers = stored["solvers"] + stored["baselines"]
        return cls(
            kind=stored["kind"],
            objective=Objective.stored_in(stored),
            budgets=stored["budgets"],
            instances=[*stored["instances"], *stored["test_instances"]],
            instance_digests={*stored["instances"].values(), *stored["test_instances"].values()},
            labels=[solver["label"] for solver in solvers],
            all_checked=all(solver.get("checked", True) for solver in solvers),
            space=stored["space"],
            has_trials=bool(stored["space"] or stored["levels"]),
        )

    @property
    def has_search_space(self) -> bool:
        """Only then are its trials copied to Optuna, which needs the range of each parameter."""
        return bool(self.space)


def is_same_study(before: str, now: str) -> bool:
    """Whether two definitions, as JSON, ask for the same runs. `before` is empty for a new study."""
    return bool(before) and _deciding(before) == _deciding(now)


def _deciding(definition: str) -> str:
    """Earlier releases did not store "limits", which only spells out "budgets"."""
    return json.dumps({key: value for key, value in json.loads(definition).items() if key != "limits"})
