"""All that rests on Ray's internals. Each is checked, since we take whichever Ray a cluster has."""

import json
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, redirect_stdout, suppress
from typing import Any

_DEATH = re.compile("has been marked dead|Raylet is terminated|A worker died or was killed")


@contextmanager
def fresh_settings(loopback: bool) -> Iterator[None]:
    """Ray reads some settings once, on import, and keeps its first token, with no public way to change them.

    The keeper sets its variables before that import, and needs none of this. Any other process may have used Ray
    before: its next Ray would listen on the network, or show a wrong token.
    """
    with suppress(ImportError, AttributeError):
        from ray._raylet import AuthenticationTokenLoader, Config

        AuthenticationTokenLoader.instance().reset_cache()
        Config.initialize("")
    with ExitStack() as stack:
        with suppress(ImportError, AttributeError):
            from ray._private import ray_constants

            for name in ["RAY_ENABLE_UV_RUN_RUNTIME_ENV", *(["ENABLE_RAY_CLUSTER"] if loopback else [])]:
                stack.callback(setattr, ray_constants, name, getattr(ray_constants, name))
                setattr(ray_constants, name, False)
        yield


def cluster_versions(address: str) -> tuple[str, str] | None:
    """Of Ray and Python on the head at `address`, if they can be read.

    `ray.init` names them too. But an older Ray than the cluster's fails before that, after a minute and without a word.
    """
    with suppress(Exception):
        from ray._raylet import GcsClient

        facts = json.loads(GcsClient(address=address).internal_kv_get(b"CLUSTER_METADATA", b"cluster", timeout=10))
        return facts["ray_version"], facts["python_version"]
    return None


def has_autoscaler(address: str, nodes: list[dict[str, Any]]) -> bool:
    """Whether the `nodes` at `address` have the ids or the groups that only an autoscaler gives. If in doubt, True."""
    if any(node.get("Labels", {}).get("ray.io/node-group") for node in nodes):
        return True
    with suppress(Exception):
        from ray._raylet import GcsClient

        return any(node.instance_id for node in GcsClient(address=address).get_all_node_info(timeout=10).values())
    return True


def warnings_to_stderr() -> AbstractContextManager[Any]:
    """A thread of Ray's prints the cluster's warnings on standard output, whatever `log_to_driver` says."""
    return redirect_stdout(sys.stdout and _Stdout(sys.stdout))


class _Stdout:
    """Standard error for Ray's threads, and the real stream for the caller's."""

    def __init__(self, real: Any) -> None:
        self._real = real
        self._is_skipping = False

    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stderr if _is_rays_thread() else self._real, name)

    def write(self, text: str) -> Any:
        """Leaves out Ray's reports of dead nodes and workers. We say ourselves what came of those."""
        if not _is_rays_thread():
            return self._real.write(text)
        self._is_skipping = bool(_DEATH.search(text)) or (self._is_skipping and text == "\n")
        return len(text) if self._is_skipping else sys.stderr.write(text)


def _is_rays_thread() -> bool:
    return threading.current_thread().name.startswith("ray_")
