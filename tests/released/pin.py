"""What the studies in `studies/` come to. `python tests/released/pin.py` stores that in `pins/`.

A stored run answers every request with its key. So a solver whose results change needs a new `version`, and a search
whose trials change a new `SEARCH_METHOD`. Raise that first, and then pin again.
"""

import json
import shutil
import tempfile
from pathlib import Path

import shoptune

HERE = Path(__file__).parent
FILES = [*sorted(path.name for path in (HERE / "studies").glob("*.toml")), "scenario.txt"]
RUN_COLUMNS = ["key", "stage", "solver", "version", "instance", "repeat", "trial", "status", "value", "evaluations"]
SCHEDULE_COLUMNS = ["total_load", "max_load"]  # they tell apart schedules of one makespan


def pin_path(file):
    return HERE / "pins" / f"{Path(file).stem}.json"


def pinned_part(result):
    """Of a `StudyResult`: all that must be the same on every machine."""
    return {
        "runs": _rows(result.runs.filter(RUN_COLUMNS + SCHEDULE_COLUMNS)),
        "trials": _rows(result.trials),
        "best": result.conclusions.get("best"),
    }


def _rows(frame):
    return json.loads(frame.to_json(orient="values", double_precision=9))


def _one_row_to_a_line(pinned):
    return json.dumps(pinned).replace("[[", "[\n[").replace("], [", "],\n[").replace("]], ", "]\n],\n") + "\n"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        folder = shutil.copytree(HERE / "studies", Path(temporary, "studies"))
        for file in FILES:
            result = shoptune.run_study(folder / file, folder / "workspace", quiet=True)
            pin_path(file).write_text(_one_row_to_a_line(pinned_part(result)))
