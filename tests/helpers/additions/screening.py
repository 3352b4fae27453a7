"""A further kind of study, in one file: a heat on one seed, then a benchmark where the solvers differed in it."""

from dataclasses import replace

from pydantic import Field

from studies.keys import Number, TomlTable
from studies.kinds.benchmark import Benchmark
from studies.requests import Requests, pairs_of


class ScreeningTable(TomlTable):
    margin: Number = Field(0, ge=0)


class Screening(Benchmark):
    name = "screening"
    keys = ("screening",)

    def read(self, study, keys):
        return replace(study, settings=keys.table(ScreeningTable, "screening").model_dump())

    def count_runs(self, study):
        return super().count_runs(study) + len(study.instances) * len(study.contenders)

    def has_fixed_runs(self, study):
        return False

    def conduct(self, study, runner):
        requests = Requests(study, runner, study.budgets[0])
        pairs = pairs_of(study.instances, [1000])
        heats = [requests.submit(contender, pairs, "heat") for contender in study.contenders]
        telling = []
        for pair in pairs:
            costs = [cost for heat in heats if (cost := requests.cost(heat[pair])) is not None]
            if max(costs) - min(costs) > study.settings["margin"]:
                telling.append(pair.instance)
        return super().conduct(replace(study, instances=tuple(telling)), runner)
