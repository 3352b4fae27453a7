import shutil

import pytest
from support import EXAMPLE, count_runs, write_study

from instances.errors import InputError
from studies.file.loading import load_study
from studies.file.solver_tables import write_params
from studies.kinds.registry import cautions

STUDY = """name = "compare"
kind = "benchmark"
instances = ["gen-3x3-1"]
repeats = 2
budget = { evaluations = 100 }

[[solvers]]
name = "ga"

[[solvers]]
name = "ga-vns"
params = { population_size = 20 }
"""
TUNE = """kind = "tune"
instances = ["gen-3x3-1"]
test_instances = ["gen-3x3-2"]
budget = { evaluations = 100 }
[[solvers]]
name = "ga"
[tune]
max_runs = 200
"""


def load(folder, text):
    return load_study(write_study(folder, text))


def test_paths_are_relative_to_the_file(tmp_path):
    (tmp_path / "mine").mkdir()
    shutil.copyfile(EXAMPLE, tmp_path / "mine" / "a.json")
    write_params(tmp_path / "best.toml", {"name": "ga-vns"}, {"mutation_rate": 0.5}, tmp_path)
    sources = '"mine/*.json", "mine/a.json", { path = "gen-3x3-1", name = "other" }'
    study = load(tmp_path, STUDY.replace('"gen-3x3-1"', sources).replace("{ population_size = 20 }", '"best.toml"'))
    assert [instance.name for instance in study.instances] == ["example", "other"]
    assert study.contenders[1].params["mutation_rate"] == 0.5
    assert count_runs(study) == 8


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_saved_on_windows(tmp_path, encoding):
    (tmp_path / "saved.TOML").write_bytes(STUDY.replace("= 2\n", "= 2.0\n").replace("\n", "\r\n").encode(encoding))
    assert load_study(tmp_path / "saved.TOML").definition == load(tmp_path, STUDY).definition


def test_references(tmp_path, public_data):
    text = STUDY.replace('"gen-3x3-1"', '"mk01", "mk02", "mk01-le"') + "[references]\nmk02 = 30\n"
    references = load(tmp_path, text).references.values()
    assert [reference[:2] for reference in references] == [(40, "published"), (30, "given"), (None, "study")]


def test_a_space_can_be_narrowed_or_fixed(tmp_path):
    study = load(
        tmp_path,
        TUNE + "space.population_size = { low = 200, high = 400 }\nspace.mutation_rate = { low = 0 }\n"
        "space.tournament_size = [2, 5]\nspace.elite_share = 0.1\nspace.crossover_rate = { low = 0.5, high = 0.5 }",
    )
    assert {name: str(parameter) for name, parameter in study.tuning.space.items()} == {
        "population_size": "200 to 400, log",
        "mutation_rate": "0 to 1",
        "tournament_size": "2, 5",
    }
    assert study.contenders[0].given == {"elite_share": 0.1, "crossover_rate": 0.5}


def test_tuning_under_generations_is_warned_against(tmp_path):
    assert "largest population" in cautions(load(tmp_path, TUNE.replace("evaluations", "generations")))[0]
    assert cautions(load(tmp_path, TUNE)) == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STUDY.replace("repeats", "repeets"), "line 4: repeets: unknown key 'repeets'; did you mean 'repeats'"),
        (STUDY.replace("instances", "instance"), "line 3: .*did you mean 'instances'"),
        (STUDY.replace("evaluations", "evals"), "line 5: budget.evals: unknown key"),
        (STUDY + "repeats = 3", "line 13: .*top-level keys go above"),
        (STUDY.replace("repeats = 2", "repeats = 0"), "line 4: repeats: .*greater than or equal to 1"),
        (STUDY.replace("repeats = 2", "repeats = true"), "line 4: repeats: expected a number"),
        (STUDY.replace("repeats = 2", "repeats = 600000"), "1,200,000 runs; the limit is 1,000,000"),
        (STUDY.replace("= 100", "= 100, seconds = 1"), "line 5: budget: a budget is exactly one"),
        (STUDY.replace("budget = { evaluations = 100 }", ""), "budget: this key is required"),
        (STUDY.replace('"ga-vns"', '"gavns"'), "line 11: solvers.name: unknown solver 'gavns'; did you mean 'ga-vns'"),
        (STUDY.replace("population_size", "population"), "line 12: .*did you mean 'population_size'"),
        (STUDY.replace("= 20", "= 1"), "line 12: .*population_size must be a whole number from 2"),
        (STUDY.replace('"ga-vns"', '"ga"'), "line 10: .*two solvers are named 'ga'"),
        (STUDY.replace("gen-3x3-1", "mk1O"), "line 3: instances: unknown instance"),
        (STUDY.replace("gen-3x3-1", "none/*.fjs"), "line 3: .*matches no file"),
        (STUDY.replace('"gen-3x3-1"', '"gen-3x3-1", {path="gen-3x3-2", name="gen-3x3-1"}'), "two different instances"),
        (STUDY.replace("compare", "../../elsewhere"), "line 1: name: it names a folder in the workspace"),
        (STUDY.replace("compare", ".."), "it names a folder"),
        (STUDY.replace('"benchmark"', '"benchmarks"'), "line 2: kind"),
        (STUDY.replace('"benchmark"', '"tune"'), "takes exactly one"),
        (STUDY + "[tune]\nmax_runs = 5", 'line 13: tune: this needs kind = "tune"'),
        (STUDY + "[references]\nnone = 5", "line 14: references.none: unknown instance"),
        (STUDY.replace("repeats = 2", "repeats = "), "not valid TOML.*line 4"),
        ("a = " + "[" * 5000, "nested deeper"),
        ("a." * 5000 + "b = 1", "nested deeper"),
        (TUNE.replace('["gen-3x3-2"]', '[{ path = "gen-3x3-1", name = "x" }]'), "line 3: .*is the training instance"),
        (TUNE.replace("200", "2"), "line 8: tune.max_runs: .*at least"),
        (TUNE + "space.mutation_rat = 1", "line 9: .*did you mean 'mutation_rate'"),
        (TUNE + "space.crossover_rate = { low = 0.9, high = 0.1 }", "line 9: .*rising"),
        (TUNE + "space.crossover_rate = { log = true }", "must start above 0"),
        (TUNE + "space.crossover_rate = { hihg = 1 }", "did you mean 'high'"),
        (TUNE + 'sampler = "best"', "line 9: tune.sampler"),
        (TUNE + "start_from_table = true\n[orthogonal]\nlevels.elite_share = [0.1, 0.2]", "exactly 5 levels"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as error:
        load(tmp_path, text)
    assert str(error.value).startswith(str(tmp_path / "study.toml"))
