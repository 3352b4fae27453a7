"""Figures that are handed to the caller, who may show them in a notebook."""

from functools import partial
from io import BytesIO

from matplotlib.figure import Figure

from solver.plots.figures import styled
from solver.plots.fonts import fallback_fonts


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
