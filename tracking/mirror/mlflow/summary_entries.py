"""The summary runs that MLflow should hold for a study: one for each solver and budget, or one for the incumbent."""

from typing import NamedTuple

from solver.criterion import rpd_text
from solver.parameters.ranges import as_text
from tracking.records.overview import Incumbent, Overview, Standing

# MLflow puts the chart of a name with a slash into a section of its own, above those of the single runs.
SERIES = "summary/mean_rpd"
RANK = "summary/rank"

_TAGS = ("solver", "budget", "basis", "failed_runs", "trial", "setting", "importances", "study")
_PREFIXES = ("shoptune.", "best.", "mlflow.runName", "mlflow.user")


class Summary(NamedTuple):
    subject: tuple[str, ...]  # what it is of: a budget and a solver, or nothing for the incumbent
    name: str  # with the figure in it, since MLflow's own first table shows no metric
    points: list[tuple[int, float]]  # the mean RPD after so many runs
    tags: dict[str, str]
    rank: int = 1


def summaries_of(overview: Overview) -> list[Summary]:
    """Budget by budget, from best to worst."""
    if overview.incumbents:
        return [_of_incumbent(overview)]
    return [_of_solver(row, overview) for row in overview.standings if row.trial is None]


def headline_of(overview: Overview) -> str:
    """Who leads, in a sentence; empty while nobody does."""
    if overview.incumbents:
        best = overview.incumbents[-1]
        mean = "a training RPD" if overview.standings else "an estimated RPD"
        return f"Best after {overview.runs:,} runs, with {mean} of {rpd_text(best.mean_rpd)}: {_setting(best)}"
    if names := [summary.name for summary in summaries_of(overview)]:
        return f"Mean RPD after {overview.runs:,} runs, best first: {'; '.join(names)}"
    return ""


def leading_mean_rpd(overview: Overview) -> float | None:
    """The incumbent's, or the leading solver's; with several budgets, the lowest of the leaders'."""
    if overview.incumbents:
        return overview.incumbents[-1].mean_rpd
    means = [row.mean_rpd for row in overview.standings if row.rank <= 1 and row.mean_rpd is not None]
    return min(means, default=None)


def is_own_tag(name: str) -> bool:
    """Any other tag of a summary run is a user's."""
    return name in _TAGS or name.startswith(_PREFIXES)


def _of_solver(row: Standing, overview: Overview) -> Summary:
    subject = (row.stage, row.solver)
    name = f"{row.solver}: all runs failed"
    points = []
    if row.mean_rpd is not None:
        name = f"{row.solver}: {rpd_text(row.mean_rpd)}"
        points = next((course.points for course in overview.courses if (course.stage, course.solver) == subject), [])
        if row.failed:
            name += f", {row.failed:,} failed"
    if any(other.stage != row.stage for other in overview.standings):
        name += f" ({row.stage})"
    tags = {"solver": row.solver, "budget": row.stage, "basis": overview.basis, "failed_runs": str(row.failed)}
    return Summary(subject, name, points, tags, row.rank)


def _of_incumbent(overview: Overview) -> Summary:
    best = overview.incumbents[-1]
    shares = sorted(overview.importances.items(), key=lambda share: -share[1])
    tags = {f"best.{name}": as_text(value) for name, value in best.params.items()} | {
        "trial": str(best.trial),
        "setting": _setting(best),
        "basis": overview.basis,
        "importances": ", ".join(f"{name} {share:.2f}" for name, share in shares),
    }
    points = [(incumbent.runs, incumbent.mean_rpd) for incumbent in overview.incumbents]
    return Summary((), f"best: {rpd_text(best.mean_rpd)}, trial {best.trial}", points, tags)


def _setting(incumbent: Incumbent) -> str:
    return ", ".join(f"{name} = {as_text(value)}" for name, value in incumbent.params.items())
