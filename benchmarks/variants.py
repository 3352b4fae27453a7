"""What a user's operator costs: its speed beside the built-in's, and the wait after an edit.

Usage: python benchmarks/variants.py   (needs mk10: `shoptune instances fetch mk10`)

The user's copies of the neighbourhoods are those of the tests. They make the same moves as the built-in ones.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import shoptune

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests" / "helpers"))
from own_operators import my_change, my_exchange, my_replace  # noqa: E402

PAIRS = 9
LINEUPS = {
    "its own exchange": [my_exchange, "replace", "change"],
    "its own replace": ["exchange", my_replace, "change"],
    "its own change": ["exchange", "replace", my_change],
    "all three its own": [my_exchange, my_replace, my_change],
}


def speed_ratio(shop: str, variant: object) -> float:
    """The variant's evaluations a second over GA-VNS's: the median of runs that take turns."""
    ratios = []
    for seed in range(PAIRS):
        ours, theirs = (shoptune.solve(shop, solver, evaluations=200_000, seed=seed) for solver in ("ga-vns", variant))
        assert ours.operations == theirs.operations
        ratios.append(ours.seconds / theirs.seconds)
    return statistics.median(ratios)


def seconds_after_edits(folder: Path) -> list[float]:
    """From the start of `shoptune solve` to its end. The first command, which fills the cache, does not count."""
    command = [Path(sys.executable).parent / "shoptune", "solve", "mk10-le", "--solver", "critical:critical_ga_vns"]
    source = (ROOT / "examples" / "critical.py").read_text()
    waits = []
    for edit in range(6):
        (folder / "critical.py").write_text(source.replace('float("inf")', f"1e{20 + edit}"))
        started = time.perf_counter()
        subprocess.run([*command, "--evaluations", "10000"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        waits.append(time.perf_counter() - started)
    return waits[1:]


def main() -> None:
    for shop in ("mk10-le", "gen-10x6-1"):
        for name, neighbourhoods in LINEUPS.items():
            ratio = speed_ratio(shop, shoptune.variant("ga-vns", neighbourhoods=neighbourhoods))
            print(f"{shop}, a variant with {name}: {ratio:.2f} of GA-VNS's evaluations a second", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        waits = seconds_after_edits(Path(folder))
    print(f"from an edit to the first result: {statistics.median(waits):.1f} s, at most {max(waits):.1f} s")


if __name__ == "__main__":
    main()
