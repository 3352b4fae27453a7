"""Runs a dashboard, and ends it with all its children when our standard input closes."""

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
    if sys.argv.pop(1) == "optuna":
        from tracking.dashboards import optuna_app

        optuna_app.main()
    else:
        next(iter(entry_points(group="console_scripts", name="mlflow"))).load()()


if __name__ == "__main__":
    main()
