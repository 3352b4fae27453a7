"""The figures of docs/benchmarks.md, from the three studies in this folder.

Usage: python benchmarks/strength/summary.py WORKSPACE
"""

import sys

from scipy.stats import wilcoxon

import shoptune


def main(workspace: str) -> None:
    ours, exact, learning = (
        shoptune.export(f"strength-{name}", workspace) for name in ("memetic", "cpsat", "learning")
    )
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
    means = learning.pivot_table("rpd", "instance", "solver")
    lead = means["ga-vns"] - means["memetic"]
    print(
        f"paper: memetic {means['memetic'].mean():.2f}%, ga-vns {means['ga-vns'].mean():.2f}%; memetic is at least as "
        f"good on {(lead >= -1e-9).sum()} of {len(lead)}, by {lead.min():.2f} or more; p = {wilcoxon(lead).pvalue:.1g}"
    )


if __name__ == "__main__":
    main(sys.argv[1])
