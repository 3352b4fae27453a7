"""A study's overview, from the ledger."""

import json
from dataclasses import replace

from solver.overview import Incumbent, Overview
from studies.analysis.live.nodes import Work
from studies.analysis.live.standings import EndedRun
from studies.analysis.live.watch import Watch
from studies.definition import StoredStudy
from studies.kinds.registry import kind_of
from tracking.ledger.overviews import StoredOverview, read_overview, write_overview
from tracking.ledger.reader import CURRENT_RESULTS, StudyRecords, value_sql
from tracking.workspace import Workspace

POINTS = 100  # of a course, over a whole study


def overview_of(records: StudyRecords, workspace: Workspace) -> Overview:
    """The stored one; but all runs are read if the study was killed, or last ran with an earlier release."""
    header = records.header()
    stored = read_overview(records)
    if stored and workspace.true_state(records.name, header["state"]) == "running":
        return stored.overview
    if stored and stored.change == header["change"]:
        return replace(stored.overview, seconds_left=None)
    return recount(records)


def renew_overview(records: StudyRecords) -> None:
    """Stores the overview, if that is out of date. For the holder of the study's lock."""
    stored = read_overview(records)
    change = records.header()["change"]
    if stored is None or stored.change != change:
        write_overview(records.connection, records.id, StoredOverview(recount(records), change))


def withdraw_importances(records: StudyRecords) -> None:
    """For a search whose conclusions, drawn after it has ended, turn out to give none."""
    if (stored := read_overview(records)) and stored.overview.importances:
        without = replace(stored.overview, importances={})
        write_overview(records.connection, records.id, stored._replace(overview=without))


def recount(records: StudyRecords) -> Overview:
    """From all runs. Only the incidents, and what a search thought on its way, are taken from the stored overview."""
    study = StoredStudy.read(records.header())
    tally = kind_of(study.definition).tally(study.definition)
    watch = Watch(tally)
    watch.trials = records.trial_params()
    references = references_of(records)
    hosts = records.connection.execute("SELECT id, description FROM hosts")
    nodes = {number: json.loads(description).get("node", "") for number, description in hosts}
    columns = f"stage, label, instance, repeat, trial, {value_sql(study.definition.objective)}"
    spent = "host, error, started, busy_seconds, cpu_seconds, evaluations"
    rows = records.query(f"SELECT {columns}, {spent} FROM {CURRENT_RESULTS} ORDER BY runs.id")
    rows.row_factory = None
    for row in rows:
        run = EndedRun(*row[:6])
        host, error, *amounts = row[6:]
        watch.add(run)
        watch.add_work(run, nodes[host], work_of(run, *amounts), error)
        if tally and watch.runs % max(1, study.planned // POINTS) == 0:
            watch.overview(references)
    stored = read_overview(records)
    if stored and not tally:
        watch.incumbents = stored.overview.incumbents
        watch.importances = stored.overview.importances
    return replace(final_overview(watch, records), incidents=stored.overview.incidents if stored else [])


def final_overview(watch: Watch, records: StudyRecords) -> Overview:
    """With the winner and the importances of the study in `records`, if it has concluded."""
    study = StoredStudy.read(records.header())
    winner = None
    if best := study.summary.get("best"):
        select = "SELECT mean_rpd FROM trials WHERE study = ? AND number = ? AND standing = 'current'"
        trial = records.query(select, best["trial"]).fetchone()
        if trial and trial["mean_rpd"] is not None:
            winner = Incumbent(best["trial"], best["params"], trial["mean_rpd"], watch.runs)
    if study.state == "finished":
        watch.importances = study.summary.get("importances") or {}
        if not best:
            watch.incumbents = []
    return watch.overview(references_of(records), winner)


def references_of(records: StudyRecords) -> dict[str, float]:
    """By instance. One on which no run has succeeded may have none."""
    rows = records.query("SELECT name, reference FROM study_instances WHERE study = ? AND reference NOT NULL")
    return dict(map(tuple, rows))


def work_of(run: EndedRun, started: float, busy_seconds: float, cpu_seconds: float, evaluations: int) -> Work:
    """Runs are alike in cost if only their seed differs."""
    return Work(started, busy_seconds, cpu_seconds, evaluations, task=(run.stage, run.label, run.trial, run.instance))
