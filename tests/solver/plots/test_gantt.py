"""Every job can be found in a Gantt chart, in any script."""

import subprocess
import sys
from dataclasses import replace
from itertools import combinations
from xml.etree import ElementTree

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib.backends.backend_agg import FigureCanvasAgg

from instances.model import Instance, Names, Setups
from solver.plots.figures import styled
from solver.plots.gantt import gantt_figure, save_gantt
from solver.plots.names import short_names
from solver.schedules.rows import Assignment
from solver.schedules.schedule import Schedule

RARE = "\U00018b00\U00018b01"  # Khitan, which hardly any machine has a font for
DRAW = f"""
from instances.model import Instance, Names
from solver.plots.gantt import save_gantt
from solver.schedules.schedule import Schedule
from solver.schedules.rows import Assignment
for letter, path in zip({RARE!a}, ["one.png", "two.svg"]):
    shop = Instance.from_jobs(letter, 1, [[[(0, 1)]]], names=Names((letter,), (letter,)))
    save_gantt(shop, Schedule((Assignment(0, 0, 0, None, 0, 1),), 1), path)
"""


def flow_shop(names, times, machines=2):
    """Each job visits the machines in turn, and takes its time on each."""
    shop = Instance.from_jobs("shop", machines, [[[(m, time)] for m in range(machines)] for time in times], names=names)
    free = [0.0] * machines
    rows = []
    for job, time in enumerate(times):
        end = 0.0
        for machine in range(machines):
            start = max(end, free[machine])
            end = free[machine] = start + time
            rows.append(Assignment(job, machine, machine, None, start, end))
    return shop, Schedule(tuple(rows), max(free))


def bar_texts(figure):
    return [text.get_text().replace("\n", "·").replace(" ", "") for text in figure.axes[0].texts]


def key_texts(figure):
    return [text.get_text() for text in figure.texts]


def test_bars_with_room_show_the_jobs_name_and_the_operations_label():
    figure = gantt_figure(*flow_shop(Names(("bracket", "shaft"), operations=("10", "20", "5", "15a")), [3, 4]))
    assert bar_texts(figure) == ["bracket·10", "bracket·20", "shaft·5", "shaft·15a"]


def test_operations_without_labels_or_with_long_ones_are_numbered():
    assert bar_texts(gantt_figure(*flow_shop(Names(), [3]))) == ["0·0", "0·1"]
    assert bar_texts(gantt_figure(*flow_shop(Names(("A",), operations=("x" * 200,) * 2), [3]))) == ["A·1/2", "A·2/2"]


@pytest.mark.parametrize("count", [12, 60])
def test_long_names_with_a_shared_prefix_are_whole_in_the_key_and_nothing_overlaps(count):
    names = tuple(f"Customer order for a gearbox housing, cast iron, lot {job + 1}" for job in range(count))
    figure = gantt_figure(*flow_shop(Names(names), [5] * count))
    key = key_texts(figure)
    for job, name in enumerate(names):
        assert key[key.index(name) - 1] == str(job + 1)
        assert f"{job + 1}·0" in bar_texts(figure)
    with styled():
        FigureCanvasAgg(figure).draw()
        boxes = [text.get_window_extent() for text in [*figure.texts, *figure.axes[0].texts]]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_a_name_wider_than_the_chart_is_wrapped_and_not_cut():
    name = "".join(f"part{number}" for number in range(100))
    assert name in "".join(key_texts(gantt_figure(*flow_shop(Names((name, "other")), [1, 1]))))


def test_the_key_says_where_a_job_is_whose_bars_are_too_narrow():
    figure = gantt_figure(*flow_shop(Names(("A", "B"), ("saw", "mill")), [1000, 1]))
    assert key_texts(figure)[-2:] == ["B", "(machine mill at 2000)"]


def test_an_id_cannot_be_taken_for_another_jobs_name():
    figure = gantt_figure(*flow_shop(Names(("1", "20240001234")), [1, 1]))
    assert key_texts(figure)[-4:] == ["#0", "1", "#1", "20240001234"]


def test_long_names_of_rows_still_differ():
    labels = short_names([f"{'hall ' * 8}{number}{' lathe' * 20}" for number in range(3)])
    assert len(set(labels)) == 3
    assert max(map(len, labels)) < 161


def test_dollars_and_control_characters_stay_harmless(tmp_path):
    save_gantt(*flow_shop(Names(("$x^$ or $5", "bell\a!"), (r"$\oops$", "<b>")), [1, 1]), tmp_path / "chart.svg")
    texts = set(ElementTree.parse(tmp_path / "chart.svg").getroot().itertext())
    assert {"$x^$ or $5", "bell !", r"$\oops$", "<b>"} <= texts


def install_font(path, letters):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((400, 800))
    pen.lineTo((800, 0))
    pen.closePath()
    builder = FontBuilder(1000, isTTF=True)
    builder.setupGlyphOrder([".notdef", "triangle"])
    builder.setupCharacterMap(dict.fromkeys(map(ord, letters), "triangle"))
    builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "triangle": pen.glyph()})
    builder.setupHorizontalMetrics({".notdef": (1000, 0), "triangle": (1000, 0)})
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Triangles", "styleName": "Regular", "psName": "Triangles"})
    builder.setupOS2()
    builder.setupPost()
    path.parent.mkdir(parents=True)
    builder.save(path)


def test_a_missing_font_gives_one_warning_and_is_used_as_soon_as_it_is_installed(tmp_path, monkeypatch):
    def draw():
        done = subprocess.run([sys.executable, "-c", DRAW], cwd=tmp_path, capture_output=True, text=True, check=True)
        return [line for line in done.stderr.splitlines() if "building the font cache" not in line]

    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "data"))
    monkeypatch.setenv("MPLCONFIGDIR", str(tmp_path / "matplotlib"))
    lines = draw()
    if not lines and subprocess.getoutput("fc-list :charset=18b00"):
        pytest.skip("this machine has a font for Khitan")
    [warning] = lines
    assert warning.startswith("Warning: no installed font has the letters")
    with_boxes = (tmp_path / "one.png").read_bytes()
    install_font(tmp_path / "data" / "fonts" / "triangles.ttf", RARE)
    assert draw() == []
    assert (tmp_path / "one.png").read_bytes() != with_boxes
    assert "Triangles" in (tmp_path / "two.svg").read_text("utf-8")


def test_setups_stand_before_their_operations_and_releases_are_marked():
    shop = Instance.from_jobs("paint", 1, [[[(0, 6)]], [[(0, 5)]], [[(0, 1)]]])
    shop = replace(shop, release=(0, 4, 0), setups=Setups([[0], [1], [1]], [[[0, 2], [9, 0]]], [[1, 3]]))
    rows = [Assignment(1, 0, 0, None, 12, 17), Assignment(0, 0, 0, None, 1, 7), Assignment(2, 0, 0, None, 17, 18)]
    figure = gantt_figure(shop, Schedule(tuple(rows), 18))
    drawn = {collection.get_label(): collection for collection in figure.axes[0].collections}
    assert [tuple(path.get_extents().intervalx) for path in drawn["setups"].get_paths()] == [(0, 1), (10, 12)]
    assert drawn["releases"].get_offsets()[:, 0].tolist() == [4]
    assert "Hatched bars are setups" in " ".join(text.get_text() for text in figure.texts)
