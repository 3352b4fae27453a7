"""Published numbers beside a study's runs. Nobody has checked them, and they have no budget, seed or time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Final

import numpy as np
import pandas as pd

from solver.criterion import BestRuns, Criterion, Score, rpds
from solver.problems.problem import Reference
from studies.analysis.significance import settled_results
from tracking.records.conclusions import ReportedSummary
from tracking.records.definition import Definition, Reported, ReportedRow
from tracking.records.overview import first_names

STAGE = "reported"
# Columns that only reported rows fill. Their names have a space, so that no parameter can have them.
MEANING = "reported as"
STATED_RUN = "reported run"
STATED_BEST = "reported best"
STATED_MEAN = "reported mean"
# What a row's value is.
RUN: Final = "run"
MEAN: Final = "mean"
BEST: Final = "best"
_TOLERANCE = 1e-6


def marked(label: str) -> str:
    """The name of published numbers in verdicts, tables and figures."""
    return f"{label} (reported)"


def references_of(definition: Definition, runs: pd.DataFrame) -> dict[str, Reference]:
    """What `definition` knows of each instance, or else the best of its `runs`, a checked one if there is any."""
    best = BestRuns(definition.criterion)
    for (instance, checked), cost in (
        runs.groupby(["instance", "checked"], observed=True)["value"].min().dropna().items()
    ):
        best.add_cost(instance, float(cost), checked)
    found = best.costs()
    references = {name: definition.references.get(name, Reference()) for name in definition.instances}
    return {
        name: known._replace(value=found.get(name)) if known.value is None else known
        for name, known in references.items()
    }


def reported_rows(definition: Definition, runs: pd.DataFrame) -> pd.DataFrame:
    """The published numbers in `definition`, with columns like those of its `runs`, which alone set the references."""
    rows = [
        (entry.label, row.instance, meaning, value, value if row.value is None else row.value, row.best, row.mean)
        for entry in definition.reported
        for row, meaning, value in _interpreted(entry)
    ]
    numbers = ["value", STATED_RUN, STATED_BEST, STATED_MEAN]
    frame = pd.DataFrame(rows, columns=["solver", "instance", MEANING, *numbers]).astype(dict.fromkeys(numbers, float))
    frame = frame.assign(stage=STAGE, status="ok", checked=False, objective=str(definition.objective))
    return with_references(frame, references_of(definition, runs) if rows else {})


def with_references(runs: pd.DataFrame, references: dict[str, Reference]) -> pd.DataFrame:
    """`runs` with their RPD against these `references`, which are by instance."""
    table = pd.DataFrame(list(references.values()), list(references), ["value", "source", "bound"])
    own = table.reindex(runs["instance"]).set_axis(runs.index)
    reference = own["value"].astype(float)
    return runs.assign(
        reference=reference,
        reference_source=own["source"],
        lower_bound=own["bound"].astype(float),
        rpd=rpds(runs["value"], reference),
    )


def with_tested(runs: pd.DataFrame, solvers: Sequence[str], rows: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The `runs` and `solvers` of a comparison, with those reported `rows` that can be set against means."""
    tested = rows[(rows[MEANING] != BEST) & rows["rpd"].notna()]
    if tested.empty:
        return runs, list(solvers)
    tested = tested.assign(solver=tested["solver"].map(marked))
    return pd.concat([runs, tested], ignore_index=True), [*solvers, *tested["solver"].unique()]


def lowest(rows: pd.DataFrame) -> pd.Series:
    """The lowest single result that these reported `rows` give for each instance. A mean is none."""
    runs = rows[STATED_RUN].where((rows[MEANING] != MEAN) | (rows[STATED_RUN] < rows["value"]))
    return np.fmin(runs, rows[STATED_BEST]).groupby(rows["instance"]).min().dropna()


def best_against_best(
    rows: pd.DataFrame, runs: pd.DataFrame, solvers: Sequence[str], criterion: Criterion
) -> list[str]:
    """For each entry in `rows` that has only a best: how the best `runs` of the `solvers` stand to it, untested."""
    sentences = []
    for label, own in rows[rows[MEANING] == BEST].groupby("solver", sort=False):
        records = []
        for solver in solvers:
            ours = runs[runs["solver"] == solver].groupby("instance", observed=True)["value"].min()
            both = pd.concat([ours.rename(index=str), lowest(own)], axis=1).dropna()
            results = settled_results(both.to_numpy())
            signs = criterion.shown(np.sign(results[:, 0] / 2 - results[:, 1] / 2))
            lower, equal, higher = (int((signs == sign).sum()) for sign in (-1, 0, 1))
            records.append(f"the best run of {solver} is lower on {lower}, equal on {equal} and higher on {higher}")
        sentences.append(
            f"{marked(str(label))} gives only a best on {len(own)} instance(s), which is not tested against means. "
            f"There, {'; '.join(records)}. That is no test either, since more runs give a better best."
        )
    return sentences


def summarise_reported(rows: pd.DataFrame, score: Score) -> list[ReportedSummary]:
    """One line for each entry in the reported `rows`; or two, if some of its numbers are only a best."""
    lines = []
    for (label, is_best), own in rows.groupby(["solver", rows[MEANING] == BEST], sort=False):
        mean = score.of(own["value"], own["reference"]).groupby(own["instance"]).mean().mean()
        line = ReportedSummary(
            solver=f"{label} (reported best)" if is_best else marked(str(label)),
            instances=int(own["instance"].nunique()),
            runs=len(own) if (own[MEANING] == RUN).all() else None,
            mean_rpd=None if pd.isna(mean) else float(mean),
            tested=not is_best,
        )
        lines.append(line)
    return lines


def reported_warnings(definition: Definition) -> list[str]:
    """What a reader must know of the published numbers in `definition`."""
    return [warning for entry in definition.reported for warning in _warnings(entry, definition)]


def _interpreted(entry: Reported) -> Iterator[tuple[ReportedRow, str, float]]:
    """Each row, with the number that is compared and what that is."""
    counts = Counter(row.instance for row in entry.rows)
    for row in entry.rows:
        is_alone = row.mean is None and row.best is None
        if row.value is not None and (counts[row.instance] > 1 or is_alone):
            yield row, RUN, row.value
        elif row.mean is not None:
            yield row, MEAN, row.mean
        elif row.best is not None:
            # A lone makespan beside a best may be that best again, or anything else: it is not known to be a mean.
            yield row, BEST, row.best


def _warnings(entry: Reported, definition: Definition) -> Iterator[str]:
    label = entry.label
    yield (
        f"The results of {label} are reported in {entry.file}, and unchecked. Their budget and machine are unknown, "
        "and they are never a record or the reference for RPD."
    )
    counts = Counter(row.instance for row in entry.rows)
    if entry.fronts:
        yield f"Each front of {label} counts as one run. If it was gathered from several, it has an advantage."
    elif max(counts.values(), default=0) == 1 and any(meaning == RUN for _, meaning, _ in _interpreted(entry)):
        yield (
            f"{label} has one {definition.objective} for each instance, which is taken as a typical run. "
            'If it is the best of several runs, head the column "best".'
        )
    if missing := [name for name in definition.instances if name not in counts]:
        yield f"{label} has no result for {first_names(missing)}, so its mean is over fewer instances."
    if entry.unused:
        yield f"{label} also reports {first_names(list(entry.unused))}, which the study lacks; those rows are left out."
    if not entry.fronts and (below := _below_bounds(entry, definition)):
        yield (
            f"IMPOSSIBLE: {label} reports a makespan below the proven lower bound on {', '.join(below)}. "
            "The number is wrong, or it is for another problem."
        )


def _below_bounds(entry: Reported, definition: Definition) -> list[str]:
    found = {}
    for row in sorted(entry.rows, key=lambda row: row.least, reverse=True):
        bound = definition.references[row.instance].lower_bound
        if bound and row.least < bound - _TOLERANCE:
            found[row.instance] = f"{row.instance} ({row.least:g} < {bound:g})"
    return [found[name] for name in definition.instances if name in found]
