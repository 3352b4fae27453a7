"""Which rows of the ledger belong to a study. Archives and deleting both go by this list."""

from enum import Enum
from typing import NamedTuple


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
    LedgerTable("proofs", Link.KEY),
    LedgerTable("measurements", Link.KEY, ("numbers",)),
    LedgerTable("study_instances", Link.ID),
    LedgerTable("runs", Link.ID),
    LedgerTable("trials", Link.ID, ("params",)),
    LedgerTable("overviews", Link.ID, ("overview",)),
    LedgerTable("clocks", Link.NAME, ("clock",)),
)
# An archive holds no rows of these: where MLflow is stays with the sender, and a copy travels as files.
LOCAL_TABLES = (LedgerTable("destinations", Link.ID), LedgerTable("copies", Link.NAME))
