"""How fast runs reach MLflow, how busy the cores are kept, and what a large study costs.

    python benchmarks/throughput.py PART [RUNS] [--folder DIR] [--tracking-uri URI] [--command PATH]

large      RUNS tiny runs, from the command's start until MLflow has all; CPU and memory of each kind of process
again      running that finished study again                    (these four need the --folder of `large`)
resume     the same, run by run, as after an interruption or an edit
read       its status, export and report
dashboard  its dashboard: the start, and the search that fills the first page
server     as `large`, into an MLflow server on loopback; and the most that this server could take
short      the share of the cores spent solving, on 50 ms runs
long       the same on 1 s runs
function   the same on 50 ms runs of a solver that is a Python function
tuning     the same in a tuning study
rival      `short` and `long` with Ray Tune + OptunaSearch + MLflowLoggerCallback (needs `ray[tune]`)
page       the live page's first view, of RUNS runs that are copies of twenty   (these three need Chromium)
page-long  `long` with the live page open: also how far that is behind the ledger, and its share of a core
page-tiny  `large` likewise

Shares count from the start of the first run until MLflow has everything. `--command` measures another shoptune.
"""

import argparse
import functools
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

import shoptune
from harness.cluster.start import ray_session
from instances.files.cache import cache_folder
from solver.host.cpus import usable_cpus
from solver.isolation.solving import SolverProcesses
from solver.parameters.conditions import complete
from solver.registry import BUILT_IN
from solver.runs import RunRequest, perform
from tracking.mirror.target import mlflow_environment

CORES = usable_cpus()
INSTANCE = "gen-15x8-1"
SOLVER = "ga-vns"
direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@dataclass
class Cost:
    """CPU seconds and peak MB by kind of process, sampled while the command ran."""

    seconds: float = 0.0
    output: str = ""
    cpu: Counter[str] = field(default_factory=Counter)
    memory: Counter[str] = field(default_factory=Counter)

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.cpu.total():.1f} s of CPU, {self.memory['command']:.0f} MB"


def kind_of(process: psutil.Process, command: psutil.Process) -> str | None:
    """A process that is ending has no command line any more."""
    line = " ".join(process.cmdline())
    kinds = {"tracking.mirror": "mirror", "ray::Worker": "worker", "cluster.keeper": "command"}
    return "command" if process == command else next((kinds[mark] for mark in kinds if mark in line), None)


def peak_memory(process: psutil.Process) -> float:
    with suppress(OSError, IndexError):
        return int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    return process.memory_info().rss / 2**20


def measure(options: argparse.Namespace, *arguments: object) -> Cost:
    cost, seen, started = Cost(), {}, time.perf_counter()
    with tempfile.TemporaryFile("w+") as output:
        command = psutil.Popen([options.command, *map(str, arguments)], cwd=options.folder, stdout=output)
        sampled = 0.0
        while command.poll() is None:
            if time.perf_counter() - sampled > 0.25:  # more often would take a share of the cores
                sampled = time.perf_counter()
                with suppress(psutil.NoSuchProcess):
                    for process in [command, *command.children(recursive=True)]:
                        seen[process.pid] = (
                            kind_of(process, command) or seen.get(process.pid, ["other"])[0],
                            sum(process.cpu_times()[:2]),
                            max(peak_memory(process), seen.get(process.pid, [0])[-1]),  # one that has ended shows 0
                        )
            time.sleep(0.02)
        cost.seconds = time.perf_counter() - started
        output.seek(0)
        cost.output = output.read()
    if command.returncode:
        sys.exit(f"shoptune {arguments[0]} ended with {command.returncode}")
    for kind, cpu, memory in seen.values():
        cost.cpu[kind] += cpu
        cost.memory[kind] = max(cost.memory[kind], memory)
    return cost


def run(options: argparse.Namespace, name: str, text: str | None, solver: str = SOLVER) -> tuple[Cost, dict[str, Any]]:
    if text:
        if (options.folder / f"{name}.toml").exists():
            sys.exit(f"{options.folder} already holds {name}; choose another --folder")
        (options.folder / f"{name}.toml").write_text(f'{text}\n[[solvers]]\nname = "{solver}"\n')
    elsewhere = ["--tracking-uri", options.tracking_uri] if options.tracking_uri else []
    cost = measure(options, "run", f"{name}.toml", "--workspace", name, "--json", *elsewhere)
    result = json.loads(cost.output)
    if result["unsent"]:
        sys.exit(f"{result['unsent']} runs did not reach MLflow")
    return cost, result


def large(options: argparse.Namespace, name: str = "large", default: int = 100_000) -> int:
    text = f"instances = {[f'gen-4x3-{n}' for n in range(10)]}\nrepeats = {(options.runs or default) // 10}\n"
    cost, result = run(options, name, text + "budget.evaluations = 50")
    count = result["solved"]
    print(f"{count} runs in {cost.seconds:.1f} s: {count / cost.seconds:.0f} a second")
    for kind, cpu in cost.cpu.most_common():
        print(f"  {kind:8}{cpu:8.1f} s of CPU, {1000 * cpu / count:6.3f} ms a run; at most {cost.memory[kind]:.0f} MB")
    for file in sorted((options.folder / name).glob("*.db")):
        print(f"  {file.name}: {file.stat().st_size / 2**20:.0f} MB")
    return count


def again(options: argparse.Namespace) -> None:
    cost, result = run(options, "large", None)
    print(f"{result['runs']} runs again, {result['solved']} solved: {cost}")


def resume(options: argparse.Namespace) -> None:
    with (options.folder / "large.toml").open("a") as study:
        study.write("\n")  # an edited study asks the ledger for each of its runs, as an interrupted one does
    again(options)


def read(options: argparse.Namespace) -> None:
    for words in ("status large", "export large --out runs.parquet", "export large --out runs.csv", "report large"):
        print(f"{words}: {measure(options, *words.split(), '--workspace', 'large')}", flush=True)


def dashboard(options: argparse.Namespace) -> None:
    command, started = [options.command, "ui", "large", "--workspace", "large", "--no-browser"], time.perf_counter()
    with subprocess.Popen(command, cwd=options.folder, stdout=subprocess.PIPE, text=True) as ui:
        try:
            line = next(line for line in ui.stdout if line.startswith("MLflow: "))
            root, _, page = line.removeprefix("MLflow: ").partition("/#/experiments/")
            print(f"the dashboard starts in {time.perf_counter() - started:.1f} s")
            search = {"experiment_ids": [page.split("/")[0]], "max_results": 100, "order_by": ["metrics.`rpd` ASC"]}
            address, headers = f"{root}/ajax-api/2.0/mlflow/runs/search", {"Content-Type": "application/json"}
            for visit in ("first", "second"):
                started = time.perf_counter()
                found = json.load(direct.open(urllib.request.Request(address, json.dumps(search).encode(), headers)))
                print(f"its {len(found['runs'])} best runs, the {visit} time: {time.perf_counter() - started:.1f} s")
        finally:
            ui.terminate()


@contextmanager
def mlflow_server(folder: Path, store: str) -> Iterator[tuple[str, psutil.Process]]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "mlflow", "server", "--backend-store-uri", store, "--workers", str(CORES)]
    with (folder / "server.log").open("w") as log:
        process = psutil.Popen(
            [*command, "--host", "127.0.0.1", "--port", str(port)],
            cwd=folder,
            env=os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"},
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        while (folder / "server.log").read_text().count("startup complete") < CORES:
            if process.poll() is not None:
                sys.exit((folder / "server.log").read_text())
            time.sleep(0.2)
        yield f"http://127.0.0.1:{port}", process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def server(options: argparse.Namespace) -> None:
    """With --tracking-uri, that database is the server's store."""
    with mlflow_server(options.folder, options.tracking_uri or "sqlite:///server.db") as (
        options.tracking_uri,
        process,
    ):

        def cpu() -> float:
            return sum(sum(child.cpu_times()[:2]) for child in process.children(recursive=True))

        before = cpu()
        count = large(options, "served", 3000)
        each = (cpu() - before) / count
        print(f"  the server: {1000 * each:.1f} ms of CPU a run")
        print(f"  its own limit, from bare requests for the same run: {bare_rate(options.tracking_uri):.1f} a second")


def bare_rate(root: str, runs: int = 200) -> float:
    """Copies a run that the server holds, with the three requests that any client needs, at its best concurrency."""

    def call(path: str, body: dict[str, Any] | None = None) -> Any:
        data, headers = body and json.dumps(body).encode(), {"Content-Type": "application/json"}
        return json.load(direct.open(urllib.request.Request(f"{root}/api/2.0/mlflow/{path}", data, headers)))

    served = call("experiments/get-by-name?experiment_name=served")["experiment"]["experiment_id"]
    [model] = call("runs/search", {"experiment_ids": [served], "filter": "metrics.rpd >= 0", "max_results": 1})["runs"]
    curve = call(f"metrics/get-history?run_id={model['info']['run_id']}&metric_key=best_makespan&max_results=99")
    data = model["data"] | {"metrics": [m for m in model["data"]["metrics"] if m["key"] != "best_makespan"]}
    data["metrics"] += curve["metrics"]
    experiment = call("experiments/create", {"name": "bare"})

    def copy(_: int) -> None:
        run = {"run_id": call("runs/create", experiment | {"tags": data["tags"]})["run"]["info"]["run_id"]}
        call("runs/log-batch", run | {"metrics": data["metrics"], "params": data["params"]})
        call("runs/update", run | {"status": "FINISHED"})

    def rate(at_once: int) -> float:
        started = time.perf_counter()
        with ThreadPoolExecutor(at_once) as pool:
            list(pool.map(copy, range(runs)))
        return runs / (time.perf_counter() - started)

    return max(map(rate, (CORES, 2 * CORES, 4 * CORES)))


def solving(options: argparse.Namespace, name: str, text: str, solver: str = SOLVER) -> None:
    run(options, name, text, solver)
    ended, runs = time.time(), shoptune.export(name, options.folder / name)
    starts = runs["started"].map(lambda moment: moment.timestamp())
    span, to_last_run = ended - starts.min(), (starts + runs["busy_seconds"]).max() - starts.min()
    busy = runs.drop_duplicates("key")["seconds"].sum() / CORES
    print(
        f"{len(runs)} runs of {runs['seconds'].mean():.2f} s: {len(runs) / span:.1f} a second, "
        f"{busy / span:.1%} solving ({busy / to_last_run:.1%} until the last run ended)"
    )


def timed(options: argparse.Namespace, name: str, seconds: float, default: int) -> None:
    solving(
        options, name, f'instances = ["{INSTANCE}"]\nrepeats = {options.runs or default}\nbudget.seconds = {seconds}'
    )


def function(options: argparse.Namespace) -> None:
    shutil.copy(Path(__file__).parents[1] / "examples" / "climb.py", options.folder)
    text = f'instances = ["{INSTANCE}"]\nrepeats = {options.runs or 2400}\nbudget.seconds = 0.05'
    solving(options, "function", text, "climb:climb")


def tuning(options: argparse.Namespace) -> None:
    text = f'kind = "tune"\ninstances = ["{INSTANCE}", "gen-15x8-2", "gen-15x8-3"]\n'
    solving(options, "tuning", text + f"budget.evaluations = 1000000\ntune.max_runs = {options.runs or 200}")


def page(options: argparse.Namespace) -> None:
    import live_page

    instances = [f"gen-4x3-{n}" for n in range(10)]
    run(options, "page", f'instances = {instances}\nrepeats = 1\nbudget.evaluations = 50\n[[solvers]]\nname = "hdpso"')
    live_page.multiply_runs(options.folder / "page", "page", times=(options.runs or 1_000_000) // 20)
    live_page.time_first_view(options.command, options.folder / "page")


def watched(options: argparse.Namespace, name: str, part: Callable[..., object]) -> None:
    """Runs `part` as the study `name`, with the live page open. `shoptune ui` needs an earlier study to start."""
    import live_page

    text = f'instances = ["{INSTANCE}"]\nrepeats = 1\nbudget.evaluations = 1\nsolvers = [{{ name = "{SOLVER}" }}]'
    (options.folder / "earlier.toml").write_text(text)
    measure(options, "run", "earlier.toml", "--workspace", name)
    with live_page.watching(options.command, options.folder / name):
        part(options, name=name)


def trial(config: dict[str, Any], instance: shoptune.Instance, seconds: float) -> dict[str, float]:
    """What one of our workers does for a run, on kernels that are loaded once for each process and before the clock."""
    solver = BUILT_IN[SOLVER]
    if os.environ.get("WARM_PROCESS") != str(os.getpid()):  # Ray sends this function anew for each trial
        solver.prepare()
        os.environ["WARM_PROCESS"] = str(os.getpid())
    budget = shoptune.Budget(seconds=seconds)
    result = perform(
        RunRequest(instance, solver, complete(solver.parameters, config), budget, seed=0), SolverProcesses()
    )
    return {**result.values, "seconds": result.effort.seconds, "started": result.started, "process": os.getpid()}


def rival(options: argparse.Namespace) -> None:
    os.environ["SHOPTUNE_CACHE"] = str(cache_folder())  # Ray's workers have another home, and would compile again
    # By default one trial waits at a time; the first actor is then always free before a second has started.
    os.environ["TUNE_MAX_PENDING_TRIALS_PG"] = str(2 * CORES)
    with ray_session(CORES, None):
        from mlflow import MlflowClient
        from ray import tune
        from ray.air.integrations.mlflow import MLflowLoggerCallback
        from ray.tune.search.optuna import OptunaSearch

        uri, instance = f"sqlite:///{options.folder}/rival.db", shoptune.load_instance(INSTANCE)
        for seconds, default in [(0.05, 300), (1.0, 100)]:
            MlflowClient(uri).create_experiment(name := f"rival-{seconds}", str(options.folder / "artifacts"))
            search = {"metric": "makespan", "mode": "min", "search_alg": OptunaSearch()}
            logger = MLflowLoggerCallback(tracking_uri=uri, experiment_name=name)
            results = tune.Tuner(
                tune.with_parameters(trial, instance=instance, seconds=seconds),
                param_space={"crossover_rate": tune.uniform(0, 1)},
                tune_config=tune.TuneConfig(**search, num_samples=options.runs or default, reuse_actors=True),
                run_config=tune.RunConfig(storage_path=str(options.folder / "tune"), verbose=0, callbacks=[logger]),
            ).fit()
            ended, runs = time.time(), results.get_dataframe()
            firsts = runs.groupby("process")["started"].min()
            warm = firsts.nsmallest(CORES).max()  # its clock starts only when every core has its kernels
            runs, span = runs[runs["started"] >= warm], ended - warm
            print(
                f"Ray Tune, {len(runs)} runs of {seconds} s in {len(firsts)} processes: "
                f"{len(runs) / span:.1f} a second, {runs['seconds'].sum() / (CORES * span):.1%} solving",
                flush=True,
            )


PARTS = {part.__name__: part for part in (large, again, resume, read, dashboard, server, tuning, rival, page)}
PARTS["function"] = function
PARTS["short"] = functools.partial(timed, name="short", seconds=0.05, default=4000)
PARTS["long"] = functools.partial(timed, name="long", seconds=1.0, default=300)
PARTS["page-long"] = functools.partial(watched, name="long", part=functools.partial(timed, seconds=1.0, default=200))
PARTS["page-tiny"] = functools.partial(watched, name="tiny", part=functools.partial(large, default=50_000))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("runs", type=int, nargs="?")
    parser.add_argument("--folder", type=Path, help="where the workspaces are kept; by default they are not")
    parser.add_argument("--tracking-uri")
    parser.add_argument("--command", default=str(Path(sys.executable).parent / "shoptune"))
    options = parser.parse_args()
    if options.part in ("again", "resume", "read", "dashboard") and not (
        options.folder and (options.folder / "large").is_dir()
    ):
        parser.error("give the --folder in which the part `large` ran")
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    os.environ.update(mlflow_environment())
    subprocess.run([options.command, "solve", INSTANCE, "--solver", SOLVER], stdout=subprocess.DEVNULL, check=True)
    with tempfile.TemporaryDirectory() as folder:
        options.folder = (options.folder or Path(folder)).absolute()
        options.folder.mkdir(parents=True, exist_ok=True)
        PARTS[options.part](options)


if __name__ == "__main__":
    main()
