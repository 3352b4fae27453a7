"""What is wrong with a drawn figure: one checker for every kind."""

from collections import Counter
from itertools import combinations

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D

from solver.plots.figures import styled

_SMALLEST_PANEL_INCHES = 0.8
_SLACK = 1.5  # pixels; a text's box is a little larger than its letters


@styled()
def figure_faults(figure):
    """Lays `figure` out, and returns a sentence for each fault."""
    canvas = FigureCanvasAgg(figure)
    figure.draw_without_rendering()
    renderer = canvas.get_renderer()
    faults = []
    texts = list(figure.texts)
    for axes in figure.axes:
        is_colour_bar = axes.get_label() == "<colorbar>"
        if axes.bbox.width < _SMALLEST_PANEL_INCHES * figure.dpi and not is_colour_bar:
            faults.append("a panel is squeezed")
        texts += [axes.title, axes.xaxis.label, axes.yaxis.label, *axes.texts]
        for axis in (axes.xaxis, axes.yaxis):
            labels = _tick_labels(axis)
            faults += _repeats("tick", [label.get_text() for label in labels])
            faults += _misplaced(axis, labels)
            texts += labels
    faults += _repeats("title", [axes.get_title() for axes in figure.axes if axes.get_title()])
    for legend in figure.legends:
        faults += _repeats("name", [text.get_text() for text in legend.get_texts()])
        faults += _repeats("style", [_style(handle) for handle in legend.legend_handles if isinstance(handle, Line2D)])
        if any(legend.get_window_extent(renderer).overlaps(axes.bbox) for axes in figure.axes):
            faults.append("the legend covers a panel")
        if legend.get_window_extent(renderer).width > figure.bbox.width:
            faults.append("the legend is wider than the figure")
        texts += legend.get_texts()
    return faults + _collisions(figure, [text for text in texts if text.get_visible() and text.get_text()], renderer)


def _tick_labels(axis):
    ticks = axis._update_ticks()  # those that are drawn
    return [label for tick in ticks for label in (tick.label1, tick.label2) if label.get_visible()]


def _misplaced(axis, labels):
    """A number must say where its tick is, and one number alone gives no scale."""
    if type(axis.get_major_locator()).__name__ == "FixedLocator" or not labels:
        return []
    faults = ["an axis has only one number"] if len(labels) == 1 else []
    low, high = axis.get_view_interval()
    for label in labels:
        number = float(label.get_text().replace(",", "").replace("\N{MINUS SIGN}", "-"))
        place = label.get_position()[axis.axis_name == "y"]
        if abs(number - place) > abs(high - low) / 100:
            faults.append(f"the tick at {place} says {label.get_text()}")
    return faults


def _style(handle):
    return to_hex(handle.get_color()), handle.get_marker(), handle.get_linestyle()


def _repeats(what, items):
    return [f"the {what} {item!r} is there {count} times" for item, count in Counter(items).items() if count > 1]


def _collisions(figure, texts, renderer):
    boxes = {text: text.get_window_extent(renderer).padded(-_SLACK) for text in texts}
    faults = [
        f"{text.get_text()!r} is cut off"
        for text, box in boxes.items()
        if not (figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max))
    ]
    for one, other in combinations(texts, 2):
        if one.get_rotation() == other.get_rotation() == 50:  # slanted: their boxes overlap before their letters do
            near, far = boxes[one], boxes[other]
            touch = abs(near.x1 - far.x1) < 0.17 * figure.dpi and abs(near.y1 - far.y1) < 0.17 * figure.dpi
        else:
            touch = boxes[one].overlaps(boxes[other])
        if touch:
            faults.append(f"{one.get_text()!r} overlaps {other.get_text()!r}")
    return faults
