"""Running a tuning study again, when its stored search cannot go on."""

from itertools import count
from pathlib import Path
from sqlite3 import Connection

from harness.api.outputs import BEST_PARAMS
from instances.files import write_text
from studies.study import Study
from studies.tuning.cautions import why_another_search
from tracking.ledger.reader import StudyRecords, study_names


def restart_cautions(ledger: Connection, study: Study) -> list[str]:
    if study.name not in study_names(ledger):
        return []
    cause = why_another_search(StudyRecords(ledger, study.name).header()["definition"], study.describe())
    notice = (
        f"Running {study.name} again starts another search, since {cause}. Its trials replace those of the stored "
        "one in the export and the report; to keep both, give the study another name."
    )
    return [notice] if cause else []


def keep_winner(folder: Path) -> Path | None:
    """Copies best.toml to best-1.toml, or the next free number, unless one of those already holds it."""
    if not (folder / BEST_PARAMS).is_file():
        return None
    text = (folder / BEST_PARAMS).read_text("utf-8")
    names = (folder / BEST_PARAMS.replace(".", f"-{number}.") for number in count(1))
    kept = next(path for path in names if not path.exists() or path.read_text("utf-8") == text)
    write_text(kept, text)
    return kept
