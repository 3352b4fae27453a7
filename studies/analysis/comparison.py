"""The statistics of one comparison: several solvers on the same instances and seeds, under one budget."""

from dataclasses import dataclass, field
from functools import cached_property
from math import comb

import numpy as np
import pandas as pd

from solver.criterion import Criterion
from studies.analysis import inference
from studies.analysis.external.reported import MEAN, MEANING, STATED_BEST
from studies.analysis.scores import Scores
from studies.analysis.significance import ALPHA, Test, fewest_repeats, holm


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
        columns += ["budget_unit"] if "budget_unit" in self.runs else []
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
        quoted = set(self.runs.loc[self.runs[MEANING].notna(), "solver"]) if MEANING in self.runs else set()
        reported = [solver for solver in self.solvers if solver in quoted]
        return Scores.of(self.runs, self.solvers, self.criterion.score, reported)

    @cached_property
    def overall(self) -> pd.DataFrame:
        """A row for each solver. Published numbers have no rank."""
        ranks = {}
        if len(self.scores.ranks):
            ranks = dict(zip(self.scores.own, inference.mean_ranks(self.scores.ranks), strict=True))
        rows = []
        for solver in self.solvers:
            own, count = self.ok[self.ok["solver"] == solver], int((self.runs["solver"] == solver).sum())
            interval = self.scores.interval(solver)
            effort = own["evaluations"].mean(), own["seconds"].mean()
            is_counted = count == (self.single["solver"] == solver).sum()
            counts = (count, count - len(own)) if is_counted else (None, None)
            rows.append((solver, *counts, *interval, ranks.get(solver), *effort))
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
        """Kruskal-Wallis for each instance and pair of solvers.

        Holm's correction is over all tests of the study's own pairs, and apart from those over all `reported` ones.
        `least_p` and `least_p_holm` are what the numbers of runs allow at best.
        """
        groups = self.single.groupby(["instance", "solver"])["value"]
        samples = {key: group.fillna(np.inf).to_numpy() for key, group in groups}
        own, quoted = self.scores.pair_groups()
        rows = []
        for instance in self.instances:
            for first, second in own + quoted:
                one, other = samples.get((instance, first)), samples.get((instance, second))
                measures = np.nan, np.nan, np.nan
                if one is not None and other is not None:
                    p = inference.kruskal(one, other).p
                    least = min(p, 2 / comb(len(one) + len(other), len(one)))
                    measures = p, inference.a12(one, other), least
                rows.append((instance, first, second, *measures))
        tests = pd.DataFrame(rows, columns=["instance", "first", "second", "p", "a12", "least_p"])
        tests = tests.assign(reported=tests["second"].isin(self.scores.reported), p_holm=np.nan, least_p_holm=np.nan)
        tested = tests["p"].notna()
        for _, group in tests[tested].groupby("reported"):
            corrected = np.array(holm(group["p"].to_numpy()))
            tests.loc[group.index, "p_holm"] = corrected
            tests.loc[group.index, "least_p_holm"] = np.minimum(corrected, group["least_p"] * len(group))
        for verdict, column in (("verdict", "p"), ("verdict_holm", "p_holm")):
            cases = [~tested, tests[column] >= ALPHA, tests["a12"] > 0.5]
            tests[verdict] = np.select(cases, ["no data", "tie", "win"], "loss")
        return tests

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """Each pair of solvers over all instances. `difference` is the first's mean RPD minus the second's.

        A record of wins, ties and losses is None if the runs are too few for anything but ties.
        """
        rows, by_pair = [], self.tests.groupby(["first", "second"])
        for contrast in self.scores.contrasts():
            pair = contrast.first, contrast.second
            tests = by_pair.get_group(pair)
            counts = [
                _record(tests[verdict]) if (tests[least_p] < ALPHA).any() else None
                for verdict, least_p in (("verdict", "least_p"), ("verdict_holm", "least_p_holm"))
            ]
            interval = self.scores.interval(*pair)
            favoured = {1: contrast.first, -1: contrast.second}.get(contrast.lead)
            rows.append((*pair, *interval, favoured, contrast.p, tests["a12"].mean(), *counts))
        measures = ["difference", "low", "high", "favoured", "p", "a12", "record", "record_holm"]
        return pd.DataFrame(rows, columns=["first", "second", *measures])

    @property
    def repeat_notes(self) -> list[str]:
        """Says so if the tests on single instances have too few runs to give a win, whatever the results."""
        tests = int(self.tests.loc[~self.tests["reported"], "p"].notna().sum())
        if not tests:
            return []
        repeats = int(self.by_instance(self.scores.runs)[self.scores.own].max(axis=None))
        alone = fewest_repeats()
        corrected = fewest_repeats(tests)
        if repeats >= corrected:
            return []
        start = f"With {repeats} repeat{'' if repeats == 1 else 's'}, no test on one instance can give a win or a loss"
        if repeats >= alone:
            return [f"{start} after Holm's correction: for {tests} tests, that takes at least {corrected} repeats."]
        after_holm = f", or {corrected} after Holm's correction" if corrected > alone else ""
        return [f"{start}: that takes at least {alone} repeats{after_holm}."]

    @property
    def rank_notes(self) -> list[str]:
        """What the mean ranks, Friedman's test and its diagram leave out or count once."""
        scores = self.scores
        notes = []
        if (complete := int(scores.is_complete.sum())) < len(self.instances):
            notes.append(f"Ranks use only the {complete} of {len(self.instances)} instances that all solvers ran on.")
        if scores.reported:
            notes.append("Reported numbers are not ranked.")
        if scores.has_variants:
            notes.append("Variants of one shop count once, in ranks, tests over instances and intervals.")
        return notes

    @cached_property
    def anova(self) -> Test | None:
        """Of the study's own solvers, on the mean of each family."""
        scores = self.scores
        columns = [scores.rpd[:, scores.solvers.index(solver)] for solver in scores.own]
        return inference.anova(*(scores.by_family(rpd[~np.isnan(rpd)], ~np.isnan(rpd)) for rpd in columns))

    @cached_property
    def friedman(self) -> inference.Friedman | None:
        return inference.friedman(self.scores.ranks)


def _record(verdicts: pd.Series) -> str:
    return "/".join(str((verdicts == verdict).sum()) for verdict in ("win", "tie", "loss"))
