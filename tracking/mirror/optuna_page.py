"""A study's attributes, note and plot in optuna-dashboard, which say how to read the rest of its page.

The note and the plot are stored as the dashboard stores them, since it need not be installed.
"""

import json
import textwrap
from typing import NamedTuple

from optuna.storages import BaseStorage

from solver.criterion import RPD, Score
from tracking.ledger.overviews import read_overview
from tracking.ledger.reader import StudyRecords
from tracking.records.definition import StoredStudy
from tracking.records.overview import Incumbent, Overview

IMPORTANCES = "importances"  # the study's attribute that holds them

_NOTE = "dashboard:note_str:"
_NOTE_VERSION = "dashboard:note_ver"
_OUR_NOTE_VERSION = "shoptune:note_ver"
_PLOT = "dashboard:plot_data:incumbent:"
_PIECE = 2000  # letters of a text in one attribute

_VALUES = "A value is the trial's training {}, corrected for the instances it met. Most rest on few runs."
_PRUNED = "A pruned trial measured better than the best trial, but the search does not trust that result."
_LINE = (
    "The line in History is the lowest value so far, without pruned trials. It is flat once any trial has come near "
    "the best, even by luck. The plot of the incumbent shows what the search believed at the time."
)
_GUIDE = f"""\
## How to read this study

- {_VALUES} Its attribute `runs` says on how many. The report's history shows the same values.
- {_PRUNED} Until there is a best trial, those that have not met every instance are pruned.
- {_LINE}
- The importances are the report's when `shoptune ui` serves this page. Started in any other way, optuna-dashboard
  computes its own, which take noise for effects.
- Values and states change as trials get more runs. Reload the page to see that.
"""


class Answers(NamedTuple):
    """Which trial is best, how the search came to it, and which parameters matter."""

    has_ended: bool
    leaders: list[int]  # the winner, or else the incumbents with the latest first
    incumbents: list[Incumbent]
    importances: dict[str, float]  # empty unless they stand out from noise
    score: Score = RPD


def read_answers(records: StudyRecords, study: StoredStudy) -> Answers:
    """Of the `study` with these `records`."""
    stored = read_overview(records)
    overview = stored.overview if stored else Overview()
    score = study.definition.criterion.score
    if study.state != "finished":
        leaders = [incumbent.trial for incumbent in reversed(overview.incumbents)]
        return Answers(False, leaders, overview.incumbents, overview.importances, score)
    summary = study.summary
    best = summary.get("best")
    leaders = [best["trial"]] if best else []
    return Answers(True, leaders, overview.incumbents, summary.get("importances") or {}, score)


def explain(storage: BaseStorage, study: int, answers: Answers, best: int | None) -> None:
    """Writes the `answers` to the study with the id `study`, whose best trial has the number `best`."""
    attributes = {
        "best trial": _best_trial(answers, best),
        "what matters": _what_matters(answers),
        "values": _VALUES.format(answers.score.label),
        "pruned trials": _PRUNED,
        "history": _LINE,
        IMPORTANCES: answers.importances,
    }
    known = storage.get_study_user_attrs(study)
    for name, value in attributes.items():
        if known.get(name) != value:
            storage.set_study_user_attr(study, name, value)
    if answers.incumbents:
        _store_text(storage, study, _PLOT, _plot(answers.incumbents, answers.score))
    _store_note(storage, study, _note(answers, best))


def _best_trial(answers: Answers, best: int | None) -> str:
    if best is None:
        return "The search has no winner." if answers.has_ended else "The search has no incumbent to show yet."
    if answers.has_ended:
        return f"Trial {best} is the report's winner."
    if best == answers.leaders[0]:
        return f"Trial {best} is the incumbent. The search has not ended."
    return f"Trial {best} was the incumbent before trial {answers.leaders[0]}, which is not shown yet."


def _what_matters(answers: Answers) -> str:
    if not answers.importances:
        so_far = "" if answers.has_ended else " so far"
        return f"No parameter's effect stands out from noise{so_far}, so no importances are given."
    return "The importances are the report's." if answers.has_ended else "The importances are provisional."


def _note(answers: Answers, best: int | None) -> str:
    parts = ["## The best trial", _best_trial(answers, best)]
    if answers.incumbents:
        first = answers.incumbents[0]
        last = answers.incumbents[-1]
        score = answers.score
        parts.append(
            f"The incumbent's estimated {score.name} was {score.text(first.mean_rpd)} after {first.runs:,} runs, "
            f"and {score.text(last.mean_rpd)} after {last.runs:,}."
        )
    parts += ["## What matters", _what_matters(answers)]
    if answers.importances:
        # In a block of code, a parameter's name is never read as Markdown.
        shares = "\n".join(f"{share:4.0%}  {name}" for name, share in answers.importances.items())
        parts.append(textwrap.indent(shares, "    "))
    return "\n\n".join([*parts, _GUIDE.format(answers.score.label)])


def _plot(incumbents: list[Incumbent], score: Score) -> str:
    """A figure in Plotly's JSON."""
    steps = {
        "x": [incumbent.runs for incumbent in incumbents],
        "y": [incumbent.mean_rpd for incumbent in incumbents],
        "text": [f"trial {incumbent.trial}" for incumbent in incumbents],
        "mode": "lines+markers",
        "line": {"shape": "hv"},
    }
    layout = {
        "title": {"text": "The incumbent: the best configuration known at the time"},
        "xaxis": {"title": {"text": "Runs"}},
        "yaxis": {"title": {"text": f"Estimated {score.label}"}},
    }
    return json.dumps({"data": [steps], "layout": layout})


def _store_note(storage: BaseStorage, study: int, note: str) -> None:
    """A note that someone has edited is theirs, and stays."""
    known = storage.get_study_system_attrs(study)
    version = known.get(_NOTE_VERSION, 0)
    if version > known.get(_OUR_NOTE_VERSION, 0):
        return
    if _store_text(storage, study, _NOTE, note) or not version:
        storage.set_study_system_attr(study, _OUR_NOTE_VERSION, version + 1)
        storage.set_study_system_attr(study, _NOTE_VERSION, version + 1)


def _store_text(storage: BaseStorage, study: int, prefix: str, text: str) -> bool:
    """Stores `text` in numbered pieces, and says whether it differs from the one before."""
    known = {name: piece for name, piece in storage.get_study_system_attrs(study).items() if name.startswith(prefix)}
    pieces = dict.fromkeys(known, "")
    for number, start in enumerate(range(0, len(text), _PIECE)):
        pieces[f"{prefix}{number}"] = text[start : start + _PIECE]
    for name, piece in pieces.items():
        if known.get(name) != piece:
            storage.set_study_system_attr(study, name, piece)
    return pieces != known
