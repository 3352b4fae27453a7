"""A study's results in a few rows."""

from typing import Any

import pandas as pd

from studies.protocol import TIMING


def summarise(kind: str, runs: pd.DataFrame, conclusions: dict[str, Any]) -> pd.DataFrame:
    """A benchmark's solvers under each budget; or the configurations of a calibration's test."""
    if kind != "benchmark":
        columns = ["solver", "runs", "failed", "mean_rpd", "low", "high", "difference", "p"]
        return pd.DataFrame(conclusions.get("test", []), columns=columns).astype(dict.fromkeys(columns[3:], float))
    compared = runs[runs["stage"] != TIMING].assign(failed=lambda frame: frame["status"] != "ok")
    return (
        compared.groupby(["stage", "solver"], sort=False)
        .agg(
            runs=("status", "size"),
            failed=("failed", "sum"),
            mean_rpd=("rpd", "mean"),
            sd_rpd=("rpd", "std"),
            mean_evaluations=("evaluations", "mean"),
            mean_seconds=("seconds", "mean"),
        )
        .reset_index()
    )


def best_runs(runs: pd.DataFrame) -> pd.DataFrame:
    """The best run on each instance."""
    succeeded = runs[runs["status"] == "ok"]
    return succeeded.loc[succeeded.groupby("instance", sort=False)["makespan"].idxmin()]
