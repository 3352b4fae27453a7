"""Progress and messages, on standard error: a bar on a terminal or in a notebook, a line now and then in a log."""

import re
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from html import escape
from itertools import groupby
from typing import Any

from rich.console import Console, RenderableType
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn
from rich.text import Text

from solver.compiler.folder import has_compiled_since
from solver.criterion import Score
from solver.parameters.ranges import as_text
from tracking.records.overview import OTHER_CAUSES, Arrivals, FailureGroup, NodeUse, Overview, Standing, first_names

_LOG_SECONDS = 10
_LOG_OVERVIEW_SECONDS = 30
_BAR_SECONDS = 0.2
_FAILURES_SHOWN = 5
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_BRIEF_STANDINGS = 8
_BRIEF_CAUSES = 3
_MOST_IMPORTANCES = 5
_LEAST_SHARE = 0.01


def printable(text: str) -> str:
    """Without the characters that command a terminal."""
    return _CONTROL.sub("?", text)


def duration(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    if hours:
        return f"{hours} h {minutes} min"
    if minutes:
        return f"{minutes} min {seconds} s"
    return f"{seconds} s"


def outlook(overview: Overview) -> str | None:
    """The time that a running study has left, or for how long it has stood still."""
    if stall := _stall(overview.arrivals):
        return stall
    return None if overview.seconds_left is None else f"about {duration(overview.seconds_left)} left"


def _stall(arrivals: Arrivals | None) -> str | None:
    seconds = arrivals.stalled_seconds(time.time()) if arrivals else None
    return f"nothing has finished for {duration(seconds)}" if seconds else None


def _is_in_notebook() -> bool:
    """Whether a Jupyter kernel runs this code."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@dataclass
class _Phase:
    description: str
    total: int | None
    done: int = 0


class _CellBar:
    """A bar in plain HTML, which needs no widgets. Its first phase, the study's own, stays in the cell at the end."""

    def __init__(self) -> None:
        self._phases: list[_Phase] = []
        self._output: Any = None

    def begin(self, description: str, total: int | None) -> None:
        self._phases.append(_Phase(description, total))
        self.show("")

    def count(self, done: int) -> None:
        if self._phases:
            self._phases[-1].done = done

    def close(self) -> None:
        del self._phases[1:]
        self.show("")

    def show(self, time_left: str, lines: Sequence[str] = ()) -> None:
        if not self._phases:
            return
        phase = self._phases[-1]
        count = f"{phase.done}/{phase.total}" if phase.total else str(phase.done)
        text = ", ".join(filter(None, [f"{phase.description}: {count} runs", time_left]))
        bar = f'<progress value="{phase.done}" max="{phase.total}"></progress> ' if phase.total else ""
        below = "".join(f"\n{line}" for line in lines)
        forms = {
            "text/plain": text + below,
            "text/html": bar + escape(text) + (below and f"<pre>{escape(below)}</pre>"),
        }
        if self._output:
            self._output.update(forms, raw=True)
        else:
            self._output = sys.modules["IPython"].display.display(forms, raw=True, display_id=True)


class _TerminalBar(Progress):
    """A bar with `lines` of text under it."""

    lines: Sequence[str] = ()

    def get_renderables(self) -> Iterable[RenderableType]:
        yield from super().get_renderables()
        yield from (Text(line) for line in self.lines)


class Display:
    def __init__(self, quiet: bool = False) -> None:
        self._console = Console(
            stderr=True, quiet=quiet, markup=False, emoji=False, highlight=False, soft_wrap=True, force_jupyter=False
        )
        self._cell = _CellBar() if _is_in_notebook() and not quiet else None
        self._bar = _TerminalBar(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TextColumn("{task.fields[left]}"),
            console=self._console,
            transient=True,
            refresh_per_second=4,
            redirect_stdout=False,
            disable=quiet or _is_in_notebook() or not self._console.is_terminal,
        )
        self._task = self._bar.add_task("", total=None, left="")
        self._causes: set[str] = set()
        self.begin("", None)

    def __enter__(self) -> "Display":
        self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if not self._bar.disable:
            self._bar.stop()
        if self._cell:
            self._cell.close()

    def begin(
        self, description: str, total: int | None, search_seconds: Callable[[], float | None] = lambda: None
    ) -> None:
        """Starts counting anew, up to `total` runs if that is known. `search_seconds` tells what a clock has left."""
        self._search_seconds = search_seconds
        self._description = description
        self._total = total
        self.done = 0
        self._began_at = time.time()
        self.arrivals = Arrivals(self._began_at)
        self._first_result_at: float | None = None
        self._runs_since_first = 0
        self._bar.lines = ()
        self._lines_due = 0.0  # in a log
        self._shown = time.monotonic()
        self._bar.update(self._task, description=description, total=total, completed=0, left="")
        if self._cell and description:
            self._cell.begin(description, total)

    def say(self, message: str) -> None:
        self._console.print(printable(message))

    def show_overview(self, overview: Overview) -> None:
        """It goes with the count of runs from now on."""
        self._bar.lines = [printable(line) for line in overview_lines(overview, brief=True)]

    def failure(self, run: str, error: str) -> None:
        cause = error.split("\n")[0][:300]
        if cause not in self._causes and len(self._causes) < _FAILURES_SHOWN:
            self._causes.add(cause)
            self.say(f"Failed: {run}: {cause}")

    def advance(self, count: int, from_ledger: bool = False) -> None:
        """Counts `count` more runs as done. Those `from_ledger` took no time."""
        self.done += count
        now = time.monotonic()
        if count:
            self.arrivals = self.arrivals.with_one_at(time.time())
        if count and not from_ledger:
            if self._first_result_at is None:
                self._first_result_at = now
            else:
                self._runs_since_first += count
        if self._cell:
            self._cell.count(self.done)
        is_log = self._bar.disable and not self._cell
        if now - self._shown < (_LOG_SECONDS if is_log else _BAR_SECONDS):
            return
        self._shown = now
        left = self._time_left()
        if self._cell:
            self._cell.show(left, self._bar.lines)
        elif is_log:
            count_text = str(self.done) if self._total is None else f"{self.done}/{self._total}"
            self.say(f"{self._description}: {count_text} runs, {left}")
            if self._bar.lines and now > self._lines_due:
                self._lines_due = now + _LOG_OVERVIEW_SECONDS
                self.say("\n".join(f"  {line}" for line in self._bar.lines))
        else:
            self._bar.update(self._task, completed=self.done, left=left)

    def seconds_left(self) -> float | None:
        """What a search's clock has left; or by the rate since the first new result, which leaves out start-up."""
        if (seconds := self._search_seconds()) is not None:
            return seconds
        if self._first_result_at is None or not self._runs_since_first or self._total is None:
            return None
        seconds_a_run = (time.monotonic() - self._first_result_at) / self._runs_since_first
        return max(0, self._total - self.done) * seconds_a_run

    def _time_left(self) -> str:
        if self._first_result_at is None:
            if has_compiled_since(self._began_at):
                return "compiling the solvers, once for this machine"
            return _stall(self.arrivals) or "starting"
        if stall := _stall(self.arrivals):
            return stall
        if (seconds := self.seconds_left()) is None:
            return "running"
        if self._search_seconds() is not None:
            return f"at most {duration(seconds)} left for the search"
        return f"about {duration(seconds)} left"


def overview_lines(overview: Overview, brief: bool) -> list[str]:
    """If `brief`, with only the best solvers, the commonest failures, and the nodes that are slow."""
    lines = _standings(overview, brief) if overview.standings else _search(overview)
    lines += [_node(node) for node in overview.nodes if node.is_slow or not brief]
    lines += [str(incident) for incident in overview.incidents if not brief]
    shown = overview.failures[: _BRIEF_CAUSES if brief else None]
    lines += [_failure(group) for group in shown]
    if left_out := sum(group.runs for group in overview.failures[len(shown) :]):
        lines.append(f"{left_out:,} failed for {OTHER_CAUSES}")
    return lines


def _standings(overview: Overview, brief: bool) -> list[str]:
    lines = [overview.basis]
    has_stages = len({row.stage for row in overview.standings}) > 1
    for stage, rows in groupby(overview.standings, lambda row: row.stage):
        if has_stages:
            lines.append(f"With {stage}:")
        shown = list(rows)[: _BRIEF_STANDINGS if brief else None]
        lines += [f"{row.rank:3}. {_standing(row, overview.score)}" for row in shown]
    return lines


def _standing(row: Standing, score: Score) -> str:
    mean = "-" if row.mean_rpd is None else score.text(row.mean_rpd)
    failed = f"  ({row.failed:,} of {row.runs:,} runs failed)" if row.failed else ""
    return f"{mean:>8}  {row.solver}{failed}"


def _search(overview: Overview) -> list[str]:
    if not overview.incumbents:
        return []
    first = overview.incumbents[0]
    best = overview.incumbents[-1]
    score = overview.score
    estimate = f"Incumbent: trial {best.trial}, with an estimated {score.name} of {score.text(best.mean_rpd)}"
    if best.trial != first.trial:
        estimate += f" (the first incumbent has {score.text(first.mean_rpd)})"
    values = ", ".join(f"{name} = {_short(value)}" for name, value in best.params.items())
    shares = [f"{name} {share:.0%}" for name, share in overview.importances.items() if share >= _LEAST_SHARE]
    del shares[_MOST_IMPORTANCES:]
    return [estimate, f"  {values}", f"What matters: {', '.join(shares) or 'no parameter stands out from noise'}"]


def _short(value: str | float) -> str:
    return f"{value:.4g}" if isinstance(value, float) else as_text(value)


def _node(node: NodeUse) -> str:
    line = f"Node {node.node}: {node.runs:,} runs, {node.runs_per_second:.3g} a second, {node.use:.0f}% use"
    if node.is_slow:
        line += f"; SLOW: it takes {node.slowdown:.1f} times as long as the others"
    return line


def _failure(group: FailureGroup) -> str:
    cause = "".join("<varies>" if varies else text for text, varies in group.pieces())
    return f"{group.runs:,} failed ({first_names(group.solvers)}): {cause}"
