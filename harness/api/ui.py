"""Opening the dashboards of a workspace."""

import os
import sys
import threading
import time
import webbrowser
from collections.abc import Callable
from pathlib import Path

from harness.live.routes import live_app
from instances.errors import InputError
from tracking.dashboards.loopback import listening
from tracking.dashboards.serving import Dashboards, has_optuna_dashboard
from tracking.ledger.bulletin import Bulletin, study_and_experiment, watched_names, watching
from tracking.workspace import Workspace


def ui(name: str | None, workspace: Path, port: int | None, browser: bool, say: Callable[[str], None]) -> None:
    """Serves until interrupted. The addresses go to standard output, the live page's first."""
    place = Workspace(workspace)
    with watching(place) as source:
        is_posted = isinstance(source, Bulletin)
        names = watched_names(source)
        if not names:
            raise InputError(f"{place.folder}: no study has run in this workspace")
        if name and name not in names:  # a file's main study may be yet to come
            name = watched_names(source, name)[-1]
        study, experiment = study_and_experiment(source, name or names[-1])
        tunes = any(study_and_experiment(source, each)[0].definition.space for each in names)
    with Dashboards(place, port, say) as dashboards:
        ports = range(dashboards.port + 2, dashboards.port + 100)  # the one after MLflow's is optuna-dashboard's
        live = dashboards.enter_context(listening(live_app(place, dashboards, name), ports))
        print(f"Live: {live}", flush=True)
        if browser:
            _open_browser(live)
        if study.mirror:
            where = f"{study.name} is mirrored to {study.mirror}"
            say(f"{where}; the MLflow below shows this workspace's own store.")
        elif not (is_posted or place.mlflow.exists() or place.is_driven(study.name)):
            say("The workspace has no MLflow store; `shoptune sync` rebuilds it.")
        if tunes and not has_optuna_dashboard():
            say("To see trials in optuna-dashboard too: pip install optuna-dashboard")
        say("Starting the other dashboards.")
        _print_pages(dashboards.start(study, experiment, with_optuna=tunes))
        say("Press Ctrl-C to stop.")
        while True:
            _print_pages(dashboards.attend())
            time.sleep(1)


def _print_pages(pages: dict[str, str]) -> None:
    for title, page in pages.items():
        print(f"{title}: {page}", flush=True)


def _open_browser(address: str) -> None:
    # Without a screen, Python would open a text browser in this terminal.
    if sys.platform == "darwin" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & set(os.environ):
        # For some browsers, the call returns only when they are closed.
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
