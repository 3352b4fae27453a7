"""A study's overview, from the ledger."""

from dataclasses import replace

from studies.analysis.live.watch import Watch
from studies.kinds.registry import kind_of
from tracking.ledger.overviews import StoredOverview, read_overview, write_overview
from tracking.ledger.reader import StudyRecords
from tracking.records.overview import Incumbent, Overview
from tracking.workspace import Workspace

POINTS = 100  # of a course, over a whole study


def overview_of(records: StudyRecords, workspace: Workspace) -> Overview:
    """The stored one; but all runs are read if the study was killed, or last ran with an earlier release."""
    study = records.study()
    stored = read_overview(records)
    if stored and workspace.true_state(records.name, study.state) == "running":
        return stored.overview
    if stored and stored.is_of(study.change):
        return replace(stored.overview, seconds_left=None)
    return recount(records)


def renew_overview(records: StudyRecords) -> None:
    """Stores the overview, if that is out of date. For the holder of the study's lock."""
    stored = read_overview(records)
    change = records.study().change
    if stored is None or not stored.is_of(change):
        write_overview(records.connection, records.id, StoredOverview(recount(records), change))


def withdraw_importances(records: StudyRecords) -> None:
    """For a search whose conclusions, drawn after it has ended, turn out to give none."""
    if (stored := read_overview(records)) and stored.overview.importances:
        without = replace(stored.overview, importances={})
        write_overview(records.connection, records.id, stored._replace(overview=without))


def recount(records: StudyRecords) -> Overview:
    """From all runs. Only the incidents, and what a search thought on its way, are taken from the stored overview."""
    study = records.study()
    tally = kind_of(study.definition).tally(study.definition)
    watch = Watch(tally)
    watch.trials = records.trial_params()
    references = records.references()
    for run, work in records.ended_runs():
        watch.add(run)
        watch.add_work(run, work)
        if tally and watch.runs % max(1, study.planned // POINTS) == 0:
            watch.overview(references)
    stored = read_overview(records)
    if stored and not tally:
        watch.incumbents = stored.overview.incumbents
        watch.importances = stored.overview.importances
    return replace(final_overview(watch, records), incidents=stored.overview.incidents if stored else [])


def final_overview(watch: Watch, records: StudyRecords) -> Overview:
    """With the winner and the importances of the study in `records`, if it has concluded."""
    study = records.study()
    best = study.summary.get("best")
    winner = None
    if best and (mean := records.training_rpd(best["trial"])) is not None:
        winner = Incumbent(best["trial"], best["params"], mean, watch.runs)
    if study.state == "finished":
        watch.importances = study.summary.get("importances") or {}
    overview = watch.overview(records.references(), winner)
    if study.state == "finished" and "best" in study.summary and not best:
        return replace(overview, standings=[], incumbents=[], basis="No configuration is recommended.")
    return overview
