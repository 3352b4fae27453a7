"""What a study asks of the machines, and what to say if they cannot give it. Nothing here imports Ray."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import psutil

from instances.errors import InputError
from solver.host.cpus import usable_cpus
from solver.needs import Reservation, amounts_text

Amounts = Mapping[str, float]  # of Ray's resources, by its names


class Demands(NamedTuple):
    """What a pool is told of a study before its first run."""

    built_in: Sequence[str] = ()  # the solvers whose kernels each worker loads
    reservations: Mapping[str, Reservation] = {}  # the largest of each solver, by its label

    @property
    def has_gpus(self) -> bool:
        return any("GPU" in reservation.amounts for reservation in self.reservations.values())

    def check_cpus(self, cpus: int) -> None:
        """Refuses a run that needs more than all the `cpus` that the study may use."""
        for label, reservation in self.reservations.items():
            if reservation.cores > cpus:
                raise InputError(f"a run of {label} needs {reservation.cores} cores, but --cpus allows {cpus} in all")

    def check_this_machine(self, cpus: int | None) -> None:
        """As far as that can be told without Ray, which knows of further resources."""
        machine = {"CPU": cpus or usable_cpus(), "memory": psutil.virtual_memory().total}
        if cpus:
            self.check_cpus(cpus)
        for label, reservation in self.reservations.items():
            known = reservation._replace(resources=())
            if not known.times_in(machine):
                raise InputError(shortage(label, known, [machine]))


def shortage(label: str, reservation: Reservation, nodes: Sequence[Amounts]) -> str:
    """Why none of these `nodes` can make a run of the solver with this `label`."""
    most = {name: max(node.get(name, 0) for node in nodes) for name in reservation.amounts}
    lacking = {name: most[name] for name, amount in reservation.amounts.items() if most[name] < amount}
    if not lacking:
        return f"a run of {label} needs {reservation}, and no node has all of that"
    needed = amounts_text({name: reservation.amounts[name] for name in lacking})
    holder = "this machine has" if len(nodes) == 1 else "no node has more than"
    cause = f"a run of {label} needs {needed}, but {holder} {amounts_text(lacking)}"
    for name in [name for name in lacking if name not in ("CPU", "memory")][:1]:
        declaration = f'{{"{name}": {max(1, reservation.amounts[name]):g}}}'
        cause += f". To tell Ray what a machine has, start it with the variable RAY_OVERRIDE_RESOURCES='{declaration}'"
    return cause
