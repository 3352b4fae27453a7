import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from support import PUBLIC_DATA

settings.register_profile(
    "shoptune", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("shoptune")


def pytest_configure(config):
    """Tests get a cache of their own, and can reach no server that they did not start."""
    if "SHOPTUNE_TEST_CACHE" not in os.environ:
        os.environ["SHOPTUNE_TEST_CACHE"] = folder = tempfile.mkdtemp(prefix="shoptune-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    os.environ["SHOPTUNE_CACHE"] = os.environ["SHOPTUNE_TEST_CACHE"]
    os.environ["SHOPTUNE_MIRROR"] = "file:///no-downloads-in-tests"
    os.environ |= {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": "", "NO_PROXY": "127.0.0.1"}
    for name in ("MLFLOW_TRACKING_URI", "RAY_ADDRESS"):
        os.environ.pop(name, None)


@pytest.fixture(scope="session")
def public_data() -> Path:
    """The public instance files, also put into the tests' cache."""
    if not PUBLIC_DATA.is_dir():
        pytest.skip("the public instances are not part of the project; point SHOPTUNE_TEST_DATA at a copy")
    from instances.catalogue.fetching import fetch_entries
    from instances.lookup import entries_to_fetch

    fetch_entries(entries_to_fetch([], PUBLIC_DATA), PUBLIC_DATA)
    return PUBLIC_DATA
