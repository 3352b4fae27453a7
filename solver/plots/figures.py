"""The look shared by all figures. Pyplot is never used, so a caller's own plots and backend stay untouched."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from instances.errors import InputError
from instances.files.access import replacing
from solver.plots.fonts import fallback_fonts
from solver.plots.layout import Layout

FIGURE_FORMATS = (".png", ".svg", ".pdf")
STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "text.parse_math": False,  # names are the user's text
    "text.hinting": "no_hinting",  # so that text is as wide in every format, and as `text_inches` says
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "shoptune",
    "pdf.fonttype": 42,
}


def styled() -> Any:
    """A context, or a decorator, for making and saving figures."""
    return matplotlib.rc_context(STYLE)


def new_figure(width: float, height: float) -> Figure:
    """Of this size in inches, to which a legend and long names add."""
    return Figure(figsize=(width, height), layout=Layout())


def check_figure_path(path: Path) -> None:
    if path.suffix.lower() not in FIGURE_FORMATS:
        raise InputError(f"{path}: a figure's name must end in {', '.join(FIGURE_FORMATS)}")


def save_figure(figure: Figure, path: Path) -> None:
    """Writes `figure` in the format that `path` names, with installed fonts for the letters that ours lacks."""
    check_figure_path(path)
    kind = path.suffix[1:].lower()
    with replacing(path) as draft, styled(), fallback_fonts(figure), _laid_out(figure, kind):
        figure.savefig(draft, format=kind, dpi=130)


@contextmanager
def _laid_out(figure: Figure, kind: str) -> Iterator[None]:
    """A context for saving `figure` in this `kind` of file. Matplotlib would draw all of it once more to lay it out."""
    layout = figure.get_layout_engine()
    dpi = figure.dpi
    if layout:
        with matplotlib.rc_context({"savefig.format": kind}):  # whose renderer measures the texts
            layout.execute(figure)
    figure.set_dpi(dpi)  # which a renderer of vectors changes
    figure.set_layout_engine(None)
    try:
        yield
    finally:
        figure.set_layout_engine(layout)


def for_cell(figure: Figure) -> Figure:
    """`figure`, fit to be drawn outside our style, and to show in a cell whether or not pyplot is in use."""
    with styled(), fallback_fonts(figure):
        figure.draw_without_rendering()  # makes the ticks, which would else take the caller's style
    vars(figure)["_repr_png_"] = partial(_png, figure)
    return figure


def _png(figure: Figure) -> bytes:
    image = BytesIO()
    with styled(), fallback_fonts(figure):
        figure.savefig(image, format="png")
    return image.getvalue()
