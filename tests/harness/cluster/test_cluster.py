"""The recipes of docs/clusters.md, on a head and workers in network namespaces."""

import os
import shutil
import subprocess
import sys

import pytest
from cluster import ADDRESS, RAY, Cluster, can_make_namespaces
from processes import BENCHMARK, Driver, assert_undisturbed, write_gated_study
from support import ROOT, assert_mirrored, free_port, shoptune, wait_for, write_study

import harness

OTHERS_WORK = """
import sys, ray
ray.init("auto")
holder = ray.remote(num_cpus=1)(type("Holder", (), {"ready": lambda self: None}))
holders = {node: holder.options(resources={f"node:192.0.2.{node}": 0.01}).remote() for node in "23"}
ray.get([actor.ready.remote() for actor in holders.values()])
print("holding", flush=True)
for line in sys.stdin:
    ray.kill(holders[line.strip()])
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    if not can_make_namespaces():
        pytest.skip("needs root and iproute2, to make network namespaces")
    with Cluster(hidden=tmp_path_factory.mktemp("driver")) as cluster:
        cluster.start_head("--dashboard-host=127.0.0.1")
        cluster.start_worker(2)
        cluster.start_worker(3)
        yield cluster


@pytest.fixture
def folder(cluster, request):
    (folder := cluster.hidden / request.node.name).mkdir()
    return folder


def nodes(folder):
    return {node[-2] for node in harness.export("study", folder / "shoptune-work")["node"]}


@pytest.mark.slow
def test_a_wrong_token_is_a_clear_error(cluster, folder):
    write_study(folder, BENCHMARK)
    env = cluster.env | {"RAY_AUTH_TOKEN": "wrong"}
    done = shoptune("run", "study.toml", "--address", ADDRESS, cwd=folder, env=env, prefix=cluster.on(1), code=2)
    assert "RAY_AUTH_TOKEN" in done.stderr
    assert done.stdout == ""


@pytest.mark.slow
def test_ray_jobs_with_users_solvers_on_nodes_that_cannot_see_their_files(cluster, folder):
    for name in ("climb.py", "dispatch.py", "workshop.csv"):
        shutil.copyfile(ROOT / "examples" / name, folder / name)
    text = (ROOT / "examples" / "command_solver.toml").read_text().replace('name = "dispatch"', 'name = "study"', 1)
    write_study(folder, text + '[[solvers]]\nname = "climb:climb"\n')
    job = ["shoptune", "run", folder / "study.toml", "--address", "auto", "--workspace", folder / "shoptune-work"]
    submit = [*cluster.on(1), RAY, "job", "submit", "--address", "http://127.0.0.1:8265", "--", *job]
    done = subprocess.run(submit, env=os.environ | cluster.env, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    assert_mirrored(folder / "shoptune-work", "study", assert_undisturbed(folder))
    assert nodes(folder) <= {"2", "3"}


@pytest.mark.slow
def test_opaque_instances_reach_nodes_that_cannot_see_them(cluster, folder):
    sizes = {"empty": 0, "several pieces": 40 * 2**20 + 1}
    for name, size in sizes.items():
        (folder / f"{name}.bin").write_bytes(os.urandom(size))
    solver = """solvers = [{ name = "size", command = ["sh", "-c", 'wc -c < "$0"', "{instance}"] }]"""
    write_study(folder, f'instances = [{{ path = "*.bin", format = "opaque" }}]\nrepeats = 2\n{solver}')
    shoptune("run", "study.toml", "--address", ADDRESS, cwd=folder, env=cluster.env, prefix=cluster.on(1))
    runs = harness.export("study", folder / "shoptune-work")
    assert set(zip(runs["instance"], runs["value"], strict=True)) == set(sizes.items())
    assert nodes(folder) <= {"2", "3"}


@pytest.mark.slow
def test_a_study_waits_for_others_work_and_takes_whichever_cpu_comes_free(cluster, folder):
    write_gated_study(folder, ["none"], repeats=4)
    command, pipes = (
        [*cluster.on(1), sys.executable, "-c", OTHERS_WORK],
        dict.fromkeys(["stdin", "stdout"], subprocess.PIPE),
    )
    with subprocess.Popen(command, env=os.environ | cluster.env, text=True, **pipes) as others:
        assert "holding\n" in others.stdout
        with Driver(folder, "--address", ADDRESS, "--cpus", "1", prefix=cluster.on(1), env=cluster.env) as driver:
            driver.wait_for_message("Waiting for a free CPU: the cluster has 2, all taken by other work")
            print(3, file=others.stdin, flush=True)
            driver.finish()
    assert nodes(folder) == {"3"}


@pytest.mark.slow
def test_needs_choose_the_nodes_and_one_that_no_node_meets_is_refused(cluster, folder):
    def run(need, code=0):
        tables = [f'name = "{name}"\ncommand = ["sh", "-c", "sleep 0.2; echo 1", "{{instance}}"]' for name in "ab"]
        text = 'instances = { text = "a", format = "opaque" }\nrepeats = 20\n[[solvers]]\n'
        write_study(folder, text + "\n[[solvers]]\n".join(tables) + f"\n{need}")
        arguments = "run", "study.toml", "--address", ADDRESS
        return shoptune(*arguments, cwd=folder, env=cluster.env, prefix=cluster.on(1), code=code)

    assert "a run of b needs 2 cores, but no node has more than 1 core" in run("cores = 2", code=2).stderr
    run('resources = { "node:192.0.2.3" = 0.5 }')
    runs = harness.export("study", folder / "shoptune-work")
    assert {node[-2] for node in runs.loc[runs["solver"] == "b", "node"]} == {"3"}
    assert (runs["status"] == "ok").sum() == 40


@pytest.mark.slow
def test_nodes_are_killed_cut_off_refused_and_joined(cluster, folder, tmp_path):
    for package in ("shoptune", "harness"):
        shutil.copytree(ROOT / package, tmp_path / package)
    (tmp_path / "instances").mkdir()
    (tmp_path / "instances" / "__init__.py").touch()
    (tmp_path / "instances" / "release.py").write_text('VERSION = "0.0.1"')
    write_study(folder, BENCHMARK.replace("15", "25"))
    with Driver(folder, "--address", ADDRESS, prefix=cluster.on(1), env=cluster.env) as driver:
        driver.wait_for_runs(1)
        wait_for(lambda: nodes(folder) == {"2", "3"})
        cluster.kill(2)
        cluster.cut_off(3)
        cluster.start_worker(4, env={"PYTHONPATH": str(tmp_path)})
        driver.wait_for_message("(192.0.2.4) has shoptune 0.0.1, and the driver has")
        cluster.start_worker(5)
        assert "Lost node" in driver.finish()
    assert nodes(folder) == {"2", "3", "5"}
    assert_mirrored(folder / "shoptune-work", "study", assert_undisturbed(folder))


def test_an_address_where_nothing_listens(tmp_path):
    write_study(tmp_path, BENCHMARK)
    done = shoptune("run", "study.toml", "--address", f"127.0.0.1:{free_port()}", cwd=tmp_path, code=2)
    assert "no Ray cluster answers" in done.stderr
