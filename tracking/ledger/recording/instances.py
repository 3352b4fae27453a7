"""A study's instances. The ledger keeps their content, so that a run can be replayed when its file is gone."""

import sqlite3
import zlib
from collections.abc import Sequence
from typing import NamedTuple

from instances.interface import AnyInstance
from solver.problems.registry import stored_text
from tracking.ledger.recording.study_row import StudyRow


class InstanceRecord(NamedTuple):
    """An instance, and what is known of it before the study runs."""

    instance: AnyInstance
    reference: float | None  # what RPD is measured against; None for the study's best run
    reference_source: str
    lower_bound: float | None


def missing_contents(connection: sqlite3.Connection, records: Sequence[InstanceRecord]) -> dict[str, bytes]:
    """The compressed JSON of each instance that the ledger lacks, by its edition."""
    contents = {}
    for record in records:
        edition = record.instance.edition
        if not connection.execute("SELECT 1 FROM instances WHERE digest = ?", (edition,)).fetchone():
            contents[edition] = zlib.compress(stored_text(record.instance).encode(), 3)
    return contents


def replace_instances(study: StudyRow, records: Sequence[InstanceRecord]) -> None:
    """Makes `records` the study's instances, forgetting the references and bounds that its runs had set."""
    study.query("DELETE FROM study_instances WHERE study = ?")
    for position, record in enumerate(records):
        study.query(
            "INSERT INTO study_instances VALUES (?, ?, ?, ?, ?, ?, ?)",
            record.instance.name,
            position,
            record.instance.edition,
            record.reference,
            record.reference_source,
            record.lower_bound,
        )


def update_editions(study: StudyRow, records: Sequence[InstanceRecord]) -> None:
    """A corrected name of a job, machine or worker changes no run, but charts and plans must show it."""
    update = "UPDATE study_instances SET digest = ?3 WHERE study = ?1 AND name = ?2 AND digest != ?3"
    for record in records:
        study.query(update, record.instance.name, record.instance.edition)
