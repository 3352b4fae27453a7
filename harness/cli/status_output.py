"""What `shoptune status` prints."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from harness.cli.output import print_json, records

if TYPE_CHECKING:
    import pandas as pd

    from tracking.records.overview import Overview


def print_status_json(table: "pd.DataFrame") -> None:
    """Each row of `table` has its standings, or else its incumbent."""
    rows = records(table.drop(columns=["standings", "incumbent"]))
    for row, standings, incumbent in zip(rows, table["standings"], table["incumbent"], strict=True):
        row |= {"incumbent": incumbent} if standings is None else {"standings": standings}
    print_json(rows)


def print_overviews(overviews: Mapping[str, "Overview"]) -> None:
    """A paragraph for each study, by its name."""
    from harness.driver.overview_text import overview_lines
    from harness.driver.progress import duration, printable

    for name, overview in overviews.items():
        lines = overview_lines(overview, brief=False)
        if overview.seconds_left is not None:
            lines.insert(0, f"About {duration(overview.seconds_left)} left.")
        if len(overviews) > 1:
            lines.insert(0, f"{name}:")
        print(printable("\n".join(["", *lines])))
