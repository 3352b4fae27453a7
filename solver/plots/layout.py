"""Fitting a figure's texts into it. Names get the room that they need, so that the plots keep theirs."""

import math
import warnings
from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import AutoLocator

from solver.plots.fonts import text_inches, wrapped
from solver.plots.names import short_names
from solver.plots.ticks import linear

COLUMN_LETTERS = 24
_POINTS = 9
_LINE_INCHES = 0.16  # of upright names that stand side by side
_SLANTED_LINE_INCHES = 0.21
_LONGEST_SLANTED_INCHES = 1.0  # a longer name would reach below the next panel
_USUAL_NAME_INCHES = 1.0  # for which a figure's own width allows
_BOLD = 1.15  # times as wide


class Layout(ConstrainedLayoutEngine):
    """Gives numeric axes our ticks, arranges the panels, and wraps the titles that are longer than their panel."""

    def __init__(self, rect: tuple[float, float, float, float] = (0, 0, 1, 1)) -> None:
        """`rect` is the part of the figure that the panels may use."""
        super().__init__(rect=rect)
        self._below_rows: dict[int, float] = {}  # the inches added for names, by the row of panels

    def execute(self, fig: Figure) -> Any:
        for axes in fig.axes:
            for axis in (axes.xaxis, axes.yaxis):
                if type(axis.get_major_locator()) is AutoLocator:
                    linear(axis)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "constrained_layout not applied")  # for labels of a hundred digits
            grids = super().execute(fig)
            changes = [_wrap_titles(axes) for axes in fig.axes]
            return super().execute(fig) if any(changes) else grids

    def make_room(self, figure: Figure, row: int, inches: float) -> None:
        """Makes `figure` so much taller that there are these `inches` below a `row` of its panels."""
        more = max(0.0, inches - self._below_rows.get(row, 0.0))
        self._below_rows[row] = self._below_rows.get(row, 0.0) + more
        figure.set_figheight(figure.get_figheight() + more)


def _wrap_titles(axes: Axes) -> bool:
    """Returns whether any got a further line."""
    width, height = axes.bbox.size / axes.figure.dpi
    changes = [_wrap(axes.title, width), _wrap(axes.xaxis.label, width), _wrap(axes.yaxis.label, height)]
    return any(changes)


def _wrap(title: Text, inches: float) -> bool:
    points = float(title.get_fontsize()) * (_BOLD if title.get_fontweight() == "bold" else 1)
    old = title.get_text().split("\n")
    new = [part for line in old for part in wrapped(line, points, max(inches, _USUAL_NAME_INCHES))]
    if new != old:
        title.set_text("\n".join(new))
    return new != old


def name_rows(axes: Axes, names: Iterable[object], places: Iterable[float] | None = None, length: int = 40) -> None:
    """Writes `names` beside `axes`, at these `places` or else at 0, 1 and so on. Long ones widen the figure."""
    labels = short_names(names, length)
    axes.set_yticks(list(range(len(labels)) if places is None else places), labels)
    axes.grid(axis="y", visible=False)
    figure = _figure_of(axes)
    figure.set_figwidth(figure.get_figwidth() + max(0.0, _widest(labels) - _USUAL_NAME_INCHES))


def name_columns(axes: Axes, names: Iterable[str], are_short: bool = False) -> None:
    """Writes `names` below `axes`, at 0, 1 and so on. They turn if they must, and of very many only some are shown.

    Names that several panels share out are shortened together beforehand, and then `are_short`.
    """
    labels = list(names) if are_short else short_names(names, COLUMN_LETTERS)
    figure = _figure_of(axes)
    place = axes.get_subplotspec()
    assert place
    panel = (figure.get_figwidth() - 1.4) / place.get_gridspec().ncols - 0.1  # the least that the layout leaves it
    room = panel / len(labels)
    ticks = range(0, len(labels), math.ceil(_LINE_INCHES / room))
    widest = _widest(labels)
    style: dict[str, Any] = {}
    if widest + 0.05 > room * ticks.step:
        is_slanted = room >= _SLANTED_LINE_INCHES and widest <= _LONGEST_SLANTED_INCHES
        style = {"rotation": 50, "ha": "right", "rotation_mode": "anchor"} if is_slanted else {"rotation": 90}
        layout = figure.get_layout_engine()
        assert isinstance(layout, Layout)
        layout.make_room(figure, place.rowspan.start, widest - _LINE_INCHES)
    axes.set_xticks(ticks, labels[:: ticks.step], **style)
    axes.set_xlim(-0.5, len(labels) - 0.5)


def _widest(labels: list[str]) -> float:
    return max((text_inches(label, _POINTS) for label in labels), default=0.0)


def _figure_of(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure
