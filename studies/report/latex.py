"""A table as LaTeX, which needs only the booktabs package. Users' text stays text."""

import math
import textwrap
import unicodedata
from itertools import groupby

from solver.plots.names import drawable, short_names
from studies.report.tables import FAILED, MISSING, Cell, Column, Table

_GREEK = """
    alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi omega
    Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega
"""


def _greek(name: str) -> str:
    """The letter that TeX knows by this `name`."""
    size = "CAPITAL" if name.istitle() else "SMALL"
    return unicodedata.lookup(f"GREEK {size} LETTER {name.upper().replace('LAMBDA', 'LAMDA')}")


_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}", MISSING: "--"}
    | {"\N{MULTIPLICATION SIGN}": r"$\times$", "…": r"\dots{}"}
    | {"≤": r"$\le$", "≥": r"$\ge$", "≈": r"$\approx$", "→": r"$\to$", "∞": r"$\infty$", "\N{MINUS SIGN}": "$-$"}
    | {_greek(name): f"$\\{name}$" for name in _GREEK.split()}
)
# Lengths are in points, for \footnotesize in the article class, whose text is narrower than most journals'.
_PAGE_WIDTH = 345
_PAGE_ROWS = 45  # which leave room for the headers and a caption
_EM = 8
_LETTER_EMS = (
    dict.fromkeys("0123456789acegoz", 0.54)
    | dict.fromkeys("bdhknpquvxy", 0.6)
    | dict.fromkeys(" -frst()I", 0.42)
    | dict.fromkeys(".,:;ijl", 0.33)
    | dict.fromkeys("MW", 1.1)
    | {"…": 1.5}
)
_WIDE_EMS = 0.89  # any other letter
_BOLD = 1.15  # times as wide
_PADDING = 3  # on each side of a column
_NARROWEST_GROUP = 72  # into which a longer title is wrapped
_NAME_LETTERS = 20
_GROUP_LETTERS = 48


def to_latex(table: Table) -> str:
    """One tabular; or for a paper, as many as it takes for each to fit a page."""
    comment = f"% {' '.join(table.caption.split())}"
    if table.for_paper:
        return "\n".join([comment, *_paged(table), ""])
    titles = {group: _escaped(group) for group, _ in table.groups()}
    heads = [_escaped(column.title) for column in table.columns]
    return "\n".join([comment, *_tabular(table.columns, titles, heads, table.rows()), ""])


def _paged(table: Table) -> list[str]:
    """Each part repeats the columns that name a row."""
    rows = table.rows()
    for row, name in zip(rows, short_names([row[0].text for row in rows], _NAME_LETTERS), strict=True):
        row[0] = row[0]._replace(text=name)
    widths = [_column_width(column, [row[x] for row in rows]) for x, column in enumerate(table.columns)]
    lead = list(range(table.naming))
    groups = [group for group, _ in table.groups()]
    names = dict(zip(groups, short_names(groups, _GROUP_LETTERS), strict=True))
    length = math.ceil(len(rows) / math.ceil(len(rows) / _PAGE_ROWS))
    lines = [r"\begingroup\footnotesize" + rf"\setlength{{\tabcolsep}}{{{_PADDING}pt}}"]
    for part in _parts(table, widths):
        shown = lead + [x for members in part.values() for x in members]
        titles = {group: _stacked(names[group], _group_width(group, own, widths)) for group, own in part.items()}
        columns = [table.columns[x] for x in shown]
        heads = [_stacked(table.columns[x].title, widths[x]) for x in shown]
        for start in range(0, len(rows), length):
            body = [[row[x] for x in shown] for row in rows[start : start + length]]
            tabular = _tabular(columns, titles, heads, body, has_sum=start + length >= len(rows))
            lines += [r"\par\noindent", *tabular, r"\par\medskip"]
    return [*lines, r"\endgroup"]


def _parts(table: Table, widths: list[float]) -> list[dict[str, list[int]]]:
    """The columns after the naming ones, in parts that fit a page. A group is divided only if it is too wide alone."""
    room = _PAGE_WIDTH - sum(widths[: table.naming])
    pieces: list[tuple[str, list[int]]] = []
    for group, own in groupby(range(table.naming, len(widths)), lambda x: table.columns[x].group):
        pieces += [(group, members) for members in _divided(list(own), widths, room)]
    parts: list[dict[str, list[int]]] = []
    left = 0.0
    for group, members in pieces:
        width = _group_width(group, members, widths)
        if width > left or group in parts[-1]:
            parts.append({})
            left = room
        parts[-1][group] = members
        left -= width
    return parts


def _divided(members: list[int], widths: list[float], room: float) -> list[list[int]]:
    """Into as few and as even pieces as fit the `room`."""
    for count in range(1, len(members)):
        size = math.ceil(len(members) / count)
        pieces = [members[start : start + size] for start in range(0, len(members), size)]
        if all(_group_width("", piece, widths) <= room for piece in pieces):
            return pieces
    return [[x] for x in members]


def _group_width(title: str, members: list[int], widths: list[float]) -> float:
    of_title = min(_NARROWEST_GROUP, _width(title) + 2 * _PADDING)
    return max(of_title, sum(widths[x] for x in members))


def _column_width(column: Column, cells: list[Cell]) -> float:
    """Its title may take a line for each word."""
    of_cells = [_width(cell.text.removesuffix(FAILED)) * (_BOLD if cell.bold else 1) for cell in cells]
    return 2 * _PADDING + max([*map(_width, column.title.split()), *of_cells])


def _width(text: str) -> float:
    """At least as wide as TeX sets `text` in Computer Modern."""
    return _EM * sum(_LETTER_EMS.get(letter, _WIDE_EMS) for letter in text)


def _stacked(title: str, width: float) -> str:
    """`title` in as many lines as keep it within this `width`."""
    letters = len(title)
    lines = [title]
    while max(map(_width, lines)) + 2 * _PADDING > width:
        letters -= 1
        lines = textwrap.wrap(title, letters) or [""]
    if len(lines) == 1:
        return _escaped(lines[0])
    return r"\begin{tabular}[b]{@{}c@{}}" + r"\\".join(map(_escaped, lines)) + r"\end{tabular}"


def _tabular(
    columns: list[Column], titles: dict[str, str], heads: list[str], rows: list[list[Cell]], has_sum: bool = False
) -> list[str]:
    """`titles` and `heads` are the LaTeX of groups and columns. If it `has_sum`, a rule sets off the last row."""
    lines = [r"\begin{tabular}{" + "".join("r" if column.spec else "l" for column in columns) + "}", r"\toprule"]
    if titles:
        spans = [(group, len(list(members))) for group, members in groupby(column.group for column in columns)]
        lines.append(_line([rf"\multicolumn{{{span}}}{{c}}{{{titles.get(group, '')}}}" for group, span in spans]))
        end = 0
        for group, span in spans:
            end += span
            lines += [rf"\cmidrule(lr){{{end - span + 1}-{end}}}"] if group else []
    lines += [_line(heads), r"\midrule"]
    lines += [_line([_cell(cell, column) for cell, column in zip(row, columns, strict=True)]) for row in rows]
    if has_sum:
        lines.insert(-1, r"\midrule")
    return [*lines, r"\bottomrule", r"\end{tabular}"]


def _escaped(text: str) -> str:
    return drawable(text).translate(_ESCAPES).replace("--", "-{}-") if text != MISSING else "--"


def _cell(cell: Cell, column: Column) -> str:
    is_marked = bool(column.spec) and cell.text.endswith(FAILED)
    text = _escaped(cell.text.removesuffix(FAILED) if is_marked else cell.text)
    if cell.order is not None and text.startswith("-"):
        text = "$-$" + text[1:]
    if cell.bold:
        text = rf"\textbf{{{text}}}"
    return text + r"\rlap{$^\dagger$}" * is_marked  # it takes no room, so the decimals stay in line


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
