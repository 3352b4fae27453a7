"""The L25 orthogonal table and its analysis by ranges."""

from collections.abc import Mapping, Sequence
from statistics import fmean

from solver.parameters.ranges import Params, Value
from tracking.records.conclusions import Factor, ResponseTable

LEVELS, ROWS, MAX_FACTORS = 5, 25, 6


def l25() -> list[tuple[int, ...]]:
    """Rows of six level numbers. In any two columns, every pair of levels occurs exactly once."""
    return [(a, b, *((b + k * a) % LEVELS for k in range(1, LEVELS))) for a in range(LEVELS) for b in range(LEVELS)]


def table_rows(levels: Mapping[str, Sequence[Value]]) -> list[Params]:
    return [{name: levels[name][level] for name, level in zip(levels, row, strict=False)} for row in l25()]


def analyse(levels: Mapping[str, Sequence[Value]], responses: Sequence[float | None]) -> ResponseTable:
    """The mean response at each level, the factors by falling range, and the best levels with their prediction.

    A row that failed counts as the worst of the others, which keeps the table balanced.
    """
    worst = max(response for response in responses if response is not None)
    filled = [worst if response is None else response for response in responses]
    rows = table_rows(levels)
    factors: list[Factor] = []
    for name, values in levels.items():
        distinct = list(dict.fromkeys(values))
        means = [fmean(y for row, y in zip(rows, filled, strict=True) if row[name] == value) for value in distinct]
        best = distinct[means.index(min(means))]
        factors.append(
            {"name": name, "levels": distinct, "means": means, "range": max(means) - min(means), "best": best}
        )
    factors.sort(key=lambda factor: -factor["range"])
    overall = fmean(filled)
    return {
        "factors": factors,
        "best": {factor["name"]: factor["best"] for factor in factors},
        "predicted": overall + sum(min(factor["means"]) - overall for factor in factors),
    }
