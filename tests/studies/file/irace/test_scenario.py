import json
import re
import shutil

import pytest
from scenarios import RUNNER, irace_folder, run_r, write_scenario
from support import shoptune
from typer.testing import CliRunner

import harness
from harness.cli.study_commands import app
from instances.errors import InputError
from solver.custom.irace.runner import command_line
from studies.file.irace.settings import REFUSED, UNUSED, USED
from studies.file.stages import StudyFileStages
from studies.tuning.space import Space

PARAMETERS = """\
# name  switch  type  values
algo.name "--"       c ("as", mmas , "a, b|c")  # a comment
seed      "--seed="  i,log (1, 1e2)
lambda    "-l "      r (0.5, 2*2) | algo.name %in% c("as", "mmas") && seed > 1
rank      "--rank "  i (1, "min(seed, 50)")
flag      ""         c ("", "--flag")
level     "--level " o (1.0, 010) | algo.name == "mmas"
quiet     "--quiet " c (yes)
never     "--never " i (1, 2) | FALSE
[forbidden]
flag == "--flag" & is.na(level)
[global]
digits = 2
"""
CONFIGURATIONS = """\
algo.name seed lambda rank flag level never
"mmas"    20   1.234  7    "--flag" 010 NA
as        1    NA     1    "--flag" NA  NA  # forbidden
"a, b|c"  5    0.5    5    ""       NA  NA
"""


def load(folder, more="", files=None):
    file = StudyFileStages(write_scenario(folder, more, files))
    return file.planned[0], " ".join(file.scenario.notes)


def test_parameters_and_initial_configurations(tmp_path):
    files = {"parameters.txt": PARAMETERS, "first.txt": CONFIGURATIONS}
    study, notes = load(tmp_path, 'configurationsFile = "first.txt"', files)
    [contender] = study.contenders
    line = command_line(contender.program, contender.params)
    assert line == "--mmas --seed=20 -l 1.23 --rank 7 --flag --level 010 --quiet yes"
    assert study.tuning.starts == [{"algo_name": "a, b|c", "seed_": 5, "rank": 5, "flag": ""}]
    assert "algo.name is algo_name, seed is seed_, lambda is lambda_" in notes
    assert "first.txt, line 4: inactive here, and so taken as NA: lambda." in notes
    assert "first.txt, line 3: this configuration is left out" in notes
    assert '"The defaults" are the first initial configuration' in notes


def test_irace_3_has_its_rules_and_digits_elsewhere_and_the_defaults_are_allowed(tmp_path):
    files = {"parameters.txt": 'x "-x " r (0, 1)\n', "no.txt": "# none\nx > 0.25 &\n  x < 0.95\n"}
    study, notes = load(tmp_path, 'forbiddenFile = "no.txt"; digits = 1L', files)
    assert Space(study.contenders[0], study.tuning.space).defaults == {"x": 0.2}
    assert "not your program's own" in notes


def test_settings(tmp_path):
    more = """maxExperiments <- 0; .minutes = 2
    maxTime = .minutes * 60
    seed = 7; parallel = 3; deterministic = TRUE
    boundMax = 5; boundPar = 10
    targetEvaluator = ""; batchmode = 0; testType = 't-test'; logFile = NULL
    targetRunnerLauncher = "sh"; targetRunnerLauncherArgs = "-e {targetRunner} {targetRunnerArgs}"
    """
    file = StudyFileStages(write_scenario(tmp_path / "my sat", more))
    [study] = file.planned
    runner = study.contenders[0].program["target_runner"]
    assert (study.name, study.seed, study.tuning.max_time, study.tuning.deterministic) == ("my sat", 7, 120, True)
    assert (runner["bound"], runner["bound_penalty"], runner["launcher"]) == (5, 10, shutil.which("sh"))
    assert runner["cmdline"].startswith("-e {targetRunner} {configurationID} ")
    assert (file.cores(None), file.cores(2)) == (3, 2)
    notes = " ".join(file.notes(3))
    assert "irace itself: logFile." in notes
    assert "boundMax = 5 is passed to every run as a fixed bound" in notes


def test_instances_from_folders_and_lists(tmp_path):
    files = {"data/a.txt": "1", "data/sub/a.txt": "2", "data/.hidden": "3", "data/b.txt": "4"}
    files["test.txt"] = "a.txt\n a.txt --size 'very big' # more\nb.txt -x\nb.txt -x\nlabel\n"
    more = 'trainInstancesFile = ""\ntrainInstancesDir = "data"\ntestInstancesDir = "data"\n'
    study, notes = load(tmp_path, more + 'testInstancesFile = "test.txt"', files)
    paths = [(each.number, str(each.path.relative_to(tmp_path))) for each in study.instances]
    assert paths == [(1, "data/a.txt"), (2, "data/b.txt"), (3, "data/sub/a.txt")]
    tested = [(each.number, each.text, each.arguments) for each in study.test_instances]
    label = ("5t", f"{tmp_path}/data/label", ())
    assert tested == [("2t", None, ("--size", "very big")), ("3t", None, ("-x",)), ("4t", None, ("-x",)), label]
    assert "1 of the 5 test instances are also training instances" in notes


@pytest.mark.parametrize(("listed", "is_file"), [("one", True), ("other", False)])
def test_the_default_folder_of_irace_3_counts_if_it_holds_the_instances(tmp_path, listed, is_file):
    study, _ = load(tmp_path, files={"Instances/one": "1", "train.txt": listed})
    assert (study.instances[0].path is not None) == is_file


def test_what_makes_a_new_version(tmp_path):
    def version(declared=None, content="1"):
        path = write_scenario(tmp_path, files={"train.txt": "data/one", "data/one": content})
        [study] = StudyFileStages(path, declared).planned
        assert study.instances[0].text == "data/one"
        return study.contenders[0].solver.version

    assert len({version(), version(), version("2"), version(content="edited")}) == 3
    with pytest.raises(InputError, match="only be given for an irace scenario"):
        StudyFileStages("quickstart", "2")


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ('targetEvaluator = "./judge"', "targetEvaluator: shoptune takes each cost"),
        ("repairConfiguration = function(x) { x }", "repairConfiguration: shoptune does not repair"),
        ("targetRunner <- function(a, b) 1", "targetRunner: shoptune calls a program"),
        ('batchmode = "slurm"', "batchmode: "),
        ("maxExperiment = 5", "did you mean 'maxExperiments'"),
        ('file.create("made")', r"file.create\(\) is R code"),
        ('execDir = Sys.getenv("HOME")', r"execDir: Sys.getenv\(\) is R code"),
        ("if (TRUE) seed = 1", "`if` starts R code"),
        ('execDir = "open', "a quote is not closed"),
        ("seed = 1.5", "seed: expected a whole number"),
        ("maxTime = 10", "not both"),
        ("maxExperiments = 1e12", "less than or equal"),
        ("capping = 1", "needs a boundMax"),
        ('targetRunner = "./gone"', "no such file"),
        ('targetCmdline = "{seed}"', "lacks {instance}"),
        ('testInstancesDir = "gone"', "cannot read the folder"),
    ],
)
def test_a_setting_is_refused_with_its_line(tmp_path, more, cause):
    with pytest.raises(InputError, match=f"scenario.txt, line 3: .*{cause}"):
        load(tmp_path, more)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("parameters.txt", 'x "" z (1, 2)', "one of the types"),
        ("parameters.txt", 'x "" i (1, 2) n > 1', "before a condition"),
        ("parameters.txt", 'x "" i (1.5, 2)', "whole numbers"),
        ("parameters.txt", 'x "" r,log (0, 2)', "above 0"),
        ("parameters.txt", 'x "" r (0.00001, 0.00002)', "digits = 5"),
        ("parameters.txt", 'x "" c (a, a)', "listed twice"),
        ("parameters.txt", 'n "" c (a, b)', "declared twice"),
        ("parameters.txt", 'x "" i (1, "m")', "unknown parameter 'm'"),
        ("parameters.txt", 'x "" i (1, 2) | x > 1', "cycle"),
        ("first.txt", "10", "from 1 to 9"),
        ("first.txt", "NA", "is active here"),
        ("train.txt", "'open", "quote"),
        ("train.txt", "$(date)", "needs a shell"),
    ],
)
def test_a_line_of_another_file_is_refused(tmp_path, name, text, cause):
    files = {"parameters.txt": 'n "" i (1, 9)\n', "first.txt": "n\n", "train.txt": "one\n"}
    files[name] += text
    with pytest.raises(InputError, match=f"{name}, line 2: .*{cause}"):
        load(tmp_path, 'configurationsFile = "first.txt"' * (name == "first.txt"), files)


def test_a_study_file_may_have_any_name(tmp_path):
    path = tmp_path / "scenario.txt"
    path.write_text('instances = ["gen-3x3-1"]\nbudget.evaluations = 9\n[[solvers]]\nname = "ga"\n')
    assert StudyFileStages(path).planned[0].kind == "benchmark"


def test_every_setting_of_irace_is_known():
    irace_folder()
    names = run_r("cat(rownames(irace:::.irace.params.def))").split()
    assert {name for name in names if not name.startswith(".")} <= {*USED, *UNUSED, *REFUSED}


def test_the_examples_of_irace_pass_a_dry_run_or_are_refused_for_a_reason(tmp_path, monkeypatch):
    examples = shutil.copytree(irace_folder() / "examples", tmp_path / "examples")
    refused = {"moaco": "targetEvaluator: ", "matlab": "no R function", "matlabr": "no R function"}
    passed = set()
    for path in sorted(examples.rglob("scenario*.txt")):
        folder = path.parent
        monkeypatch.chdir(folder)
        if folder.name in refused:
            with pytest.raises(InputError, match=refused[folder.name]):
                harness.plan_study(path.name)
            continue
        for name in ("Instances", "instances", "SWV-scrambled-first302", "SWV-scrambled-last302"):
            (folder / name).mkdir(exist_ok=True)
            (folder / name / "made-up").write_text(name)
        if not (folder / "target-runner").exists():
            (folder / "target-runner").write_text(RUNNER)
        for runner in folder.glob("target-runner*"):
            runner.chmod(0o755)
        assert harness.plan_study(path.name)["runs"] > 0
        passed.add(folder.name)
    assert {"acotsp", "Spear"} <= passed


@pytest.mark.slow
@pytest.mark.usefixtures("shared_ray")
def test_a_scenario_runs_resumes_and_gives_a_command_line(tmp_path):
    runner = '#!/bin/sh\necho "$*" >> calls.log\nshift 7\necho $1\n'
    files = {"target-runner": runner, "train.txt": "one -k 1\ntwo -k 2\ntwo -k 2", "parameters.txt": 'n "-n " i (1, 3)'}
    path = write_scenario(tmp_path / "tiny", 'maxExperiments = 24\nexecDir = "arena"', files)
    command = ["run", str(path), "--workspace", str(tmp_path / "work"), "--cpus", "1"]
    assert "The winner as a command line:\n-n 1\n" in CliRunner().invoke(app, command).stdout
    calls = (tmp_path / "tiny/arena/calls.log").read_text().splitlines()
    assert {(call.split()[1], call.split()[3]) for call in calls} == {("1", "one"), ("2", "two"), ("3", "two")}

    again = json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)
    assert (again["study"], again["solved"], again["command_line"]) == ("tiny", 0, "-n 1")
    assert "not your program's own" in again["notes"][-1]
    assert harness.plan_study(path, tmp_path / "work", solver_version="2")["finished"] == 0


def dry_run(*words):
    done = CliRunner().invoke(app, ["run", *map(str, words), "--dry-run", "--json"], catch_exceptions=False)
    return json.loads(done.stdout)


def test_the_options_of_irace_take_the_place_of_settings(tmp_path, monkeypatch):
    path = write_scenario(tmp_path / "sat", "maxExperiments = 100; seed = 1")
    monkeypatch.chdir(tmp_path)
    options = ["--seed", 7, "--max-experiments=33", "--parallel", 3, "--exec-dir", "here", "-q", "--iterations", 2]
    plan = dry_run(*options, "-s", path)
    assert (plan["study"], plan["runs"], plan["cpus"]) == ("sat-seed7", 33, 3)
    assert f"is called in {tmp_path / 'here'}." in " ".join(plan["warnings"])
    assert "nbIterations" in " ".join(plan["warnings"])
    with pytest.raises(InputError, match="--max-experiments: maxExperiments: expected a number"):
        dry_run(path, "--max-experiments", "many")
    with pytest.raises(InputError, match="--seed is an option for irace scenarios"):
        dry_run("quickstart", "--seed", 3)


def test_with_a_budget_in_time_the_number_of_runs_is_unknown(tmp_path):
    assert dry_run(write_scenario(tmp_path))["runs_known"]
    assert not dry_run(write_scenario(tmp_path, "maxExperiments = 0; maxTime = 60"))["runs_known"]


def test_a_range_is_not_narrowed_in_silence(tmp_path):
    parameters = 'tol "--tol " r,log (1e-9, 0.01)\n'
    with pytest.raises(InputError, match=r"line 1: tol: .* write `digits = 9` under \[global\]"):
        load(tmp_path, "", {"parameters.txt": parameters})
    assert "so its range is narrowed" in load(tmp_path, "digits = 4", {"parameters.txt": parameters})[1]
    study, _ = load(tmp_path, "", {"parameters.txt": parameters + "[global]\ndigits = 9\n"})
    assert study.tuning.space["tol"].low == 1e-9


@pytest.mark.parametrize(
    ("first_line", "cause"),
    [("#!/no/sh", "names /no/sh,"), ("#!/usr/bin/env no-sh", "names no-sh,")],
)
def test_a_runner_that_cannot_start_is_found_before_it_runs(tmp_path, first_line, cause):
    assert "cannot start" not in load(tmp_path)[1]
    assert cause in load(tmp_path, "", {"target-runner": f"{first_line}\necho 1\n"})[1]


def test_missing_instances_are_named_but_not_stems_or_plain_words(tmp_path):
    listed = 'trainInstancesDir = "in"; trainInstancesFile = "list"'
    files = {"in/a": "1", "in/stem.dat": "2", "list": "a\nstem\ntypo\n"}
    assert f"line 3: there is no file for the instance {tmp_path}/in/typo." in load(tmp_path, listed, files)[1]
    assert "no file" not in load(tmp_path, 'trainInstancesDir = ""; instances = c("sphere", "rastrigin")')[1]


def test_the_files_of_an_instance_that_is_a_folder_count(tmp_path):
    listed = 'trainInstancesDir = "in"; trainInstancesFile = "list"'
    studies = [load(tmp_path, listed, {"in/a/goal": goal, "list": "a"})[0] for goal in "282"]
    first, edited, again = (study.contenders[0].solver.version for study in studies)
    assert first == again != edited


def test_a_test_instance_may_have_the_content_of_a_training_instance(tmp_path):
    study, _ = load(tmp_path, 'trainInstancesDir = "in"; testInstancesDir = "out"', {"in/a": "1", "out/b": "1"})
    assert [instance.name for instance in study.test_instances] == ["b"]


@pytest.mark.slow
def test_a_runner_without_a_first_line_runs_and_rejected_defaults_get_no_estimate(tmp_path):
    runner = "if [ $6 -lt 85 ]; then echo Inf; else echo $6; fi\n"
    files = {"target-runner": runner, "parameters.txt": 'x "--x " i (1, 100)\n'}
    path = write_scenario(tmp_path, "maxExperiments = 40", files)
    conclusions = harness.run_study(path, tmp_path / "work", cpus=1).conclusions
    assert 85 <= conclusions["best"]["params"]["x"] < 90
    assert conclusions["ablation"] == []
    assert "The defaults were rejected" in " ".join(conclusions["notes"])


def test_what_irace_refuses_as_a_mistake_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"testType: .*ttest"):
        load(tmp_path, 'testType = "ttest"')
    with pytest.raises(InputError, match="its lines end as on Windows"):
        load(tmp_path, "", {"target-runner": "#!/bin/sh\r\necho 1\r\n"})


def test_the_scenario_of_the_current_folder_is_the_default(tmp_path, monkeypatch):
    monkeypatch.chdir(write_scenario(tmp_path / "sat").parent)
    assert dry_run("--max-experiments", 21, "--cpus", 1)["runs"] == 21


def test_a_missing_interpreter_stops_a_study_unless_it_runs_on_a_cluster(tmp_path):
    scenario = write_scenario(tmp_path, files={"target-runner": "#!./own/sh\necho 1\n"})
    for options in (["--dry-run"], []):
        said = shoptune("run", "scenario.txt", *options, cwd=tmp_path, code=2).stderr
        assert re.fullmatch(r"Error: scenario.txt.*target-runner cannot start here.*names ./own/sh.*\n", said)
    assert not (tmp_path / "shoptune-work").exists()
    on_cluster = shoptune("run", "scenario.txt", "--dry-run", "--address", "127.0.0.1:1", cwd=tmp_path)
    assert "cannot start here" in on_cluster.stdout + on_cluster.stderr
    (tmp_path / "own").mkdir()
    (tmp_path / "own/sh").symlink_to("/bin/sh")
    assert "cannot start" not in str(harness.plan_study(scenario, tmp_path)["warnings"])
