"""Writing runs straight into the tables of a SQLite or PostgreSQL store, a page in one transaction.

A run's id follows from its entry. So it is found without a search, and a page written twice is there once.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import sqlalchemy as sa
from mlflow.entities import Experiment
from mlflow.utils.uri import append_to_uri_path

from solver.keys import stable_hash
from tracking.mirror.mlflow.entries import ID, SIGNATURE, STUDY, STUDY_ID, MlflowEntry
from tracking.mirror.mlflow.writers.writing import StoredRun, batch, best_first, end_time, identity, milliseconds


class _Table(NamedTuple):
    columns: dict[str, type]
    key: tuple[str, ...]
    changing: tuple[str, ...] = ()  # the columns that a second row with the same key overwrites


_PAIR: dict[str, type] = {"key": str, "value": str, "run_uuid": str}
_METRIC = {"key": str, "value": float, "timestamp": int, "step": int, "is_nan": bool, "run_uuid": str}
_RUN: dict[str, type] = {"run_uuid": str, "name": str, "experiment_id": int, "artifact_uri": str, "start_time": int}
_STATE = {"status": str, "end_time": int, "lifecycle_stage": str, "deleted_time": int}
_ORIGIN = {
    "user_id": "unknown",
    "source_type": "UNKNOWN",
    "source_name": "",
    "entry_point_name": "",
    "source_version": "",
}
_TABLES = {
    "runs": _Table(_RUN | _STATE | dict.fromkeys(_ORIGIN, str), ("run_uuid",), tuple(_STATE)),
    "params": _Table(_PAIR, ("key", "run_uuid")),
    "tags": _Table(_PAIR, ("key", "run_uuid"), ("value",)),
    "metrics": _Table(_METRIC, tuple(_METRIC)),
    "latest_metrics": _Table(_METRIC, ("key", "run_uuid"), ("value", "timestamp", "step", "is_nan")),
}
_POSTGRESQL_TYPES = {str: "text", int: "bigint", float: "float8", bool: "boolean"}
_STORED = sa.text(
    "SELECT runs.run_uuid, tags.value, status, lifecycle_stage = 'active' FROM runs "
    f"LEFT JOIN tags ON tags.run_uuid = runs.run_uuid AND tags.key = '{SIGNATURE}' WHERE runs.run_uuid IN :ids"
).bindparams(sa.bindparam("ids", expanding=True))
_DELETE = sa.text(
    "UPDATE runs SET lifecycle_stage = 'deleted', deleted_time = :now, end_time = COALESCE(end_time, :now), "
    "status = CASE status WHEN 'RUNNING' THEN 'KILLED' ELSE status END WHERE run_uuid IN :ids"
).bindparams(sa.bindparam("ids", expanding=True))


def has_known_shape(engine: sa.Engine) -> bool:
    """These tables are no public interface of MLflow, so any difference at all rules the bulk path out."""
    if engine.name not in ("sqlite", "postgresql"):
        return False
    inspector = sa.inspect(engine)
    try:
        return all(
            {column["name"]: column["type"].python_type for column in inspector.get_columns(name)} == table.columns
            and set(inspector.get_pk_constraint(name)["constrained_columns"]) == set(table.key)
            for name, table in _TABLES.items()
        )
    except (sa.exc.NoSuchTableError, NotImplementedError):
        return False


class BulkWriter:
    page = 1000

    def __init__(
        self, engine: sa.Engine, experiment: Experiment, study: str, note_progress: Callable[[int], None]
    ) -> None:
        self._engine = engine
        self._study = study
        self._note_progress = note_progress
        self._experiment = int(experiment.experiment_id)
        self._artifacts = append_to_uri_path(experiment.artifact_location, "RUN_ID", "artifacts").rpartition("RUN_ID")
        salt = stable_hash(study, self._experiment)
        self._prefix = salt[:8]
        self._salt = int(salt[16:], 16)

    def study_run(self) -> StoredRun | None:
        return next(iter(self._find({STUDY_ID: self._run_id(STUDY_ID, 0)}).get(STUDY_ID, [])), None)

    def resume(self, last_session: str | None, session: str) -> None:
        """Nothing is remembered between sessions: each page is compared with the tables."""

    def settle(self) -> None:
        """No transaction is ever in doubt."""

    def close(self) -> None:
        self._engine.dispose()

    def write(self, entries: Sequence[MlflowEntry], parents: Mapping[str, str]) -> dict[str, str]:
        own = {entry.uid: self._run_id(entry.uid, entry.position) for entry in entries}
        found = self._find(own)
        ids = {}
        unwanted = []
        rows: dict[str, list[tuple[Any, ...]]] = {name: [] for name in _TABLES}
        for entry in entries:
            copies = found.get(entry.uid, [])
            surplus = copies[1:] if entry.wanted else copies
            unwanted += [stored.run_id for stored in surplus if stored.active]
            if entry.wanted:
                stored = copies[0] if copies else StoredRun(own[entry.uid])
                ids[entry.uid] = stored.run_id
                if not stored.matches(entry):
                    self._add_rows(rows, entry, stored, {} if copies else identity(entry, self._study, parents))
        with self._engine.begin() as connection:
            for name, values in rows.items():
                if values:
                    _insert(connection, name, values)
            if unwanted:
                connection.execute(_DELETE, {"ids": unwanted, "now": milliseconds(time.time())})
        self._note_progress(sum(entry.kind == "run" for entry in entries))
        return ids

    def _run_id(self, uid: str, position: int) -> str:
        """Runs that end together get neighbouring ids, and so fill the same pages of every index."""
        return f"{self._prefix}{position % 2**32:08x}{(0 if uid == STUDY_ID else int(uid[:16], 16)) ^ self._salt:016x}"

    @cached_property
    def _by_client(self) -> dict[str, list[str]]:
        """The study's runs with random ids, which MLflow's client made. The search passes over none of our own."""
        select = (
            "SELECT id.value, id.run_uuid FROM tags AS study CROSS JOIN tags AS id CROSS JOIN runs "
            f"WHERE study.key = '{STUDY}' AND study.value = :study AND study.run_uuid {{}} :bound AND id.key = '{ID}' "
            "AND id.run_uuid = study.run_uuid AND runs.run_uuid = study.run_uuid AND experiment_id = :experiment"
        )
        found = defaultdict(list)
        with self._engine.connect() as connection:
            for side, digit in (("<", "0"), (">", "f")):
                values = {"study": self._study, "experiment": self._experiment, "bound": self._prefix + digit * 24}
                for uid, run_id in connection.execute(sa.text(select.format(side)), values):
                    found[uid].append(run_id)
        return found

    def _find(self, own: Mapping[str, str]) -> dict[str, list[StoredRun]]:
        uids = {run_id: uid for uid in own for run_id in (own[uid], *self._by_client.get(uid, ()))}
        found = defaultdict(list)
        with self._engine.connect() as connection:
            for run_id, signature, status, active in connection.execute(_STORED, {"ids": list(uids)}).all():
                found[uids[run_id]].append(StoredRun(run_id, signature, status, bool(active)))
        return {uid: best_first(copies) for uid, copies in found.items()}

    def _add_rows(
        self, rows: dict[str, list[tuple[Any, ...]]], entry: MlflowEntry, stored: StoredRun, tags: dict[str, str]
    ) -> None:
        run_id = stored.run_id
        before, _, after = self._artifacts
        run = run_id, tags.get("mlflow.runName"), self._experiment, before + run_id + after, milliseconds(entry.started)
        rows["runs"].append((*run, entry.status, end_time(entry), "active", None, *_ORIGIN.values()))
        if stored.signature == entry.signature:
            return
        logged = batch(entry, stored)
        rows["params"] += [(name, value, run_id) for name, value in logged.params.items()]
        rows["tags"] += [(name, value, run_id) for name, value in (tags | logged.tags).items()]
        metrics = [(name, value, at, step, False, run_id) for name, value, at, step in logged.metrics]
        rows["metrics"] += metrics
        rows["latest_metrics"] += {row[0]: row for row in metrics}.values()


def _insert(connection: sa.Connection, name: str, rows: list[tuple[Any, ...]]) -> None:
    """Past SQLAlchemy's handling of each row, which would cost more than the database's."""
    columns, key, changing = _TABLES[name]
    insert = f"INSERT INTO {name} ({', '.join(columns)})"
    update = ", ".join(f"{column} = excluded.{column}" for column in changing)
    conflict = f"ON CONFLICT ({', '.join(key)}) DO UPDATE SET {update}" if changing else "ON CONFLICT DO NOTHING"
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql(f"{insert} VALUES ({', '.join('?' * len(columns))}) {conflict}", rows)
    else:
        arrays = ", ".join(f"CAST(:{column} AS {_POSTGRESQL_TYPES[kind]}[])" for column, kind in columns.items())
        values = dict(zip(columns, map(list, zip(*rows, strict=True)), strict=True))
        connection.execute(sa.text(f"{insert} SELECT * FROM unnest({arrays}) {conflict}"), values)
