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
from studies.definition import Definition
from tracking.dashboards.loopback import listening
from tracking.dashboards.serving import Dashboards, has_optuna_dashboard
from tracking.ledger.connection import open_ledger
from tracking.ledger.destination import read_destination
from tracking.ledger.reader import StudyRecords, file_studies, study_names
from tracking.workspace import Workspace


def ui(name: str | None, workspace: Path, port: int | None, browser: bool, say: Callable[[str], None]) -> None:
    """Serves until interrupted. The addresses go to standard output, the live page's first."""
    place = Workspace(workspace)
    with open_ledger(place) as ledger:
        headers = {study: StudyRecords(ledger, study).header() for study in study_names(ledger)}
        if not headers:
            raise InputError(f"{place.folder}: no study has run in this workspace")
        if name and name not in headers:
            name = file_studies(ledger, name)[-1]  # a file's main study may be yet to come
        records = StudyRecords(ledger, name or list(headers)[-1])
        header = records.header()
        experiment = read_destination(records).experiment
    tunes = any(Definition.read(other["definition"]).search for other in headers.values())
    with Dashboards(place, port, say) as dashboards:
        ports = range(dashboards.port + 2, dashboards.port + 100)  # the one after MLflow's is optuna-dashboard's
        live = dashboards.enter_context(listening(live_app(place, dashboards, name), ports))
        print(f"Live: {live}", flush=True)
        if browser:
            _open_browser(live)
        if header["mirror"]:
            say(f"{records.name} is mirrored to {header['mirror']}; the MLflow below shows this workspace's own store.")
        elif not place.mlflow.exists() and not place.is_driven(records.name):
            say("The workspace has no MLflow store; `shoptune sync` rebuilds it.")
        if tunes and not has_optuna_dashboard():
            say("To see trials in optuna-dashboard too: pip install optuna-dashboard")
        say("Starting the other dashboards.")
        for title, page in dashboards.start(header, experiment, with_optuna=tunes).items():
            print(f"{title}: {page}", flush=True)
        say("Press Ctrl-C to stop.")
        while True:
            dashboards.attend()
            time.sleep(1)


def _open_browser(address: str) -> None:
    # Without a screen, Python would open a text browser in this terminal.
    if sys.platform == "darwin" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & set(os.environ):
        # For some browsers, the call returns only when they are closed.
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
