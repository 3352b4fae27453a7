"""Studies in which run time counts, and others that are scored by the plain mean."""

import itertools
import re

import numpy as np
import pytest
from scenarios import write_scenario
from support import mlflow_runs

import harness
from harness.cli.study_output import print_result
from harness.live.routes import live_app
from studies.analysis.significance import sign_flips
from studies.file.stages import StudyFileStages
from tracking.workspace import Workspace

# It prints the time that its instance dictates for its switch, and never ends if that is 99.
RUNNER = "#!/bin/sh\nseconds=$(echo $4 | cut -d, -f$5)\n[ $seconds = 99 ] && sleep 99\necho 1 $seconds\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("times")
    (folder / "runner").write_text(RUNNER)
    (folder / "runner").chmod(0o700)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        yield folder / "shoptune-work"
    harness.shutdown()


def texts(*instances):
    return [{"text": text, "format": "opaque"} for text in instances]


def dictated(label, column):
    runner = {"path": "runner", "parameters": [{"name": "k", "switch": "", "type": "i", "low": 1, "high": 2}]}
    return {"name": label, "target_runner": runner, "params": {"k": column}}


@pytest.mark.slow
def test_a_time_out_is_a_result_with_one_cost_everywhere(folder, capsys):
    instances = texts("0.1,0.3", "0.11,0.31", "0.12,0.32", "99,0.33")
    study = {"name": "par", "instances": instances, "solvers": [dictated("rash", 1), dictated("sure", 2)], "repeats": 1}
    study |= {"objective": "seconds", "timeout": 1, "timeout_penalty": 10}
    result = harness.run_study(study, cpus=2, quiet=True)
    runs = result.runs
    assert (result.failed, set(runs["status"])) == (0, {"ok"})
    assert runs.loc[runs["ending"] == "timeout", ["solver", "seconds", "value"]].to_numpy().tolist() == [
        ["rash", 1, 10]
    ]
    means = {"rash": 10.33 / 4, "sure": 0.315}
    assert result.summary.set_index("solver")["mean_value"].to_dict() == pytest.approx(means)
    assert "sure is ahead on 1 and behind on 3 of 4 instances, with a mean penalised time of 0.315 s" in result.verdict

    status = harness.status("par").iloc[0]
    assert status["failed"] == 0
    assert [(row["solver"], row["mean_rpd"]) for row in status["standings"]] == [
        (solver, pytest.approx(means[solver])) for solver in ("sure", "rash")
    ]
    page = live_app(Workspace(folder), None, "par").test_client().get("/").text
    assert "<b>sure</b> leads with a mean penalised time of 0.315 s" in page
    print_result(result, as_json=False)
    assert "rpd" not in (capsys.readouterr().out + re.sub("<[^>]*>", "", page)).lower()
    [late] = [run for run in mlflow_runs(folder, "par") if run.data.tags.get("ending") == "timeout"]
    assert (late.info.status, late.data.metrics["value"]) == ("FINISHED", 10)

    # Another penalty needs no new run, and another limit does.
    again = harness.run_study(study | {"timeout_penalty": 2}, cpus=2, quiet=True)
    assert (again.solved, again.runs["value"].max()) == (0, 2)
    assert harness.plan_study(study | {"timeout": 2})["finished"] == 0

    harness.run_study(study | {"name": "edited"}, cpus=2, quiet=True)
    harness.run_study(study | {"name": "edited", "timeout": 0.5}, cpus=2, quiet=True)
    with pytest.raises(harness.InputError, match="the earlier runs of rash had another time limit"):
        harness.compare("edited")

    # Without a penalty it is a failure, and the study says what to do.
    del study["timeout_penalty"]
    failing = harness.run_study(study, cpus=2, quiet=True)
    assert (failing.failed, failing.solved) == (1, 1)
    assert any("`timeout_penalty = 10`" in warning for warning in failing.warnings)


@pytest.mark.slow
def test_the_report_counts_what_was_solved_and_an_archive_keeps_it(folder, tmp_path):
    def quick(instance, params, budget, seed):
        import time

        time.sleep(99 if instance.text == "hard" else 0.01)

    def hungry(instance, params, budget, seed):
        return len(b"x" * (10**9 if instance.text != "easy" else 1))

    solvers = [quick, {"name": hungry, "memory": "300 MB"}]
    study = {"name": "kept", "instances": texts("easy", "fair", "hard"), "solvers": solvers, "repeats": 2}
    result = harness.run_study(study | {"objective": "cpu_seconds", "timeout": 2, "timeout_penalty": 10}, quiet=True)
    assert list(result.runs.loc[result.runs["ending"] != "ok", "value"]) == [20] * 6
    solved = result.runs[result.runs["ending"] == "ok"]
    assert (solved["value"] == solved["cpu_seconds"]).all()
    assert harness.replay("kept", solver="hungry").confirmed

    report = harness.report("kept")
    assert (report.parent / "tables" / "budget1-solved.csv").read_text().splitlines()[1:] == [
        "quick,4,2,0,0,2",
        "hungry,2,0,4,0,1",
    ]
    assert {"budget1-cactus", "budget1-scatter"} <= {path.stem for path in report.parent.glob("figures/*")}
    assert "RPD" not in report.read_text()
    harness.restore(harness.archive("kept", out=tmp_path / "kept.zip"), tmp_path / "there")
    assert harness.export("kept", tmp_path / "there").equals(harness.export("kept"))


@pytest.mark.slow
def test_a_crash_is_no_cheaper_than_a_time_out(folder):
    solvers = [dictated("crashes", 1), dictated("slow", 2)]
    study = {"name": "crash", "instances": texts("0.1,0.1", "x,99"), "solvers": solvers, "repeats": 1}
    result = harness.run_study(study | {"timeout": 1, "timeout_penalty": 10}, cpus=2, quiet=True)
    assert result.failed == 1
    assert list(result.summary["mean_rpd"]) == list(result.summary["mean_value"]) == [5.05, 5.05]
    assert [row["solver"] for row in harness.status("crash")["standings"].item()] == ["slow", "crashes"]
    assert "and counts as 10 s in the means" in result.verdict


@pytest.mark.slow
def test_an_exact_solver_that_uses_up_its_time_has_timed_out(folder):
    pytest.importorskip("ortools")
    shops = [harness.generate(3, 3, learning=False), harness.generate(30, 15, learning=False)]
    study = {"name": "exact", "instances": shops, "solvers": [{"name": "cpsat"}], "repeats": 1}
    result = harness.run_study(study | {"timeout": 1, "timeout_penalty": 10, "report": True}, quiet=True)
    assert list(result.runs["ending"]) == ["ok", "timeout"]
    assert list(result.runs["value"] < 1) == [True, False]
    assert harness.replay("exact").confirmed


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["tune", "sweep", "orthogonal"])
def test_every_calibration_goes_by_the_plain_mean_if_asked_to(folder, kind):
    @harness.tunable(k=harness.Integer(1, 5, 3))
    def solve(instance, params, budget, seed):
        """A small k is better by a large share on small instances, and a large k by a large amount on large ones."""
        return params["k"] * int(instance.text) if int(instance.text) < 100 else int(instance.text) - 50 * params["k"]

    levels = {"k": [1, 2, 3, 4, 5]}
    own = {"tune": {"max_runs": 60}, "sweep": levels, "orthogonal": {"levels": levels}}[kind]
    study = {
        "name": kind,
        "kind": kind,
        kind: own,
        "instances": texts("1", "2", "1000"),
        "solvers": [solve],
        "repeats": 1,
    }
    assert harness.run_study(study, quiet=True).best_params == {"k": 1}
    result = harness.run_study(
        study | {"score": "mean", "test_instances": texts("3", "2000"), "report": True}, quiet=True
    )
    assert result.best_params == {"k": 5}
    assert result.conclusions["winner_rpd"]["test"] == (15 + 1750) / 2
    assert "RPD" not in result.report.read_text()
    assert result.trials["mean_rpd"].min() >= 1


@pytest.mark.slow
def test_a_scenario_with_capping_picks_the_lower_penalised_mean(tmp_path):
    runner = '#!/bin/sh\ncase "$4:$6" in e*:a) echo 0.01;; e*:b) echo 0.2;; *:a) echo 300;; *) echo 100;; esac'
    files = {"target-runner": runner, "parameters.txt": 'x "" c (a, b)', "train.txt": "e1\ne2\ne3\nb1\nb2\nb3"}
    more = 'capping = 1; boundMax = 300; boundPar = 10; testInstances = c("e4", "b4")'
    result = harness.run_study(write_scenario(tmp_path, more, files), tmp_path / "work", quiet=True)
    assert result.best_params == {"x": "b"}
    assert result.conclusions["advice"] != "defaults"


@pytest.mark.parametrize(
    ("more", "is_plain"),
    [
        ("", False),
        ("testType = 'F-test'", False),
        ("testType = 't-test-holm'", True),
        ("capping = 1; boundMax = 9", True),
    ],
)
def test_which_scenarios_go_by_the_mean(tmp_path, more, is_plain):
    [study] = StudyFileStages(write_scenario(tmp_path, more)).planned
    assert study.criterion.is_plain == is_plain


def test_a_scenario_is_told_how_to_get_the_threads_that_its_shell_asks_for(tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert "`.shoptune.cores = 2`" in " ".join(harness.plan_study(write_scenario(tmp_path), tmp_path)["warnings"])
    file = StudyFileStages(write_scenario(tmp_path, ".shoptune.cores = 2; parallel = 3"))
    assert (file.planned[0].contenders[0].solver.needs.cores, file.cores(None)) == (2, 6)


@pytest.mark.parametrize(
    ("keys", "table", "cause"),
    [
        ({"timeout_penalty": 10}, {}, "timeout_penalty: this needs a time limit"),
        ({"timeout_penalty": 10, "timeout": 1, "objective": "cost"}, {}, 'this needs objective = "seconds"'),
        ({"objective": "seconds", "budget": [{"seconds": 1}, {"seconds": 2}]}, {}, "a study has only one"),
        ({"score": "median"}, {}, "score: "),
        ({}, {"cores": 0}, "cores: expected a whole number from 1"),
        ({}, {"cores": "popsize"}, "cores: unknown parameter 'popsize'"),
        ({}, {"cores": "mutation_rate"}, "must take only whole numbers"),
        ({}, {"memory": 2000}, "memory: expected an amount with its unit"),
        ({}, {"resources": {"CPU": 2}}, "set this with the key `cores`"),
        ({}, {"resources": {"GPU": 1.5}}, "a whole amount of GPU"),
        ({}, {"resources": {"gpu": 1}}, "Ray's name for gpu is GPU"),
        ({"memory": "1 GB"}, {}, "memory: this belongs in the table of each solver"),
        ({}, {"environment": {"A=B": "c"}}, "no variable can have the name"),
    ],
)
def test_mistakes_are_named(tmp_path, keys, table, cause):
    study = {"instances": "gen-2x2-1", "budget": {"evaluations": 9}, "solvers": [{"name": "ga"} | table]}
    with pytest.raises(harness.InputError, match=cause):
        harness.plan_study(study | keys, tmp_path)


@pytest.mark.parametrize("seed", range(6))
def test_the_sign_flip_test_counts_all_choices_of_signs(seed):
    differences = np.random.default_rng(seed).integers(-3, 9, 4 + seed)
    sums = [abs(differences @ signs) for signs in itertools.product((-1, 1), repeat=len(differences))]
    assert sign_flips(differences).p == pytest.approx(np.mean(sums >= abs(differences.sum())))


def test_the_sign_flip_test_keeps_its_level_on_many_skewed_differences():
    random = np.random.default_rng(0)
    samples = random.lognormal(0, 2, (1000, 60)) * random.choice([-1, 1], (1000, 60))
    assert np.mean([sign_flips(sample).p < 0.05 for sample in samples]) <= 0.06
    assert sign_flips(random.normal(1, 1, 60)).p < 1e-5
