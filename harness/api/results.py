"""Reading a workspace. All of this works while studies run on this machine, and `status` also from another."""

from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path

import pandas as pd

from harness.defaults import WORKSPACE
from harness.driver.watcher import overview_of
from instances.arguments import as_path, check_flags, check_optional_texts, check_texts
from instances.errors import InputError
from instances.files.access import replacing
from instances.interface import AnyInstance
from solver.criterion import Criterion
from solver.fronts import size_of
from solver.schedules.objectives import HYPERVOLUME
from studies.analysis.external.reported import MEANING, STATED_BEST, STATED_MEAN, STATED_RUN, reported_rows
from studies.analysis.fronts import points_table
from studies.analysis.usage import overspent, starved
from studies.kinds.registry import kind_of
from studies.report.tables import write_csv
from tracking.ledger.bulletin import Bulletin, Posting, posting_of, watched_names, watching
from tracking.ledger.columns import BUDGET_COLUMNS, COLUMNS, PARAMETER
from tracking.ledger.connection import open_ledger, transaction
from tracking.ledger.frames import instance_factors, runs_frame, trials_frame
from tracking.ledger.reader import StudyRecords
from tracking.records.definition import Definition, StoredBudget
from tracking.records.fronts import POINTS, SIZE
from tracking.records.overview import Overview
from tracking.workspace import Workspace

_STATUS_COLUMNS = ["study", "kind", "state", "runs", "planned", "failed", "unsent", "updated"]
LEAD_COLUMNS = ["standings", "incumbent"]


@contextmanager
def reading(name: str, workspace: str | Path) -> Iterator[StudyRecords]:
    """The study `name` of a `workspace`, as it is at one moment. It checks both arguments for the public calls."""
    check_texts(name=name)
    workspace = as_path("workspace", workspace)
    with open_ledger(Workspace(workspace)) as ledger, transaction(ledger, "DEFERRED"):
        yield StudyRecords(ledger, name)


def export(
    name: str, workspace: str | Path = WORKSPACE, *, out: str | Path | None = None, points: bool = False
) -> pd.DataFrame:
    """Reads the runs of a study, finished or not.

    Args:
        name: The study's name.
        workspace: The folder that the study was run in.
        out: A .csv or .parquet file to write the table to as well.
        points: Whether to give a row for each point of each run's front, as docs/fronts.md explains.

    Returns:
        A DataFrame with one row for each run. docs/workspace.md explains the columns.

    Example:
        After the example of `run_study`:

        >>> import shoptune
        >>> runs = shoptune.export("tiny", out="runs.csv")
        >>> sorted(set(runs["instance"]))
        ['gen-4x3-1', 'gen-4x3-2']
    """
    check_flags(points=points)
    if out is not None:
        as_path("out", out)
    if out is not None and Path(out).suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"{out}: the name must end in .csv or .parquet")
    with reading(name, workspace) as records:
        definition = records.definition()
        if not points:
            runs = as_exported(runs_frame(records), definition, records.instance)
        elif definition.objective.front:
            runs = points_table(runs_frame(records), definition.objective)
        else:
            raise InputError(f"{name} has no points, since it has one objective and no `front`")
    if out is not None and Path(out).suffix.lower() == ".csv":
        write_csv(runs, Path(out))
    elif out is not None:
        with replacing(Path(out)) as draft:
            runs.to_parquet(draft, index=False)
    return runs


def as_exported(runs: pd.DataFrame, definition: Definition, instance: Callable[[str], AnyInstance]) -> pd.DataFrame:
    """The ledger's `runs` of the study with this `definition` in the export's columns. `instance` fetches one."""
    exported = _with_reported(runs.drop(columns=POINTS, errors="ignore"), definition)
    for name, levels in instance_factors(definition, instance).items():
        exported[free_name(str(name), exported)] = levels.reindex(exported["instance"]).array
    return exported


def _with_reported(runs: pd.DataFrame, definition: Definition) -> pd.DataFrame:
    """And in the user's terms."""
    exported = _flagged(_in_users_terms(runs, definition.criterion), definition.budgets)
    if not definition.reported:
        return exported
    reported = _in_users_terms(reported_rows(definition, runs), definition.criterion)
    main = definition.criterion.problem.value_names[0]
    stated = reported.pop(STATED_RUN)
    if definition.objective.front:
        fronts = {(entry.label, name): front for entry in definition.reported for name, front in entry.fronts.items()}
        sizes = [size_of(fronts[key]) for key in zip(reported["solver"], reported["instance"], strict=True)]
        reported = reported.assign(**{HYPERVOLUME: stated, SIZE: pd.array(sizes, "Int64")})
    elif main not in reported:
        reported[main] = stated
    # Where a parameter has the name of one of our columns, ours has given way.
    ours = {name: free_name(name, [name]) for name in _shadowed(runs)}
    own = {MEANING: "reported", STATED_BEST: "reported_best", STATED_MEAN: "reported_mean"}
    reported = reported.rename(columns=ours | {column: free_name(name, exported) for column, name in own.items()})
    lacking = exported.drop(columns=reported.columns, errors="ignore")
    nullable = {name: "Int64" for name, dtype in lacking.dtypes.items() if dtype.kind == "i"}
    flags = {str(name): False for name, dtype in lacking.dtypes.items() if dtype.name == "bool"}
    return pd.concat([exported.astype(nullable), reported.assign(**flags)], ignore_index=True)


def _in_users_terms(runs: pd.DataFrame, criterion: Criterion) -> pd.DataFrame:
    """A copy, with values that have the user's sign."""
    costs = [name for name in ("value", "reference", STATED_RUN, STATED_BEST, STATED_MEAN) if name in runs]
    runs = runs.assign(**{name: criterion.shown(runs[name]) for name in costs})
    return runs if criterion.problem.has_bounds else runs.drop(columns="lower_bound")


def _shadowed(runs: pd.DataFrame) -> list[str]:
    """The names of our columns that a parameter or a measurement has too."""
    return [name.removesuffix(PARAMETER) for name in runs if name.endswith(PARAMETER)]


def free_name(name: str, taken: Container[str]) -> str:
    """A name for one of our columns that is not `taken`. A parameter keeps its own."""
    while name in taken:
        name = f"run_{name}"
    return name


def _flagged(runs: pd.DataFrame, budgets: Sequence[StoredBudget]) -> pd.DataFrame:
    for name, flags in [("starved", starved(runs, budgets)), ("overspent", overspent(runs))]:
        runs.insert(list(runs).index(COLUMNS[-1]) + 1, free_name(name, runs), flags)
    runs = runs.drop(columns=BUDGET_COLUMNS).rename(columns={name + PARAMETER: name for name in BUDGET_COLUMNS})
    for name in _shadowed(runs):
        runs = runs.rename(columns={name: free_name(f"run_{name}", runs), name + PARAMETER: name})
    return runs


def trials(name: str, workspace: str | Path = WORKSPACE) -> pd.DataFrame:
    """Reads the configurations that a study has tried.

    Args:
        name: The study's name.
        workspace: The folder that the study was run in.

    Returns:
        A DataFrame with one row for each trial of a search, combination of a sweep or row of an orthogonal table.
        It has a column for each parameter, and the trial's `mean_rpd`.

    Example:
        After the example of `run_study`:

        >>> import shoptune
        >>> tried = shoptune.trials("tiny")
        >>> "population_size" in tried and "mean_rpd" in tried
        True
    """
    with reading(name, workspace) as records:
        return trials_frame(records)


def status(name: str | None = None, workspace: str | Path = WORKSPACE) -> pd.DataFrame:
    """Reports the progress of the studies in a workspace, also while they run on another machine.

    Args:
        name: A study, with all its stages; by default, every study in the workspace.
        workspace: The folder that the study was run in.

    Returns:
        A DataFrame with one row for each study: `study`, `kind`, `state`, the counts `runs`, `planned`, `failed` and
        `unsent` (to MLflow), and the time `updated`. Then `standings`, a list of dicts from best to worst with
        `solver` and `mean_rpd`; or for a search `incumbent`, a dict with `params` and `mean_rpd`.

    Example:
        After the example of `run_study`:

        >>> import shoptune
        >>> shoptune.status("tiny")[["study", "kind", "failed"]]
          study  kind  failed
        0  tiny  tune       0
    """
    workspace = as_path("workspace", workspace)
    check_optional_texts(name=name)
    return status_table(look_at_studies(name, workspace))


def look_at_studies(name: str | None, workspace: str | Path) -> list[Posting]:
    """How the study `name` and its stages stand, or else all studies. It works from any machine."""
    place = Workspace(workspace)
    with watching(place) as source:
        if isinstance(source, Bulletin):
            return [source.posting(study) for study in watched_names(source, name)]
        with transaction(source, "DEFERRED"):
            return [_look_at(StudyRecords(source, study), place) for study in watched_names(source, name)]


def _look_at(records: StudyRecords, workspace: Workspace) -> Posting:
    state = workspace.true_state(records.name, records.study().state)
    return replace(posting_of(records, state), overview=overview_of(records, workspace))


def status_table(studies: Sequence[Posting]) -> pd.DataFrame:
    """What `status` returns."""
    rows = [_status_row(posting) for posting in studies]
    return pd.DataFrame(rows, columns=_STATUS_COLUMNS + LEAD_COLUMNS).astype({"unsent": "Int64"})


def _status_row(posting: Posting) -> dict[str, object]:
    study = posting.study
    row: dict[str, object] = {
        "study": study.name,
        "kind": study.definition.kind,
        "state": study.state,
        "planned": study.planned,
        "updated": pd.Timestamp(int(study.updated), unit="s", tz="UTC"),
        **posting.counts,
        **_lead(posting.overview or Overview(), is_search=kind_of(study.definition).tally(study.definition) is None),
    }
    if study.state == "running":
        row["unsent"] = None  # only its driver knows
    return row


def _lead(overview: Overview, is_search: bool) -> dict[str, object]:
    if not is_search:
        rows = [asdict(row) for row in overview.standings]
        standings = [
            {key: value for key, value in row.items() if value is not None or key == "mean_rpd"} for row in rows
        ]
        return {"standings": standings, "incumbent": None}
    if not overview.incumbents:
        return {"standings": None, "incumbent": None}
    history = [{"runs": each.runs, "trial": each.trial, "mean_rpd": each.mean_rpd} for each in overview.incumbents]
    best = asdict(overview.incumbents[-1]) | {"history": history, "importances": overview.importances}
    return {"standings": None, "incumbent": best}
