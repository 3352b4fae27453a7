"""Prints the results of compare.py as Markdown. Usage: python benchmarks/tuners/tables.py RESULTS.jsonl"""

import sys

import numpy as np
import pandas as pd
from scipy import stats

RIVALS = ["irace", "SMAC3", "TPE", "random"]
TUNERS = ["shoptune", "shoptune, half", *RIVALS, "defaults"]


def table(rows: pd.DataFrame) -> None:
    """A tuner counts with the seeds on which it has run every scenario. Ratios and tests pair equal seeds."""
    scores = rows.pivot_table(index=["tuner", "seed"], columns="scenario", values="score", sort=False).dropna()
    tuners = [tuner for tuner in TUNERS if tuner in scores.index]
    print("| tuner | seeds |", " | ".join(scores.columns), "| geometric mean |")
    print("|---" * (len(scores.columns) + 3) + "|")
    for tuner in tuners:
        means = scores.loc[tuner].mean()
        cells = " | ".join(f"{mean:.2f}" for mean in [*means, stats.gmean(means)])
        print(f"| {tuner} | {len(scores.loc[tuner])} | {cells} |")
    print()
    for ours in (tuner for tuner in tuners if tuner.startswith("shoptune")):
        for rival in (tuner for tuner in tuners if tuner in RIVALS):
            one, other = scores.loc[ours].align(scores.loc[rival], join="inner")
            better, worse = (
                [name for name in one if stats.wilcoxon(one[name] - other[name], alternative=side).pvalue < 0.025]
                for side in ("less", "greater")
            )
            ratio, behind = stats.gmean(one.mean() / other.mean()), list(one.columns[one.mean() > other.mean()])
            print(f"{ours} against {rival}: {ratio:.2f} times; significantly better on {len(better)},", end=" ")
            print(f"worse on {worse}; behind in the mean on {behind}")
    print()


def main(path: str) -> None:
    rows = pd.read_json(path, lines=True)
    kinds = np.where(rows["scenario"].isin(["ga-vns", "ga", "hdpso"]), "real: test RPD", "staged: regret")
    for (kind, runs), group in rows.groupby([kinds, "runs"]):
        print(f"{kind}, {runs} runs\n")
        table(group)


if __name__ == "__main__":
    main(sys.argv[1])
