"""The statistics of one comparison: several solvers on the same instances and seeds, under one budget."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from studies.analysis import inference
from studies.analysis.inference import ALPHA

_FEWEST_INSTANCES = 6  # with fewer, Wilcoxon's test over instances could never reach 5%


@dataclass(frozen=True)
class Comparison:
    """Statistics are of the runs that succeeded. Failed runs are counted beside them, and never dropped silently."""

    stage: str
    runs: pd.DataFrame
    solvers: list[str]
    instances: list[str]

    @cached_property
    def ok(self) -> pd.DataFrame:
        return self.runs[self.runs["status"] == "ok"]

    def rpds(self, solver: str) -> np.ndarray:
        return self.ok.loc[self.ok["solver"] == solver, "rpd"].to_numpy()

    def means(self, column: str) -> pd.DataFrame:
        """Instances by solvers; NaN where no run succeeded."""
        means = self.ok.groupby(["instance", "solver"])[column].mean().unstack()
        return means.reindex(index=self.instances, columns=self.solvers).astype(float)

    @cached_property
    def complete(self) -> pd.DataFrame:
        """Mean RPD on the instances where every solver has a result."""
        return self.means("rpd").dropna()

    @cached_property
    def overall(self) -> pd.DataFrame:
        ranks = inference.mean_ranks(self.complete.to_numpy()) if len(self.complete) else [None] * len(self.solvers)
        rows = []
        for solver, rank in zip(self.solvers, ranks, strict=True):
            own, count = self.ok[self.ok["solver"] == solver], int((self.runs["solver"] == solver).sum())
            interval = inference.mean_interval(own["rpd"].to_numpy())
            effort = own["evaluations"].mean(), own["seconds"].mean()
            rows.append((solver, count, count - len(own), *interval, rank, *effort))
        measures = ["mean_rpd", "low", "high", "mean_rank", "evaluations", "seconds"]
        return pd.DataFrame(rows, columns=["solver", "runs", "failed", *measures]).astype(
            dict.fromkeys(measures, float)
        )

    @cached_property
    def per_instance(self) -> pd.DataFrame:
        """The article's table, with one row for each instance and solver."""
        everything = pd.MultiIndex.from_product([self.instances, self.solvers], names=["instance", "solver"])
        table = self.ok.groupby(["instance", "solver"]).agg(
            best=("makespan", "min"),
            mean=("makespan", "mean"),
            sd=("makespan", "std"),
            rpd=("rpd", "mean"),
            seconds=("seconds", "mean"),
        )
        failed = self.runs[self.runs["status"] != "ok"].groupby(["instance", "solver"]).size()
        return table.reindex(everything).assign(failed=failed.reindex(everything, fill_value=0))

    @cached_property
    def tests(self) -> pd.DataFrame:
        """Kruskal-Wallis for each instance and pair of solvers. Holm's correction is over all these tests."""
        samples = {key: group.to_numpy() for key, group in self.ok.groupby(["instance", "solver"])["makespan"]}
        rows = []
        for instance in self.instances:
            for first, second in combinations(self.solvers, 2):
                one, other = samples.get((instance, first)), samples.get((instance, second))
                if one is None or other is None:
                    rows.append((instance, first, second, np.nan, np.nan))
                else:
                    rows.append((instance, first, second, inference.kruskal(one, other).p, inference.a12(one, other)))
        tests = pd.DataFrame(rows, columns=["instance", "first", "second", "p", "a12"]).assign(p_holm=np.nan)
        tested = tests["p"].notna()
        tests.loc[tested, "p_holm"] = np.array(inference.holm(tests.loc[tested, "p"].to_numpy()), dtype=float)
        for verdict, p in (("verdict", "p"), ("verdict_holm", "p_holm")):
            cases = [~tested, tests[p] >= ALPHA, tests["a12"] > 0.5]
            tests[verdict] = np.select(cases, ["no data", "tie", "win"], "loss")
        return tests

    @property
    def paired_by(self) -> str:
        return "instances" if len(self.complete) >= _FEWEST_INSTANCES else "runs"

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """Each pair of solvers over all instances. `difference` is the first's RPD minus the second's."""
        values = self.complete
        if self.paired_by == "runs":
            values = (
                self.ok.groupby(["instance", "repeat", "solver"])["rpd"].mean().unstack().reindex(columns=self.solvers)
            )
        rows = []
        for (first, second), tests in self.tests.groupby(["first", "second"], sort=False):
            differences = (values[first] - values[second]).dropna().astype(float)
            counts = [
                "/".join(str((tests[column] == verdict).sum()) for verdict in ("win", "tie", "loss"))
                for column in ("verdict", "verdict_holm")
            ]
            rows.append(
                (first, second, differences.mean(), inference.signed_rank(differences), tests["a12"].mean(), *counts)
            )
        pairs = pd.DataFrame(rows, columns=["first", "second", "difference", "p", "a12", "record", "record_holm"])
        return pairs.assign(p=inference.holm(pairs["p"].to_numpy()))

    @cached_property
    def anova(self) -> inference.Test | None:
        return inference.anova(*map(self.rpds, self.solvers))

    @cached_property
    def friedman(self) -> inference.Test | None:
        return inference.friedman(self.complete.to_numpy())

    def conclusion(self) -> str:
        ranked = self.overall.dropna(subset="mean_rpd").sort_values("mean_rpd", kind="stable")
        if ranked.empty:
            return "No run has succeeded."
        best, mean = ranked.iloc[0][["solver", "mean_rpd"]]
        if len(ranked) == 1:
            return f"{best} has a mean RPD of {mean:.2f}%. There is no other solver with results to compare it with."
        if np.ptp(inference.settled(ranked["mean_rpd"])) == 0:
            return f"All solvers have the same mean RPD, {mean:.2f}%."
        sentences = [f"{best} has the lowest mean RPD, {mean:.2f}%."]
        for rival in ranked.iloc[1:].itertuples():
            pair = next(pair for pair in self.pairs.itertuples() if {pair.first, pair.second} == {best, rival.solver})
            ahead = (pair.difference < 0) == (pair.first == best)
            relation = "not significantly different from"
            if pair.p < ALPHA:
                relation = "significantly better than" if ahead else "on the runs that both finished, worse than"
            sentences.append(f"It is {relation} {rival.solver} ({rival.mean_rpd:.2f}%, p = {pair.p:.2g}).")
        return " ".join(sentences)
