"""How busy the cores are kept, beside Ray Tune + OptunaSearch + MLflowLoggerCallback; and what the driver costs.

Usage: python benchmarks/throughput.py [rival] [tuning] [large]     (by default all three; needs `ray[tune]`)

Both stacks run the same timed GA-VNS run and log to a SQLite MLflow store. The clock runs from the start of the first
run until MLflow has everything. Both use the Ray that shoptune starts, which stays on loopback.
"""

import os
import resource
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import psutil

import shoptune
from harness.cluster.start import ray_session
from tracking.mirror.target import mlflow_environment

CORES = os.cpu_count() or 1
INSTANCE = "gen-15x8-1"


def study(folder: Path, name: str, text: str, solver: str = '[[solvers]]\nname = "ga-vns"\n') -> Path:
    (folder / f"{name}.toml").write_text(f"{text}\n{solver}")
    return folder / f"{name}.toml"


def ours(folder: Path, seconds: float, count: int) -> tuple[float, float]:
    """Runs per second, and the share of the cores spent solving."""
    text = f'instances = ["{INSTANCE}"]\nrepeats = {count}\nbudget.seconds = {seconds}'
    runs = shoptune.run_study(study(folder, f"ours-{count}", text), folder / "work", quiet=True).runs
    span = time.time() - runs["started"].min().timestamp()
    return count / span, runs["seconds"].sum() / (CORES * span)


def rival(folder: Path, seconds: float, count: int) -> tuple[float, float]:
    from mlflow import MlflowClient
    from ray import tune
    from ray.air.integrations.mlflow import MLflowLoggerCallback
    from ray.tune.search.optuna import OptunaSearch

    def trial(config: dict[str, Any]) -> dict[str, float]:

        shoptune.solve(INSTANCE, "ga-vns", evaluations=1)  # loading the kernels is start-up
        started = time.time()
        schedule = shoptune.solve(INSTANCE, "ga-vns", seconds=seconds, params=config)
        return {"makespan": schedule.makespan, "seconds": schedule.seconds, "started": started}

    uri = f"sqlite:///{folder}/rival.db"
    MlflowClient(uri).create_experiment(f"rival-{count}", str(folder / "artifacts"))
    settings = tune.TuneConfig(
        metric="makespan", mode="min", search_alg=OptunaSearch(), num_samples=count, reuse_actors=True
    )
    logger = MLflowLoggerCallback(tracking_uri=uri, experiment_name=f"rival-{count}")
    output = tune.RunConfig(storage_path=str(folder / "tune"), verbose=0, callbacks=[logger])
    results = tune.Tuner(
        trial, param_space={"crossover_rate": tune.uniform(0, 1)}, tune_config=settings, run_config=output
    ).fit()
    ended, runs = time.time(), results.get_dataframe()
    span = ended - runs["started"].min()
    return count / span, runs["seconds"].sum() / (CORES * span)


def against_the_rival(folder: Path) -> None:
    for seconds, count, rival_count in [(1.0, 100, 50), (0.05, 800, 150)]:
        rate, share = ours(folder, seconds, count)
        with ray_session(None, None):
            rival_rate, rival_share = rival(folder, seconds, rival_count)
        print(
            f"{seconds} s runs: {rate:.1f} a second, {share:.1%} solving; Ray Tune {rival_rate:.1f}, {rival_share:.1%}"
        )
        print(f"  ratio {rate / rival_rate:.2f}", flush=True)


def tuning(folder: Path) -> None:
    text = f'kind = "tune"\ninstances = ["{INSTANCE}", "gen-15x8-2", "gen-15x8-3"]\n'
    text += "budget.evaluations = 1000000\ntune.max_runs = 200"
    runs = shoptune.run_study(study(folder, "tuning", text), folder / "work", quiet=True).runs
    span = time.time() - runs["started"].min().timestamp()
    print(
        f"tuning on {runs['seconds'].mean():.2f} s runs: {runs['seconds'].sum() / (CORES * span):.1%} solving",
        flush=True,
    )


def large(folder: Path) -> None:
    """MLflow is left to lag: each study stops waiting for it once solving is done."""
    from harness.api import run as running

    def measure_mirror(mirror: Any, *rest: Any) -> int:
        while not mirror.news.get("dealt_with"):
            time.sleep(0.1)
        sent, before = mirror.news.get("dealt_with", 0), sum(psutil.Process(mirror._process.pid).cpu_times()[:2])
        time.sleep(window)
        sent, cpu = (
            mirror.news.get("dealt_with", 0) - sent,
            sum(psutil.Process(mirror._process.pid).cpu_times()[:2]) - before,
        )
        print(f"  the mirror alone: {sent / window:.0f} runs a second, {1000 * cpu / sent:.1f} ms of CPU each")
        return 0

    waiting_for_all, running.await_mirror, window = running.await_mirror, measure_mirror, 5
    for count in (10_000, 100_000):
        text = f"instances = {[f'gen-4x3-{n}' for n in range(10)]}\nrepeats = {count // 10}\nbudget.evaluations = 50"
        path, cpu = study(folder, f"large-{count}", text), time.process_time()
        runs = shoptune.run_study(path, folder / path.stem, quiet=True).runs
        span, cpu = (runs["started"].max() - runs["started"].min()).total_seconds(), time.process_time() - cpu
        print(f"{count} runs: {1000 * span / count:.2f} ms each, {1000 * cpu / count:.2f} ms of the driver's CPU each")
    print(f"  driver's peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    del runs
    started = time.perf_counter()
    running.await_mirror = lambda *arguments: 0
    assert shoptune.run_study(path, folder / path.stem, quiet=True).solved == 0
    print(f"  resuming it: {time.perf_counter() - started:.1f} s")
    running.await_mirror = waiting_for_all
    started = time.perf_counter()
    shoptune.report(path.stem, folder / path.stem, quiet=True)
    print(f"  its report: {time.perf_counter() - started:.1f} s", flush=True)


def main() -> None:
    os.environ.update(mlflow_environment())
    shoptune.solve(INSTANCE, "ga-vns", evaluations=1)
    parts = {"large": large, "tuning": tuning, "rival": against_the_rival}
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or parts:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
