"""A target runner gets irace's arguments, and its output is read as irace reads it."""

import pytest
from scenarios import irace_folder, run_r
from support import main_value, perform
from target_runners import X, runner_study

from instances.errors import InputError
from instances.lookup import load_instance
from solver.budget import NO_BUDGET
from solver.custom.irace.parameters import usable_names
from solver.custom.irace.runner import command_line
from solver.runs import RunRequest
from studies.file.solver_tables import make_solver, read_params, write_params

LOGGING = 'printf "%s|" "$(pwd)" "$@" >> calls; echo >> calls; echo 1'
PARAMETERS = [
    {"name": "algo", "switch": "--", "type": "c", "values": ["as", "mmas"]},
    {"name": "flag", "type": "c", "values": ["", "--fast", "-a 'b c'"]},
    {"name": "ants", "switch": "--ants ", "type": "i", "low": 5, "high": 1000000, "log": True},
    {"name": "rho", "switch": "--rho=", "type": "r", "low": 0.000001, "high": 10, "digits": 6, "log": True},
    {"name": "shift", "switch": "-s ", "type": "r", "low": -2, "high": 2, "digits": 1},
    {"name": "rank", "switch": "-r", "type": "i", "low": 1, "high": "min(ants, 9)", "when": "algo == 'as'"},
    {"name": "fixed", "switch": "--fixed ", "type": "c", "values": ["0.50"]},
]
IRACE_PARAMETERS = """
algo "--" c (as, mmas)
flag "" c ("", "--fast", "-a 'b c'")
ants "--ants " i,log (5, 1000000)
rho "--rho=" r,log (0.000001, 10)
shift "-s " r (-2, 2)
rank "-r" i (1, "min(ants, 9)") | algo == "as"
fixed "--fixed " c ("0.50")
"""


def run(study, **params):
    contender = study.contenders[0].variant(params)
    return perform(
        RunRequest(study.instances[0], contender.solver, contender.params, NO_BUDGET, 77, study.criterion.objective)
    )


def calls(folder):
    return [line.split("|")[:-1] for line in (folder / "calls").read_text().splitlines()]


def test_it_runs_in_its_folder_with_the_instance_the_bound_and_the_active_switches(tmp_path):
    (tmp_path / "a b.cnf").write_text("p")
    instances = [{"path": "a b.cnf", "format": "opaque", "number": 3, "arguments": ["--best", "$HOME"]}]
    study = runner_study(tmp_path, LOGGING, PARAMETERS, instances, exec_dir="arena", bound=20)
    run(study, algo="mmas", ants=100000, rho=0.00001, shift=-1.0)
    run(study, algo="mmas", ants=100000, rho=0.00001, shift=-1.0)
    run(study, ants=6, rank=6)
    first, again, other = calls(tmp_path / "arena")
    assert first[0] == str(tmp_path / "arena")
    assert first[2:8] == ["3", "77", str(tmp_path / "a b.cnf"), "--best", "$HOME", "20"]
    assert first[8:] == ["--mmas", "--ants", "100000", "--rho=0.00001", "-s", "-1", "--fixed", "0.50"]
    assert 0 < int(first[1]) == int(again[1]) != int(other[1])
    assert "-r6" in other


def test_irace_passes_the_same_arguments(tmp_path, monkeypatch):
    is_version_3 = "\nVersion: 3." in (irace_folder() / "DESCRIPTION").read_text()
    instances = [{"text": "f1", "name": "f1", "format": "opaque", "number": 1, "arguments": ["--size", "3"]}]
    configurations = [
        {"algo": "as", "flag": "", "ants": 100000, "rho": 0.000001, "shift": -2.0, "rank": 9},
        {"algo": "mmas", "flag": "-a 'b c'", "ants": 5, "rho": 9.123456, "shift": 0.0},
        {"algo": "as", "flag": "--fast", "ants": 1000000, "rho": 10.0, "shift": 0.3, "rank": 1},
    ]
    study = runner_study(tmp_path, LOGGING, PARAMETERS, instances)
    rows = ["algo flag ants rho shift rank"]
    for params in configurations:
        run(study, **params)
        rows.append('{algo} "{flag}" {ants} {rho} {shift} {rank}'.format(**{"rank": "NA"} | params))
    ours = calls(tmp_path)
    (tmp_path / "calls").unlink()
    (tmp_path / "first.txt").write_text("\n".join(rows) + "\n")
    declared = IRACE_PARAMETERS + "[global]\ndigits = 6\n"
    if is_version_3:  # it cannot read initial configurations if a bound depends on another parameter
        declared = IRACE_PARAMETERS.replace('"min(ants, 9)"', "9")
    (tmp_path / "parameters.txt").write_text(declared)
    (tmp_path / "list.txt").write_text("f1 --size 3\n")
    (tmp_path / "scenario.txt").write_text(
        'trainInstancesDir = ""\ntrainInstancesFile = "list.txt"\nconfigurationsFile = "first.txt"\n'
        "maxExperiments = 40\nnbIterations = 1\nseed = 1\n" + ("digits = 6\n" if is_version_3 else "")
    )
    monkeypatch.chdir(tmp_path)
    run_r("irace::irace.cmdline('')" if is_version_3 else "irace::irace_cmdline('')")
    for own, theirs in zip(ours, calls(tmp_path)[:3], strict=True):
        assert [own[0], own[2], *own[4:]] == [theirs[0], theirs[2], *theirs[4:]]


@pytest.mark.parametrize(
    ("script", "cost", "seconds"),
    [("echo ' -1.5e2  3'", -150, 3), ("printf '0\\n0.001'", 0, 0.01), ("echo oh >&2; echo 0x10 2", 16, 2)],
)
def test_it_prints_cost_and_time(tmp_path, script, cost, seconds):
    result = run(runner_study(tmp_path, script))
    assert (main_value(result), result.effort.seconds) == (cost, seconds)


@pytest.mark.parametrize(
    ("script", "calling", "error"),
    [
        ("echo 1; echo no licence >&2; exit 3", {}, "exited with 3; its error output ends: no licence"),
        ("echo best is 5", {}, "nothing else; its output ends: best is 5"),
        ("true", {}, "must print its cost"),
        ("echo NaN", {}, "cost that the target runner printed is not a number"),
        ("echo 1 -1", {}, "time that the target runner printed"),
        ("echo 1", {"needs_time": True}, "must print its time"),
        ("sleep 60", {"timeout": 0.1}, "time limit of 0.1 s"),
    ],
)
def test_a_run_fails_with_the_runners_last_words(tmp_path, script, calling, error):
    assert error in run(runner_study(tmp_path, script, **calling)).error


def test_inf_rejects_and_keeps_its_time(tmp_path):
    result = run(runner_study(tmp_path, "echo Inf 4"))
    assert (result.error, result.effort.seconds) == ("rejected: the target runner printed Inf", 4)


def test_launcher_cmdline_retries_and_penalty(tmp_path):
    script = 'echo "$@" >> calls; [ "$(wc -l < calls)" -eq 3 ] && echo 5'
    cmdline = "-i {instance} --seed={seed} {targetRunnerArgs} {bound}"
    study = runner_study(tmp_path, script, launcher="sh", cmdline=cmdline, retries=2, bound=5, bound_penalty=10)
    assert main_value(run(study, x=4)) == 50
    assert (tmp_path / "calls").read_text() == "-i i0 --seed=77 --x 4 5\n" * 3


def test_a_value_outside_its_dependent_bound_never_reaches_it(tmp_path):
    result = run(runner_study(tmp_path, LOGGING, PARAMETERS), ants=5, rank=6)
    assert result.error == "rank = 6 lies outside its bounds, here 1 to 5"
    assert not (tmp_path / "calls").exists()


def test_the_version_covers_the_file_and_the_spelling(tmp_path):
    def version(*arguments, **calling):
        return runner_study(tmp_path, *arguments, **calling).contenders[0].solver.version

    changed = [
        version("echo 1"),
        version("echo 2"),
        version("echo 1", [X | {"switch": "-x"}]),
        version("echo 1", bound=2),
    ]
    assert len(set(changed)) == 4
    assert version("echo 1", [X | {"high": 200}], retries=1) == changed[0]


def test_a_file_of_parameters_makes_the_same_solver(tmp_path):
    contender = runner_study(tmp_path, LOGGING, PARAMETERS).contenders[0]
    write_params(tmp_path / "best.toml", contender.program, contender.params, tmp_path)
    best = read_params(tmp_path / "best.toml")
    assert make_solver(best, tmp_path).version == contender.solver.version
    assert command_line(contender.program, {"ants": 7, "algo": "as"}) == "--as --ants 7"


def test_every_name_gets_a_usable_one():
    names = usable_names(["a.b", "a_b", "seed", "lambda", "2opt", "ants"])
    assert list(names.values()) == ["a_b_", "a_b", "seed_", "lambda_", "_2opt", "ants"]


@pytest.mark.parametrize(
    ("high", "error"),
    [("y", "unknown parameter"), ("x + 1", "cycle"), ("open('f')", "is not allowed there"), ("1 / 0", "finite")],
)
def test_a_bad_bound_is_refused(tmp_path, high, error):
    with pytest.raises(InputError, match=error):
        runner_study(tmp_path, "echo 1", [X | {"high": high}])


def test_on_a_shop_it_gets_a_file_and_its_number_is_an_unchecked_makespan(tmp_path):
    script = 'cp "$4" given.json; case "$*" in *--mmas*) echo 0.5;; *) echo 9000;; esac'
    study = runner_study(tmp_path, script, PARAMETERS[:1], ["gen-4x3-1"])
    result = run(study)
    assert (result.values, result.checked) == ({"makespan": 9000}, False)
    assert load_instance(tmp_path / "given.json").digest == study.instances[0].digest
    assert run(study, algo="mmas").ending == "invalid"  # it is below the lower bound
