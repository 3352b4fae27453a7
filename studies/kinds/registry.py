"""The kinds of study by name, and what is done alike for all of them."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from solver.needs import THREAD_VARIABLES
from solver.parameters.ranges import Params
from studies.kinds.benchmark import Benchmark
from studies.kinds.kind import Kind
from studies.kinds.orthogonal import Orthogonal
from studies.kinds.sweep import Sweep
from studies.kinds.tune import Tune
from studies.study import Study
from tracking.records.conclusions import Conclusions
from tracking.records.definition import Definition, StoredStudy

if TYPE_CHECKING:
    import pandas as pd

KINDS: dict[str, Kind] = {
    kind.name: kind
    for kind in (
        Benchmark(),
        Orthogonal(),
        Sweep(),
        Tune(),
    )
}
DEFAULT_KIND = Benchmark.name


def kind_of(study: Study | Definition) -> Kind:
    """The object that knows what to do with `study`."""
    return KINDS[study.kind]


def draw_conclusions(
    study: StoredStudy, runs: "pd.DataFrame", trials: Mapping[int, Params] | None = None
) -> Conclusions:
    """What `study` concludes from its `runs`: the one source of the terminal's, the report's and Python's verdict.

    `trials` has the parameters of each trial, by its number, if the study has trials.
    """
    from studies.analysis.conclusions import with_criterion

    conclusions = kind_of(study.definition).conclude(study, runs, trials or {})
    return with_criterion(conclusions, runs, study.definition.criterion)


def cautions(study: Study) -> list[str]:
    """What to say before `study` starts."""
    return kind_of(study).cautions(study) + _key_cautions(study) + _thread_cautions(study)


def _thread_cautions(study: Study) -> list[str]:
    """If the user's own variables ask for threads that the runs will not get."""
    asked = [name for name in THREAD_VARIABLES if re.fullmatch(r"[2-9]|[1-9]\d+", os.environ.get(name, ""))]
    for contender in study.contenders if asked else ():
        needs = contender.solver.needs
        if not (contender.solver.built_in or needs.cores > 1 or needs.cores_parameter or asked[0] in needs.environment):
            count = os.environ[asked[0]]
            key = f"`cores = {count}` in its table"
            if "target_runner" in contender.program:
                key += f", or `.shoptune.cores = {count}` in its scenario"
            return [f"{asked[0]} is {count} here, but a run of {contender.label} has one core and sees 1. Set {key}."]
    return []


def _key_cautions(study: Study) -> list[str]:
    timed = [budget.time_of for budget in study.budgets if budget.time_of]
    solvers = [contender.solver for contender in (*study.contenders, *study.baselines, *timed)]
    names: dict[tuple[str, ...], dict[str, None]] = {}  # ordered sets, by what their versions do not cover
    for solver in filter(lambda solver: solver.uncovered, solvers):
        names.setdefault(solver.uncovered, {})[solver.name] = None
    return [uncovered_caution(own, things) for things, own in names.items()]


def uncovered_caution(solvers: Iterable[str], things: Iterable[str]) -> str:
    """Says that the versions of these `solvers` do not cover the `things`."""
    return (
        f"Stored runs of {', '.join(solvers)} are reused even after a change to {'; or to '.join(things)}. "
        "Declare a new version after a change, or move such files into the study's folder and list them in `files`."
    )
