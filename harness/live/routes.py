"""The addresses of the live page. A user's names travel in the query, where a slash or a dot means nothing."""

from flask import Flask, Response, redirect, request
from werkzeug.wrappers import Response as AnyResponse

from harness.live.studies import StudyViews
from instances.errors import InputError, ShoptuneError, unknown
from studies.report.live import pages
from studies.report.live.views import RunChoice
from tracking.dashboards.loopback import reading_app
from tracking.dashboards.serving import Dashboard, Dashboards, experiment_page, experiments_page, trials_page
from tracking.ledger.bulletin import study_and_experiment, watching
from tracking.workspace import Workspace

_SERVER_SECONDS = 5  # that a team's MLflow server has to tell where a study is
_LARGEST_NUMBER = 2**63 - 1  # that SQLite takes
# The report has its script inside. In a sandbox, that cannot read the live page.
_REPORT_POLICY = (
    "sandbox allow-scripts; default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    "script-src 'unsafe-inline'; frame-ancestors 'none'"
)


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
        from harness.live.runs import instance_figures  # Matplotlib would delay the first page

        return pages.figures_part(instance_figures(workspace, request.args["study"], request.args["instance"]))

    @app.get("/runs")
    def runs() -> str:
        return pages.runs_page(*studies.look(request.args["study"]), _chosen_runs(), _number("after") or 0)

    @app.get("/runs/part")
    def runs_part() -> str:
        from harness.live.runs import list_runs

        choice = _chosen_runs()
        return pages.runs_part(list_runs(workspace, request.args["study"], choice, _number("after") or 0), choice)

    @app.get("/run")
    def run() -> str:
        return pages.run_page(*studies.look(request.args["study"]), request.args["run"])

    @app.get("/run/part")
    def run_part() -> str:
        from harness.live.runs import read_run

        return pages.run_part(read_run(workspace, request.args["study"], request.args["run"]))

    @app.get("/report")
    def report() -> Response:
        return _report(workspace, request.args["study"])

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


def _chosen_runs() -> RunChoice:
    asked = request.args
    return RunChoice(asked.get("solver"), asked.get("stage"), _number("trial"), asked.get("cause"))


def _number(name: str) -> int | None:
    """The whole number in the address under this `name`, if there is one."""
    if name not in request.args:
        return None
    number = request.args.get(name, type=int)
    if number is None or abs(number) > _LARGEST_NUMBER:
        raise InputError(f"{name} must be a whole number, and not {request.args[name]!r}")
    return number


def _report(workspace: Workspace, study: str) -> Response:
    """The report as it was last written. That of a file's main study also covers its other stages."""
    from studies.report.page import PAGE

    with watching(workspace) as source:
        stored, _ = study_and_experiment(source, study)
    stage = stored.definition.stage
    for name in [study, stage.of] if stage else [study]:
        path = workspace.reports(name) / PAGE
        if path.is_file():
            return Response(path.read_bytes(), headers={"Content-Security-Policy": _REPORT_POLICY})
    advice = f"This page moves on by itself once you have run: shoptune report {study}"
    return Response(pages.message_page("This study has no report yet", advice, reloads=True), 404)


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
