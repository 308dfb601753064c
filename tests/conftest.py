import os
import shutil
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

SERVERS = {"postgres", "postgresql", "mariadb", "mysql", "firebird", "clickhouse"}
STARTS_PROCESSES = {
    "test_crashes.py",
    "test_run.py",
    "test_up.py",
    "test_demo.py",
    "test_browser.py",
    "test_deployment_files.py",
}
#: These play simulated books through whole runs or commands, month by month.
SIMULATES = (
    "tests/monitor/run/",
    "tests/monitor/detectors/test_pocket",
    "tests/monitor/test_lights.py",
    "tests/releases/",
    *(f"tests/app/test_{x}.py" for x in ("plan", "outcomes", "early", "assumptions", "answers")),
    *(f"tests/app/test_{x}.py" for x in ("inflation", "ecb", "record", "validate")),
)

pytest_plugins = ["tests.servers", "tests.pipeline", "tests.receivers"]


def pytest_configure(config):
    """Keep the tests away from the developer's own Prefect server, profile, database and cache."""
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        del os.environ[name]
    memory = Path("/dev/shm")  # Each commit to a SQLite file on disk waits for that disk.
    if os.access(memory, os.W_OK) and shutil.disk_usage(memory).free > 4 * 2**30:
        os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", str(memory))
    home = tempfile.mkdtemp(prefix="calibwatch-prefect-")
    config.add_cleanup(lambda: shutil.rmtree(home, ignore_errors=True))
    os.environ.update(
        PREFECT_HOME=home,
        XDG_CACHE_HOME=home,
        PREFECT_SERVER_ANALYTICS_ENABLED="false",
        PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL="CRITICAL",
        DO_NOT_TRACK="1",
    )


def pytest_collection_modifyitems(items):
    """Mark what `make test-quick` leaves out: servers, a browser, processes and simulations."""
    for item in items:
        fixtures = [*getattr(item, "fixturenames", ())]
        chosen = getattr(getattr(item, "callspec", None), "params", {}).values()
        if (
            any(name.endswith("_server") or name == "browser" for name in fixtures)
            or any(isinstance(value, str) and value in SERVERS for value in chosen)
            or item.path.name in STARTS_PROCESSES
            or item.nodeid.startswith(SIMULATES)
        ):
            item.add_marker("slow")


@pytest.fixture(scope="session")
def reference_folder():
    folder = os.environ.get("CALIBWATCH_REFERENCE")
    if not folder:
        pytest.skip("CALIBWATCH_REFERENCE does not name the folder of real portfolios")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def portfolio(reference_folder):
    """Loads a real scored portfolio by name."""
    return lambda name: pd.read_csv(reference_folder / "data" / f"{name}.csv.gz")


@pytest.fixture(scope="session")
def reference(reference_folder):
    """Loads a file of numbers that other people's software computed."""
    return lambda name: pd.read_csv(reference_folder / "reference" / name)
