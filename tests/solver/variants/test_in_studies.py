import shutil
from pathlib import Path

import pytest
from own_operators import my_exchange

import shoptune
from solver.registry import find_solver

EXAMPLES = Path(__file__).parents[3] / "examples"
STUDY = {"instances": ["gen-6x4-1", "gen-6x4-2"], "repeats": 2, "budget": {"evaluations": 2000}}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(EXAMPLES / "critical.py", tmp_path)


def edit(old, new):
    assert old in Path("critical.py").read_text()
    Path("critical.py").write_text(Path("critical.py").read_text().replace(old, new))


def test_its_version_follows_the_operators_code_and_the_base():
    before = find_solver("critical:critical_ga_vns").version
    edit("< least", "<= least")
    assert find_solver("critical:critical_ga_vns").version != before
    assert before.endswith("." + find_solver("ga-vns").version)


def test_a_dry_run_finds_a_mistake_in_an_operator_that_is_seldom_used():
    Path("mine.py").write_text(
        "from shoptune import variant\n"
        "def spoil(decoder, chromosome, params):\n"
        "    chromosome.machines[0] = 99\n"
        "mine = variant('ga', mutations=[..., spoil])\n"
    )
    solvers = [{"name": "mine:mine", "params": {"mutation_rate": 0}}]
    with pytest.raises(shoptune.InputError, match=r"fails on gen-6x4-\d: .*mine.py, line 3: .*machine 99"):
        shoptune.plan_study({"name": "dry", **STUDY, "solvers": solvers})


def test_a_search_leaves_the_switches_on_unless_it_is_told_of_them():
    from studies.file.loading import load_study

    text = 'kind = "tune"\ninstances = ["gen-6x4-1"]\nbudget.evaluations = 9\nsolvers = ["critical:critical_ga_vns"]\n'
    Path("tune.toml").write_text(f"{text}[tune]\nmax_runs = 50\nspace.exchange = {{}}")
    assert set(load_study(Path("tune.toml")).tuning.space) == {
        *find_solver("ga-vns").parameters,
        "exchange",
        "tries",
    }


@pytest.mark.slow
def test_an_ablation_is_one_sweep_and_its_runs_can_be_handed_over():
    solvers = [{"name": "critical:critical_ga_vns"}]
    study = {
        "name": "ablation",
        "kind": "sweep",
        **STUDY,
        "solvers": solvers,
        "sweep": {"critical_move": [True, False]},
    }
    assert shoptune.run_study(study, cpus=2, quiet=True).failed == 0
    runs = shoptune.export("ablation")
    assert set(runs["evaluations"]) == {2000}
    for run in runs[~runs["critical_move"].astype(bool)].itertuples():
        assert run.makespan == shoptune.solve(run.instance, "ga-vns", seed=run.seed, evaluations=2000).makespan
    shoptune.archive("ablation", out="ablation.zip")
    Path("critical.py").unlink()
    shoptune.restore("ablation.zip", workspace="other")
    assert all(shoptune.replay("ablation", run, "other").confirmed for run in runs["run"][:: len(runs) - 1])


@pytest.mark.slow
def test_a_variant_from_a_notebook_is_reused_and_a_timed_run_of_it_is_replayed():
    def study():
        mine = shoptune.variant("hdpso", "mine", neighbourhoods=[..., my_exchange])
        return {"name": "timed", **STUDY, "budget": {"seconds": 0.05}, "solvers": [{"name": mine}]}

    assert shoptune.run_study(study(), cpus=2, quiet=True).solved == 4
    assert shoptune.run_study(study(), cpus=2, quiet=True).solved == 0
    runs = shoptune.export("timed")
    assert set(runs["solver"]) == {"mine"}
    assert runs["seconds"].max() < 0.5  # compiling takes longer, and is not counted
    again = shoptune.replay("timed")
    assert (again.confirmed, again.caveat) == (True, None)
