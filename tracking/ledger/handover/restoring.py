"""Entering an archive's rows into a ledger. No row that the ledger has is changed."""

import base64
import json
import re
import sqlite3
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from instances.errors import InputError, quote
from instances.files.limits import MAX_FILE_BYTES, MAX_OPERATIONS
from solver.problems.registry import attachment_of, from_stored_text
from solver.results import Ending
from tracking.ledger.handover.archive_format import ROWS, is_plain_name
from tracking.ledger.handover.tables import TABLES, LedgerTable, Link
from tracking.ledger.handover.unpacking import Archive

Row = dict[str, Any]

_TYPES: dict[str, Any] = {"TEXT": (str,), "BLOB": (str,), "INTEGER": (int,), "REAL": (int, float)}
_HASH = re.compile(r"[0-9a-f]{16,64}")
_MOST_SCHEDULE_BYTES = 48 * MAX_OPERATIONS
FAULTS = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError, zlib.error)


class Restorer:
    """Enters `archive` into the ledger, within a transaction of the caller's. The study's paths start at `folder`."""

    def __init__(self, connection: sqlite3.Connection, archive: Archive, folder: Path) -> None:
        self._db = connection
        self._archive = archive
        self._folder = folder
        self._studies: dict[int, int] = {}  # from the archive's ids to the ledger's
        self._hosts: dict[int, int] = {}  # likewise
        self._new_keys: set[str] = set()

    def enter(self) -> None:
        """Raises an `InputError` if a row is faulty, or contradicts one of the ledger."""
        for table in TABLES:
            line = 1
            try:
                for row in self._rows(table):
                    line += 1
                    self._enter_row(table, row)
            except _ConflictError as error:
                raise self._archive.refusal(str(error)) from None
            except (*FAULTS, InputError, sqlite3.IntegrityError) as error:
                place = f"{ROWS.format(table.name)}, near line {line}"
                raise self._archive.refusal(f"it is damaged: {place}: {error}") from None
        self._check_links()

    def _rows(self, table: LedgerTable) -> Iterator[Row]:
        declared = {column["name"]: column["type"] for column in self._db.execute(f"PRAGMA table_info({table.name})")}
        lines = self._archive.lines(table.name)
        columns = next(lines, list(declared))
        if sorted(columns) != sorted(declared):
            raise ValueError(f"expected the columns {', '.join(declared)}")
        for values in lines:
            row = dict(zip(columns, values, strict=True))
            for column, value in row.items():
                if value is not None:
                    row[column] = _checked(column, value, declared[column], table)
            yield row

    def _enter_row(self, table: LedgerTable, row: Row) -> None:
        match table.link:
            case Link.OWN:
                self._enter_study(row)
            case Link.HOST:
                self._insert(table, row | {"id": None}, "OR IGNORE")
                found = self._db.execute("SELECT id FROM hosts WHERE description = ?", (row["description"],))
                self._hosts[row["id"]] = found.fetchone()["id"]
            case Link.INSTANCE:
                _check_instance(row)
                self._insert(table, row, "OR IGNORE")
            case Link.KEY if table.name == "results":
                self._enter_result(table, row)
            case Link.KEY if row["key"] in self._new_keys:
                _unpack(row.get("schedule"), _MOST_SCHEDULE_BYTES)
                self._insert(table, row, "OR IGNORE")
            case Link.ID:
                fresh = {"id": None} if "id" in row else {}
                self._insert(table, row | fresh | {"study": self._studies[row["study"]]})
            case Link.NAME if row["study"] in self._archive.manifest.studies:
                self._insert(table, row)

    def _enter_study(self, row: Row) -> None:
        if row["name"] not in self._archive.manifest.studies:
            raise ValueError(f"the manifest does not list the study {quote(row['name'])}")
        state = "interrupted" if row["state"] == "running" else row["state"]
        local = {"id": None, "uid": uuid.uuid4().hex, "folder": str(self._folder), "mirror": "", "mirrored": 0}
        self._studies[row["id"]] = self._insert(TABLES[0], row | local | {"state": state})

    def _enter_result(self, table: LedgerTable, row: Row) -> None:
        known = self._db.execute("SELECT * FROM results WHERE key = ?", (row["key"],)).fetchone()
        if known is None:
            self._insert(table, row | {"host": self._hosts[row["host"]]})
            self._new_keys.add(row["key"])
        elif _differ(known, row):
            raise _ConflictError

    def _insert(self, table: LedgerTable, row: Row, conflict: str = "") -> int:
        """The names of the columns are the ledger's own: `_rows` has checked that."""
        statement = f"INSERT {conflict} INTO {table.name} ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})"
        return self._db.execute(statement, list(row.values())).lastrowid or 0

    def _check_links(self) -> None:
        ids = ", ".join(map(str, self._studies.values()))
        unanswered = f"SELECT 1 FROM runs WHERE study IN ({ids}) AND key NOT IN (SELECT key FROM details)"
        unknown = (
            f"SELECT 1 FROM study_instances WHERE study IN ({ids}) AND digest NOT IN (SELECT digest FROM instances)"
        )
        lacks_rows = self._db.execute(f"{unanswered} UNION ALL {unknown} LIMIT 1").fetchone()
        if lacks_rows or len(self._studies) != len(self._archive.manifest.studies):
            raise self._archive.refusal("it is damaged: a study, a result or an instance is missing")


class _ConflictError(Exception):
    def __str__(self) -> str:
        return (
            "this workspace has another result for one of its runs, as happens with budgets in seconds; "
            "restore it into a workspace of its own, with --workspace"
        )


def _differ(known: sqlite3.Row, row: Row) -> bool:
    """Whether two results of one key disagree. One of ledger format 1 has no other objectives to compare."""
    has_objectives = bool(known["objectives"] and row["objectives"])
    return known["makespan"] != row["makespan"] or (has_objectives and known["objectives"] != row["objectives"])


def _checked(column: str, value: Any, declared: str, table: LedgerTable) -> Any:
    if not isinstance(value, _TYPES[declared]):
        raise TypeError(f"{column} is not of the type {declared}")
    if column in ("key", "uid") and table.link is not Link.OWN and not _HASH.fullmatch(value):  # they name files
        raise ValueError(f"{column} is not a hash")
    if column == "ending":
        Ending(value)
    if column in table.json_columns:
        json.loads(value)
    return base64.b64decode(value, validate=True) if declared == "BLOB" else value


def _check_instance(row: Row) -> None:
    """Other studies of the workspace will trust that the content is what the digest says."""
    instance = from_stored_text(_unpack(row["content"], MAX_FILE_BYTES), "instance", Path())
    attachment = attachment_of(instance)
    if attachment and not (_HASH.fullmatch(attachment.content) and is_plain_name(attachment.name)):
        raise ValueError("an opaque instance names a file outside the workspace")
    if row["digest"] not in (instance.edition, instance.digest):
        raise ValueError("an instance does not match its digest")


def _unpack(packed: bytes | None, limit: int) -> bytes:
    if not packed:
        return b""
    unpacker = zlib.decompressobj()
    content = unpacker.decompress(packed, limit)
    if not unpacker.eof:
        raise ValueError(f"an entry is cut off, or larger than the limit of {limit // 2**20} MiB")
    return content
