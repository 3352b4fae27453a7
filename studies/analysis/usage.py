"""How the machines were used, and what that means for timed results."""

import numpy as np
import pandas as pd

_STARVED_BELOW = 0.9  # of a core
_STARVED_SHARE = 0.05  # of the timed runs


def node_table(runs: pd.DataFrame) -> pd.DataFrame:
    """A node's time counts while any run was going on it; its cores are the most runs that it had at once."""
    rows = []
    for (node, cpu), own in runs.groupby(["node", "cpu"]):
        starts = (own["started"] - own["started"].min()).dt.total_seconds().to_numpy()
        busy = own["busy_seconds"].to_numpy()
        # Starts are stored to the millisecond, so one run may seem to begin just before the last has ended.
        moments = np.r_[starts + np.maximum(busy - 0.002, busy / 1000), starts]
        order = np.argsort(moments, kind="stable")
        going = np.cumsum(np.r_[-np.ones(len(own)), np.ones(len(own))][order])
        gaps = np.diff(moments[order])
        active = max(
            gaps[(going[:-1] > 0) | (gaps < 1)].sum(), busy.max(), 1e-9
        )  # a longer pause is between two commands
        cores = max(1, int(going.max()))
        use, share = min(1.0, busy.sum() / (cores * active)), own["cpu_seconds"].sum() / max(busy.sum(), 1e-9)
        rows.append((node, cpu, cores, len(own), len(own) / active, 100 * use, 100 * share))
    return pd.DataFrame(rows, columns=["node", "cpu", "cores", "runs", "runs_per_second", "use", "cpu_share"])


def fairness_warnings(runs: pd.DataFrame) -> list[str]:
    timed = runs[(runs["status"] == "ok") & runs["budget"].astype(str).str.endswith("seconds")]
    warnings = []
    starved = int((timed["cpu_seconds"] < _STARVED_BELOW * timed["busy_seconds"]).sum())
    if starved > _STARVED_SHARE * len(timed):
        warnings.append(
            f"{starved} of {len(timed)} timed runs were starved: they got less than {_STARVED_BELOW:.0%} of a core, "
            "so their results may be too poor."
        )
    if timed["cpu"].nunique() > 1:
        warnings.append(
            f"Timed runs ran on different CPUs ({'; '.join(timed['cpu'].unique())}), so seconds are not equal work."
        )
    return warnings
