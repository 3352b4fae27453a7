"""All that rests on Ray's internals. Check it, and the traced test of traffic, before raising Ray's cap."""

import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, redirect_stdout
from typing import Any

from ray._private import ray_constants
from ray._raylet import AuthenticationTokenLoader


@contextmanager
def fresh_settings(loopback: bool) -> Iterator[None]:
    """Ray reads two settings once, on import, and keeps its first token, with no public way to change them.

    The caller may have imported it, or run a study, before: our Ray would listen on the network, or show a wrong token.
    """
    AuthenticationTokenLoader.instance().reset_cache()
    before = ray_constants.ENABLE_RAY_CLUSTER, ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV
    ray_constants.ENABLE_RAY_CLUSTER, ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = before[0] and not loopback, False
    try:
        yield
    finally:
        ray_constants.ENABLE_RAY_CLUSTER, ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = before


def warnings_to_stderr() -> AbstractContextManager[Any]:
    """A thread of Ray's prints the cluster's warnings on standard output, whatever `log_to_driver` says."""
    return redirect_stdout(sys.stdout and _Stdout(sys.stdout))


class _Stdout:
    """Standard error for Ray's threads, and the real stream for the caller's."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stderr if threading.current_thread().name.startswith("ray_") else self._real, name)
