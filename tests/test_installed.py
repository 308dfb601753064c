"""The package as a user gets it: built, and installed into a clean environment elsewhere.

These take minutes and need the package index, so they run only with `-m install`.
"""

import json
import re
import signal
import sys
import zipfile
from pathlib import Path

import httpx
import pytest

from tests.pipeline import policies
from tests.processes import PATIENCE, background, command, wait_for
from tests.servers import free_port
from tests.walk_throughs import PAGES, follow

pytestmark = pytest.mark.install

ROOT = Path(__file__).parents[1]


def succeed(program, *arguments, **options):
    result = command(program, *arguments, timeout=1200, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the sdist, so that both are known to be whole."""
    folder = tmp_path_factory.mktemp("dist")
    succeed("uv", "build", "--python", sys.executable, "--out-dir", folder, ROOT)
    assert len(list(folder.glob("*.tar.gz"))) == 1
    return next(folder.glob("*.whl"))


def test_the_wheel_is_complete(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
        metadata = archive.read(next(name for name in names if name.endswith("METADATA"))).decode()
    packages = ("calib_app", "flows", "calib_monitor", "calib_core")
    assert {name.split("/")[0] for name in names if ".dist-info" not in name} == set(packages)
    assert {f"{package}/py.typed" for package in packages} <= set(names)
    assert any(name.endswith("licenses/LICENSE") for name in names)
    extras = [f"Provides-Extra: {extra}" for extra in ("postgres", "mysql", "dask")]
    assert {"License-Expression: MIT", *extras} <= set(metadata.splitlines())


def installed(folder, installer, package, *options):
    """The program, in an environment of its own."""
    programs = folder / "environment" / "bin"
    succeed("python", "-m", "venv", programs.parent)
    if installer == "uv":
        words = ("uv", "pip", "install", "--python", programs / "python")
    else:
        words = (programs / "pip", "install")
    succeed(*words, *options, package, cwd=folder)
    return programs / "calibwatch"


@pytest.fixture(params=["archive", "git"])
def package(request, wheel):
    return wheel if request.param == "archive" else f"git+{ROOT.as_uri()}"


def test_a_new_user_follows_the_walk_throughs_with_pip(package, tmp_path):
    """With the newest versions of the dependencies, as a user would get them."""
    calibwatch = installed(tmp_path, "pip", package)
    for page in PAGES:
        (folder := tmp_path / page.stem).mkdir()

        def run(words, folder=folder):
            done = command(calibwatch, *words, cwd=folder, PREFECT_HOME=tmp_path / "prefect")
            return done.returncode, done.stdout, done.stderr

        follow(page, folder, run)


@pytest.mark.parametrize("installer", ["uv", "pip"])
def test_a_clean_install_works(installer, package, tmp_path):
    calibwatch = installed(tmp_path, installer, package, "--constraint", ROOT / "requirements.txt")
    home = tmp_path / "home"
    (home / "flows").mkdir(parents=True)
    (home / "flows" / "__init__.py").write_text("raise SystemExit('shadowed')")
    here = {"cwd": home, "PREFECT_HOME": tmp_path / "prefect"}

    assert "drift" in succeed(calibwatch, "demo", "--folder", ".", **here).stdout
    assert command(calibwatch, "run", **here).returncode == 3
    policies([0]).to_csv(home / "scored.csv")
    columns = ("--prediction", "frequency", "--outcome", "claims", "--exposure", "years")
    check = ("check", "scored.csv", "--family", "poisson", *columns, "--report", "report.html")
    assert json.loads(succeed(calibwatch, *check, "--json", **here).stdout)["rows"] == 400
    assert "Plotly" in (home / "report.html").read_text()

    config = home / "calibwatch.yaml"
    text = config.read_text()
    config.write_text(text.replace("sqlite:///calibwatch.db", "postgresql://127.0.0.1/store"))
    assert "needs the postgres extra" in (told := command(calibwatch, "status", **here).stderr)
    assert '"psycopg[binary]>=3.2"' in told
    config.write_text(text.replace("0 6 * * *", "* * * * *", 1))

    port, log = free_port(), tmp_path / "up.log"
    with background(calibwatch, "up", "--port", port, "--prefect-port", 0, log=log, **here) as up:
        wait_for(lambda: "Running until" in log.read_text() or up.poll() is not None)
        assert up.poll() is None, log.read_text()
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60) as client:
            page = client.get("/monitors/motor-frequency").raise_for_status().text
            assets = re.findall(r'(?:src|href)="(/static/[^"]+)"', page)
            assert {client.get(asset).status_code for asset in assets} == {200}
            before = client.get("/api/monitors").json()
            wait_for(lambda: client.get("/api/monitors").json() != before)
        up.send_signal(signal.SIGINT)
        assert up.wait(PATIENCE) == 0
