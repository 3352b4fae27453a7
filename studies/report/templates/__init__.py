"""The report's page, and the parts that other pages share with it: style.css, sorting.js and macros.html."""

import base64
from io import BytesIO
from typing import NamedTuple

import jinja2
from matplotlib.figure import Figure

from solver.plots.figures import styled
from solver.plots.fonts import fallback_fonts
from solver.problems.problem import Plot
from studies.report.tables import Table

_MOST_ROWS = 2000  # on a page; the files have all


class Image(NamedTuple):
    """A drawn plot. As an image, an SVG can run no script and cannot clash with the ids of another."""

    data: str  # SVG, in base 64
    inches: float  # its width

    @classmethod
    def of(cls, svg: bytes, figure: Figure) -> "Image":
        """From the `svg` that `figure` was saved as."""
        return cls(base64.b64encode(svg).decode(), figure.get_figwidth())

    @classmethod
    def draw(cls, plot: Plot) -> "Image":
        """Draws `plot` in memory. Matplotlib's style is global, so only one thread may draw at a time."""
        svg = BytesIO()
        with styled():
            figure = plot.draw()
            with fallback_fonts(figure):
                figure.savefig(svg, format="svg", dpi=130)
        return cls.of(svg.getvalue(), figure)


def environment(*loaders: jinja2.BaseLoader) -> jinja2.Environment:
    """Finds the templates of these `loaders` first, and then the report's. All values are escaped."""
    templates = jinja2.Environment(
        loader=jinja2.ChoiceLoader([*loaders, jinja2.PackageLoader("studies.report", "templates")]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    templates.tests["table"] = lambda item: isinstance(item, Table)
    templates.tests["plot"] = lambda item: isinstance(item, Plot)
    templates.globals["most_rows"] = _MOST_ROWS
    return templates
