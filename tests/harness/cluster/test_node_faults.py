"""What a node does wrong is no result. Each test has a real cluster, with Ray's default health checks."""

import os
import platform
import re
import shutil
import signal
import time
from collections import Counter
from importlib import metadata

import pytest
from cluster import ADDRESS, Cluster, can_make_namespaces
from processes import Driver
from support import shoptune, wait_for, write_study
from target_runners import runner_study_file

import harness

SHOP = 'instances = ["gen-2x2-1"]\nbudget.evaluations = 1\n'

pytestmark = pytest.mark.slow


@pytest.fixture
def cluster():
    if not can_make_namespaces():
        pytest.skip("needs root and iproute2, to make network namespaces")
    with Cluster(hidden=None) as cluster:
        cluster.start_head("--include-dashboard=false")
        yield cluster


def start_nodes(cluster, *nodes, **variables):
    for node in nodes:
        cluster.start_worker(node, env={"NODE": str(node)} | variables)


def write_shell_study(folder, script, repeats, keys=""):
    """Each attempt leaves its seed and node in the file `attempts`."""
    script = f"echo $0 $NODE >> {folder}/attempts; {script}; echo Cmax 1000"
    solver = f"""name = "mine"\ncommand = ["sh", "-c", '{script}', "{{seed}}", "{{instance}}"]"""
    write_study(folder, f"{SHOP}repeats = {repeats}\n{keys}\n[[solvers]]\n{solver}\nresult = 'Cmax ([0-9]+)'")
    (folder / "attempts").touch()


def attempts(folder):
    return [tuple(line.split()) for line in (folder / "attempts").read_text().splitlines()]


def wait_for_an_attempt_on(node, folder):
    before = len(attempts(folder))
    wait_for(lambda: str(node) in {attempt[1] for attempt in attempts(folder)[before:]})


def drive(cluster, folder, *options):
    return Driver(folder, "--address", ADDRESS, *options, prefix=cluster.on(1), env=cluster.env)


def statuses(folder):
    return Counter(harness.export("study", folder / "shoptune-work")["status"])


def test_a_node_without_the_program_is_left_out_and_a_solver_that_fails_everywhere_gets_one_more_try(cluster, tmp_path):
    (tmp_path / "bin").mkdir()
    shutil.copy(shutil.which("sleep"), tmp_path / "bin" / "licensed")
    start_nodes(cluster, 2)
    start_nodes(cluster, 3, PATH=f"{tmp_path}/bin:{cluster.env['PATH']}")
    write_shell_study(tmp_path, "licensed 0.1 || exit", 60)
    with drive(cluster, tmp_path) as driver:
        said = driver.finish()
    assert statuses(tmp_path) == {"ok": 60}
    assert "Left out: node" in shoptune("status", "study", cwd=tmp_path).stdout
    [message] = [line for line in said.splitlines() if "192.0.2.2" in line]
    assert re.match(r"Left out: node .* that then succeeded elsewhere.*licensed: not found", message), said

    (hopeless := tmp_path / "hopeless").mkdir()
    write_shell_study(hopeless, "exit 3", 8)
    with drive(cluster, hopeless) as driver:
        assert "Left out" not in driver.finish(1)
    assert statuses(hopeless) == {"failed": 8}
    assert sorted(Counter(node for _, node in set(attempts(hopeless))).items()) == [("2", 8), ("3", 8)]
    assert len(attempts(hopeless)) == 16


def test_a_failure_that_no_second_node_can_confirm_is_called_so(cluster, tmp_path):
    start_nodes(cluster, 2)
    write_shell_study(tmp_path, "echo no licence >&2; exit 3", 2)
    with drive(cluster, tmp_path) as driver:
        said = driver.finish(1)
    told = Counter(re.findall(r"failed on node \S+ \(192.0.2.2\) \(.*no licence\)\. (Waiting|No other node)", said))
    assert told["No other node"] == 1, said
    assert told["Waiting"] <= 1, said  # on a busy machine, the time for nodes to join is nearly over by the first run
    assert len(attempts(tmp_path)) == 2


def test_runs_on_nodes_that_freeze_or_vanish_are_made_again_whatever_their_time_limit(cluster, tmp_path):
    start_nodes(cluster, 2, 3)
    write_shell_study(tmp_path, "sleep 1", 30, "timeout = 4")
    with drive(cluster, tmp_path) as driver:
        wait_for_an_attempt_on(2, tmp_path)
        cluster.freeze(2)
        time.sleep(9)  # longer than the time limit, and too short for Ray to notice
        cluster.thaw(2)
        wait_for_an_attempt_on(2, tmp_path)
        cluster.cut_off(2)
        wait_for_an_attempt_on(3, tmp_path)
        cluster.kill(3, signal.SIGTERM)  # as a spot machine is shut down
        start_nodes(cluster, 4)
        said = driver.finish()
    runs = harness.export("study", tmp_path / "shoptune-work")
    assert statuses(tmp_path) == {"ok": 30}
    assert runs["busy_seconds"].max() < 9  # as the frozen attempt would have
    assert "(192.0.2.2); its runs are made again" in said
    assert "(192.0.2.3); its runs are made again" in said
    assert "(raylet)" not in said


def test_one_run_outlives_more_nodes_than_a_crashing_solver_has_attempts(cluster, tmp_path):
    start_nodes(cluster, 2)
    write_shell_study(tmp_path, "[ $NODE = 6 ] || sleep 600", 1)
    with drive(cluster, tmp_path) as driver:
        for node in range(2, 6):
            wait_for(lambda node=node: str(node) in {attempt[1] for attempt in attempts(tmp_path)})
            cluster.kill(node)
            start_nodes(cluster, node + 1)
        driver.finish()
    assert statuses(tmp_path) == {"ok": 1}


def test_two_attempts_at_a_target_runners_run_never_overlap(cluster, tmp_path):
    """The first is on a node that is cut off, but still writes to the shared folder."""
    script = f"""
        flock --nonblock {tmp_path}/scratch-$2 sh -c '
            echo $0 $NODE >> {tmp_path}/attempts
            until grep -q " 2$" {tmp_path}/attempts; do sleep 0.1; done
            [ $NODE = 3 ] || sleep 600' $2 || touch {tmp_path}/overlap
        echo 1
    """
    runner_study_file(tmp_path, script, instances=2)
    (tmp_path / "attempts").touch()
    start_nodes(cluster, 2, 3)
    with drive(cluster, tmp_path) as driver:
        wait_for(lambda: "2" in {attempt[1] for attempt in attempts(tmp_path)})
        cluster.cut_off(2)
        driver.finish()
    assert statuses(tmp_path) == {"ok": 2}
    assert len(attempts(tmp_path)) == 3
    assert not (tmp_path / "overlap").exists()


def test_when_the_head_dies_the_command_says_how_to_resume(cluster, tmp_path):
    start_nodes(cluster, 2)
    write_shell_study(tmp_path, f"[ -e {tmp_path}/hurry ] || sleep 1", 100)
    with drive(cluster, tmp_path) as driver:
        driver.wait_for_runs(3)
        for pid in cluster.processes(1, "gcs_server") + cluster.processes(1, "raylet"):
            os.kill(pid, signal.SIGKILL)
        said = driver.finish(1)
    assert f"the head of the Ray cluster (at {ADDRESS}) has died" in said
    assert "run the same command again" in said
    assert len(said.splitlines()) < 12, said
    assert "Error: the head of the Ray cluster" in shoptune("status", "study", cwd=tmp_path).stdout
    saved = statuses(tmp_path)
    assert set(saved) == {"ok"}
    (tmp_path / "hurry").touch()
    assert f'"solved": {100 - saved["ok"]}' in shoptune("run", "study.toml", "--json", cwd=tmp_path).stdout


def test_another_version_of_ray_is_named_with_the_command_that_mends_it(cluster, tmp_path):
    """This Ray is made to take itself for another version."""
    (tmp_path / "sitecustomize.py").write_text("import ray\nray.__version__ = '2.99.0'")
    write_shell_study(tmp_path, "true", 1)
    env = cluster.env | {"PYTHONPATH": str(tmp_path)}
    said = shoptune("run", "study.toml", "--address", ADDRESS, cwd=tmp_path, env=env, prefix=cluster.on(1), code=2)
    ray, python = metadata.version("ray"), platform.python_version()
    assert f"it has Ray {ray} and Python {python}, and this command has Ray 2.99.0 and Python {python}" in said.stderr
    assert f"-m pip install ray=={ray}\n" in said.stderr
    assert "TOKEN" not in said.stderr
