"""What the live page shows of single runs. It is read when the reader asks, and not with each refresh."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from studies.analysis.live.watch import cause_key
from studies.report.instance_plots import instance_plots, solution_plots
from studies.report.live.views import Picture, RunChoice, RunList, RunView
from studies.report.templates import Image
from tracking.ledger.browsing import RunFilter, find_run, find_runs
from tracking.ledger.columns import read_measurements, run_columns
from tracking.ledger.connection import open_ledger, transaction
from tracking.ledger.frames import instance_runs, runs_frame
from tracking.ledger.overviews import read_overview
from tracking.ledger.reader import StudyRecords
from tracking.workspace import Workspace

_MOST_RUNS = 3000  # in an instance's curves
_RUNS_A_PAGE = 50
_drawing = threading.Lock()  # Matplotlib's style is global


@contextmanager
def _reading(workspace: Workspace, study: str) -> Iterator[StudyRecords]:
    with open_ledger(workspace) as ledger, transaction(ledger, "DEFERRED"):
        yield StudyRecords(ledger, study)


def list_runs(workspace: Workspace, study: str, choice: RunChoice, after: int) -> RunList:
    """The page of the chosen runs that follows the row `after`."""
    wanted = RunFilter(choice.solver, choice.stage, choice.trial)
    if choice.cause is not None:
        key = cause_key(choice.cause)
        wanted = wanted._replace(error=lambda error: not key or cause_key(error) == key)
    with _reading(workspace, study) as records:
        page = find_runs(records, wanted, after, _RUNS_A_PAGE)
        rows = _rows(runs_frame(records, page.ids), records) if page.ids else []
        rows.sort(key=lambda row: row["instance"])  # as the pages are
        return RunList(records.study(), rows, page.after, _RUNS_A_PAGE)


def read_run(workspace: Workspace, study: str, run: str) -> RunView:
    """All that the ledger keeps of one `run`."""
    with _reading(workspace, study) as records:
        frame = runs_frame(records, [find_run(records, run)])
        [row] = _rows(frame, records)
        key = row["key"]
        curve = []
        pictures = []
        if row["ending"] == "ok":
            curve = records.curve(key)
            with _drawing:
                plots = solution_plots(next(frame.itertuples()), records) if row["checked"] else []
                pictures = [Picture(plot.caption, *Image.draw(plot)) for plot in plots]
        measurements = read_measurements(records.connection, [key]).get(key, {})
        return RunView(records.study(), row, records.request(key).params, measurements, curve, pictures)


def _rows(runs: pd.DataFrame, records: StudyRecords) -> list[dict[str, Any]]:
    """Our own columns of the `runs`, with None for what is missing."""
    ours = runs.filter(run_columns(records.definition().criterion))
    plain = ours.astype(object).where(ours.notna(), None)
    return [dict(zip(plain.columns, values, strict=True)) for values in plain.to_numpy()]


def instance_figures(workspace: Workspace, study: str, instance: str) -> list[Picture]:
    """The convergence curves of `study` on `instance`, and its best solution."""
    with _drawing, _reading(workspace, study) as records:
        trials = _leading_trials(records)
        runs, in_all = instance_runs(records, instance, trials, _MOST_RUNS)
        pictures = []
        labels = [solver.label for solver in records.definition().all_solvers]
        for plot in instance_plots(runs, records, labels, trials, records.definition()):
            caption = plot.caption
            if plot.name.startswith("convergence") and len(runs) < in_all:
                caption += f" Drawn from a random {_MOST_RUNS:,} of the instance's {in_all:,} runs."
            pictures.append(Picture(caption, *Image.draw(plot)))
        return pictures


def _leading_trials(records: StudyRecords) -> list[int]:
    """The best combinations of a sweep, or the incumbent of a search."""
    stored = read_overview(records)
    if stored is None:
        return []
    combinations = [row.trial for row in stored.overview.standings if row.trial is not None]
    return combinations or [incumbent.trial for incumbent in stored.overview.incumbents[-1:]]
