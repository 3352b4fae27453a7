"""A study's overview as lines of plain text: under the progress bar, in a log, and for `status`."""

from itertools import groupby

from solver.criterion import rpd_text
from solver.parameters.ranges import as_text
from tracking.records.overview import FailureGroup, NodeUse, Overview, Standing

_BRIEF_STANDINGS = 8
_BRIEF_CAUSES = 3
_MOST_IMPORTANCES = 5
_LEAST_SHARE = 0.01


def overview_lines(overview: Overview, brief: bool) -> list[str]:
    """If `brief`, with only the best solvers, the commonest failures, and the nodes that are slow."""
    lines = _standings(overview, brief) if overview.standings else _search(overview)
    lines += [_node(node) for node in overview.nodes if node.is_slow or not brief]
    lines += [str(incident) for incident in overview.incidents if not brief]
    return lines + [_failure(group) for group in overview.failures[: _BRIEF_CAUSES if brief else None]]


def _standings(overview: Overview, brief: bool) -> list[str]:
    lines = [overview.basis]
    has_stages = len({row.stage for row in overview.standings}) > 1
    for stage, rows in groupby(overview.standings, lambda row: row.stage):
        if has_stages:
            lines.append(f"With {stage}:")
        shown = list(rows)[: _BRIEF_STANDINGS if brief else None]
        lines += [f"{row.rank:3}. {_standing(row)}" for row in shown]
    return lines


def _standing(row: Standing) -> str:
    mean = "-" if row.mean_rpd is None else rpd_text(row.mean_rpd)
    failed = f"  ({row.failed:,} of {row.runs:,} runs failed)" if row.failed else ""
    return f"{mean:>8}  {row.solver}{failed}"


def _search(overview: Overview) -> list[str]:
    if not overview.incumbents:
        return []
    first = overview.incumbents[0]
    best = overview.incumbents[-1]
    estimate = f"Incumbent: trial {best.trial}, with an estimated RPD of {rpd_text(best.mean_rpd)}"
    if best.trial != first.trial:
        estimate += f" (the first incumbent has {rpd_text(first.mean_rpd)})"
    values = ", ".join(f"{name} = {_short(value)}" for name, value in best.params.items())
    shares = [f"{name} {share:.0%}" for name, share in overview.importances.items() if share >= _LEAST_SHARE]
    del shares[_MOST_IMPORTANCES:]
    return [estimate, f"  {values}", f"What matters: {', '.join(shares) or 'no parameter stands out from noise'}"]


def _short(value: str | float) -> str:
    return f"{value:.4g}" if isinstance(value, float) else as_text(value)


def _node(node: NodeUse) -> str:
    line = f"Node {node.node}: {node.runs:,} runs, {node.runs_per_second:.3g} a second, {node.use:.0f}% use"
    if node.is_slow:
        line += f"; SLOW: it takes {node.slowdown:.1f} times as long as the others"
    return line


def _failure(group: FailureGroup) -> str:
    return f"{group.runs:,} failed ({', '.join(group.solvers)}): {group.cause}"
