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
    """A warning, if running `study` would replace a search that `ledger` holds under its name."""
    if study.name not in study_names(ledger):
        return []
    stored = StudyRecords(ledger, study.name).study()
    cause = why_another_search(stored.definition, study.definition)
    notice = (
        f"Running {study.name} again starts another search, since {cause}. Its trials replace those of the stored "
        "one in the export and the report; to keep both, give the study another name."
    )
    return [notice] if cause else []


def keep_winner(ledger: Connection, name: str, folder: Path) -> Path | None:
    """Saves the stored winner as best-1.toml, or under the next free number."""
    if not (folder / BEST_PARAMS).is_file():
        write_winner(StudyRecords(ledger, name).study(), folder)
    if not (folder / BEST_PARAMS).is_file():
        return None
    names = (folder / BEST_PARAMS.replace(".", f"-{number}.") for number in count(1))
    return Path(shutil.copyfile(folder / BEST_PARAMS, next(path for path in names if not path.exists())))
