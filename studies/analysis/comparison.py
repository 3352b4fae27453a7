"""The statistics of one comparison: several solvers on the same instances and seeds, under one budget."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from solver.criterion import Criterion
from studies.analysis import inference
from studies.analysis.external.reported import MEAN, MEANING, STATED_BEST
from studies.analysis.scores import Scores
from studies.analysis.significance import ALPHA, Test, fewest_repeats, holm, mean_interval


@dataclass(frozen=True)
class Comparison:
    """Means are of the runs that succeeded. In ranks and tests, a failed run comes after every result."""

    stage: str
    runs: pd.DataFrame
    solvers: list[str]
    instances: list[str]
    criterion: Criterion = field(default_factory=Criterion)

    @cached_property
    def ok(self) -> pd.DataFrame:
        return self.runs[self.runs["status"] == "ok"]

    @cached_property
    def single(self) -> pd.DataFrame:
        """The rows that are runs. A reported mean is none: it has no spread, no best, and no count."""
        return self.runs[self.runs[MEANING] != MEAN] if MEANING in self.runs else self.runs

    @cached_property
    def made_here(self) -> dict[str, pd.DataFrame]:
        """Each solver's runs that are not just reported, with what their histories need. Failed ones are included."""
        columns = ["instance", "repeat", "key", "status", "evaluations", "seconds", "value", "reference", "rpd"]
        runs = self.runs[self.runs[MEANING].isna()] if MEANING in self.runs else self.runs
        return {solver: runs.loc[runs["solver"] == solver, columns] for solver in self.solvers}

    def rpds(self, solver: str) -> np.ndarray:
        """The score of each of its runs."""
        own = self.single[(self.single["solver"] == solver) & (self.single["status"] == "ok")]
        return self.criterion.score.of(own["value"], own["reference"]).to_numpy()

    def by_instance(self, table: np.ndarray) -> pd.DataFrame:
        """One of the arrays of its `scores`, with a row for each of its instances, in their order."""
        return pd.DataFrame(table, self.scores.instances, self.solvers).reindex(self.instances)

    @cached_property
    def scores(self) -> Scores:
        return Scores.of(self.runs, self.solvers, self.criterion.score)

    @cached_property
    def overall(self) -> pd.DataFrame:
        ranks = inference.mean_ranks(self.scores.ranks) if len(self.scores.ranks) else [None] * len(self.solvers)
        rows = []
        for solver, rank in zip(self.solvers, ranks, strict=True):
            own, count = self.ok[self.ok["solver"] == solver], int((self.runs["solver"] == solver).sum())
            interval = mean_interval(self.scores.rpds(solver))
            effort = own["evaluations"].mean(), own["seconds"].mean()
            is_counted = count == (self.single["solver"] == solver).sum()
            counts = (count, count - len(own)) if is_counted else (None, None)
            rows.append((solver, *counts, *interval, rank, *effort))
        measures = ["mean_rpd", "low", "high", "mean_rank", "evaluations", "seconds"]
        types = dict.fromkeys(measures, "float64") | {"runs": "Int64", "failed": "Int64"}
        return pd.DataFrame(rows, columns=["solver", "runs", "failed", *measures]).astype(types)

    @cached_property
    def per_instance(self) -> pd.DataFrame:
        """The article's table, with one row for each instance and solver."""
        everything = pd.MultiIndex.from_product([self.instances, self.solvers], names=["instance", "solver"])
        table = self.ok.groupby(["instance", "solver"]).agg(
            best=("value", "min"),
            sd=("value", "std"),
            seconds=("seconds", "mean"),
        )
        if MEANING in self.ok:
            stated = self.ok.groupby(["instance", "solver"])[STATED_BEST].min()
            table["best"] = np.fmin(
                stated, self.single.groupby(["instance", "solver"])["value"].min().reindex(stated.index)
            )
        failed = self.runs[self.runs["status"] != "ok"].groupby(["instance", "solver"]).size()
        return table.reindex(everything).assign(
            mean=self.by_instance(self.scores.cost).to_numpy().ravel(),
            rpd=self.by_instance(self.scores.rpd).to_numpy().ravel(),
            failed=failed.reindex(everything, fill_value=0),
        )

    @cached_property
    def tests(self) -> pd.DataFrame:
        """Kruskal-Wallis for each instance and pair of solvers. Holm's correction is over all these tests."""
        groups = self.single.groupby(["instance", "solver"])["value"]
        samples = {key: group.fillna(np.inf).to_numpy() for key, group in groups}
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
        tests.loc[tested, "p_holm"] = np.array(holm(tests.loc[tested, "p"].to_numpy()), dtype=float)
        for verdict, p in (("verdict", "p"), ("verdict_holm", "p_holm")):
            cases = [~tested, tests[p] >= ALPHA, tests["a12"] > 0.5]
            tests[verdict] = np.select(cases, ["no data", "tie", "win"], "loss")
        return tests

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """Each pair of solvers over all instances. `difference` is the first's mean RPD minus the second's."""
        rows, by_pair = [], self.tests.groupby(["first", "second"])
        for contrast in self.scores.contrasts():
            pair = contrast.first, contrast.second
            tests = by_pair.get_group(pair)
            counts = [
                "/".join(str((tests[column] == verdict).sum()) for verdict in ("win", "tie", "loss"))
                for column in ("verdict", "verdict_holm")
            ]
            interval = mean_interval(self.scores.rpd_differences(*pair))
            favoured = {1: contrast.first, -1: contrast.second}.get(contrast.lead)
            rows.append((*pair, *interval, favoured, contrast.p, tests["a12"].mean(), *counts))
        measures = ["difference", "low", "high", "favoured", "p", "a12", "record", "record_holm"]
        return pd.DataFrame(rows, columns=["first", "second", *measures])

    @property
    def repeat_notes(self) -> list[str]:
        """Says so if the tests on single instances have too few runs to give a win, whatever the results."""
        tests = int(self.tests["p"].notna().sum())
        if not tests:
            return []
        repeats = int(self.scores.runs.max())
        alone = fewest_repeats()
        corrected = fewest_repeats(tests)
        if repeats >= corrected:
            return []
        start = f"With {repeats} repeat{'' if repeats == 1 else 's'}, no test on one instance can give a win or a loss"
        if repeats >= alone:
            return [f"{start} after Holm's correction: for {tests} tests, that takes at least {corrected} repeats."]
        after_holm = f", or {corrected} after Holm's correction" if corrected > alone else ""
        return [f"{start}, so all are ties: that takes at least {alone} repeats{after_holm}."]

    @cached_property
    def anova(self) -> Test | None:
        return inference.anova(*map(self.scores.rpds, self.solvers))

    @cached_property
    def friedman(self) -> inference.Friedman | None:
        return inference.friedman(self.scores.ranks)
