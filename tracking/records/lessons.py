"""The runs of other studies that a search learns from. They are fixed when it starts, and stored with it."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from solver.parameters.ranges import Params


class EarlierRun(NamedTuple):
    """A run as the ledger has it, for a search that may learn from it."""

    key: str
    solver: str
    version: str
    params: Params
    budget: str  # JSON
    instance: str  # its digest
    seed: int
    cost: float | None  # None if it failed


class LearnedRun(NamedTuple):
    """A run in a `Lesson`."""

    configuration: int  # an index
    instance: str  # its digest
    seed: int
    cost: float | None  # None if it failed


@dataclass(frozen=True)
class Lesson:
    """Runs of one `study` that were made under the same conditions."""

    study: str
    difference: str | None  # from the search's own runs, in words; then they are a hint, and else observations
    configurations: list[Params]  # the values of the parameters that the search tunes
    runs: list[LearnedRun]
    left_out: int  # further runs, which are too many or too far from the searched space
    trained_on: list[str]  # digests of the instances that shaped these runs, also through what that study learned

    @classmethod
    def read(cls, stored: dict[str, Any]) -> "Lesson":
        fields: dict[str, Any] = stored | {"runs": [LearnedRun(*run) for run in stored["runs"]]}
        return cls(**fields)

    def as_json(self) -> dict[str, Any]:
        return asdict(self)
