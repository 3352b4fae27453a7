"""Due dates and rates: what objectives other than the makespan need to know of a shop."""

from dataclasses import asdict, dataclass

from instances.errors import InputError
from instances.files.limits import MAX_TIME

OWNERS = {"due": "jobs", "weights": "jobs", "machine_rates": "machines", "wages": "workers", "defect_rates": "workers"}


@dataclass(frozen=True)
class ObjectiveData:
    """Each list is empty, or has one number for each job, machine or worker."""

    due: tuple[float, ...] = ()
    weights: tuple[float, ...] = ()
    machine_rates: tuple[float, ...] = ()
    wages: tuple[float, ...] = ()
    defect_rates: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        for name in OWNERS:
            object.__setattr__(self, name, tuple(float(value) + 0.0 for value in getattr(self, name)))
            for index, value in enumerate(getattr(self, name)):
                if not 0 <= value <= MAX_TIME:
                    raise InputError(f"{name}[{index}] must be a number from 0 to {MAX_TIME:g}, not {value:g}")

    def given(self) -> dict[str, tuple[float, ...]]:
        return {name: values for name, values in asdict(self).items() if values}
