"""Brings faults on running studies at random, and checks that nothing comes of them.

    python benchmarks/faults.py [FAULTS] [--seed N] [--folder DIR]

A tuning study, mirrored in bulk to its workspace, and a benchmark, mirrored to an MLflow server, run on a Ray cluster
of three nodes with Ray's default health checks. The seed decides what happens, and after how many runs:

    driver, worker, node    gets SIGKILL
    mirror, server          gets SIGKILL, once it is writing again
    frozen, cut off         a node stands still, or loses its network, for 2 to 80 s
    unfit                   the solver fails on one node from now on, until the study has left that node out

Faults overlap, but one node is always sound. All the while a second machine, whose locks are its own, looks at the
workspace. Each study must end equal to an undisturbed one, with no run failed and each run once in MLflow.

Everything happens in namespaces that have no route to elsewhere and end with this script (Linux, iproute2, bindfs).
"""

import argparse
import itertools
import json
import math
import os
import random
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import psutil

import shoptune
from instances.files.cache import cache_folder
from tracking.mirror.target import mlflow_environment

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
from cluster import ADDRESS, Cluster, Machine

PROGRAMS = Path(sys.executable).parent
SERVER = "http://127.0.0.1:5000"  # on the head
PATIENCE = 600  # seconds, for anything
NODES = 3
RUNS_A_FAULT = 24
MOST_BEHIND = 10  # seconds, for the second machine
COMMON = 'instances = ["gen-8x5-1", "gen-8x5-2"]\nbudget.evaluations = 20000\ntimeout = 15\n'
STUDIES = {
    "tuning": COMMON + 'kind = "tune"\ntest_instances = ["gen-8x5-3"]\nrepeats = 3\ntune.max_runs = {runs}\n',
    "benchmark": COMMON + 'repeats = {half}\n[[solvers]]\nname = "ga-vns"\n',
}
FAULTS = {  # taken in turn, so that eight faults are one of each kind
    "tuning": ["driver", "worker", "node", "mirror", "frozen", "cut off", "unfit"],
    "benchmark": ["server", "unfit", "cut off", "frozen", "mirror", "node", "worker", "driver"],
}
SOLVER = """
import os, pathlib, random, time
from shoptune import Real, Solution, tunable

@tunable(greed=Real(0, 1, default=0.2), disorder=Real(0, 8, default=6))
def solve(instance, params, budget, seed):
    "A dispatching rule. It fails on an unfit node, and dawdles while the study has to wait for a fault."
    signs = pathlib.Path(os.environ["SIGNS"])
    if (signs / f"unfit-{os.environ['NODE']}").exists():
        raise OSError("no licence on this node")
    time.sleep(3 if (signs / "slow").exists() else 0.3 if (signs / "disturbed").exists() else 0)
    draw, steps = random.Random(seed), []
    for job, operations in enumerate(instance.all_options()):
        for position, options in enumerate(operations):
            fastest = min(options, key=lambda option: option.time)
            option = fastest if draw.random() < params["greed"] else draw.choice(options)
            steps.append((position + draw.uniform(0, params["disorder"]), job, option))
    options = {job: iter([step[2] for step in steps if step[1] == job]) for _, job, _ in steps}
    sequence = [job for _, job, _ in sorted(steps)]
    chosen = [next(options[job]) for job in sequence]
    return Solution(sequence, [option.machine for option in chosen], [option.worker for option in chosen])
"""


def count(database: Path, query: str) -> int:
    with suppress(sqlite3.OperationalError), closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True)) as db:
        return db.execute(query).fetchone()[0]
    return 0


def tell(news: str) -> None:
    print(f"  {time.strftime('%H:%M:%S')} {news}", file=sys.stderr, flush=True)


class Service:
    """A command that is started again after each kill."""

    def __init__(self, folder: Path, name: str, command: Sequence[str | Path]) -> None:
        self.folder, self.log, self.command = folder, folder / f"{name}.log", command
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
        kill([self.process, *(self.family() if whole_family else [])])
        self.process.wait()
        self.start()


def kill(processes: Sequence[psutil.Process]) -> bool:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    return bool(processes)


class Ailment(NamedTuple):
    kind: str
    is_over: Callable[[], bool]
    cure: Callable[[int], None]


class Fleet:
    """The nodes. One that is killed, or that Ray has given up, is replaced."""

    def __init__(self, cluster: Cluster, signs: Path) -> None:
        self.cluster, self.signs = cluster, signs
        self.ailing: dict[int, Ailment] = {}
        self._numbers = itertools.cycle(range(2, 250))
        self._tended = 0.0
        cluster.start_head("--include-dashboard=false")
        for _ in range(NODES):
            self._add()

    def sound(self) -> list[int]:
        return [node for node in self.cluster.names if node != 1 and node not in self.ailing]

    def replace(self, node: int) -> None:
        self.cluster.remove(node)
        (self.signs / f"unfit-{node}").unlink(missing_ok=True)
        self._add()

    def tend(self) -> None:
        if time.monotonic() - self._tended < 1:
            return
        for node, ailment in list(self.ailing.items()):
            if ailment.is_over():
                del self.ailing[node]
                ailment.cure(node)
        for node in self.sound():
            if not self.cluster.count(node, "raylet"):
                tell(f"Ray has given up node {node}")
                self.replace(node)
        self._tended = time.monotonic()

    def _add(self) -> None:
        node = next(number for number in self._numbers if number not in self.cluster.names)
        self.cluster.start_worker(node, env={"NODE": str(node), "SIGNS": str(self.signs)})


class Watcher(threading.Thread):
    """A second machine that asks for the status of a study again and again, and sometimes tries to export it."""

    def __init__(self, machine: Machine, name: str, workspace: Path) -> None:
        super().__init__(daemon=True)
        self._command = [*machine.prefix, PROGRAMS / "shoptune"]
        self._study, self._workspace = name, workspace
        self.done = threading.Event()
        self.looks: list[tuple[float, int]] = []  # when it had its answer, and the runs in that
        self.complaints: list[str] = []

    def run(self) -> None:
        while not self.done.wait(4):
            if (status := self._ask("status", "--json")).returncode:
                self.complaints.append(status.stderr)
                continue
            [study] = json.loads(status.stdout)
            self.looks.append((time.monotonic(), study["runs"]))
            if len(self.looks) % 5 == 1:
                export = self._ask("export", "--out", str(self._workspace.with_suffix(".csv")))
                if export.returncode and "is in use on" not in export.stderr:
                    self.complaints.append(export.stderr)

    def _ask(self, verb: str, *options: str) -> subprocess.CompletedProcess[str]:
        command = [*self._command, verb, self._study, "--workspace", self._workspace, *options]
        return subprocess.run(command, capture_output=True, text=True)


class Experiment:
    """One study, undisturbed and then under faults."""

    def __init__(self, folder: Path, name: str, faults: int, fleet: Fleet, server: Service | None) -> None:
        self.folder, self.name, self.faults, self.fleet, self.server = folder, name, faults, fleet, server
        self.size = 100 + RUNS_A_FAULT * faults  # runs of the solver that dawdles
        text = STUDIES[name].format(runs=self.size, half=self.size // 2) + '[[solvers]]\nname = "fussy:solve"\n'
        (folder / f"{name}.toml").write_text(text)
        self.workspace, self.calm = folder / name, folder / f"{name}-undisturbed"
        self.store = folder / "server.db" if server else self.workspace / "mlflow.db"
        self.written = 0  # by the time of the last kill that stopped the mirror's work
        self.most_behind = 0.0  # the second machine, in seconds
        self.first_seen: dict[int, float] = {}  # when the ledger had so many runs

    def run(self, draw: random.Random, login: Machine) -> Counter[str]:
        expected = self.finish(self.drive(self.calm))
        (self.fleet.signs / "disturbed").touch()
        driver = self.drive(self.workspace, *(["--tracking-uri", SERVER] if self.server else []))
        self.wait_for(self.solved, "the first run")
        (watcher := Watcher(login, self.name, self.workspace)).start()
        faults = self.disturb(driver, draw)
        (self.fleet.signs / "disturbed").unlink()
        result = self.finish(driver)
        watcher.done.set()
        watcher.join()
        self.wait_for(lambda: not self.fleet.ailing, "all nodes to be sound")

        runs, trials = shoptune.export(self.name, self.workspace), shoptune.trials(self.name, self.workspace)
        timings = ["seconds", "busy_seconds", "cpu_seconds", "peak_memory_mb", "oversubscribed", "started", "node"]
        calm = shoptune.export(self.name, self.calm)
        pd.testing.assert_frame_equal(runs.drop(columns=timings), calm.drop(columns=timings), check_exact=True)
        pd.testing.assert_frame_equal(trials, shoptune.trials(self.name, self.calm), check_exact=True)
        assert result.get("best") == expected.get("best"), "another winner"
        assert "Failed:" not in driver.log.read_text(), "a run failed, and a later driver made it again"
        self.check_mlflow(runs, trials)
        print(f"{self.name}: {len(runs)} runs and {len(trials)} trials as undisturbed, each once in MLflow", flush=True)
        self.check_watcher(watcher)
        return faults

    def drive(self, workspace: Path, *options: str) -> Service:
        arguments = ["run", f"{self.name}.toml", "--workspace", str(workspace), "--address", ADDRESS, "--json"]
        command = [*self.fleet.cluster.on(1), PROGRAMS / "shoptune", *arguments, *options]
        return Service(self.folder, workspace.name, command)

    def finish(self, driver: Service) -> dict[str, object]:
        """As a user would: if the server was still away at the end, once more."""
        for _ in range(3):
            self.wait_for(lambda: driver.process.poll() is not None, f"the end of {self.name}")
            if driver.process.wait():
                break
            result = json.loads(driver.log.with_suffix(".out").read_text())
            if not result["unsent"]:
                return result
            tell(f"{self.name} ended with {result['unsent']} runs unsent; running it again")
            driver.start()
        sys.exit(f"{self.name} does not finish:\n{driver.log.read_text()[-2000:]}")

    def wait_for(self, condition: Callable[[], object], what: str) -> None:
        deadline = time.monotonic() + PATIENCE
        while not condition():
            if time.monotonic() > deadline:
                sys.exit(f"waited {PATIENCE} s in vain for {what}")
            self.fleet.tend()
            self.solved()
            time.sleep(0.1)

    def solved(self) -> int:
        runs = count(self.workspace / "results.db", "SELECT COUNT(*) FROM runs")
        self.first_seen.setdefault(runs, time.monotonic())
        return runs

    def mirrored(self) -> int:
        return count(self.store, "SELECT COUNT(*) FROM tags WHERE key = 'shoptune.kind' AND value = 'run'")

    def disturb(self, driver: Service, draw: random.Random) -> Counter[str]:
        kinds = list(itertools.islice(itertools.cycle(FAULTS[self.name]), self.faults))
        draw.shuffle(kinds)
        slow = self.fleet.signs / "slow"
        for kind, due in zip(kinds, sorted(draw.uniform(1, 0.5 * self.size) for _ in kinds), strict=True):
            choice, seconds = draw.randrange(math.factorial(NODES)), draw.uniform(2, 80)
            self.wait_for(lambda due=due: self.solved() >= due, f"{due:.0f} runs")
            slow.touch()
            self.wait_for(lambda k=kind, c=choice, s=seconds: self.strike(driver, k, c, s), f"a chance for: {kind}")
            slow.unlink()
            tell(f"{self.name}: {kind} at {self.solved()} runs")
        return Counter(kinds)

    def strike(self, driver: Service, kind: str, choice: int, seconds: float) -> bool:
        """False if it is not the time for that."""
        if driver.process.poll() is not None:
            sys.exit(f"{self.name} ended before all faults:\n{driver.log.read_text()[-2000:]}")
        if kind not in ("driver", "mirror", "server"):
            return self.strike_a_node(driver, kind, choice, seconds)
        if kind == "driver":
            driver.kill(whole_family=False)
        elif self.mirrored() <= self.written:
            return False
        elif self.server and kind == "server":
            self.server.kill()
        elif not kill(driver.family("tracking.mirror")):
            return False
        self.written = self.mirrored()
        return True

    def strike_a_node(self, driver: Service, kind: str, choice: int, seconds: float) -> bool:
        """One that has a worker."""
        fleet, cluster = self.fleet, self.fleet.cluster
        busy = [node for node in fleet.sound() if cluster.count(node, "ray::Worker")]
        kinds = [ailment.kind for ailment in fleet.ailing.values()]
        if not busy or (kind != "worker" and len(fleet.sound()) < 2) or (kind == "unfit" and kind in kinds):
            return False
        node, began = busy[choice % len(busy)], time.monotonic()

        def has_passed() -> bool:
            return time.monotonic() > began + seconds

        def is_left_out() -> bool:
            return driver.process.poll() is not None or f"(192.0.2.{node}) failed" in driver.log.read_text()

        if kind == "worker":
            return kill([psutil.Process(pid) for pid in cluster.processes(node, "ray::Worker")])
        if kind == "node":
            fleet.replace(node)
        elif kind == "frozen":
            cluster.freeze(node)
            fleet.ailing[node] = Ailment(kind, has_passed, cluster.thaw)
        elif kind == "cut off":
            cluster.cut_off(node)
            fleet.ailing[node] = Ailment(kind, has_passed, cluster.reconnect)
        else:
            (fleet.signs / f"unfit-{node}").touch()
            fleet.ailing[node] = Ailment(kind, is_left_out, fleet.replace)
        return True

    def check_watcher(self, watcher: Watcher) -> None:
        """A look is behind by the age of the oldest run that it lacks."""
        assert not watcher.complaints, f"the second machine was told: {watcher.complaints}"
        behind = [
            moment - min([moment, *(seen for runs, seen in self.first_seen.items() if runs > shown)])
            for moment, shown in watcher.looks
        ]
        print(f"{self.name}: a second machine looked {len(behind)} times, and was at most {max(behind):.1f} s behind")
        for (moment, shown), seconds in zip(watcher.looks, behind, strict=True):
            if seconds > MOST_BEHIND:
                tell(f"{time.monotonic() - moment:.0f} s ago, it showed {shown} runs, {seconds:.1f} s behind")
        self.most_behind = max(behind)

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
    variables = mlflow_environment() | {"SHOPTUNE_CACHE": str(cache_folder())}
    variables |= {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "NO_PROXY": "*", "PYTHONUNBUFFERED": "1"}
    for name in ("MLFLOW_TRACKING_URI", "RAY_ADDRESS"):
        variables.pop(name, None)
    unshare = ["unshare", "--map-root-user", "--net", "--pid", "--mount-proc", "--kill-child"]
    shell = ["sh", "-c", 'mount -t tmpfs none /run && "$@"; exit $?', "sh"]  # `ip netns` keeps its names there
    script = [sys.executable, __file__, *sys.argv[1:], "--folder", str(folder), "--isolated"]
    return subprocess.run([*unshare, *shell, *script], env=variables).returncode


def conduct(folder: Path, faults: int, seed: int) -> None:
    draw, started = random.Random(seed), time.monotonic()
    (folder / "fussy.py").write_text(SOLVER)
    (signs := folder / "signs").mkdir()
    with Cluster(hidden=None) as cluster, Machine("login", folder) as login:
        os.environ.update(cluster.env)
        fleet = Fleet(cluster, signs)
        store = ["--backend-store-uri", f"sqlite:///{folder}/server.db", "--host", "127.0.0.1", "--port", "5000"]
        server = Service(folder, "server", [*cluster.on(1), PROGRAMS / "mlflow", "server", *store, "--workers", "1"])
        tuning = Experiment(folder, "tuning", faults // 2, fleet, None)
        benchmark = Experiment(folder, "benchmark", faults - faults // 2, fleet, server)
        kinds = tuning.run(draw, login) + benchmark.run(draw, login)
    each = ", ".join(f"{kind} {times}" for kind, times in sorted(kinds.items()))
    print(f"{kinds.total()} faults ({each}) with seed {seed}, in {time.monotonic() - started:.0f} s")
    assert max(tuning.most_behind, benchmark.most_behind) <= MOST_BEHIND, "the second machine was too far behind"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("faults", type=int, nargs="?", default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--folder", type=Path, help="a new folder that keeps the workspaces and logs")
    parser.add_argument("--isolated", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.isolated:
        conduct(options.folder, options.faults, options.seed)
        return
    if options.folder and options.folder.exists():
        parser.error(f"{options.folder} exists already")
    with tempfile.TemporaryDirectory() as temporary:
        (folder := (options.folder or Path(temporary)).absolute()).mkdir(parents=True, exist_ok=True)
        sys.exit(isolate(folder))


if __name__ == "__main__":
    main()
