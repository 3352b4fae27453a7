"""Searches that go on across a change of width, or learn from what the workspace holds."""

import pytest
from support import assert_mirrored

import harness

SHOPS = ["gen-4x3-1", "gen-4x3-2"]
COLUMNS = ["stage", "trial", "instance", "repeat", "makespan"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    yield tmp_path_factory.mktemp("building")
    harness.shutdown()


def keys_of(name, tune, **keys):
    usual = {"kind": "tune", "instances": SHOPS, "solvers": ["ga"], "budget": {"evaluations": 30}, "repeats": 1}
    return usual | {"name": name, "tune": {"max_runs": 30} | tune} | keys


def run(workspace, name, tune, cpus=1, **keys):
    return harness.run_study(keys_of(name, tune, **keys), workspace, cpus=cpus, quiet=True)


def rows(result):
    return sorted(result.runs[COLUMNS].to_csv(index=False).splitlines())


@pytest.mark.slow
def test_a_search_keeps_every_run_across_changes_of_its_width(folder):
    workspace = folder / "work"
    first = run(workspace, "wider", {})
    wider = {"max_runs": 70, "parallel_trials": 12}
    plan = harness.plan_study(keys_of("wider", wider), workspace)
    assert plan["finished"] == first.count and "another search" not in " ".join(plan["warnings"])
    second = run(workspace, "wider", wider)
    assert set(first.runs["run"]) < set(second.runs["run"])
    assert second.solved == second.count - first.count <= 40
    again = run(workspace, "wider", wider)
    assert (again.solved, rows(again)) == (0, rows(second))

    third = run(workspace, "wider", {"max_runs": 100, "parallel_trials": 3})
    assert set(second.runs["run"]) < set(third.runs["run"]) and third.count > 90
    assert_mirrored(workspace, "wider", third.runs)
    assert rows(run(workspace, "wider", {})) == rows(first)


def test_what_was_learned_is_fixed_at_the_start_and_travels_in_the_archive(folder):
    workspace = folder / "work"
    sweep = {"sweep": {"mutation_rate": [0.1, 0.3, 0.5], "crossover_rate": [0.5, 0.9]}, "kind": "sweep"}
    harness.run_study({**keys_of("grid", {}), "tune": None} | sweep, workspace, cpus=1, quiet=True)
    earlier = run(workspace, "earlier", {}, budget={"evaluations": 10}, instances=[*SHOPS, "gen-4x3-3"])
    tune = {"learn_from": ["grid", "earlier"]}
    test = {"test_instances": ["gen-4x3-3", "gen-4x3-4"]}
    assert harness.plan_study(keys_of("later", tune), workspace)["notes"] == [
        "The search takes 12 runs of grid as its own observations.",
        f"The search takes {earlier.count} runs of earlier with another budget as a hint.",
    ]
    learned = run(workspace, "later", tune, **test)
    notes = " ".join(learned.conclusions["notes"])
    assert "12 runs of grid as its own observations" in notes
    assert f"{earlier.count} runs of earlier with another budget as a hint" in notes
    assert "runs on the test instances gen-4x3-3, so" in " ".join(learned.warnings)

    harness.delete("grid", workspace)
    run(workspace, "earlier", {"max_runs": 40}, budget={"evaluations": 10}, instances=[*SHOPS, "gen-4x3-3"])
    again = run(workspace, "later", tune, **test)
    assert (again.solved, rows(again)) == (0, rows(learned))

    harness.restore(harness.archive("later", workspace, out=folder / "later.zip"), folder / "elsewhere")
    plan = harness.plan_study("later", folder / "elsewhere")
    assert plan["finished"] == plan["runs"] == learned.count


def test_an_edited_search_is_told_to_learn_from_itself_and_can(folder):
    workspace = folder / "work"
    first = run(workspace, "edited", {"space": {"mutation_rate": {"high": 0.3}}})
    warnings = harness.plan_study(keys_of("edited", {}), workspace)["warnings"]
    assert 'add learn_from = ["edited"] to [tune]' in " ".join(warnings)
    learned = run(workspace, "edited", {"learn_from": "edited"})
    assert f"{first.count} runs of edited as its own observations" in " ".join(learned.conclusions["notes"])
    assert run(workspace, "edited", {"learn_from": "edited"}).solved == 0
