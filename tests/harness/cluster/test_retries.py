"""Whose fault a failure is taken to be, in simulated clusters whose faults we know."""

import random
from collections import Counter, deque
from dataclasses import dataclass, field

import pytest

from harness.cluster.retries import DEATHS, Failure, Reach, Retries
from instances.generator import generate
from solver.budget import Budget
from solver.registry import BUILT_IN
from solver.results import Result
from solver.runs import RunRequest

SHOP = generate(1, 1)


@dataclass
class Outcome:
    attempts: Counter = field(default_factory=Counter)  # by seed
    failed: dict = field(default_factory=dict)  # the errors, by seed
    left_out: list = field(default_factory=list)


def simulate(nodes, fate, runs=60, solvers=("ga",), seed=0, quickest=None):
    """`fate(node, request, draw)` is "ok", "error" or "death". Each node has one run at a time.

    They end in random order, except that the node `quickest` always ends first.
    """
    draw = random.Random(seed)
    retries, outcome = Retries(), Outcome()
    budget = Budget(evaluations=1)
    backlog = deque(RunRequest(SHOP, BUILT_IN[solvers[n % len(solvers)]], {}, budget, n) for n in range(runs))
    usable, busy = set(nodes), {}
    while backlog or busy or retries:
        for request, decision in retries.review(lambda _: Reach(usable, set(busy), may_grow=False)):
            if isinstance(decision, Result):
                outcome.failed[request.seed] = decision.error
            elif idle := sorted(decision - busy.keys()):
                retries.note_sent(request)
                busy[draw.choice(idle)] = request
        for node in sorted(usable - busy.keys() - retries.resting(Counter(), lambda _: usable))[: len(backlog)]:
            busy[node] = backlog.popleft()
        if not busy:
            assert not retries and not backlog, "a run waits for ever"
            continue
        request = busy.pop(node := quickest if quickest in busy else draw.choice(sorted(busy)))
        outcome.attempts[request.seed] += 1
        ending = fate(node, request, draw)
        if ending != "ok":
            retries.note_failure(Failure(request, node, Result(error=f"on {node}"), ending == "death"))
            continue
        for unfit in retries.note_success(request, node):
            outcome.left_out.append(unfit.node)
            usable.discard(unfit.node)
    return outcome


@pytest.mark.parametrize("ending", ["error", "death"])
@pytest.mark.parametrize(("nodes", "unfit"), [("ab", "a"), ("abcd", "ab"), ("abcdefgh", "abcdefg")])
def test_unfit_nodes_fail_no_run_and_no_other_is_left_out(nodes, unfit, ending):
    for seed in range(20):
        outcome = simulate(nodes, lambda node, *_: ending if node in unfit else "ok", runs=200, seed=seed)
        assert outcome.failed == {}
        assert sorted(outcome.left_out) == list(unfit)


def test_a_node_that_breaks_late_is_left_out():
    outcome = simulate("abc", lambda node, run, _: "error" if node == "a" and run.seed > 300 else "ok", runs=400)
    assert (outcome.failed, outcome.left_out) == ({}, ["a"])


@pytest.mark.parametrize(("nodes", "attempts"), [("a", 1), ("ab", 2), ("abcdefgh", 2)])
def test_a_solver_that_fails_everywhere_costs_one_further_attempt_and_none_on_one_machine(nodes, attempts):
    outcome = simulate(nodes, lambda *_: "error")
    assert (len(outcome.failed), set(outcome.attempts.values()), outcome.left_out) == (60, {attempts}, [])


@pytest.mark.parametrize(("nodes", "attempts"), [("a", 1), ("abc", 2)])
def test_so_does_one_that_kills_its_worker_once_that_is_known(nodes, attempts):
    outcome = simulate(nodes, lambda *_: "death")
    assert (len(outcome.failed), outcome.left_out) == (60, [])
    assert max(outcome.attempts.values()) <= DEATHS
    assert {outcome.attempts[seed] for seed in range(10, 60)} == {attempts}


def test_a_run_that_fails_by_itself_is_reported_with_the_error_of_a_sound_node():
    for seed in range(20):
        outcome = simulate("abc", lambda node, run, _: "error" if node == "a" or run.seed % 7 == 0 else "ok", seed=seed)
        assert outcome.failed.keys() == set(range(0, 60, 7))
        assert "on a" not in outcome.failed.values()


def test_a_solver_that_fails_at_random_on_every_node_seldom_costs_one():
    outcomes = [
        simulate("abcd", lambda node, run, draw: "error" if draw.random() < 0.2 else "ok", runs=300, seed=seed)
        for seed in range(30)
    ]
    assert sum(len(outcome.left_out) for outcome in outcomes) <= 2


def test_nodes_that_each_have_one_of_two_solvers_both_stay():
    def fate(node, request, draw):
        return "ok" if (node == "a") == (request.solver.name == "ga") else "error"

    for seed in range(20):
        outcome = simulate("ab", fate, solvers=("ga", "hdpso"), seed=seed)
        assert (outcome.failed, outcome.left_out) == ({}, [])


def test_a_node_that_keeps_the_others_busy_with_its_failures_is_left_out():
    """For a long time it alone gets runs of ga, and so it seems to be needed for those."""

    def fate(node, request, draw):
        return "error" if (node, request.solver.name) == ("a", "hdpso") else "ok"

    outcome = simulate("ab", fate, runs=2000, solvers=("ga", "hdpso"), quickest="a")
    assert (outcome.failed, outcome.left_out) == ({}, ["a"])
    assert {outcome.attempts[seed] for seed in range(500, 2000)} == {1}


def test_while_no_node_is_known_to_work_a_failure_keeps_both_errors():
    retries = Retries()
    request = RunRequest(SHOP, BUILT_IN["ga"], {}, Budget(evaluations=1), 1)
    for node, error in [("a", "module: not found\nin line 1"), ("b", "assertion")]:
        retries.note_failure(Failure(request, node, Result(error=error, host={"node": node})))
    [(_, result)] = retries.review(lambda _: Reach({"a", "b"}, set(), may_grow=False))
    assert result.error == "module: not found (on node b: assertion)\nin line 1"
