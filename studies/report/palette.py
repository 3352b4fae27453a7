"""Series differ in marker and dash as well as in colour, which is Okabe and Ito's for colour-blind readers."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from solver.plots.figures import short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
GREY = "#8C8C8C"
_MARKERS = "osD^vP"
_DASHES = ["-", "--", "-.", ":"]


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def line(index: int) -> dict[str, Any]:
    return {"color": colour(index), "linestyle": _DASHES[index % len(_DASHES)]}


def dots(index: int) -> dict[str, Any]:
    return {"color": colour(index), "marker": _MARKERS[index % len(_MARKERS)], "linestyle": "none"}


def legend(figure: "Figure", handles: Sequence[Any], labels: Sequence[str], columns: int = 4) -> None:
    """Above the plot, where it covers nothing. Labels are set afterwards, or one starting with _ would be dropped."""
    if handles:
        box = figure.legend(
            handles, ["label"] * len(labels), loc="outside upper center", ncols=min(columns, len(labels))
        )
        for text, label in zip(box.get_texts(), labels, strict=True):
            text.set_text(short(label, 28))
