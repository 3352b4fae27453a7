"""The figures of docs/benchmarks.md, from those studies of this folder that the workspace holds.

Usage: python benchmarks/strength/summary.py WORKSPACE
"""

import sys

import pandas as pd
from scipy.stats import wilcoxon

import shoptune


def published(runs: pd.DataFrame) -> None:
    rpds = runs.groupby("instance")["rpd"].mean().round(6)
    for name in ("fjsp33", "workers30", "operators"):
        describe(name, rpds[shoptune.list_instances(name)["name"]])


def rival(ours: pd.DataFrame, exact: pd.DataFrame) -> None:
    lead = exact.groupby("instance")["rpd"].mean() - ours.groupby("instance")["rpd"].mean()
    print(f"cpsat is {lead.mean():.2f} points behind memetic, and ahead on {(lead < -1e-9).sum()} of {len(lead)}")


def learning(runs: pd.DataFrame) -> None:
    means = runs.pivot_table("rpd", "instance", "solver")
    lead = means["ga-vns"] - means["memetic"]
    print(
        f"paper: memetic {means['memetic'].mean():.2f}%, ga-vns {means['ga-vns'].mean():.2f}%; memetic is at least as "
        f"good on {(lead >= -1e-9).sum()} of {len(lead)}, by {lead.min():.2f} or more; p = {wilcoxon(lead).pvalue:.1g}"
    )


def position(runs: pd.DataFrame) -> None:
    describe("position learning", runs.groupby("instance")["rpd"].mean().round(6))


def describe(name: str, rpds: pd.Series) -> None:
    """`rpds` are by instance, against the published makespans."""
    print(
        f"{name} ({len(rpds)}): mean {rpds.mean():.2f}%, at worst {rpds.max():.2f}% ({rpds.idxmax()}), "
        f"at best {rpds.min():.2f}% ({rpds.idxmin()}); {(rpds < 0).sum()} beaten, {(rpds == 0).sum()} matched"
    )


def main(workspace: str) -> None:
    held = set(shoptune.status(workspace=workspace)["study"])
    summaries = {published: ["memetic"], rival: ["memetic", "cpsat"], learning: ["learning"], position: ["position"]}
    for summary, names in summaries.items():
        if held.issuperset(studies := [f"strength-{name}" for name in names]):
            summary(*(shoptune.export(study, workspace) for study in studies))


if __name__ == "__main__":
    main(sys.argv[1])
