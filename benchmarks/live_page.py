"""Measuring the live page in a real browser, for throughput.py. It needs Chromium and the extra `test`."""

import sqlite3
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import psutil

from harness.driver.watcher import renew_overview
from tracking.ledger.connection import open_ledger, transaction
from tracking.ledger.reader import StudyRecords
from tracking.workspace import Workspace

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
from browser import open_page

_SAMPLE_SECONDS = 0.25
_COPIES = "WITH RECURSIVE copies (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM copies WHERE n + 1 < :times)"
_NOTE_COUNTS = """() => {
    window.shown = [];
    new MutationObserver(() => {
        const count = document.getElementById("runs");
        if (count) shown.push([Date.now() / 1000, Number(count.textContent.replaceAll(",", ""))]);
    }).observe(document.body, {subtree: true, childList: true});
}"""


class Count(NamedTuple):
    """So many runs were there at one moment."""

    moment: float
    runs: int


@contextmanager
def serving(command: str, workspace: Path) -> Iterator[tuple[psutil.Popen, str]]:
    """Yields the process of `shoptune ui`, and the address of its live page as soon as that is printed."""
    words = [command, "ui", "--workspace", str(workspace), "--no-browser"]
    with psutil.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as ui:
        try:
            yield ui, _printed_address(ui, "Live")
        finally:
            ui.terminate()


def _printed_address(ui: psutil.Popen, title: str) -> str:
    """Waits until the process `ui` has printed the address of that dashboard."""
    return next(line for line in ui.stdout if line.startswith(f"{title}: ")).split()[1]


def multiply_runs(workspace: Path, study: str, times: int) -> None:
    """Repeats each run of a workspace's only `study`, which has one repeat, as if it had been made so many `times`."""
    with open_ledger(Workspace(workspace)) as ledger, transaction(ledger):
        ledger.execute("PRAGMA cache_size = -1000000")
        key = "substr(key, 1, 8) || printf('%024d', n)"
        changed = {
            "results": {"key": key, "seed": "n", "started": "started + n"},
            "details": {"key": key},
            "runs": {"id": "NULL", "key": key, "uid": key, "repeat": "n"},
        }
        for table, values in changed.items():
            names = [column["name"] for column in ledger.execute(f"PRAGMA table_info({table})")]
            columns = ", ".join(values.get(name, name) for name in names)
            copy = f"{_COPIES} INSERT INTO {table} SELECT {columns} FROM copies CROSS JOIN {table}"
            ledger.execute(copy, {"times": times})
        repeated = "definition = json_set(definition, '$.repeats', ?1), planned = planned * ?1, change = change + 1"
        ledger.execute(f"UPDATE studies SET {repeated}", [times])
        renew_overview(StudyRecords(ledger, study))


def time_first_view(command: str, workspace: Path) -> None:
    """The page is asked for at once, while MLflow is still starting beside it."""
    with open_page(1280, 800) as page:
        started = time.perf_counter()
        with serving(command, workspace) as (_, address):
            print(f"the address is printed after {time.perf_counter() - started:.1f} s")
            started = time.perf_counter()
            page.goto(address)
            page.wait_for_selector("#standings")
            print(f"the first view, of {page.inner_text('#runs')} runs, takes {time.perf_counter() - started:.1f} s")
            page.wait_for_selector("#verdict")
            print(f"the verdict is there after {time.perf_counter() - started:.1f} s")
            started = time.perf_counter()
            page.click("#instances a")
            page.wait_for_selector("#figures img")
            print(f"the figures of an instance take {time.perf_counter() - started:.1f} s")


@contextmanager
def watching(command: str, workspace: Path) -> Iterator[None]:
    """Keeps the page open while a new study runs in `workspace`. Prints how far it was behind, and what it cost."""
    with serving(command, workspace) as (ui, address), open_page(1280, 800) as page:
        page.goto(address)
        page.wait_for_selector("#verdict")
        _printed_address(ui, "MLflow")
        page.evaluate(_NOTE_COUNTS)
        browser = [child for child in psutil.Process().children(recursive=True) if "chrom" in child.name()]
        groups = {"the page's server": [ui], "the idle MLflow": ui.children(recursive=True), "the browser": browser}
        before = {name: _cpu_seconds(processes) for name, processes in groups.items()}
        started = time.perf_counter()
        with _counting(workspace) as recorded:
            yield
        for name, processes in groups.items():
            share = (_cpu_seconds(processes) - before[name]) / (time.perf_counter() - started)
            print(f"  {name} took {share:.2%} of a core")
        page.wait_for_function("runs => shown.some(count => count[1] >= runs)", arg=recorded[-1].runs)
        shown = [Count(*count) for count in page.evaluate("shown")]
    print(f"  the page was at most {max(_delay(count, shown) for count in recorded):.1f} s behind the ledger")


@contextmanager
def _counting(workspace: Path) -> Iterator[list[Count]]:
    """Notes how many runs the ledger has gained, once that is more than it had before."""
    counts = []
    done = threading.Event()

    def count() -> None:
        with closing(sqlite3.connect(Workspace(workspace).ledger)) as ledger:
            select = "SELECT MAX(id) FROM runs"
            [before] = ledger.execute(select).fetchone()
            while not done.wait(_SAMPLE_SECONDS):
                runs = ledger.execute(select).fetchone()[0] - before
                if runs > before:  # else the page's count of the earlier study could pass for it
                    counts.append(Count(time.time(), runs))

    counter = threading.Thread(target=count)
    counter.start()
    try:
        yield counts
    finally:
        done.set()
        counter.join()


def _delay(recorded: Count, shown: list[Count]) -> float:
    return next(count.moment for count in shown if count.runs >= recorded.runs) - recorded.moment


def _cpu_seconds(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes if process.is_running())
