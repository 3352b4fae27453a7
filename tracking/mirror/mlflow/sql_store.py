"""Making a SQL store fit to open. MLflow's client migrates whatever it is given, and two at once collide."""

import os
import re
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Callable
from contextlib import closing, suppress
from importlib import metadata
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote, urlparse

import sqlalchemy as sa
from filelock import FileLock

from instances.files.access import replacing
from instances.files.cache import writable_cache
from solver.keys import stable_hash
from tracking.mirror.target import RefusedError, sqlite_uri
from tracking.network import is_on_network
from tracking.workspace import ARTIFACTS, Workspace

_WAIT_SECONDS = 60
_ADVISORY_LOCK = 0x53485054
_RUNS_PART = len("/") + 32 + len("/artifacts")  # what MLflow adds to an experiment's location
_LONGEST_IN_SQLITE = 2000  # SQLite ignores the width of a column, but MLflow's client has a limit of its own
_LONGEST_ELSEWHERE = 200 - _RUNS_PART  # the width of `runs.artifact_uri`
_OF_A_WORKSPACE = re.compile(rf"file:.*/{ARTIFACTS}(/[0-9a-f]{{32}}/artifacts)?")


class Schema(NamedTuple):
    revision: str | None
    tables: frozenset[str]

    def is_like(self, other: "Schema") -> bool:
        return self.revision == other.revision and self.tables >= other.tables


def engine_for(uri: str) -> sa.Engine:
    """An engine for the database at `uri`, which is refused if its driver is not installed."""
    try:
        return sa.create_engine(uri, connect_args={"timeout": _WAIT_SECONDS} if uri.startswith("sqlite") else {})
    except ModuleNotFoundError as error:
        package = error.name
        if uri.startswith("postgresql+psycopg2:"):
            package = "psycopg2-binary"
        raise RefusedError(f"its driver is not installed; run `pip install {package}`") from None


def prepare_own_store(workspace: Workspace, say: Callable[[str], None]) -> None:
    """Creates it, or brings it to the installed MLflow's revision; and keeps its artifacts inside the workspace."""
    path, empty = workspace.mlflow, _empty_store()
    with workspace.lock("mlflow"):
        try:
            if path.exists() and not _schema_of_file(path).is_like(_schema_of_file(empty)):
                say(_renew(path, empty))
        except sa.exc.DatabaseError as error:
            if not getattr(error.orig, "sqlite_errorname", "").startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT")):
                raise
            kept = path.rename(_place_to_keep(path))
            say(f"{path} was damaged, and is kept as {kept.name}. `shoptune sync` fills the new one.")
        if not path.exists():
            for log in workspace.folder.glob("mlflow.db-*"):
                log.unlink()
            with replacing(path) as draft:
                shutil.copyfile(empty, draft)
        _relocate(workspace)
        _guide_planner(path)


def prepare_database(uri: str) -> None:
    """Gives a new database MLflow's tables. One that has other tables of those names is never changed."""
    url, engine = sa.make_url(uri), engine_for(uri)
    if engine.name == "sqlite":
        path = Path(url.database or "").resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{path}.lock"), engine.connect() as connection:
            if not _schema(connection).tables:
                _copy(_empty_store(), path, write_ahead=not is_on_network(path.parent))
                _guide_planner(path)
            elif _is_new(connection):
                _create_tables(uri)
    else:
        with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            if engine.name == "postgresql":  # the lock ends with the connection
                connection.execute(sa.select(sa.func.pg_advisory_lock(_ADVISORY_LOCK)))
            try:
                if _is_new(connection):
                    _create_tables(uri)
            finally:
                connection.invalidate()
    engine.dispose()


def enter_mlflow_workspace(uri: str) -> None:
    """Sets this process's environment, if the database at `uri` is divided into MLflow's workspaces.

    MLflow's client opens such a database only when told so, and assumes no workspace, not even the default one.
    """
    from mlflow.environment_variables import MLFLOW_ENABLE_WORKSPACES

    engine = engine_for(uri)
    others = (
        "SELECT name FROM workspaces WHERE name <> 'default' "
        "UNION SELECT workspace FROM experiments WHERE workspace <> 'default'"
    )
    with engine.connect() as connection:
        if sa.inspect(connection).has_table("workspaces") and connection.scalar(sa.text(others)):
            os.environ["MLFLOW_ENABLE_WORKSPACES"] = "true"
    engine.dispose()
    if MLFLOW_ENABLE_WORKSPACES.get():
        os.environ["MLFLOW_WORKSPACE"] = os.environ.get("MLFLOW_WORKSPACE") or "default"


def move_run_artifacts(uri: str, run_id: str, location: str) -> None:
    """Gives a run in the database at `uri` another location. MLflow's client has no call for this."""
    _update(uri, "UPDATE runs SET artifact_uri = :location WHERE run_uuid = :id", run_id, location)


def move_experiment_artifacts(uri: str, experiment_id: str, location: str) -> None:
    """Gives the future runs of an experiment in the database at `uri` another location."""
    update = "UPDATE experiments SET artifact_location = :location WHERE experiment_id = :id"
    _update(uri, update, int(experiment_id), location)


def _update(uri: str, statement: str, row_id: str | int, location: str) -> None:
    engine = engine_for(uri)
    with engine.begin() as connection:
        connection.execute(sa.text(statement), {"id": row_id, "location": location})
    engine.dispose()


def _is_new(connection: sa.Connection) -> bool:
    found, wanted = _schema(connection), _schema_of_file(_empty_store())
    if found.is_like(wanted):
        return False
    if found.revision is None:
        shared = found.tables & wanted.tables
        filled = any(connection.execute(sa.select(1).select_from(sa.table(name)).limit(1)).first() for name in shared)
        if not shared or ("experiments" in shared and not filled):  # the latter is a creation that was killed
            return True
    version = metadata.version("mlflow")
    if not found.tables >= {"experiments", "runs", "params"}:
        raise RefusedError("the database belongs to another program, not to MLflow; it was left untouched")
    raise RefusedError(
        f"the database has the schema of another MLflow version (revision {found.revision}; MLflow {version} needs "
        f"{wanted.revision} with all its tables), and was left untouched. Give the address of its MLflow server "
        "instead, or have its owner run `mlflow db upgrade`"
    )


def _renew(path: Path, empty: Path) -> str:
    """Migrations cannot resume, so they run on a copy. What cannot be migrated, as after a downgrade, starts empty."""
    kept, draft = _place_to_keep(path), path.with_name("mlflow.db.new")
    with replacing(kept) as copy:
        _copy(path, copy, write_ahead=False)
    for leftover in path.parent.glob(f"{draft.name}*"):
        leftover.unlink()
    shutil.copyfile(kept, draft)
    migrated = False
    with suppress(Exception):
        from mlflow.db import commands

        commands.main(["upgrade", sqlite_uri(draft)], standalone_mode=False)
        migrated = _schema_of_file(draft).is_like(_schema_of_file(empty))
    _copy(draft if migrated else empty, path, write_ahead=True)
    draft.unlink()
    outcome = "It was migrated" if migrated else "It was emptied, and `shoptune sync` fills it again"
    return f"{path} was written by another MLflow version. {outcome}; the old file is kept as {kept.name}."


def _place_to_keep(path: Path) -> Path:
    return path.with_name(f"mlflow-before-{time.strftime('%Y%m%d-%H%M%S')}.db")


def _relocate(workspace: Workspace) -> None:
    """MLflow stores absolute paths, which in a moved or copied workspace lead to the original."""
    here = artifact_root(workspace, sqlite_uri(workspace.mlflow))
    with closing(sqlite3.connect(workspace.mlflow, timeout=_WAIT_SECONDS)) as store, store:
        select = "SELECT experiment_id, artifact_location FROM experiments WHERE artifact_location LIKE ?"
        for experiment, old in store.execute(select, (f"file:%/{workspace.artifacts.name}",)).fetchall():
            if old != here:
                store.execute(
                    "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?", (here, experiment)
                )
                store.execute(
                    "UPDATE runs SET artifact_uri = ?1 || substr(artifact_uri, length(?2) + 1) "
                    "WHERE experiment_id = ?3 AND instr(artifact_uri, ?2) = 1",
                    (here, old, experiment),
                )


def _guide_planner(path: Path) -> None:
    """Gives SQLite the statistics of a large store; `ANALYZE` would describe the empty one.

    Without any, it expects ten rows for each key, and sorts the UI's table in time quadratic in the runs.
    """
    rows = [("runs", "sqlite_autoindex_runs_1", "1000000 1")]
    for table in ("latest_metrics", "params", "tags"):
        rows += [(table, f"sqlite_autoindex_{table}_1", "10000000 1000000 1")]
        rows += [(table, f"index_{table}_run_uuid", "10000000 10")]
    with closing(sqlite3.connect(path, timeout=_WAIT_SECONDS)) as store, store:
        if not store.execute("SELECT 1 FROM sqlite_master WHERE name = 'sqlite_stat1'").fetchone():
            store.execute("ANALYZE sqlite_master")  # only makes that table
        known = {index for (index,) in store.execute("SELECT idx FROM sqlite_stat1")}
        store.executemany("INSERT INTO sqlite_stat1 VALUES (?, ?, ?)", [row for row in rows if row[1] not in known])


def _empty_store() -> Path:
    """MLflow's migrations take seconds, so they run once for each version, and the result is cached."""
    empty = writable_cache("mlflow") / f"{metadata.version('mlflow')}.db"
    if not empty.exists():
        with tempfile.TemporaryDirectory() as folder, replacing(empty) as draft:
            _create_tables(sqlite_uri(migrated := Path(folder, "migrated.db")))
            _copy(migrated, draft, write_ahead=True)
    return empty


def _create_tables(uri: str) -> None:
    from mlflow import MlflowClient

    MlflowClient(uri).search_experiments(max_results=1)


def _copy(source: Path, destination: Path, write_ahead: bool) -> None:
    """In one transaction, and safe while others have either open. With a write-ahead log, the UI never waits for us."""
    with closing(sqlite3.connect(source)) as old, closing(sqlite3.connect(destination, timeout=_WAIT_SECONDS)) as new:
        old.backup(new)
        new.execute(f"PRAGMA journal_mode = {'WAL' if write_ahead else 'DELETE'}")


def _schema(connection: sa.Connection) -> Schema:
    tables = frozenset(sa.inspect(connection).get_table_names())
    stamped = "alembic_version" in tables
    revision = connection.scalar(sa.text("SELECT version_num FROM alembic_version")) if stamped else None
    return Schema(revision, tables - {"alembic_version"})


def _schema_of_file(path: Path) -> Schema:
    engine = engine_for(sqlite_uri(path))
    try:
        with engine.connect() as connection:
            return _schema(connection)
    finally:
        engine.dispose()


def longest_location(uri: str) -> int:
    """The characters that an experiment's location may have in the database at `uri`, so that its runs fit."""
    return _LONGEST_IN_SQLITE if uri.startswith("sqlite") else _LONGEST_ELSEWHERE


def artifact_root(workspace: Workspace, uri: str) -> str:
    """A file URI that fits the database at `uri`. Where the path is too long, it leads through a link in the cache."""
    longest = longest_location(uri)
    for location in (workspace.artifacts.as_uri(), _unescaped_uri(workspace.artifacts)):
        if len(location) <= longest:
            return location
    link = writable_cache("links") / stable_hash(str(workspace.folder))[:16]
    location = _unescaped_uri(link / ARTIFACTS)
    if len(location) > longest:
        raise RefusedError(
            f"the paths of the workspace and of the cache are both too long for this database, which has room for "
            f"{longest} characters; set SHOPTUNE_CACHE to a folder with a shorter path"
        )
    with suppress(FileExistsError):
        link.symlink_to(workspace.folder)
    return location


def is_of_a_workspace(location: str) -> bool:
    """Whether an experiment's or a run's artifacts lie in some workspace of shoptune."""
    return bool(_OF_A_WORKSPACE.fullmatch(location))


def lies_in(location: str, folder: Path) -> bool:
    """Whether a location of artifacts, which is a URI or a plain path, is inside that folder."""
    if location.startswith("file:"):
        location = unquote(urlparse(location).path)
    return location.startswith("/") and Path(location).resolve().is_relative_to(folder.resolve())


def _unescaped_uri(path: Path) -> str:
    """Letters of other alphabets stay as they are: escaped, each would take six or nine characters."""
    return "file://" + "".join(letter if letter.isalnum() else quote(letter) for letter in str(path))
