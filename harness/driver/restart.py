"""Running a tuning study again, when its stored search cannot go on."""

import shutil
from itertools import count
from pathlib import Path
from sqlite3 import Connection

from harness.driver.outputs import BEST_PARAMS, write_winner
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


def keep_winner(ledger: Connection, name: str, folder: Path) -> Path | None:
    """Saves the stored winner as best-1.toml, or under the next free number."""
    header = StudyRecords(ledger, name).header()
    if not (folder / BEST_PARAMS).is_file() and header["summary"].get("best"):
        write_winner(header, header["summary"]["best"], folder)
    if not (folder / BEST_PARAMS).is_file():
        return None
    names = (folder / BEST_PARAMS.replace(".", f"-{number}.") for number in count(1))
    return Path(shutil.copyfile(folder / BEST_PARAMS, next(path for path in names if not path.exists())))
