"""Which rows of the ledger belong to a study, for its archive and for deleting it."""

import sqlite3
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from tracking.ledger.attachments import attachment_folder
from tracking.ledger.handover.copies import COPIED_DIGESTS
from tracking.ledger.reader import StudyRecords


class Link(Enum):
    """How a table's rows are found, as a condition with the study's id for `?1`."""

    OWN = "id = ?1"
    ID = "study = ?1"
    NAME = "study = (SELECT name FROM studies WHERE id = ?1)"
    KEY = "key IN (SELECT key FROM runs WHERE study = ?1)"
    HOST = "id IN (SELECT host FROM runs JOIN results USING (key) WHERE study = ?1)"
    INSTANCE = "digest IN (SELECT digest FROM study_instances WHERE study = ?1)"


class LedgerTable(NamedTuple):
    name: str
    link: Link
    json_columns: tuple[str, ...] = ()


# A table comes after those that it refers to.
TABLES = (
    LedgerTable("studies", Link.OWN, ("definition", "summary", "host")),
    LedgerTable("hosts", Link.HOST, ("description",)),
    LedgerTable("instances", Link.INSTANCE),
    LedgerTable("results", Link.KEY, ("params", "budget", "pursued", "objectives")),
    LedgerTable("details", Link.KEY, ("history", "pace")),
    LedgerTable("endings", Link.KEY),
    LedgerTable("usage", Link.KEY),
    LedgerTable("proofs", Link.KEY),
    LedgerTable("fronts", Link.KEY, ("points",)),
    LedgerTable("measurements", Link.KEY, ("numbers",)),
    LedgerTable("outside_files", Link.KEY, ("paths",)),
    LedgerTable("study_instances", Link.ID),
    LedgerTable("runs", Link.ID),
    LedgerTable("trials", Link.ID, ("params",)),
    LedgerTable("overviews", Link.ID, ("overview",)),
    LedgerTable("clocks", Link.NAME, ("clock",)),
    LedgerTable("lessons", Link.ID, ("lessons",)),
)
# An archive holds no rows of these: a copy travels as files, and the others stay with the sender.
LOCAL_TABLES = (
    LedgerTable("destinations", Link.ID),
    LedgerTable("copies", Link.NAME),
    LedgerTable("earlier_references", Link.ID),
)


class Loss(NamedTuple):
    """What deleting some studies would do to their runs, those of earlier edits included."""

    deleted: int
    kept: int  # because another study uses them


def count_loss(studies: Sequence[StudyRecords]) -> Loss:
    """Changes nothing."""
    ids = ", ".join(str(study.id) for study in studies)
    select = (
        f"SELECT COUNT(*), TOTAL(key IN (SELECT key FROM runs WHERE study NOT IN ({ids}))) "
        f"FROM (SELECT DISTINCT key FROM runs WHERE study IN ({ids}))"
    )
    runs, kept = studies[0].connection.execute(select).fetchone()
    return Loss(runs - int(kept), int(kept))


def delete_study(study: StudyRecords) -> None:
    """Call this within a transaction, while no study runs."""
    connection = study.connection
    unshared = f"{Link.KEY.value} AND key NOT IN (SELECT key FROM runs WHERE study != ?1)"
    tables = TABLES + LOCAL_TABLES
    for table in tables:
        if table.link is Link.KEY:
            study.query(f"DELETE FROM {table.name} WHERE {unshared}")
    for table in reversed(tables):
        if table.link in (Link.ID, Link.NAME, Link.OWN):
            study.query(f"DELETE FROM {table.name} WHERE {table.link.value}")
    _delete_unused(connection)


def _delete_unused(connection: sqlite3.Connection) -> None:
    connection.execute(f"DELETE FROM files WHERE digest NOT IN ({COPIED_DIGESTS})")
    used = f"SELECT digest FROM study_instances UNION {COPIED_DIGESTS}"
    connection.execute(f"DELETE FROM instances WHERE digest NOT IN ({used})")
    connection.execute("DELETE FROM hosts WHERE id NOT IN (SELECT host FROM results)")


def delete_unused_attachments(connection: sqlite3.Connection) -> None:
    """Those that no study has, as far as the open transaction goes. A file does not come back with a rollback."""
    used = {digest for [digest] in connection.execute(COPIED_DIGESTS)}
    for path in attachment_folder(connection).glob("[!.]*"):  # a draft begins with a dot
        if path.name not in used:
            path.unlink()
