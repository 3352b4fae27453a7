"""How the tests run: apart from the user's cache and servers, and side by side."""

import os
import shutil
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from support import PROCESSES, PUBLIC_DATA, ROOT

settings.register_profile(
    "shoptune", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("shoptune")


def pytest_configure(config):
    """Tests get a cache of their own, and can reach no server that they did not start."""
    if "SHOPTUNE_TEST_CACHE" not in os.environ:
        os.environ["SHOPTUNE_TEST_CACHE"] = str(_new_cache(config))  # xdist's workers inherit it
    os.environ["SHOPTUNE_CACHE"] = os.environ["SHOPTUNE_TEST_CACHE"]
    os.environ["SHOPTUNE_MIRROR"] = "file:///no-downloads-in-tests"
    os.environ |= {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": "", "NO_PROXY": "127.0.0.1"}
    for name in ("MLFLOW_TRACKING_URI", "RAY_ADDRESS"):
        os.environ.pop(name, None)
    if hasattr(config, "workerinput"):  # tracing all that a test starts would double its time
        os.environ.pop("COVERAGE_PROCESS_CONFIG", None)


def _new_cache(config) -> Path:
    """Empty but for compiled kernels and MLflow's blank database, which pytest keeps until `--cache-clear`."""
    folder = Path(tempfile.mkdtemp(prefix="shoptune-tests-"))
    config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    if hasattr(config, "cache") and os.access(config.rootpath, os.W_OK):
        for name in ("kernels", "mlflow"):
            (folder / name).symlink_to(config.cache.mkdir(name))
    return folder


def pytest_xdist_auto_num_workers(config):
    """The whole suite gets a process for each core. A choice of tests starts sooner with none, unless `-n` asks."""
    paths = {Path(argument).resolve() for argument in config.args}
    is_whole_suite = paths <= {ROOT.resolve(), ROOT.resolve() / "tests"}
    if not is_whole_suite or config.getoption("keyword") or config.getoption("lf", False):
        return 0
    return None  # xdist counts the cores


@pytest.hookimpl(trylast=True)  # after `-m` has chosen
def pytest_collection_modifyitems(items):
    """The files with the most slow tests go first, so that no core is left alone with one at the end."""
    slow_tests = Counter()
    for item in items:
        if slow := item.get_closest_marker("slow"):
            slow_tests[item.path] += slow.kwargs.get("counts_as", 1)
    items.sort(key=lambda item: -slow_tests[item.path])


@pytest.hookimpl(tryfirst=True)
def pytest_fixture_setup():
    _forget_the_tests_name()


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call():
    _forget_the_tests_name()


def _forget_the_tests_name():
    """Ray and the mirror are kept for the next study only while the environment stays the same."""
    os.environ["PYTEST_CURRENT_TEST"] = ""


@pytest.fixture(autouse=True)
def _end_solver_processes():
    yield
    PROCESSES.close()


@pytest.fixture(scope="module")
def shared_ray():
    """One Ray for the `run_study` calls of a file, each of which would otherwise take seconds to start its own.

    Its workers do not see variables that a test sets. It ends with the file, since other tests need Ray to be off.
    """
    from harness.cluster.start import ray_session

    with ray_session(cpus=1, address=None):
        yield


@pytest.fixture(scope="session")
def public_data() -> Path:
    """The public instance files, also put into the tests' cache."""
    if not PUBLIC_DATA.is_dir():
        pytest.skip("the public instances are not part of the project; point SHOPTUNE_TEST_DATA at a copy")
    return _fetched(PUBLIC_DATA)


@pytest.fixture
def stand_ins(tmp_path, monkeypatch) -> Path:
    """A collection in which generated shops stand in for mk01, mk02 and 01a, in this process and a cache of its own."""
    from instances import catalogue
    from instances.generator import generate
    from solver.compiler.folder import kernel_folder

    kernel_folder()  # settled on first use, which must be in the tests' common cache
    for seed, name in enumerate(["mk01", "mk02", "01a"]):
        shop = generate(4, 3, seed=seed, learning=False)
        entry = replace(catalogue.find(name), fingerprint=shop.fingerprint)
        monkeypatch.setitem(catalogue.entries(), name, entry)
        lines = [f"{shop.jobs} {shop.machines}"]
        for job in shop.all_options():
            steps = (f"{len(step)} " + " ".join(f"{o.machine} {o.time:g}" for o in step) for step in job)
            lines.append(f"{len(job)} {' '.join(steps)}")
        (path := tmp_path / "collection" / entry.source / entry.path).parent.mkdir(parents=True, exist_ok=True)
        path.write_text("\n".join(lines))
    monkeypatch.setattr(catalogue, "_by_fingerprint", catalogue._by_fingerprint.__wrapped__)
    monkeypatch.setenv("SHOPTUNE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "collection"


@pytest.fixture
def cached_stand_ins(stand_ins) -> Path:
    return _fetched(stand_ins)


def _fetched(collection):
    from instances.catalogue.fetching import fetch_entries
    from instances.lookup import entries_to_fetch

    fetch_entries(entries_to_fetch([], collection), collection)
    return collection
