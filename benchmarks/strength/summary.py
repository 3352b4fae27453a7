"""The figures of docs/benchmarks.md, from those studies of this folder that the workspace holds.

Usage: python benchmarks/strength/summary.py WORKSPACE
"""

import sys

import pandas as pd
from scipy.stats import wilcoxon

import shoptune


def published(ours: pd.DataFrame, exact: pd.DataFrame) -> None:
    table = ours.groupby("instance", sort=False)["rpd"].agg(memetic="mean", best="min")
    table["cpsat"] = exact.groupby("instance")["rpd"].mean()
    table["proved"] = (exact["makespan"] == exact["lower_bound"]).groupby(exact["instance"]).any()
    print(table.round(2).to_string())
    for name in ("fjsp33", "workers30"):
        rows = table.loc[shoptune.list_instances(name)["name"]]
        print(
            f"{name}: memetic {rows['memetic'].mean():.3f}%, at worst {rows['memetic'].max():.2f}%; "
            f"cpsat {rows['cpsat'].mean():.2f}%; memetic is at least as good on "
            f"{(rows['memetic'] <= rows['cpsat'] + 1e-9).sum()} of {len(rows)}"
        )


def learning(runs: pd.DataFrame) -> None:
    means = runs.pivot_table("rpd", "instance", "solver")
    lead = means["ga-vns"] - means["memetic"]
    print(
        f"paper: memetic {means['memetic'].mean():.2f}%, ga-vns {means['ga-vns'].mean():.2f}%; memetic is at least as "
        f"good on {(lead >= -1e-9).sum()} of {len(lead)}, by {lead.min():.2f} or more; p = {wilcoxon(lead).pvalue:.1g}"
    )


def position(runs: pd.DataFrame) -> None:
    rpds = runs.groupby("instance")["rpd"].mean().round(6)
    for name, own in [("all", rpds), ("mk", rpds.filter(like="mk"))]:
        print(
            f"position learning, {name} ({len(own)}): {own.mean():.3f}%, at worst {own.max():.2f}% ({own.idxmax()}); "
            f"{(own < 0).sum()} beaten, {(own == 0).sum()} matched"
        )


def main(workspace: str) -> None:
    held = set(shoptune.status(workspace=workspace)["study"])
    for summary, names in [(published, ["memetic", "cpsat"]), (learning, ["learning"]), (position, ["position"])]:
        if held.issuperset(studies := [f"strength-{name}" for name in names]):
            summary(*(shoptune.export(study, workspace) for study in studies))


if __name__ == "__main__":
    main(sys.argv[1])
