"""The look shared by all figures. Pyplot is never used, so a caller's own plots and backend stay untouched."""

import re
import warnings
from collections.abc import Sequence
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from instances.errors import InputError
from instances.files.access import replacing
from solver.plots.fonts import fallback_fonts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_ROW_LABEL_LETTERS = 44
FIGURE_FORMATS = (".png", ".svg", ".pdf")
STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "text.parse_math": False,  # names are the user's text
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "shoptune",
    "pdf.fonttype": 42,
}


def styled() -> Any:
    """A context, or a decorator, for making and saving figures."""
    import matplotlib

    return matplotlib.rc_context(STYLE)


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def logarithmic(axes: "Axes", which: str = "x") -> None:
    """A logarithmic axis with plain numbers: Matplotlib's own labels are formulas, which we do not parse."""
    from matplotlib.ticker import LogLocator, NullFormatter

    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1,) if high > 30 * low else (1, 2, 5) if high > 3 * low else "all"))
    axis.set_major_formatter(lambda value, position: f"{value:,.0f}" if value >= 1000 else f"{value:g}")
    axis.set_minor_formatter(NullFormatter())


def drawable(name: object) -> str:
    """A user's `name` on one line. Control characters have no glyph, and would spoil an SVG file."""
    return _CONTROLS.sub(" ", str(name))


def short(text: str, length: int = 40) -> str:
    """`text`, cut off at `length` letters."""
    text = drawable(text)
    return text if len(text) <= length else text[: length - 1] + "…"


def row_labels(names: Sequence[object]) -> list[str]:
    """The `names` of an axis. Long ones lose their middle, but only so much that they still differ."""
    whole = [drawable(name) for name in names]
    half = _ROW_LABEL_LETTERS // 2
    while True:
        labels = [name if len(name) <= 2 * half + 1 else f"{name[:half]}…{name[-half:]}" for name in whole]
        if len(set(labels)) == len(set(whole)):
            return labels
        half += half // 4


def check_figure_path(path: Path) -> None:
    if path.suffix.lower() not in FIGURE_FORMATS:
        raise InputError(f"{path}: a figure's name must end in {', '.join(FIGURE_FORMATS)}")


def save_figure(figure: "Figure", path: Path) -> None:
    """Writes `figure` in the format that `path` names, with installed fonts for the letters that ours lacks."""
    from solver.plots.fonts import fallback_fonts

    check_figure_path(path)
    with replacing(path) as draft, styled(), fallback_fonts(figure), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "constrained_layout not applied")  # for labels of a hundred digits
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=130)


def for_cell(figure: Figure) -> Figure:
    """`figure`, fit to be drawn outside our style, and to show in a cell whether or not pyplot is in use."""
    with styled(), fallback_fonts(figure), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "constrained_layout not applied")  # for labels of a hundred digits
        figure.draw_without_rendering()  # makes the ticks, which would else take the caller's style
    vars(figure)["_repr_png_"] = partial(_png, figure)
    return figure


def _png(figure: Figure) -> bytes:
    image = BytesIO()
    with styled(), fallback_fonts(figure), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "constrained_layout not applied")  # for labels of a hundred digits
        figure.savefig(image, format="png")
    return image.getvalue()
