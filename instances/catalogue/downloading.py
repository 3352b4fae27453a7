"""One download, tried again while its failure may pass."""

import itertools
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

from instances.errors import InputError, notice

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
