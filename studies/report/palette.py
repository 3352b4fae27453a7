"""How series are told apart: by colour, marker and dash, and by the legend that names them."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from solver.plots.fonts import text_inches
from solver.plots.names import short_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The first seven are Okabe and Ito's, for colour-blind readers. No two of the twenty share both marker and dash.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
COLOURS += ["#882255", "#999933", "#332288", "#E6194B", "#8B5A2B", "#AA33DD", "#66CC33"]
COLOURS += ["#11552B", "#FF9988", "#22CCC0", "#708090", "#FF33BB", "#4455FF"]
GREY = "#8C8C8C"
_MARKERS = "osD^vPX<>*p"
_DASHES = ["-", "--", "-.", ":"]
_POINTS = 9
_HANDLE_EMS = 2.8  # long enough to show a dash beside a marker
_ENTRY_INCHES = (_HANDLE_EMS + 0.8 + 2) * _POINTS / 72  # beside its name: the handle, and Matplotlib's two gaps
_ROW_INCHES = 0.19
_LEGEND_SHARE = 0.97  # of the figure's width
_MOST_COLUMNS = 5


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def line(index: int) -> dict[str, Any]:
    return {"color": colour(index), "linestyle": _DASHES[index % len(_DASHES)]}


def dots(index: int) -> dict[str, Any]:
    return {"color": colour(index), "marker": _MARKERS[index % len(_MARKERS)], "linestyle": "none"}


def marked_line(axes: "Axes", x: np.ndarray, y: np.ndarray, index: int, count: int, steps: bool = False) -> Any:
    """Draws the line `index` of `count`, and returns it.

    Each line has its marker at another point of its way, so lines that coincide still show. With `steps`, a value
    holds until the next.
    """
    scale = axes.xaxis.get_transform()
    start, end = scale.transform(x[[0, -1]])
    [place] = scale.inverted().transform(np.array([end - (end - start) * 0.6 * index / count]))
    at = max(1, int(np.searchsorted(x, place, side="right")))
    height = y[at - 1] if steps else np.interp(place, x, y)
    style: dict[str, Any] = dots(index) | line(index) | {"drawstyle": "steps-post" if steps else "default"}
    [drawn] = axes.plot(np.insert(x, at, place), np.insert(y, at, height), markevery=[at], markersize=5, **style)
    return drawn


def legend(figure: "Figure", handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Above the plots, in as many columns as fit. The figure grows by the further rows."""
    if not handles:
        return
    names = short_names(labels, 48)
    widths = [text_inches(name, _POINTS) + _ENTRY_INCHES for name in names]
    columns = min(_MOST_COLUMNS, len(names))
    while columns > 1 and sum(map(max, np.array_split(widths, columns))) > _LEGEND_SHARE * figure.get_figwidth():
        columns -= 1
    rows = math.ceil(len(names) / columns)
    figure.set_size_inches(max(figure.get_figwidth(), *widths), figure.get_figheight() + (rows - 1) * _ROW_INCHES)
    stand_ins = ["label"] * len(names)  # a name that starts with _ would be dropped
    box = figure.legend(handles, stand_ins, loc="outside upper center", ncols=columns, handlelength=_HANDLE_EMS)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set_text(name)
