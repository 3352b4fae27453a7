"""optuna-dashboard, with the report's importances in place of its own."""

import argparse
from socketserver import ThreadingMixIn
from typing import Any
from wsgiref.simple_server import WSGIServer, make_server
from wsgiref.types import WSGIApplication

import optuna
import optuna_dashboard

from tracking.mirror.optuna_page import IMPORTANCES


class _ThreadedServer(ThreadingMixIn, WSGIServer):
    """A browser's idle connection must not hold up its others."""


def application(uri: str) -> WSGIApplication:
    """The dashboard of the storage at `uri`."""
    storage = optuna.storages.RDBStorage(uri, skip_table_creation=True)

    def importances(study_id: int) -> dict[str, Any]:
        shares = storage.get_study_user_attrs(study_id).get(IMPORTANCES, {})
        bars = [{"name": name, "importance": share, "distribution": ""} for name, share in shares.items()]
        return {"param_importances": [bars]}

    dashboard: Any = optuna_dashboard.wsgi(storage)
    # It is a Bottle application, in which a later route replaces an earlier one.
    dashboard.get("/api/studies/<study_id:int>/param_importances", callback=importances)
    return dashboard


def main() -> None:
    """Serves the storage that the command line names. Of optuna-dashboard's options it needs only the address."""
    parser = argparse.ArgumentParser()
    parser.add_argument("storage")
    parser.add_argument("--host", required=True)
    parser.add_argument("--port", type=int, required=True)
    options, _ = parser.parse_known_args()
    with make_server(options.host, options.port, application(options.storage), _ThreadedServer) as server:
        server.serve_forever()
