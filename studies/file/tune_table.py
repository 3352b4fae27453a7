"""The `[tune]` table of a study file."""

from dataclasses import replace
from typing import Any

from instances.errors import InputError
from solver.parameters.bounds import broken_bound
from solver.parameters.ranges import Params, as_text, checked
from studies.file.document import Document
from studies.file.ranges import check_on_grid, in_range, search_space
from studies.file.schema import TuneTable
from studies.file.solver_tables import forbidding, given_params
from studies.study import Contender, Tuning
from studies.tuning.space import Space


def load_tuning(document: Document, contender: Contender, table: TuneTable) -> tuple[Contender, Tuning]:
    """The contender takes on the table's conditions and fixed values."""
    with document.at("tune", "forbidden"):
        contender = replace(contender, solver=forbidding(contender.solver, table.forbidden))
    contender, tuned = search_space(document, contender, table.space)
    space = Space(contender, tuned)
    if space.defaults is None:
        place = ("tune", "forbidden") if table.forbidden else ("solvers", 0, "forbidden")
        raise document.error(f"every configuration is forbidden by {'; '.join(contender.solver.forbidden)}", *place)
    starts = [
        space.configuration({name: tuned[name].nearest(value) for name, value in start.items() if name in tuned})
        for start in contender.solver.starts
    ]
    for index, given in enumerate(table.start):
        with document.at("tune", "start", index):
            starts.append(_start(document, space, given))
    distinct = {tuple(start.items()): start for start in starts if start not in (None, space.defaults) and start}
    tuning = Tuning(
        max_runs=table.max_runs,
        space=tuned,
        sampler=table.sampler,
        parallel_trials=table.parallel_trials,
        starts=tuple(distinct.values()),
        ablation=table.ablation,
        max_seconds=table.max_seconds,
        open_ended=bool(table.max_seconds or table.max_time) and "max_runs" not in table.model_fields_set,
        max_time=table.max_time,
        deterministic=table.deterministic,
        sample_instances=table.sample_instances,
    )
    return contender, tuning


def _start(document: Document, space: Space, given: Any) -> Params | None:
    """A file holds all parameters, so its values of those that this study fixes are passed over.

    Its other values move to the nearest step, since it may come from a search without one.
    """
    solver = space.contender.solver
    values = checked(solver.parameters, given_params(given, document.path.parent))
    for name, value in values.items():
        if name in space.tuned and not in_range(space.tuned[name], value):
            raise InputError(f"{name} = {as_text(value)} lies outside the range that is searched ({space.tuned[name]})")
        if name in space.tuned and isinstance(given, dict):
            check_on_grid(name, space.tuned[name], value)
        if name not in space.tuned and isinstance(given, dict) and value != space.contender.given[name]:
            raise InputError(f"{name} is fixed at {as_text(space.contender.given[name])} in this study")
    values = {name: space.tuned[name].nearest(value) for name, value in values.items() if name in space.tuned}
    solver.configured(space.contender.given | space.within_bounds(space.clipped | values))
    if broken := broken_bound(solver.parameters, space.contender.variant(space.within_bounds(values) | values).params):
        raise InputError(broken)
    return space.configuration(values)
