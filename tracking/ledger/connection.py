"""Opening the ledger: the SQLite file that is the truth about every run."""

import os
import re
import shutil
import sqlite3
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cache, lru_cache
from importlib.resources import files
from pathlib import Path

from instances.errors import InputError, ShoptuneError, notice
from tracking.leases import HeldElsewhereError, reading_lease
from tracking.ledger.expressions import add_functions
from tracking.network import file_system, is_on_network
from tracking.workspace import Workspace

FORMAT = 2
_ADDED_IN_2 = {"pursued": ("TEXT", "NULL"), "objectives": ("TEXT", "NULL"), "checked": ("INTEGER NOT NULL", "1")}
_APPLICATION = 0x53485054  # "SHPT"
_OLDEST_SQLITE = (3, 32, 0)  # the first with IIF
_WAIT_SECONDS = 60
_CACHE_KIB = 48 * 1024  # keys are hashes, so a large study reads its indexes at random
_LOG_PAGES = 8000  # between checkpoints, each of which waits for the disk
_LITTLE_SPACE = 2**20


@contextmanager
def open_ledger(workspace: Workspace, create: bool = False) -> Iterator[sqlite3.Connection]:
    """A connection in autocommit mode. SQLite's errors, also those inside the block, come out as clear messages.

    Only with `create` is it for writing: otherwise it may be to a copy, and have stand-ins for tables.

    Raises:
        WrittenElsewhereError: Another machine is writing to the workspace.
    """
    _check_sqlite()
    path = workspace.ledger
    try:
        with ExitStack() as stack:
            if create:
                stack.enter_context(workspace.writing())
                _create(workspace)
            check_has_ledger(workspace)
            file = path if create else _file_to_read(workspace, stack)
            connection = stack.enter_context(closing(_connect(file)))
            if _check_format(connection, path) == 1:
                _migrate(connection) if create else _view_as_migrated(connection)
            _add_missing_parts(connection, for_good=create)
            if file != path:
                connection.execute("PRAGMA query_only = ON")
            yield connection
    except sqlite3.Error as error:
        raise _explained(error, path) from None


def check_has_ledger(workspace: Workspace) -> None:
    if not workspace.ledger.is_file():
        raise InputError(f"{workspace.folder}: no study has run in this workspace; choose one with --workspace")


@contextmanager
def transaction(connection: sqlite3.Connection, mode: str = "IMMEDIATE") -> Iterator[None]:
    with connection:
        connection.execute(f"BEGIN {mode}")
        yield


class _PrivateCopy:
    """The ledger's files in a temporary folder, which lasts as long as this object."""

    def __init__(self, folder: Path, files: list[Path]) -> None:
        own = Path(tempfile.mkdtemp(prefix="shoptune-ledger-"))
        weakref.finalize(self, shutil.rmtree, own, ignore_errors=True)
        (own / "opaque").symlink_to(folder / "opaque")
        for file in files:
            shutil.copyfile(file, own / file.name)
        self.ledger = own / files[0].name


def _file_to_read(workspace: Workspace, stack: ExitStack) -> Path:
    """The ledger itself, or a copy if another machine has it. One that seems dead may only be suspended."""
    while True:
        try:
            stack.enter_context(reading_lease(workspace.locks))
            return workspace.ledger
        except HeldElsewhereError as error:
            lapse = str(error) if error.has_lapsed else None
        stamps = workspace.ledger_stamps()
        try:
            copy = _private_copy(workspace.folder, stamps, lapse)
        except OSError as error:
            if workspace.ledger_stamps() == stamps:
                raise ShoptuneError(
                    f"{workspace.ledger}: another machine may have it open, and it cannot be copied to "
                    f"{tempfile.gettempdir()}: {error.strerror}. Set TMPDIR, or run `shoptune sync` to take it over"
                ) from None
        else:
            if workspace.ledger_stamps() == stamps:
                stack.callback(lambda kept: None, copy)  # so that it outlives the connection
                return copy.ledger


@lru_cache(maxsize=1)
def _private_copy(folder: Path, stamps: tuple[tuple[Path, int, int, int], ...], lapse: str | None) -> _PrivateCopy:
    """The live page opens the ledger every few seconds, and copies it once."""
    if lapse:
        notice(f"{lapse}. This is what it had recorded by then.")
    return _PrivateCopy(folder, [path for path, *_ in stamps])


def _check_sqlite() -> None:
    """Python uses the system's SQLite, so no requirement of the package can ask for a version."""
    remedy = "use a Python with a newer SQLite, such as one from uv or conda-forge"
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        oldest = ".".join(map(str, _OLDEST_SQLITE))
        raise ShoptuneError(f"this Python has SQLite {sqlite3.sqlite_version}, and shoptune needs {oldest}; {remedy}")
    with closing(sqlite3.connect(":memory:")) as connection:
        try:
            connection.execute("SELECT json('{}')")
        except sqlite3.OperationalError:
            raise ShoptuneError(f"this Python's SQLite was built without its JSON functions; {remedy}") from None


def _connect(path: Path) -> sqlite3.Connection:
    """On a full disk, or in a folder that cannot be written, the log's shared index cannot be made; then do without."""
    attempts = [("mode=rw", "NORMAL"), ("mode=rw", "EXCLUSIVE")]
    if not Path(f"{path}-wal").exists():
        attempts.append(("immutable=1", "NORMAL"))
    failures = []
    for options, locking in attempts:
        connection = sqlite3.connect(
            f"{path.as_uri()}?{options}", timeout=_WAIT_SECONDS, isolation_level=None, uri=True
        )
        try:
            connection.execute(f"PRAGMA locking_mode = {locking}")
            # A commit then survives any crash of ours. A power cut may undo the last few, which are run again.
            connection.execute("PRAGMA synchronous = NORMAL")
            connection.execute(f"PRAGMA cache_size = -{_CACHE_KIB}")
            connection.execute(f"PRAGMA wal_autocheckpoint = {_LOG_PAGES}")
            connection.execute("PRAGMA user_version")
        except sqlite3.Error as error:
            connection.close()
            failures.append(error)
            if not error.sqlite_errorname.startswith(
                ("SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_FULL")
            ):
                break
        else:
            connection.row_factory = sqlite3.Row
            add_functions(connection)
            return connection
    raise failures[0]


def _create(workspace: Workspace) -> None:
    """Built beside its place and moved there, so that no reader ever meets half a ledger."""
    if workspace.ledger.exists():
        return
    with workspace.lock("ledger"):
        if workspace.ledger.exists():  # another study was quicker
            return
        draft = workspace.folder / "results.db.new"
        for leftover in workspace.folder.glob("results.db[.-]*"):
            if leftover.name.endswith((".new", "-wal", "-shm", "-journal")):
                leftover.unlink()
        schema = files("tracking.ledger").joinpath("schema.sql").read_text()
        with closing(sqlite3.connect(draft)) as connection:
            connection.executescript(
                f"BEGIN; {schema} {';'.join(_additions().values())};"
                f"PRAGMA application_id = {_APPLICATION}; PRAGMA user_version = {FORMAT}; COMMIT;"
                "PRAGMA journal_mode = WAL;"
            )
        os.replace(draft, workspace.ledger)


def _check_format(connection: sqlite3.Connection, path: Path) -> int:
    version = connection.execute("PRAGMA user_version").fetchone()[0]
    if connection.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
        raise InputError(f"{path}: this is not a shoptune ledger; it was left untouched")
    if version > FORMAT:
        raise InputError(
            f"{path}: the ledger has format {version}, and this shoptune reads up to {FORMAT}; "
            "it was left untouched. Upgrade shoptune to open it"
        )
    return version


def _migrate(connection: sqlite3.Connection) -> None:
    """No row is rewritten, so it takes no time at any size."""
    with transaction(connection):
        if connection.execute("PRAGMA user_version").fetchone()[0] == 1:  # another study may have been quicker
            for name, (kind, default) in _ADDED_IN_2.items():
                connection.execute(f"ALTER TABLE results ADD COLUMN {name} {kind} DEFAULT {default}")
            connection.execute("PRAGMA user_version = 2")


def _add_missing_parts(connection: sqlite3.Connection, for_good: bool) -> None:
    """Those in additions.sql. Unless `for_good`, the tables are temporary and the ledger stays as it is."""
    present = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
    missing = [statement for name, statement in _additions().items() if name not in present]
    if missing and not for_good:
        connection.execute("PRAGMA temp_store = MEMORY")
        for statement in missing:
            if statement.startswith("CREATE TABLE"):
                connection.execute(statement.replace("TABLE", "TEMP TABLE", 1))
    elif missing:
        with transaction(connection):
            for statement in missing:
                connection.execute(statement)


@cache
def _additions() -> dict[str, str]:
    """The statements, by the name of what they create."""
    script = files("tracking.ledger").joinpath("additions.sql").read_text()
    return {found[1]: found[0] for found in re.finditer(r"CREATE \w+ IF NOT EXISTS (\w+)[^;]*", script)}


def _view_as_migrated(connection: sqlite3.Connection) -> None:
    """Reading changes nothing: the workspace may be read-only, or still be used by the release that wrote it."""
    own = [column["name"] for column in connection.execute("PRAGMA table_info(results)")]
    connection.execute("PRAGMA temp_store = MEMORY")
    added = [f"{default} AS {name}" for name, (_, default) in _ADDED_IN_2.items() if name not in own]
    connection.execute(f"CREATE TEMP VIEW results AS SELECT {', '.join(own + added)} FROM main.results")


def _explained(error: sqlite3.Error, path: Path) -> ShoptuneError:
    code = getattr(error, "sqlite_errorname", "")
    if code.startswith("SQLITE_FULL") or (code.startswith("SQLITE_IOERR") and _is_full(path.parent)):
        return ShoptuneError(
            f"{path}: cannot write the ledger ({error}); is the disk full? "
            "All recorded runs are safe: free some space and run the same command again"
        )
    if code.startswith("SQLITE_IOERR"):
        causes = "a quota, a limit on the size of files (ulimit -f), or a failing disk"
        if is_on_network(path.parent):
            causes = f"a quota, or a fault of the network file system ({file_system(path.parent)})"
        return ShoptuneError(
            f"{path}: the system refused to read or write the ledger ({code}), though the disk has space. "
            f"Look for {causes}; then run the same command again"
        )
    if code.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_PERM")):
        return ShoptuneError(f"{path}: {error}; check the permissions of the file and of its folder")
    if code.startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT")):
        return InputError(f"{path}: not a shoptune ledger, or a damaged one ({error}); it was left untouched")
    return ShoptuneError(f"{path}: {error}")


def _is_full(folder: Path) -> bool:
    try:
        return shutil.disk_usage(folder).free < _LITTLE_SPACE
    except OSError:
        return False
