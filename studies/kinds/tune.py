"""Calibration by a search. The search itself is in `studies.tuning`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, JsonValue

from instances.errors import InputError
from solver.parameters.bounds import broken_bound
from solver.parameters.ranges import Parameter, Params, as_text, checked
from studies.keys import Conditions, Number, StudyKeys, TomlTable, Whole, as_list
from studies.kinds.calibration import Calibration
from studies.kinds.kind import Allowance
from studies.kinds.ranges import check_on_grid, in_range, search_space, table_levels
from studies.protocol import Past, Runner
from studies.study import MAX_RUNS, SEARCH_METHOD, Contender, Study, Tuning
from studies.tuning.budget import ablation_runs, fewest_runs
from studies.tuning.cautions import search_cautions
from studies.tuning.continuing import building_on, search_identity, why_another_search
from studies.tuning.holdout import count_test_runs
from studies.tuning.samplers import OURS, check_sampler_name, chosen_sampler
from studies.tuning.space import Space
from studies.tuning.width import mean_width
from tracking.records.conclusions import Conclusions
from tracking.records.definition import Definition

_PATIENCE = 30  # runs, after those of the given configurations


class Tune(Calibration):
    """Searches the solver's parameters with Optuna. It may leave some of its `max_runs` unspent."""

    name = "tune"
    keys = (*Calibration.keys, "tune", "orthogonal")
    repairs_forbidden = True
    method = "Tuning"

    def read(self, study: Study, keys: StudyKeys) -> Study:
        table = keys.table(TuneTable, "tune")
        if keys.has("orthogonal") and not table.start_from_table:
            raise keys.error('this needs kind = "orthogonal", or tune.start_from_table = true', "orthogonal")
        contender, tuning = _read_tuning(keys, study, table)
        levels = table_levels(keys, contender, tuning.space) if table.start_from_table else {}
        study = replace(study, contenders=(contender,), tuning=tuning, levels=levels)
        if _tuning(study).most_runs < fewest_runs(study):
            cause = f"{len(study.instances)} training instances need at least {fewest_runs(study)} runs"
            raise keys.error(cause, "tune", "max_runs")
        return study

    def starting_from(
        self, keys: dict[str, Any], inherited: Sequence[str], declared: Mapping[str, Parameter]
    ) -> dict[str, Any]:
        tune = keys.get("tune", {})
        if not isinstance(tune, dict) or not isinstance(tune.get("space", {}), dict):
            return keys  # reading the table will name the mistake
        whole_ranges: dict[str, Any] = {name: {} for name in inherited}
        return keys | {"tune": tune | {"space": whole_ranges | tune.get("space", {})}}

    def count_training_runs(self, study: Study) -> int:
        """If only the clock limits the search, these are the runs that it makes in any case."""
        tuning = _tuning(study)
        searching = fewest_runs(study) if tuning.open_ended else tuning.max_runs
        return searching + ablation_runs(study)

    def usable_cores(self, study: Study) -> int:
        return mean_width(_tuning(study))

    def patience(self, study: Study) -> int:
        return fewest_runs(study) + _PATIENCE

    def cautions(self, study: Study) -> list[str]:
        return super().cautions(study) + search_cautions(study)

    def allowance(self, study: Study) -> Allowance:
        tuning = _tuning(study)
        afterwards = ablation_runs(study) + count_test_runs(study)
        identity = search_identity(study) if tuning.max_seconds else None
        return Allowance(tuning.max_seconds, tuning.max_time, tuning.open_ended, tuning.most_runs, afterwards, identity)

    def building_on(self, study: Study, past: Past) -> Study:
        return building_on(study, past)

    def why_it_starts_anew(self, before: Definition, now: Definition) -> str | None:
        return why_another_search(before, now)

    def conduct(self, study: Study, runner: Runner) -> Conclusions:
        from studies.tuning.conducting import run_tuning

        return run_tuning(study, runner, self.method)


def _tuning(study: Study) -> Tuning:
    assert study.tuning
    return study.tuning


class TuneTable(TomlTable):
    max_runs: Whole = Field(1000, ge=1, le=MAX_RUNS)
    max_seconds: Annotated[Number, Field(gt=0)] | None = None
    max_time: Annotated[Number, Field(gt=0)] | None = None
    deterministic: bool = False
    sample_instances: bool = False
    space: dict[str, Any] = {}
    sampler: Any = OURS  # a name, an import path, or a saved object
    sampler_options: dict[str, JsonValue] = {}
    learn_from: Annotated[list[str], BeforeValidator(as_list)] = []
    parallel_trials: Whole | None = Field(None, ge=1, le=10_000)
    start_from_table: bool = False
    forbidden: Conditions = []
    start: Annotated[list[Any], BeforeValidator(as_list)] = []  # tables, or paths of files that hold one
    ablation: bool = False


def _read_tuning(keys: StudyKeys, study: Study, table: TuneTable) -> tuple[Contender, Tuning]:
    """The contender takes on the table's conditions and fixed values."""
    contender = study.contenders[0]
    with keys.at("tune", "sampler"):
        check_sampler_name(table.sampler, study.folder)
    with keys.at("tune", "sampler_options" if table.sampler_options else "sampler"):
        sampler = chosen_sampler(table.sampler, table.sampler_options, study.folder)
    with keys.at("tune", "forbidden"):
        contender = replace(contender, solver=contender.solver.forbidding(table.forbidden))
    contender, tuned = search_space(keys, contender, table.space)
    space = Space(contender, tuned)
    if space.defaults is None:
        place = ("tune", "forbidden") if table.forbidden else ("solvers", 0, "forbidden")
        raise keys.error(f"every configuration is forbidden by {'; '.join(contender.solver.forbidden)}", *place)
    starts = [
        space.configuration({name: tuned[name].nearest(value) for name, value in start.items() if name in tuned})
        for start in contender.solver.starts
    ]
    for index, given in enumerate(table.start):
        with keys.at("tune", "start", index):
            starts.append(_start(keys, space, given))
    distinct = {tuple(start.items()): start for start in starts if start not in (None, space.defaults) and start}
    tuning = Tuning(
        max_runs=table.max_runs,
        space=tuned,
        sampler=sampler.name,
        sampler_options=sampler.options,
        make_sampler=sampler.make,
        learn_from=list(dict.fromkeys(table.learn_from)),
        learn_from_place=str(keys.error("", "tune", "learn_from")) if table.learn_from else "",
        parallel_trials=table.parallel_trials,
        method=SEARCH_METHOD,
        starts=list(distinct.values()),
        forbidden=list(contender.solver.forbidden),
        ablation=table.ablation,
        max_seconds=table.max_seconds,
        open_ended=bool(table.max_seconds or table.max_time) and "max_runs" not in table.model_fields_set,
        max_time=table.max_time,
        deterministic=table.deterministic,
        sample_instances=table.sample_instances,
    )
    return contender, tuning


def _start(keys: StudyKeys, space: Space, given: Any) -> Params | None:
    """A file holds all parameters, so its values of those that this study fixes are passed over.

    Its other values move to the nearest step, since it may come from a search without one.
    """
    solver = space.contender.solver
    values = checked(solver.parameters, keys.params(given))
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
