"""Where in MLflow a study goes, besides the tracking URI in its own row.

This is no part of a study's definition, so changing it runs nothing again.
"""

from typing import NamedTuple

from tracking.ledger.connection import transaction
from tracking.ledger.reader import StudyRecords


class Destination(NamedTuple):
    """`experiment` is the name of the study's MLflow experiment. `server` is the last MLflow server that the study
    went to, without credentials; it may still keep the study's artifacts."""

    experiment: str
    server: str | None = None


def read_destination(records: StudyRecords) -> Destination:
    """As it was last noted. Until then, the experiment has the study's name."""
    row = records.query("SELECT experiment, server FROM destinations WHERE study = ?").fetchone()
    stored = Destination(*row) if row else Destination(records.name)
    last_uri = records.row()["mirror"]
    return stored._replace(server=last_uri) if last_uri.startswith("http") else stored


def note_destination(records: StudyRecords, experiment: str | None) -> None:
    """Called by the holder of the study's lock before a mirror starts. None keeps the experiment as it is."""
    before = read_destination(records)
    experiment = experiment or before.experiment
    with transaction(records.connection):
        records.query("INSERT OR REPLACE INTO destinations VALUES (?, ?, ?)", experiment, before.server)
        if experiment != before.experiment:
            records.query("UPDATE studies SET mirrored = 0 WHERE id = ?")
