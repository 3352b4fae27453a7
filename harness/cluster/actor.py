"""The shell of a worker. It travels as code, so it can say where it is even on a node without shoptune."""

from typing import Any

import ray


def actor_class() -> Any:
    class Worker:
        """Nested, and it imports what it needs itself: else it would travel as a name."""

        def __init__(self) -> None:
            import gc

            gc.disable()  # until it has started: collecting takes a quarter of the time of importing

        def locate(self) -> tuple[str, str, str | None, tuple[int, float]]:
            """The fields of a `nodes.Location`."""
            import platform
            from importlib import import_module

            import psutil  # Ray brings one along

            node = ray.get_runtime_context().get_node_id()
            name = f"{platform.node()} ({ray.util.get_node_ip_address()})"
            process = psutil.Process()
            try:
                self._import_harness()
                version = import_module("instances.release").VERSION
            except (ImportError, AttributeError):
                version = None
            return node, name, version, (process.pid, process.create_time())

        @staticmethod
        def _import_harness() -> None:
            """The one that is installed: Ray puts the folder of a user's script, and its harness.py, before ours."""
            import sys
            from importlib import import_module
            from importlib.util import find_spec
            from pathlib import Path

            landmark = find_spec("shoptune")  # the one package whose name is ours alone; early releases lack it
            if landmark is None or landmark.origin is None:
                import_module("harness")
                return
            root = str(Path(landmark.origin).parent.parent)
            sys.path.insert(0, root)
            try:
                import_module("harness")
            finally:
                sys.path.remove(root)

        def start(self, *arguments: Any) -> dict[str, Any]:
            """Once for each study. Returns the description of its host."""
            from harness.cluster.worker import Worker

            self._worker = Worker(*arguments)
            return self._worker.host

        def prepare(self, *arguments: Any) -> None:
            self._worker.prepare(*arguments)

        def close(self) -> None:
            if hasattr(self, "_worker"):
                self._worker.close()

        def perform(self, *arguments: Any) -> bytes:
            return self._worker.perform(*arguments)

    return ray.remote(enable_task_events=False)(Worker)
