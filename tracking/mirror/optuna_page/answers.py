"""The report's answers on a search, or the provisional ones while it has not ended."""

from typing import Any, NamedTuple

from solver.overview import Incumbent, Overview
from tracking.ledger.overviews import read_overview
from tracking.ledger.reader import StudyRecords


class Answers(NamedTuple):
    """Which trial is best, how the search came to it, and which parameters matter."""

    has_ended: bool
    leaders: list[int]  # the winner, or else the incumbents with the latest first
    incumbents: list[Incumbent]
    importances: dict[str, float]  # empty unless they stand out from noise


def read_answers(records: StudyRecords, header: dict[str, Any]) -> Answers:
    """Of the study with these `records` and this `header`."""
    stored = read_overview(records)
    overview = stored.overview if stored else Overview()
    if header["state"] != "finished":
        leaders = [incumbent.trial for incumbent in reversed(overview.incumbents)]
        return Answers(False, leaders, overview.incumbents, overview.importances)
    summary = header["summary"]
    leaders = [summary["best"]["trial"]] if summary.get("best") else []
    return Answers(True, leaders, overview.incumbents, summary.get("importances") or {})
