"""Fitting a figure's texts into it. Names get the room that they need, so that the plots keep theirs."""

import math
import warnings
from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import AutoLocator, FixedLocator

from solver.plots.fonts import text_inches, wrapped
from solver.plots.names import short_names
from solver.plots.ticks import is_cramped, linear

COLUMN_LETTERS = 24
_POINTS = 9
_LINE_INCHES = 0.16  # of upright names that stand side by side
_GAP_INCHES = 0.06
_MARGIN_INCHES = 1.4  # for the title and numbers of the vertical axis, or a colour bar
_SLANTED_LINE_INCHES = 0.21
_LONGEST_SLANTED_INCHES = 1.0  # a longer name would reach below the next panel
_USUAL_NAME_INCHES = 1.0  # for which a figure's own width allows
_MOST_PASSES = 4
_WIDER = 1.25  # times, for an axis whose numbers have no room
_TITLE_SHARE = 0.95  # of a panel's side
_BOLD = 1.15  # times as wide


class Layout(ConstrainedLayoutEngine):
    """Gives numeric axes our ticks, and arranges the panels; again, if some text did not fit."""

    def __init__(self, rect: tuple[float, float, float, float] = (0, 0, 1, 1)) -> None:
        """`rect` is the part of the figure that the panels may use."""
        super().__init__(rect=rect)
        self._below_rows: dict[int, float] = {}  # the inches added for names, by the row of panels
        self._unwrapped: dict[str, str] = {}
        self._widenings = 0

    def execute(self, fig: Figure) -> Any:
        for axes in fig.axes:
            for axis in (axes.xaxis, axes.yaxis):
                if type(axis.get_major_locator()) is AutoLocator:
                    linear(axis)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "constrained_layout not applied")  # for labels of a hundred digits
            for _ in range(_MOST_PASSES - 1):
                grids = super().execute(fig)
                if not self._mend(fig):
                    return grids
            return super().execute(fig)

    def _mend(self, figure: Figure) -> bool:
        """Widens a figure whose numbers have no room, or wraps titles to their panels. Returns whether it did."""
        if any(map(is_cramped, figure.axes)) and self._widenings < _MOST_PASSES:
            self._widenings += 1
            figure.set_figwidth(_WIDER * figure.get_figwidth())
            return True
        changes = []
        for axes in figure.axes:
            width, height = (_TITLE_SHARE * pixels / figure.dpi for pixels in axes.bbox.size)
            for title, inches in [(axes.title, width), (axes.xaxis.label, width), (axes.yaxis.label, height)]:
                changes.append(self._wrap(title, max(inches, _USUAL_NAME_INCHES)))
        return any(changes)

    def _wrap(self, title: Text, inches: float) -> bool:
        """Returns whether `title` was longer than these `inches`."""
        points = float(title.get_fontsize()) * (_BOLD if title.get_fontweight() == "bold" else 1)
        text = title.get_text()
        if all(text_inches(line, points) <= inches for line in text.split("\n")):
            return False
        whole = self._unwrapped.get(text, text)
        title.set_text("\n".join(wrapped(whole, points, inches)))
        self._unwrapped[title.get_text()] = whole
        return True

    def make_room(self, figure: Figure, row: int, inches: float) -> None:
        """Makes `figure` so much taller that there are these `inches` below a `row` of its panels."""
        more = max(0.0, inches - self._below_rows.get(row, 0.0))
        self._below_rows[row] = self._below_rows.get(row, 0.0) + more
        figure.set_figheight(figure.get_figheight() + more)


def name_rows(axes: Axes, names: Iterable[object], places: Iterable[float] | None = None, length: int = 48) -> None:
    """Writes `names` beside `axes`, at these `places` or else at 0, 1 and so on. Long ones widen the figure."""
    labels = short_names(names, length)
    axes.set_yticks(list(range(len(labels)) if places is None else places), labels)
    axes.grid(axis="y", visible=False)
    figure = _figure_of(axes)
    figure.set_figwidth(figure.get_figwidth() + max(0.0, _widest(labels) - _USUAL_NAME_INCHES))


def name_columns(axes: Axes, names: Iterable[str], are_short: bool = False) -> None:
    """Writes `names` below `axes`, at 0, 1 and so on. They wrap or turn if they must, and of many only some show.

    Names that several panels share out are shortened together beforehand, and then `are_short`.
    """
    labels = list(names) if are_short else short_names(names, COLUMN_LETTERS)
    figure = _figure_of(axes)
    place = axes.get_subplotspec()
    assert place
    has_rows = isinstance(axes.yaxis.get_major_locator(), FixedLocator)
    beside = _MARGIN_INCHES + _widest([label.get_text() for label in axes.get_yticklabels()] if has_rows else [])
    panel = (figure.get_figwidth() - beside) / place.get_gridspec().ncols - 0.1  # the least that the layout leaves it
    room = panel / len(labels)
    ticks = range(0, len(labels), math.ceil(_LINE_INCHES / room))
    widest = _widest(labels)
    style: dict[str, Any] = {}
    below = widest
    if widest + _GAP_INCHES <= room * ticks.step:
        below = _LINE_INCHES
    elif room >= _USUAL_NAME_INCHES:
        lines = [wrapped(label, _POINTS, room - _GAP_INCHES) for label in labels]
        labels = ["\n".join(own) for own in lines]
        below = _LINE_INCHES * max(map(len, lines))
    elif room >= _SLANTED_LINE_INCHES and widest <= _LONGEST_SLANTED_INCHES:
        style = {"rotation": 50, "ha": "right", "rotation_mode": "anchor"}
    else:
        style = {"rotation": 90}
    layout = figure.get_layout_engine()
    assert isinstance(layout, Layout)
    layout.make_room(figure, place.rowspan.start, below - _LINE_INCHES)
    axes.set_xticks(ticks, labels[:: ticks.step], **style)
    axes.set_xlim(-0.5, len(labels) - 0.5)


def _widest(labels: list[str]) -> float:
    return max((text_inches(label, _POINTS) for label in labels), default=0.0)


def _figure_of(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure
