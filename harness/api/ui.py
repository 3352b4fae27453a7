"""Opening the dashboards of a workspace."""

import os
import sys
import webbrowser
from collections.abc import Callable
from pathlib import Path

from instances.errors import InputError
from studies.definition import Definition
from tracking.dashboards.serving import has_optuna_dashboard, serve
from tracking.ledger.connection import open_ledger
from tracking.ledger.destination import read_destination
from tracking.ledger.reader import StudyRecords, study_names
from tracking.workspace import Workspace


def ui(name: str | None, workspace: Path, port: int | None, browser: bool, say: Callable[[str], None]) -> None:
    """Serves until interrupted. The addresses go to standard output."""
    place = Workspace(workspace)
    with open_ledger(place) as ledger:
        headers = {study: StudyRecords(ledger, study).header() for study in study_names(ledger)}
        if not headers:
            raise InputError(f"{place.folder}: no study has run in this workspace")
        records = StudyRecords(ledger, name or list(headers)[-1])
        header = records.header()
        experiment = read_destination(records).experiment
    name = header["name"]
    place.create()
    if header["mirror"]:
        say(f"{name} is mirrored to {header['mirror']}; the dashboard below shows this workspace's own store.")
    elif not place.mlflow.exists() and not place.is_driven(name):
        say("The workspace has no MLflow store; `shoptune sync` rebuilds it.")
    tunes = any(Definition.read(other["definition"]).search for other in headers.values())
    if tunes and not has_optuna_dashboard():
        say("To see trials in optuna-dashboard too: pip install optuna-dashboard")
    say("Starting the dashboards.")
    with serve(place, header, experiment, port, with_optuna=tunes and has_optuna_dashboard(), say=say) as dashboards:
        if dashboards.optuna:
            print(f"Optuna: {dashboards.optuna}")
        print(f"MLflow: {dashboards.mlflow}", flush=True)
        say("Press Ctrl-C to stop.")
        # Without a screen, Python would open a text browser in this terminal.
        if browser and (sys.platform == "darwin" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & set(os.environ)):
            webbrowser.open(dashboards.mlflow)
        dashboards.wait()
