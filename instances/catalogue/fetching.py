"""Getting the public files into the cache, verified by fingerprint."""

import itertools
import os
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from instances import catalogue
from instances.catalogue import Entry
from instances.errors import InputError, notice
from instances.files.access import replacing
from instances.files.cache import cache_folder
from instances.formats.reading import read_instance
from instances.generator import extend
from instances.model import Instance

_HOST = "https://raw.githubusercontent.com"
_REPOSITORIES = {
    "fjsp-instances": "SchedulingLab/fjsp-instances/350c28ee848aba766f58e1629235915559ba6bab",
    "optalcp-benchmarks": "ScheduleOpt/optalcp-benchmarks/adcef15768749259db68e57b2744632848c70aa0",
    "fattahi-setups": (
        "ai-for-decision-making-tue/Job_Shop_Scheduling_Benchmark_Environments_and_Instances/"
        "eabe16a2ed7fcff06c8bb627a05023977121d5f1"
    ),
}
_FOLDERS = {"fattahi-setups": ("data", "fjsp_sdst", "fattahi")}  # of a collection that is a part of its repository
_PAPER_SEED = 1  # part of the definition of every NAME-le instance
T = TypeVar("T")
_FIRST_PAUSE = 0.5  # it doubles with each try
_TRIES, _FEW_TRIES = 7, 3  # few where waiting seldom helps, and the user should hear soon
_LONGEST_PAUSE = 300
_PASSING = {408, 425, 429, 500, 502, 503, 504}


class DownloadError(Exception):
    pass


class _Failure(NamedTuple):
    cause: str
    tries: int
    pause: float = 0.0  # that the server asked for


def download(address: str, target: Path, verified: Callable[[], T]) -> T:
    """Returns what `verified` makes of the file. That may refuse it, since a body of unknown length can be cut too."""
    import pooch

    for tried in itertools.count(1):
        try:
            with target.open("wb") as file:
                pooch.HTTPDownloader(timeout=20, chunk_size=2**16)(address, file, None)
            return verified()
        except InputError:
            if tried >= _FEW_TRIES:
                raise
            failure = _Failure("it is not the published file", _FEW_TRIES)
        except OSError as error:  # which the errors of `requests` are
            if error.errno:
                raise
            failure = _failure(error)
        if failure.pause > _LONGEST_PAUSE:
            raise DownloadError(f"{failure.cause}, and the server asks to wait {failure.pause:.0f} s")
        if tried >= failure.tries:
            raise DownloadError(failure.cause + (f", in {tried} tries" if tried > 1 else ""))
        pause = max(failure.pause, _FIRST_PAUSE * 2 ** (tried - 1))
        notice(f"{address.rpartition('/')[2]}: {failure.cause}; trying again in {pause:.3g} s")
        time.sleep(pause)
    raise AssertionError


def _failure(error: OSError) -> _Failure:
    import urllib3
    from requests import exceptions

    if (response := getattr(error, "response", None)) is not None:
        pause = 0.0
        with suppress(urllib3.exceptions.InvalidHeader):
            pause = urllib3.Retry().parse_retry_after(response.headers.get("Retry-After", "0"))
        return _Failure(
            f"HTTP {response.status_code}", _TRIES if pause or response.status_code in _PASSING else 1, pause
        )
    inner = error.args[0] if error.args else None
    if isinstance(error, exceptions.SSLError):
        reason = str(getattr(inner, "reason", inner))[:200]
        return _Failure(f"a TLS error: {reason}", 1 if "CERTIFICATE" in reason else _FEW_TRIES)
    if isinstance(error, exceptions.ReadTimeout) or isinstance(inner, urllib3.exceptions.ReadTimeoutError):
        return _Failure("the server stopped answering", _FEW_TRIES)
    if isinstance(inner, urllib3.exceptions.ProtocolError | urllib3.exceptions.DecodeError):
        return _Failure("the answer was cut off", _TRIES)
    if isinstance(error, exceptions.ConnectionError):
        return _Failure("no connection", _FEW_TRIES)
    return _Failure("shoptune cannot fetch from such an address", 1)


def load_entries(entries: Sequence[Entry]) -> list[Instance]:
    """The instances, fetched if the cache lacks them."""
    loaded = {instance.name: instance for instance in _obtain(entries, None)}
    return [_derived(loaded[entry.base], entry) if entry.base else loaded[entry.name] for entry in entries]


def _derived(base: Instance, entry: Entry) -> Instance:
    if entry.curve:
        return replace(base, name=entry.name, curve=entry.curve)
    return extend(base, seed=_PAPER_SEED, operators=entry.operators)


def fetch_entries(entries: Sequence[Entry], folder: Path | None = None) -> None:
    """Fills the cache, from `folder` or else from the network."""
    for _ in _obtain(entries, folder):
        pass


def _obtain(entries: Sequence[Entry], folder: Path | None) -> Iterator[Instance]:
    missing = []
    for entry in dict.fromkeys(map(_published, entries)):
        if instance := _from_cache(entry):
            yield instance
        else:
            missing.append(entry)
    if missing:
        console = Console(stderr=True)
        console.print(f"Fetching {len(missing)} instance file(s) into {cache_folder()}", markup=False, soft_wrap=True)
        columns = *Progress.get_default_columns(), MofNCompleteColumn()
        with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
            for entry in progress.track(missing, description="Fetching"):
                yield _fetch(entry, folder)


def is_cached(entry: Entry) -> bool:
    return _cache_path(_published(entry)).is_file()


def local_file(entry: Entry, folder: Path) -> Path | None:
    """The entry's file in a mirror of the collections, a clone of one, or one of its folders."""
    repository = _REPOSITORIES[entry.source].split("/")[1]
    candidates = []
    for parts in ([entry.source, *entry.path.split("/")], [repository, *_upstream_path(entry).split("/")]):
        candidates += [folder.joinpath(*parts[skip:]) for skip in range(len(parts) - 1)]
        if folder.absolute().name == parts[-2]:
            candidates.append(folder / parts[-1])
    return next((path for path in candidates if path.is_file()), None)


def address(entry: Entry) -> str:
    if mirror := os.environ.get("SHOPTUNE_MIRROR"):
        return f"{mirror.rstrip('/')}/{entry.source}/{entry.path}"
    return f"{_HOST}/{_REPOSITORIES[entry.source]}/{_upstream_path(entry)}"


def _upstream_path(entry: Entry) -> str:
    return "/".join([*_FOLDERS.get(entry.source, ()), entry.path])


def _published(entry: Entry) -> Entry:
    return catalogue.entries()[entry.base] if entry.base else entry


def _cache_path(entry: Entry) -> Path:
    return cache_folder() / "instances" / entry.source / entry.path


def _from_cache(entry: Entry) -> Instance | None:
    try:
        return _verified(_cache_path(entry), entry, "the cached file")
    except InputError:
        return None  # absent or damaged: either way it is fetched again


def _verified(path: Path, entry: Entry, origin: str) -> Instance:
    wrong = f"{origin} is not the published {entry.name}"
    try:
        instance = read_instance(path)
    except InputError as error:
        raise InputError(f"{wrong}: {str(error).removeprefix(str(path)).lstrip(':, ')}") from None
    if instance.fingerprint != entry.fingerprint:
        raise InputError(f"{wrong}: its fingerprint differs from the catalogue's")
    return instance.renamed(entry.name)


def _fetch(entry: Entry, folder: Path | None) -> Instance:
    with replacing(_cache_path(entry)) as draft:
        if folder is None:
            try:
                return download(address(entry), draft, lambda: _verified(draft, entry, _shown(entry)))
            except DownloadError as error:
                raise InputError(
                    f"cannot download {entry.name} from {_shown(entry)} ({error}). The files fetched so far are kept. "
                    "Try again, or copy the collection to this machine and run: shoptune instances fetch --from DIR"
                ) from None
        source = local_file(entry, folder)
        if source is None:
            raise InputError(f"{folder}: no file for {entry.name}; expected {entry.source}/{entry.path} in it")
        shutil.copyfile(source, draft)
        return _verified(draft, entry, str(source))


def _shown(entry: Entry) -> str:
    """Without the mirror's credentials."""
    return address(entry).split("@")[-1]
