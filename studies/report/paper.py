"""The table for a paper: a row for each instance, the columns that the user chooses for each solver, and the means."""

import math
from collections.abc import Sequence

import numpy as np

from instances.arguments import wrong_argument
from instances.errors import InputError, unknown
from instances.interface import AnyInstance
from instances.model import Instance
from solver.plots.names import options_of
from studies.analysis.comparison import Comparison
from studies.analysis.scores import Scores
from studies.analysis.significance import settled_results
from studies.report.content import Archive
from studies.report.tables import FAILED, Column, Table

FAILED_NOTE = f" {FAILED} marks a solver with failed runs, which rank after every result."
_TITLES = {"best": "Best", "mean": "Mean", "sd": "SD", "rpd": "RPD", "seconds": "Time (s)", "failed": "Failed"}
_USUAL_COLUMNS = ("best", "mean", "rpd")
_MOST_DECIMALS = 6
_MOST_OPTIONS = 3
_LARGEST_PLAIN = 1e12  # a larger number gets an exponent
_TIMES = "\N{MULTIPLICATION SIGN}"


def chosen_columns(columns: object) -> tuple[str, ...]:
    """Checks the user's choice: None, a list of names, or a text with commas."""
    if columns is None:
        return ()
    given = columns.split(",") if isinstance(columns, str) else columns
    if not isinstance(given, Sequence) or not given or not all(isinstance(name, str) for name in given):
        raise wrong_argument("columns", "a list of names, such as ['best', 'mean']", columns)
    names = tuple(dict.fromkeys(name.strip().lower() for name in given))
    for name in names:
        if name not in _TITLES:
            raise InputError(f"columns: {unknown('column', name, _TITLES)}")
    return names


def leaders(scores: Scores) -> list[int]:
    """The places of the solvers that head the standings."""
    covered = (scores.runs > 0).sum(axis=0)  # one that has met fewer instances may lead only for lack of the hard ones
    rivals = [solver for solver, count in zip(scores.solvers, covered, strict=True) if count == covered.max()]
    return [scores.solvers.index(solver) for solver, rank in scores.standings(rivals) if rank == 1]


def paper_table(comparison: Comparison, archive: Archive, name: str, chosen: Sequence[str] = ()) -> Table:
    """The table of a `comparison`, with the `chosen` columns or else the usual ones."""
    criterion = comparison.criterion
    measures = list(chosen or _USUAL_COLUMNS)
    if criterion.is_plain:  # its score is the mean
        measures = list(dict.fromkeys("mean" if measure == "rpd" else measure for measure in measures))
    values = {measure: _measured(comparison, measure) for measure in _TITLES}
    best = _best_cells(comparison, values["best"])
    values |= {measure: criterion.shown(values[measure]) for measure in ("best", "mean")}
    values["failed"] = np.where(np.isin(comparison.solvers, comparison.scores.reported), np.nan, values["failed"])
    known = _best_known(comparison)
    specs = _formats(values, known)

    columns = _name_columns(comparison.instances)
    naming = len(columns)
    sizes = [_size(archive.instance(instance)) for instance in comparison.instances]
    if any(sizes):
        columns.append(Column("Size", [*sizes, ""]))
    if not np.isnan(known).all():
        columns.append(Column("Best known", _with_means(known)[:, 0], specs["best"]))

    has_failed = np.vstack([values["failed"] > 0, (values["failed"] > 0).any(axis=0)])
    marked = "mean" if "mean" in measures else measures[0]
    shown = {measure: _with_means(values[measure]) for measure in measures}
    if "failed" in shown:
        shown["failed"] = shown["failed"].round(2)
    bold: set[tuple[int, int]] = set()
    failed: set[tuple[int, int]] = set()
    for index, solver in enumerate(comparison.solvers):
        for measure in measures:
            if measure in best and len(comparison.solvers) > 1:
                bold |= {(int(row), len(columns)) for row in np.flatnonzero(best[measure][:, index])}
            if measure == marked:
                failed |= {(int(row), len(columns)) for row in np.flatnonzero(has_failed[:, index])}
            columns.append(Column(_TITLES[measure], shown[measure][:, index], specs[measure], solver))
    caption = _caption(columns, sizes) + f" The values are the {criterion}." * bool(criterion.objective.front)
    caption += FAILED_NOTE * bool(failed)
    return Table(name, caption, columns, frozenset(bold), failed=frozenset(failed), for_paper=True, naming=naming)


def _name_columns(instances: Sequence[str]) -> list[Column]:
    """A design's names are too long for a page, so each of its options gets a column, if they are few."""
    shops, options = zip(*map(options_of, instances), strict=True)
    names = list(dict.fromkeys(name for own in options for name in own))
    if len(names) > _MOST_OPTIONS:
        return [Column("Instance", [*instances, "Mean"])]
    levels = [Column(name.replace("_", " "), [*(own.get(name, "") for own in options), ""]) for name in names]
    return [Column("Instance", [*shops, "Mean"]), *levels]


def _caption(columns: list[Column], sizes: list[str]) -> str:
    titles = {column.title for column in columns}
    sentences = ["Results on each instance, for a paper."]
    if any(sizes):
        has_workers = any(size.count(_TIMES) == 2 for size in sizes)
        sentences.append(f"A size is jobs {_TIMES} machines{f' {_TIMES} workers' * has_workers}.")
    if "Best known" in titles:
        sentences.append("The best known value is the instance's reference.")
    if "RPD" in titles:
        sentences.append("RPD is the mean distance from it, in per cent.")
    sentences.append("Bold is the best among the solvers that failed least, and in the last row the verdict's leader.")
    return " ".join(sentences)


def _measured(comparison: Comparison, measure: str) -> np.ndarray:
    """Instances by solvers. Values are costs, of which less is better."""
    return comparison.per_instance[measure].to_numpy(dtype=float).reshape(len(comparison.instances), -1)


def _best_known(comparison: Comparison) -> np.ndarray:
    """One column, with each instance's reference. A plain mean has none."""
    references = dict(zip(comparison.scores.instances, comparison.scores.references, strict=True))
    known = np.array([[references.get(instance, np.nan)] for instance in comparison.instances])
    return np.full_like(known, np.nan) if comparison.criterion.is_plain else comparison.criterion.shown(known)


def _size(instance: AnyInstance) -> str:
    if not isinstance(instance, Instance):
        return ""
    return _TIMES.join(str(count) for count in (instance.jobs, instance.machines, instance.workers) if count)


def _best_cells(comparison: Comparison, lowest: np.ndarray) -> dict[str, np.ndarray]:
    """Which cells are bold, by measure, with the row of means. Failures come first, as in the verdict."""
    scores = comparison.scores
    merits = comparison.by_instance(scores.merits).to_numpy()
    is_safest = _is_least(comparison.by_instance(scores.failure_rate).to_numpy())
    rivals = np.where(is_safest & ~np.isnan(lowest), settled_results(np.nan_to_num(lowest)), np.nan)
    is_leader = np.isin(np.arange(len(scores.solvers)), leaders(scores))
    by_mean = np.vstack([_is_least(merits), is_leader])
    return {"best": np.vstack([_is_least(rivals), np.zeros_like(is_leader)]), "mean": by_mean, "rpd": by_mean}


def _is_least(table: np.ndarray) -> np.ndarray:
    return table == np.fmin.reduce(table, axis=1, keepdims=True)


def _with_means(table: np.ndarray) -> np.ndarray:
    """Adds the row of means. A solver that lacks an instance which others have gets none: it would not compare."""
    counted = table[~np.isnan(table).all(axis=1)]
    means = (counted / len(counted)).sum(axis=0) if len(counted) else np.full(table.shape[1], np.nan)
    return np.vstack([table, means])


def _formats(values: dict[str, np.ndarray], known: np.ndarray) -> dict[str, str]:
    """One for each measure, so that its decimals are even in all rows and for all solvers."""
    singles = np.append(values["best"], known)
    singles = singles[~np.isnan(singles)]
    of_means = _format(np.append(values["mean"], known), digits=3)
    are_whole = (singles == singles.round()).all() and of_means.endswith("f")
    return {
        "best": ".0f" if are_whole else of_means,
        "mean": of_means,
        "sd": of_means,
        "rpd": "z.2f",
        "seconds": _format(values["seconds"], digits=2),
        "failed": ".4g",
    }


def _format(numbers: np.ndarray, digits: int) -> str:
    """With at least one decimal, and so many that the smallest of the `numbers` has these significant `digits`."""
    sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
    if not len(sizes):
        return ".1f"
    decimals = digits - 1 - math.floor(math.log10(sizes.min()))
    if np.median(sizes) >= _LARGEST_PLAIN or sizes.max() < 10.0 ** (digits - 1 - _MOST_DECIMALS):
        return f".{digits}e"
    return f".{np.clip(decimals, 1, _MOST_DECIMALS)}f"
