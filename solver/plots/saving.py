"""Saving many figures. Rendering takes most of a report's time, so further processes share it."""

import os
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from select import select
from typing import Protocol

from matplotlib.figure import Figure

from solver.host import children
from solver.host.cpus import usable_cpus
from solver.plots.figures import save_figure, styled
from solver.plots.fonts import needs_other_fonts

_FIGURES_A_HELPER = 10  # fewer are done before it has started
_MOST_HELPERS = 3


class Save(Protocol):
    def __call__(self, figure: Figure, paths: Sequence[Path]) -> None:
        """Writes the `figure` to each of the `paths`, sooner or later."""


@contextmanager
def saving_figures(count: int) -> Iterator[Save]:
    """For about so many figures. All files are written when this ends."""
    wanted = min(usable_cpus() - 1, count // _FIGURES_A_HELPER, _MOST_HELPERS)
    with ExitStack() as stack:
        helpers = [_Helper(stack) for _ in range(wanted)]

        def save(figure: Figure, paths: Sequence[Path]) -> None:
            idle = next((helper for helper in helpers if helper.is_idle(patience=0)), None)
            if not (idle and idle.takes(figure, paths)):
                _save(figure, paths)

        yield save
        for helper in helpers:
            helper.finish()


def _save(figure: Figure, paths: Sequence[Path]) -> None:
    for path in paths:
        save_figure(figure, path)


class _Helper:
    """A process that saves one figure at a time. What it fails at is done here, where the error shows."""

    def __init__(self, stack: ExitStack) -> None:
        self._process = stack.enter_context(children.start(__name__, stderr=subprocess.DEVNULL))
        stack.callback(self._process.kill)
        self._job: tuple[Figure, Sequence[Path]] | None = None
        self._is_ready = False
        self._has_failed = False

    def is_idle(self, patience: float | None) -> bool:
        """It answers once when it has started, and once for each figure."""
        if self._is_ready or self._has_failed or not self._has_answered(patience):
            return self._is_ready
        try:
            self._is_ready = children.receive(self._process.stdout)
        except EOFError:
            self._has_failed = True
            if self._job:
                _save(*self._job)
        self._job = None
        return self._is_ready

    def _has_answered(self, patience: float | None) -> bool:
        assert self._process.stdout
        return bool(select([self._process.stdout], [], [], patience)[0])

    def takes(self, figure: Figure, paths: Sequence[Path]) -> bool:
        """Not one that needs other fonts, since what is said about those must be said here, and once."""
        with suppress(Exception), styled():  # not everything in a figure can be pickled
            if not needs_other_fonts(figure):
                children.send((figure, [path.absolute() for path in paths]), self._process.stdin)
                self._job = figure, paths
                self._is_ready = False
        return not self._is_ready

    def finish(self) -> None:
        if self._job:
            self.is_idle(patience=None)


if __name__ == "__main__":
    orders, replies = children.pipes_to_parent()
    with suppress(EOFError):
        while True:
            children.send(True, replies)
            _save(*children.receive(orders))
    os._exit(0)
