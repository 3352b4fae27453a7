"""The report's figures of one instance, drawn when someone asks for them."""

import threading

from studies.report.instance_plots import instance_plots
from studies.report.live.views import Picture
from studies.report.templates import Image
from tracking.ledger.connection import open_ledger, transaction
from tracking.ledger.frames import instance_runs
from tracking.ledger.overviews import read_overview
from tracking.ledger.reader import StudyRecords
from tracking.workspace import Workspace

_MOST_RUNS = 3000
_drawing = threading.Lock()  # Matplotlib's style is global


def instance_figures(workspace: Workspace, study: str, instance: str) -> list[Picture]:
    """The convergence curves of `study` on `instance`, and its best solution."""
    with _drawing, open_ledger(workspace) as ledger, transaction(ledger, "DEFERRED"):
        records = StudyRecords(ledger, study)
        trials = _leading_trials(records)
        runs, in_all = instance_runs(records, instance, trials, _MOST_RUNS)
        pictures = []
        labels = [solver.label for solver in records.definition().all_solvers]
        for plot in instance_plots(runs, records, labels, trials):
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
