"""Kills parts of running studies at random, and checks that nothing comes of it.

    python benchmarks/faults.py [KILLS] [--seed N] [--folder DIR]

A tuning study, mirrored in bulk to its workspace, and a benchmark, mirrored to an MLflow server, run on a Ray cluster
of two nodes. The seed decides who gets SIGKILL and after how many runs: the driver, a worker, a node, the mirror or the
server, the last two only once they are writing again. Each study must end equal to an undisturbed one, with each run
once in MLflow. Everything happens in namespaces that have only loopback and end with this script (Linux, iproute2).
"""

import argparse
import json
import random
import secrets
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

import pandas as pd
import psutil

import shoptune
from instances.files.cache import cache_folder
from tracking.mirror.target import mlflow_environment

PROGRAMS = Path(sys.executable).parent
HOST = "192.0.2.1"  # from a range reserved for documentation; here it is an address of loopback
SERVER = "http://127.0.0.1:5000"
PATIENCE = 600  # seconds, for anything
COMMON = 'instances = ["gen-8x5-1", "gen-8x5-2"]\nbudget.evaluations = 80000\n'
STUDIES = {
    "tuning": COMMON + 'kind = "tune"\ntest_instances = ["gen-8x5-3"]\nrepeats = 3\ntune.max_runs = {runs}\n',
    "benchmark": COMMON + 'repeats = {quarter}\n[[solvers]]\nname = "ga"\n',
}
NODES: list["Service"] = []


def wait_for(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"waited {PATIENCE} s in vain for {what}")
        for node in NODES:
            if node.process.poll() is not None:  # on a busy machine, Ray may take a slow node for dead
                print("  a node ended by itself, and is started again", file=sys.stderr, flush=True)
                node.start()
        time.sleep(0.05)


def count(database: Path, query: str) -> int:
    with suppress(sqlite3.OperationalError), closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True)) as db:
        return db.execute(query).fetchone()[0]
    return 0


class Service:
    """A command that is started again after each kill."""

    def __init__(self, folder: Path, name: str, program: str, *arguments: str) -> None:
        self.folder, self.log, self.command = folder, folder / f"{name}.log", [PROGRAMS / program, *arguments]
        self.start()

    def start(self) -> None:
        with self.log.open("a") as log, self.log.with_suffix(".out").open("w") as out:
            self.process = psutil.Popen(self.command, cwd=self.folder, stdout=out, stderr=log)

    def family(self, mark: str = "") -> list[psutil.Process]:
        found = []
        with suppress(psutil.NoSuchProcess):
            for process in self.process.children(recursive=True):
                with suppress(psutil.NoSuchProcess):
                    found += [process] if mark in " ".join(process.cmdline()) else []
        return found

    def kill(self, whole_family: bool = True) -> None:
        for process in [self.process, *(self.family() if whole_family else [])]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()
        self.start()


def start_cluster(folder: Path) -> list[Service]:
    ports = ["--dashboard-agent-listen-port=0", "--min-worker-port=0", "--max-worker-port=0"]
    ray = ["ray", "start", "--block", f"--node-ip-address={HOST}", "--object-store-memory=100000000", *ports]
    head = Service(folder, "head", *ray, "--head", "--port=6379", "--num-cpus=0", "--include-dashboard=false")
    wait_for(lambda: "runtime started" in head.log.with_suffix(".out").read_text(), "Ray's head")
    for number in (1, 2):  # in turn, or they may choose the same ports
        NODES.append(Service(folder, f"node{number}", *ray, f"--address={HOST}:6379", "--num-cpus=1"))
        wait_for(lambda: "runtime started" in NODES[-1].log.with_suffix(".out").read_text(), "a node")
    return NODES


class Experiment:
    """One study, undisturbed and then under kills."""

    def __init__(self, folder: Path, name: str, kills: int, nodes: list[Service], server: Service | None) -> None:
        self.folder, self.name, self.kills, self.nodes, self.server = folder, name, kills, nodes, server
        self.size = 100 + 12 * kills
        text = STUDIES[name].format(runs=self.size, quarter=self.size // 4) + '[[solvers]]\nname = "ga-vns"\n'
        (folder / f"{name}.toml").write_text(text)
        self.workspace, self.calm = folder / name, folder / f"{name}-undisturbed"
        self.store = folder / "server.db" if server else self.workspace / "mlflow.db"
        self.written = 0  # by the time of the last kill that stopped the mirror's work

    def drive(self, workspace: Path, *options: str) -> Service:
        arguments = ["run", f"{self.name}.toml", "--workspace", str(workspace), "--address", f"{HOST}:6379", "--json"]
        return Service(self.folder, workspace.name, "shoptune", *arguments, *options)

    def finish(self, driver: Service) -> dict[str, object]:
        """As a user would: if the server was still away at the end, or a run met three kills, once more."""
        for _ in range(3):
            wait_for(lambda: driver.process.poll() is not None, f"the end of {self.name}")
            code = driver.process.wait()
            result = json.loads(driver.log.with_suffix(".out").read_text() or "{}")
            if code == 0 and not result["unsent"]:
                return result
            print(f"  {self.name} ended with {code} and {result.get('unsent')} runs unsent; running it again")
            driver.start()
        sys.exit(f"{self.name} does not finish:\n{driver.log.read_text()[-2000:]}")

    def solved(self) -> int:
        return count(self.workspace / "results.db", "SELECT COUNT(*) FROM runs")

    def mirrored(self) -> int:
        return count(self.store, "SELECT COUNT(*) FROM tags WHERE key = 'shoptune.kind' AND value = 'run'")

    def disturb(self, driver: Service, draw: random.Random) -> Counter[str]:
        kinds = ["driver", "worker", "node", "mirror", *(["server"] if self.server else [])]
        victims = [kinds[index % len(kinds)] for index in range(self.kills)]
        draw.shuffle(victims)
        for victim, due in zip(victims, sorted(draw.uniform(1, 0.6 * self.size) for _ in victims), strict=True):
            delay, choice = draw.uniform(0, 0.1), draw.randrange(2)
            wait_for(lambda v=victim, d=due: self.is_exposed(driver, v, d), f"a chance to kill the {victim}")
            time.sleep(delay if self.solved() < due + 12 else 0)  # when behind, the study might end first
            wait_for(lambda v=victim, c=choice: self.strike(driver, v, c), f"a {victim} to kill")
            print(f"  {self.name}: killed the {victim} at {self.solved()} runs", file=sys.stderr, flush=True)
        return Counter(victims)

    def is_exposed(self, driver: Service, victim: str, due: float) -> bool:
        if driver.process.poll() is not None:
            sys.exit(f"{self.name} ended before all kills:\n{driver.log.read_text()[-2000:]}")
        solved, mirrored = self.solved(), self.mirrored()
        waiting = victim in ("mirror", "server") and mirrored <= self.written
        # The study must not run out while the mirror or the server starts; so the driver pauses, once they have work.
        pause = (
            waiting and solved >= max(due, mirrored + 5) and len(driver.family("tracking.mirror")) > (not self.server)
        )
        pause &= time.monotonic() % 15 > 0.1  # never for good: the driver may hold what the mirror waits for
        driver.process.suspend() if pause else driver.process.resume()
        return solved >= due and not waiting

    def strike(self, driver: Service, victim: str, choice: int) -> bool:
        if victim in ("worker", "node"):
            busy = [(node, worker) for node in self.nodes for worker in node.family("ray::Worker")]
            if not busy:
                return False
            node, worker = busy[choice % len(busy)]
            targets = [worker] if victim == "worker" else []
            if victim == "node":
                node.kill()
        elif victim == "mirror":
            if not (targets := driver.family("tracking.mirror")):
                return False
        else:
            targets = []
            self.server.kill() if self.server and victim == "server" else driver.kill(whole_family=False)
        for process in targets:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        if victim not in ("worker", "node"):
            self.written = self.mirrored()
        return True

    def run(self, draw: random.Random) -> Counter[str]:
        expected = self.finish(self.drive(self.calm))
        driver = self.drive(self.workspace, *(["--tracking-uri", SERVER] if self.server else []))
        victims = self.disturb(driver, draw)
        result = self.finish(driver)
        runs, trials = shoptune.export(self.name, self.workspace), shoptune.trials(self.name, self.workspace)
        timings = ["seconds", "busy_seconds", "cpu_seconds", "started", "node"]
        calm = shoptune.export(self.name, self.calm)
        pd.testing.assert_frame_equal(runs.drop(columns=timings), calm.drop(columns=timings), check_exact=True)
        pd.testing.assert_frame_equal(trials, shoptune.trials(self.name, self.calm), check_exact=True)
        assert result.get("best") == expected.get("best"), "another winner"
        self.check_mlflow(runs, trials)
        print(f"{self.name}: {len(runs)} runs and {len(trials)} trials as undisturbed, each once in MLflow", flush=True)
        return victims

    def check_mlflow(self, runs: pd.DataFrame, trials: pd.DataFrame) -> None:
        from mlflow import MlflowClient

        client = MlflowClient(f"sqlite:///{self.store}")
        experiment, held, token = client.get_experiment_by_name(self.name).experiment_id, [], None
        while token or not held:
            held += (page := client.search_runs([experiment], page_token=token))
            token = page.token
        assert {run.info.status for run in held} == {"FINISHED"}, "a run is unfinished"
        kinds = Counter(run.data.tags["shoptune.kind"] for run in held)
        del kinds["summary"]
        assert kinds == Counter(study=1, trial=len(trials), run=len(runs)), f"MLflow holds {kinds}"
        found = {run.data.tags["shoptune.id"][:12]: run.data for run in held}
        for run in runs.itertuples():
            metrics = found[run.run].metrics
            assert (metrics["makespan"], metrics["rpd"]) == (run.makespan, run.rpd), f"{run.run} differs in MLflow"
            assert found[run.run].params["seed"] == str(run.seed), f"{run.run} lacks its parameters in MLflow"


def isolate(folder: Path) -> int:
    """Runs this script again in namespaces of its own. The first process there is a shell, which reaps orphans."""
    with tempfile.TemporaryDirectory(prefix="ray-", dir="/tmp") as home:  # the path of a socket must be short
        # Without this file, a Ray head asks the cloud metadata addresses where it is.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        variables = mlflow_environment() | {"HOME": home, "RAY_TMPDIR": home, "SHOPTUNE_CACHE": str(cache_folder())}
        variables |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(16), "RAY_USAGE_STATS_ENABLED": "0"}
        variables |= {"RAY_health_check_period_ms": "1000", "RAY_health_check_failure_threshold": "3"}
        variables |= {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "NO_PROXY": "*", "PYTHONUNBUFFERED": "1"}
        for name in ("MLFLOW_TRACKING_URI", "RAY_ADDRESS"):
            variables.pop(name, None)
        unshare = ["unshare", "--map-root-user", "--net", "--pid", "--mount-proc", "--kill-child"]
        shell = ["sh", "-c", f'ip link set lo up && ip address add {HOST} dev lo && "$@"; exit $?', "sh"]
        script = [sys.executable, __file__, *sys.argv[1:], "--folder", str(folder), "--isolated"]
        return subprocess.run([*unshare, *shell, *script], env=variables).returncode


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kills", type=int, nargs="?", default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--folder", type=Path, help="a new folder that keeps the workspaces and logs")
    parser.add_argument("--isolated", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if not options.isolated:
        if options.folder and options.folder.exists():
            parser.error(f"{options.folder} exists already")
        with tempfile.TemporaryDirectory() as temporary:
            (folder := (options.folder or Path(temporary)).absolute()).mkdir(parents=True, exist_ok=True)
            sys.exit(isolate(folder))
    folder, draw, started = options.folder, random.Random(options.seed), time.monotonic()
    nodes = start_cluster(folder)
    store = ["--backend-store-uri", f"sqlite:///{folder}/server.db", "--host", "127.0.0.1", "--port", "5000"]
    server = Service(folder, "server", "mlflow", "server", *store, "--workers", "1")
    victims = Experiment(folder, "tuning", options.kills // 2, nodes, None).run(draw)
    victims += Experiment(folder, "benchmark", options.kills - options.kills // 2, nodes, server).run(draw)
    each = ", ".join(f"{victim} {times}" for victim, times in sorted(victims.items()))
    print(f"{victims.total()} kills ({each}) with seed {options.seed}, in {time.monotonic() - started:.0f} s")


if __name__ == "__main__":
    main()
