"""Runs a dashboard's own command line, and ends it with all its children when our standard input closes."""

import os
import signal
import sys
import threading
from importlib.metadata import entry_points


def _end_with_parent() -> None:
    while os.read(0, 1):
        pass
    os.killpg(0, signal.SIGKILL)


def main() -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    program = {"mlflow": "mlflow", "optuna": "optuna-dashboard"}[sys.argv.pop(1)]
    next(iter(entry_points(group="console_scripts", name=program))).load()()


if __name__ == "__main__":
    main()
