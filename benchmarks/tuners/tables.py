"""Prints the results of compare.py as Markdown. Usage: python benchmarks/tuners/tables.py RESULTS.jsonl

A gap is a winner's score minus the best score in the file; on a synthetic scenario, minus the known optimum.
"""

import sys

import numpy as np
import pandas as pd
from learners import LEARNERS
from parts import WITHOUT
from scipy import stats
from staged import STAGED

RIVALS = ["irace", "SMAC3", "TPE", "random"]
_RESAMPLES = 2000
_LEAST_GAP = 0.005


def table(rows: pd.DataFrame) -> None:
    """A cell is the mean gap over the seeds, and the worst seed's. `rows` are the results of one family."""
    scenarios = list(rows["scenario"].unique())
    print("| runs | tuner | seeds |", " | ".join(scenarios), "| geometric mean |")
    print("|---" * (len(scenarios) + 4) + "|")
    for runs, of_budget in rows.groupby("runs"):
        for tuner in ["defaults", "shoptune", *LEARNERS, *RIVALS]:
            gaps = of_budget[of_budget["tuner"] == tuner].groupby("scenario")["gap"]
            if len(gaps) == len(scenarios):
                cells = " | ".join(f"{gaps.mean()[name]:.2f} ({gaps.max()[name]:.2f})" for name in scenarios)
                print(f"| {runs:,} | {tuner} | {gaps.size().min()} | {cells} | {stats.gmean(gaps.mean()):.2f} |")
    print()


def contrasts(rows: pd.DataFrame) -> None:
    """Sets shoptune against each rival in `rows`, by Mann and Whitney's test over the seeds, at 5% and uncorrected."""
    for runs, of_budget in rows.groupby("runs"):
        ours = dict(list(of_budget[of_budget["tuner"] == "shoptune"].groupby("scenario")["gap"]))
        for rival in [*RIVALS, *LEARNERS]:
            theirs = dict(list(of_budget[of_budget["tuner"] == rival].groupby("scenario")["gap"]))
            if not ours or ours.keys() != theirs.keys():
                continue
            better, worse = (
                [name for name in ours if stats.mannwhitneyu(ours[name], theirs[name], alternative=side).pvalue < 0.025]
                for side in ("less", "greater")
            )
            ratio = stats.gmean([ours[name].mean() / theirs[name].mean() for name in ours])
            print(f"{runs} runs: {ratio:.2f} times the gap of {rival}; better on {better}, worse on {worse}")
    print()


def parts(rows: pd.DataFrame) -> None:
    """The gap without each part of the search, over that with it. The interval is from resampling the seeds."""
    random = np.random.default_rng(1)

    def log_gaps(own: pd.DataFrame) -> np.ndarray:
        """The logarithm of the geometric mean, and then the same for each resample."""
        each = [gaps.to_numpy() for _, gaps in own.groupby("scenario")["gap"]]
        means = [np.r_[gaps.mean(), random.choice(gaps, (_RESAMPLES, len(gaps))).mean(axis=1)] for gaps in each]
        return np.log(np.maximum(means, _LEAST_GAP)).mean(axis=0)

    for (tuner, runs), own in rows[rows["tuner"].isin(list(WITHOUT))].groupby(["tuner", "runs"]):
        whole = rows[(rows["tuner"] == "shoptune") & (rows["runs"] == runs) & rows["scenario"].isin(own["scenario"])]
        ratio, *resampled = np.exp(log_gaps(own) - log_gaps(whole))
        low, high = np.quantile(resampled, [0.05, 0.95])
        print(f"{tuner}, {runs} runs, {len(own)} searches: {ratio:.2f} times the gap (90%: {low:.2f} to {high:.2f})")


def main(path: str) -> None:
    rows = pd.read_json(path, lines=True)
    is_synthetic = rows["scenario"].isin(list(STAGED))
    best = rows.groupby("scenario")["score"].transform("min").mask(is_synthetic, 0)
    rows["gap"] = rows["score"] - best
    print("The best scores:", rows[~is_synthetic].groupby("scenario")["score"].min().to_dict(), end="\n\n")
    for _, family in rows.groupby(is_synthetic):
        table(family)
        contrasts(family)
    parts(rows)


if __name__ == "__main__":
    main(sys.argv[1])
