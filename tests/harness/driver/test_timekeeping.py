"""Searches with `max_seconds`, on the real runner and ledger, with made-up workers that move a made-up clock."""

import shutil
from random import Random
from types import SimpleNamespace
from typing import NamedTuple

import pytest
from staging import StagedRunner, reals, staged_study
from support import ROOT, conduct

from harness.driver.driving import _begin
from harness.driver.planning import plan_one
from harness.driver.progress import Display
from harness.driver.runner import LedgerRunner
from shoptune import InputError
from solver.results import Effort, Result
from studies.kinds.registry import cautions
from studies.tuning.continuing import why_another_search
from tracking.ledger.connection import open_ledger
from tracking.ledger.reader import StudyRecords
from tracking.workspace import Workspace

PARAMETERS = reals("x", "y")


def cost(params, instance, draw):
    return 30 * (params["x"] - 0.3) ** 2 + draw.gauss(5, 1)


class Workers:
    """So many `cores`, on which a run takes `seconds`. They need `start_up` seconds, and are stopped at `stop_at`."""

    def __init__(self, cores=1, seconds=1.0, start_up=0.0, stop_at=float("inf")):
        self.cores = cores
        self.seconds = seconds
        self.start_up = start_up
        self.stop_at = stop_at
        self.now = 0.0
        self.keys = []

    def open(self):
        self.now += self.start_up
        return self

    def work(self, backlog, seconds):
        if not seconds:
            return []
        if self.now >= self.stop_at:
            raise KeyboardInterrupt
        self.now += self.seconds
        requests = [backlog.popleft() for _ in range(min(self.cores, len(backlog)))]
        self.keys += [request.key for request in requests]
        return [(request, self._result(request)) for request in requests]

    def _result(self, request):
        return Result(
            {"makespan": 1000 + 10 * cost(request.params, 0, Random(request.key))}, effort=Effort(seconds=self.seconds)
        )


class Searched(NamedTuple):
    summary: dict
    keys: dict  # of the study's runs, by stage


def search(folder, settings, workers, killed=False):
    """A driver that is `killed` writes nothing at its end."""
    study = staged_study(folder, PARAMETERS, settings)
    workspace = Workspace(folder / "work")
    workspace.create()
    with open_ledger(workspace, create=True) as ledger:
        mirror = SimpleNamespace(notices=list)
        runner = LedgerRunner(study, _begin(ledger, study), mirror, Display(True), 1, None, now=lambda: workers.now)
        runner._open_pool = workers.open
        if killed:
            conduct(study, runner)
        with runner:
            runner.finish(conduct(study, runner))
        keys = {"search": set(), "final": set()}
        for stage, key in ledger.execute("SELECT stage, key FROM runs WHERE standing = 'current' AND trial NOT NULL"):
            keys.setdefault(stage, set()).add(key)
        return Searched(StudyRecords(ledger, study.name).study().summary, keys)


@pytest.mark.parametrize(
    ("settings", "max_seconds", "machine"),
    [
        ("", 150, {}),
        ("", 30, {"cores": 32}),
        ("", 14, {"seconds": 0.02, "start_up": 10}),
        ("max_runs = 10000", 100, {}),
    ],
)
def test_the_search_and_its_finals_use_the_time_and_fit_it(tmp_path, settings, max_seconds, machine):
    workers = Workers(**machine)
    summary, keys = search(tmp_path, f"max_seconds = {max_seconds}\n{settings}", workers)
    assert 0.85 * max_seconds < workers.now <= max_seconds
    assert len(keys["final"]) >= 8
    assert any("The clock ended the search" in note and "not repeatable" in note for note in summary["notes"])


def test_without_max_runs_the_runs_do_not_limit_it(tmp_path):
    workers = Workers(cores=8)
    search(tmp_path, 'max_seconds = 160\nsampler = "random"', workers)
    assert len(workers.keys) > 1100


def test_if_max_runs_comes_first_it_is_the_search_without_a_clock(tmp_path):
    runner = StagedRunner(cost)
    untimed = conduct(staged_study(tmp_path, PARAMETERS, "max_runs = 80"), runner)
    workers = Workers()
    timed = search(tmp_path, "max_runs = 80\nmax_seconds = 1000", workers)
    assert timed.summary["best"] == untimed["best"]
    assert set(workers.keys) == set(runner.outcomes)


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("stop_at", [2, 50, 92])
def test_a_stopped_search_keeps_its_runs_and_uses_only_the_time_left(tmp_path, killed, stop_at):
    first = Workers(stop_at=stop_at)
    with pytest.raises(KeyboardInterrupt):
        search(tmp_path, "max_seconds = 100", first, killed)
    second = Workers()
    keys = search(tmp_path, "max_seconds = 100", second).keys
    assert 90 < first.now + second.now <= 100
    assert sorted(first.keys + second.keys) == sorted(keys["search"] | keys["final"])


def test_a_finished_search_solves_nothing_until_it_gets_more_time(tmp_path):
    first = search(tmp_path, "max_seconds = 60", Workers())
    for settings in ("max_seconds = 60", "max_seconds = 20"):
        idle = Workers(cores=64)
        again = search(tmp_path, settings, idle)
        assert (again.summary["best"], again.keys, idle.keys) == (first.summary["best"], first.keys, [])
    workers = Workers()
    longer = search(tmp_path, "max_seconds = 120", workers)
    assert longer.keys["search"] > first.keys["search"]
    assert 50 < workers.now <= 120 - len(first.keys["search"])


def test_another_search_has_a_clock_of_its_own(tmp_path):
    search(tmp_path, "max_seconds = 40", Workers())
    workers = Workers()
    search(tmp_path, "max_seconds = 40\nspace.x.high = 0.8", workers)
    assert workers.now > 30


def test_the_plan_follows_the_clock_also_in_a_workspace_of_the_first_release(tmp_path):
    workspace = Workspace(shutil.copytree(ROOT / "tests" / "released" / "workspace-v1", tmp_path / "work"))
    study = staged_study(tmp_path, PARAMETERS, "max_seconds = 60")
    assert plan_one(study, workspace, cores=2).plan["cpu_seconds"] == 120
    with pytest.raises(KeyboardInterrupt):
        search(tmp_path, "max_seconds = 60", Workers(stop_at=25))
    assert plan_one(study, workspace, cores=2).plan["cpu_seconds"] == 70
    summary = search(tmp_path, "max_seconds = 60", Workers()).summary
    plan, winner = plan_one(study, workspace, cores=2)
    assert (plan["finished"], plan["seconds"], winner) == (plan["runs"], 0, summary["best"]["params"])


def test_only_a_search_with_a_clock_warns_of_it_and_stores_it(tmp_path):
    plain, timed, longer = (staged_study(tmp_path, PARAMETERS, s) for s in ("", "max_seconds = 5", "max_seconds = 9"))
    assert cautions(plain) == []
    assert "not repeatable" in cautions(timed)[0]
    assert "max_seconds" not in str(plain.definition.as_json())
    assert why_another_search(timed.definition, longer.definition) is None


@pytest.mark.parametrize("value", ["0", "-1", "inf", "true", '"1h"'])
def test_a_wrong_max_seconds_is_refused_with_its_line(tmp_path, value):
    with pytest.raises(InputError, match=r"line 7: tune\.max_seconds"):
        staged_study(tmp_path, PARAMETERS, f"max_seconds = {value}")
