"""Due dates and rates: what objectives other than the makespan need to know of a shop."""

from dataclasses import asdict, dataclass

from instances.arguments import as_floats
from instances.errors import InputError
from instances.files.limits import MAX_TIME

OWNERS = {"due": "jobs", "weights": "jobs", "machine_rates": "machines", "wages": "workers", "defect_rates": "workers"}


@dataclass(frozen=True)
class ObjectiveData:
    """Due dates and rates, as `Instance.data` holds them. A tuple is empty where the instance has none.

    Attributes:
        due: Each job's due date. It is negative if it has passed, and 0 with a weight of 0 if the job has none.
        weights: What a unit of each job's lateness counts; without them, 1.
        machine_rates: Each machine's cost for a unit of time.
        wages: Each worker's cost for a unit of time.
        defect_rates: Each worker's defects in an operation, at an efficiency of 1.

    Example:
        >>> import shoptune
        >>> data = shoptune.generate(4, 3, due_dates=1.5).data
        >>> len(data.due), data.wages
        (4, ())
    """

    due: tuple[float, ...] = ()
    weights: tuple[float, ...] = ()
    machine_rates: tuple[float, ...] = ()
    wages: tuple[float, ...] = ()
    defect_rates: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        for name in OWNERS:
            object.__setattr__(self, name, tuple(value + 0.0 for value in as_floats(name, getattr(self, name))))
            least = -MAX_TIME if name == "due" else 0
            for index, value in enumerate(getattr(self, name)):
                if not least <= value <= MAX_TIME:
                    raise InputError(f"{name}[{index}] must be a number from {least:g} to {MAX_TIME:g}, not {value:g}")

    def given(self) -> dict[str, tuple[float, ...]]:
        """Those that are not empty, by name."""
        return {name: values for name, values in asdict(self).items() if values}


def due_dates(data: ObjectiveData) -> tuple[float | None, ...]:
    """As `data.due`, with None for a job that has none."""
    weights = data.weights or [1.0] * len(data.due)
    return tuple(due if due or weight else None for due, weight in zip(data.due, weights, strict=False))
