"""Keeps the given schedules that are the best so far, and rewrites best_found.csv and the docs' tables.

Usage: python benchmarks/best_found.py shoptune-work/reports/*/schedules/*.json   (each named for its instance)
"""

import json
import math
import re
import sys
from collections import Counter
from pathlib import Path

import shoptune
from instances import catalogue

ROOT = Path(__file__).parent.parent
KEPT = ROOT / "benchmarks" / "best-found"
PAGE = ROOT / "docs" / "best-found.md"
BEATEN, PAPER = "## Published makespans that are beaten", "## The set `paper`"


def consider(path: Path) -> None:
    entry, kept = catalogue.find(path.stem), KEPT / path.name
    if not entry or not (entry.best_known or "paper" in entry.sets):
        return
    schedule = shoptune.read_schedule(path)
    to_beat = shoptune.read_schedule(kept).makespan if kept.exists() else entry.best_known or math.inf
    if schedule.makespan >= to_beat - 1e-9:
        return
    if faults := shoptune.check(entry.name, schedule):
        sys.exit(f"{path}: {faults[0]}")
    rows = ",\n".join(json.dumps(row._asdict(), separators=(",", ":")) for row in schedule.operations)
    kept.write_text(f'{{"makespan":{schedule.makespan!r},"operations":[\n{rows}\n]}}\n')
    print(f"{entry.name}: {to_beat:g} -> {schedule.makespan:g}")


def published_table(name: str) -> str:
    """How the page's opening table calls the source of this instance's published makespan."""
    if name.startswith("w-"):
        return "jrc-rodec"
    if "-pl" in name:
        return "Araujo"
    return "FJSPLib"


def with_counts(opening: str, counts: Counter[str]) -> str:
    """The page's opening, in which each published table's row ends in the number of its makespans that are beaten."""
    for source, count in counts.items():
        opening = re.sub(rf"(\| {source}[^|]*\|) \d+ \|", rf"\1 {count} |", opening)
    return opening


def rewrite() -> None:
    counts: Counter[str] = Counter()
    table = ["name,makespan,fingerprint"]
    beaten = ["| instance | published | found | RPD | check |", "|---|---|---|---|---|"]
    paper = ["| instance | found | check |", "|---|---|---|"]
    for name, entry in catalogue.entries().items():
        if not (path := KEPT / f"{name}.json").exists():
            continue
        found, shown = shoptune.read_schedule(path).makespan, path.relative_to(ROOT)
        fingerprint = catalogue.entries()[name].fingerprint or shoptune.load_instance(name).fingerprint
        table.append(f"{name},{found!r},{fingerprint}")
        command = f"`shoptune check {name} {shown}`"
        if known := entry.best_known:
            counts[published_table(name)] += 1
            beaten.append(f"| {name} | {known:g} | {found:g} | {100 * (found / known - 1):.2f}% | {command} |")
        else:
            paper.append(f"| {name} | {found:.3f} | {command} |")
    (ROOT / "instances" / "catalogue" / "best_found.csv").write_text("\n".join(table) + "\n")
    opening = with_counts(PAGE.read_text().split(BEATEN)[0], counts)
    PAGE.write_text(opening + "\n".join([BEATEN, "", *beaten, "", PAPER, "", *paper, ""]))


if __name__ == "__main__":
    KEPT.mkdir(exist_ok=True)
    for argument in sys.argv[1:]:
        consider(Path(argument))
    rewrite()
