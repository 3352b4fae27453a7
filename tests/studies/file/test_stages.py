"""Files with stages, as far as they can be judged without running them."""

import pytest
from support import ROOT, count_runs, write_study

from instances.errors import InputError
from studies.file.stages import StudyFileStages

STAGED = """budget = { evaluations = 500 }
repeats = 2

[[stages]]
name = "table"
kind = "orthogonal"
instances = ["gen-4x3-1"]

[[stages.solvers]]
name = "ga"
params = { tournament_size = 3 }

[[stages.solvers]]
name = "hdpso"
label = "the swarm/1"

[[stages]]
name = "search"
kind = "tune"
instances = ["gen-4x3-2"]
solvers = { winners_of = "table.ga", params = { elite_share = 0.2 } }
tune.max_runs = 30

[[stages]]
instances = ["gen-4x3-1", "gen-4x3-2", "gen-4x3-3"]
repeats = 5
solvers = [{ winners_of = "table" }, { winners_of = "search", suffix = "tuned" }, { name = "ga-vns" }]
"""


def test_each_solver_of_a_calibrating_stage_is_a_study_and_the_last_stage_has_the_files_name(tmp_path):
    planned = StudyFileStages(write_study(tmp_path, STAGED)).planned
    assert [study.name for study in planned] == [
        "study.table.ga",
        "study.table.the-swarm-1",
        "study.search.ga",
        "study",
    ]
    assert [study.repeats for study in planned] == [2, 2, 2, 5]
    assert [contender.label for contender in planned[-1].contenders] == ["ga", "the swarm/1", "ga tuned", "ga-vns"]


def test_a_later_stage_gets_the_winners_that_are_known_when_its_turn_comes(tmp_path):
    winners, made = {}, {}
    for size, study in enumerate(StudyFileStages(write_study(tmp_path, STAGED)).studies(winners), 21):
        made[study.name] = study
        winners[study.name] = study.contenders[0].params | {"population_size": size}
    search = made["study.search.ga"]
    assert search.contenders[0].params["population_size"] == 21
    assert set(search.tuning.space) == {"population_size", "crossover_rate", "mutation_rate", "tournament_size"}
    compared = [contender.params for contender in made["study"].contenders]
    assert [params["population_size"] for params in compared[:3]] == [21, 22, 23]
    assert (compared[2]["elite_share"], compared[2]["tournament_size"]) == (0.2, 3)


def test_instances_that_shaped_a_winner_are_named_also_through_a_stage_between(tmp_path):
    only_searched = STAGED.replace('{ winners_of = "table" }, ', "")
    assert StudyFileStages(write_study(tmp_path, only_searched)).planned[-1].stage.seen == ["gen-4x3-1", "gen-4x3-2"]


def test_a_table_after_a_search_varies_its_factors_and_keeps_the_winners_other_values(tmp_path):
    text = STAGED + '[[stages]]\nkind = "orthogonal"\ninstances = "gen-4x3-4"\nsolvers = { winners_of = "search" }\n'
    last = StudyFileStages(write_study(tmp_path, text)).planned[-1]
    assert set(last.levels) == {"population_size", "crossover_rate", "mutation_rate"}
    assert last.contenders[0].given == {"elite_share": 0.2, "tournament_size": 3}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"search", suffix', '"serch", suffix', "line 27: stages.solvers.winners_of: .*did you mean 'search'"),
        ('winners_of = "table.ga"', 'winners_of = "search"', "line 21: .*must come earlier"),
        ('label = "the swarm/1"', "params = { inertia = 7 }", "line 15: stages.solvers.params: .*inertia"),
        ('{ name = "ga-vns" }', '{ name = "ga-vsn" }', "line 27: stages.solvers.name: .*ga-vns"),
        ("evaluations = 500", "evaluatons = 500", "line 1: budget.evaluatons"),
        ("repeats = 5", "repeat = 5", "line 26: stages.repeat: .*did you mean 'repeats'"),
        ("repeats = 5", "report = true", "line 26: .*at the top"),
        ('instances = ["gen-4x3-2"]\n', "", "line 17: stages.instances: this key is required"),
        ('name = "search"', 'name = "table"', "line 17: stages: two studies would be named"),
        ('name = "search"', 'name = "../up"', "line 18: stages.name"),
        ('name = "table"', 'name = "table"\nmain = true', "calibrates one solver"),
        ("tune.max_runs = 30", "tune.max_runs = 1", "line 22: stages.tune.max_runs"),
    ],
)
def test_a_mistake_in_any_stage_is_found_at_once_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        StudyFileStages(write_study(tmp_path, STAGED.replace(old, new)))


def test_winners_need_stages(tmp_path):
    text = 'instances = "gen-4x3-1"\nbudget.evaluations = 9\nsolvers = { winners_of = "other" }'
    with pytest.raises(InputError, match=r"line 3: .*\[\[stages\]\]"):
        StudyFileStages(write_study(tmp_path, text))


def test_the_example_has_ten_lines_and_tests_on_unseen_instances():
    path = ROOT / "examples" / "tune_then_compare.toml"
    assert len(path.read_text().splitlines()) == 10
    assert StudyFileStages(path).planned[-1].stage.seen == []


def test_paper_compares_the_tables_winners_and_gives_optuna_as_many_runs(public_data):
    planned = {study.name: study for study in StudyFileStages("paper").planned}
    main, table = planned["paper"], planned["paper.table.ga-vns"]
    assert main.stage.sources == ("paper.table.ga-vns", "paper.table.ga", "paper.table.hdpso")
    assert (count_runs(main), main.stage.seen, planned["paper.beyond"].stage.seen) == (5940, [], [])
    assert list(table.levels) == ["population_size", "crossover_rate", "mutation_rate", "vns_iterations"]
    assert {count_runs(study) for study in planned.values() if study.kind != "benchmark"} == {count_runs(table)}
    assert 3 <= main.contenders[0].params["tournament_size"] <= 5
