"""The addresses of the live page. A user's names travel in the query, where a slash or a dot means nothing."""

import threading

from flask import Flask, Response, redirect, request
from werkzeug.wrappers import Response as AnyResponse

from harness.live.studies import StudyViews
from instances.errors import InputError, ShoptuneError, unknown
from studies.report.instance_plots import instance_plots
from studies.report.live import pages
from studies.report.live.views import Picture
from studies.report.templates import Image
from tracking.dashboards.loopback import reading_app
from tracking.dashboards.serving import Dashboard, Dashboards, experiment_page, experiments_page, trials_page
from tracking.ledger.bulletin import study_and_experiment, watching
from tracking.ledger.connection import open_ledger, transaction
from tracking.ledger.frames import instance_runs
from tracking.ledger.overviews import read_overview
from tracking.ledger.reader import StudyRecords
from tracking.workspace import Workspace

_SERVER_SECONDS = 5  # that a team's MLflow server has to tell where a study is
_MOST_RUNS = 3000
_drawing = threading.Lock()  # Matplotlib's style is global


def live_app(workspace: Workspace, dashboards: Dashboards, first: str | None) -> Flask:
    """The live page of a `workspace`, with links into its `dashboards`. It opens on `first`, or the latest study."""
    app = reading_app()
    studies = StudyViews(workspace)

    @app.get("/")
    def study() -> str:
        return pages.study_page(*studies.look(request.args.get("study", first)))

    @app.get("/instance")
    def instance() -> str:
        shown, views = studies.look(request.args["study"])
        name = request.args["instance"]
        if name not in shown.study.definition.all_instances:
            raise InputError(unknown("instance", name, list(shown.study.definition.all_instances)))
        return pages.instance_page(shown, views, name)

    @app.get("/figures")
    def figures() -> str:
        from harness.live.routes import instance_figures  # Matplotlib would delay the first page

        return pages.figures_part(instance_figures(workspace, request.args["study"], request.args["instance"]))

    @app.get("/mlflow")
    def mlflow() -> AnyResponse:
        return _to_mlflow(workspace, request.args["study"], dashboards.mlflow)

    @app.get("/optuna")
    def optuna() -> AnyResponse:
        root = dashboards.optuna.root
        return _lead_to(root and trials_page(root, request.args["study"]), dashboards.optuna)

    @app.get("/live.js")
    def script() -> Response:
        return Response(pages.script(), mimetype="text/javascript")

    @app.errorhandler(ShoptuneError)
    def explain(error: ShoptuneError) -> tuple[str, int]:
        return pages.message_page("Nothing to show", str(error)), 404 if isinstance(error, InputError) else 503

    return app


def _to_mlflow(workspace: Workspace, study: str, own: Dashboard) -> AnyResponse:
    with watching(workspace) as source:
        stored, experiment = study_and_experiment(source, study)
    mirror = stored.mirror.rstrip("/")
    if mirror.startswith(("http://", "https://")):
        # A server that wants a login tells us nothing, but the user's browser may be let in.
        return redirect(experiment_page(mirror, experiment, _SERVER_SECONDS) or experiments_page(mirror))
    return _lead_to(own.root and experiment_page(own.root, experiment), own)


def _lead_to(page: str | None, dashboard: Dashboard) -> AnyResponse:
    """To `page`, or else to one that says why there is none, and tries again."""
    if page:
        return redirect(page)
    if dashboard.problem:
        return Response(pages.message_page(f"{dashboard.title} is not available", dashboard.problem), 503)
    waiting = "This page moves on by itself. If the study has ended and it does not, run: shoptune sync"
    title = f"{dashboard.title} does not have this study yet" if dashboard.root else f"{dashboard.title} is starting"
    return Response(pages.message_page(title, waiting, reloads=True), 503)


def instance_figures(workspace: Workspace, study: str, instance: str) -> list[Picture]:
    """The convergence curves of `study` on `instance`, and its best solution."""
    with _drawing, open_ledger(workspace) as ledger, transaction(ledger, "DEFERRED"):
        records = StudyRecords(ledger, study)
        trials = _leading_trials(records)
        runs, in_all = instance_runs(records, instance, trials, _MOST_RUNS)
        pictures = []
        labels = [solver.label for solver in records.definition().all_solvers]
        for plot in instance_plots(runs, records, labels, trials):
            caption = plot.caption
            if plot.name.startswith("convergence") and len(runs) < in_all:
                caption += f" Drawn from a random {_MOST_RUNS:,} of the instance's {in_all:,} runs."
            pictures.append(Picture(caption, *Image.draw(plot)))
        return pictures


def _leading_trials(records: StudyRecords) -> list[int]:
    """The best combinations of a sweep, or the incumbent of a search."""
    stored = read_overview(records)
    if stored is None:
        return []
    combinations = [row.trial for row in stored.overview.standings if row.trial is not None]
    return combinations or [incumbent.trial for incumbent in stored.overview.incumbents[-1:]]
