import os
import shutil
import signal
import socket
from contextlib import contextmanager
from datetime import timedelta

import httpx
import pytest

from calib_monitor.periods import now
from tests.pipeline import policies
from tests.processes import PATIENCE, background, command, listening, survivors, wait_for
from tests.servers import free_port


@contextmanager
def up(book, *arguments, **environment):
    log = book.folder / "up.log"
    with background(
        "calibwatch", "up", *arguments, log=log, cwd=book.folder, **environment
    ) as parent:
        wait_for(lambda: "Running until" in log.read_text() or parent.poll() is not None)
        assert parent.poll() is None, log.read_text()
        yield parent, log


def test_a_schedule_fires_and_sigterm_leaves_nothing(book, tmp_path):
    book.configure(schedule="* * * * *", timezone="Europe/Paris").load(policies(range(2)))
    (book.folder / "flows").mkdir()
    (book.folder / "flows" / "__init__.py").write_text("raise SystemExit('shadowed')")
    port, prefect_port = free_port(), free_port()
    ports = ("--port", port, "--prefect-port", prefect_port)
    (scratch := tmp_path / "scratch").mkdir()
    with up(book, *ports, PREFECT_HOME=tmp_path / "home", TMPDIR=scratch) as (parent, log):
        for leftover in scratch.iterdir():  # As the system does after some days.
            shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink()
        known = httpx.get(f"http://127.0.0.1:{prefect_port}/api/admin/settings").json()
        assert "flow_runs" in known["server"]["services"]["db_vacuum"]["enabled"]
        assert f"Dashboard: http://127.0.0.1:{port}" in log.read_text()
        assert f"http://127.0.0.1:{prefect_port}" in log.read_text()
        (deployment,) = httpx.post(f"http://127.0.0.1:{prefect_port}/api/deployments/filter").json()
        schedule = deployment["schedules"][0]["schedule"]
        assert (schedule["cron"], schedule["timezone"]) == ("* * * * *", "Europe/Paris")
        wait_for(lambda: book.stored("runs"))
        assert len(httpx.get(f"http://127.0.0.1:{port}/api/monitors/motor/history").json()) == 2
        children = parent.children(recursive=True)
        assert set().union(*map(listening, survivors(children))) == {"127.0.0.1"}
        parent.send_signal(signal.SIGTERM)
        assert parent.wait(PATIENCE) == 0
        assert survivors(children) == []
        assert "Traceback" not in log.read_text()


def test_it_catches_up_once_and_follows_the_config(book, prefect_server):
    # The schedule has come round weekly since the config was written, and is not due again soon.
    yesterday = now() - timedelta(days=1)
    book.configure(schedule=f"0 0 * * {yesterday:%w}").load(policies(range(2)))
    book.others["home"] = book.monitor
    written = (now() - timedelta(days=30)).timestamp()
    os.utime(book.configure().path, (written, written))
    with up(book, "--port", 0, PREFECT_API_URL=prefect_server) as (_, log):
        assert "catching up with 1 run." in log.read_text()
        wait_for(lambda: len(book.stored("runs")) == 2)
        assert len(set(book.column("runs", "started_at"))) == 1
        book.path.write_text("monitors: [")
        wait_for(lambda: "Runs fail until the config is corrected" in log.read_text())
        book.others["fire"] = book.monitor | {"schedule": None}
        book.configure()
        wait_for(lambda: "now serving 3 monitors" in log.read_text())
        for name in ("fire", "home"):
            own = httpx.get(f"{prefect_server}/deployments/name/calibwatch/{name}").json()
            httpx.post(f"{prefect_server}/deployments/{own['id']}/create_flow_run", json={})
        wait_for(lambda: len(book.stored("runs")) == 4)
    names = {row.id: row.name for row in book.stored("monitors")}
    ran = sorted(names[number] for number in book.column("runs", "monitor_id"))
    assert ran == ["fire", "home", "home", "motor"]


def test_a_run_that_prefect_finds_crashed_raises_an_alert(book, prefect_server, webhook):
    book.configure({"notify": [webhook.url]})
    with up(book, "--port", 0, PREFECT_API_URL=prefect_server):
        own = httpx.get(f"{prefect_server}/deployments/name/calibwatch/motor").json()
        address = f"{prefect_server}/deployments/{own['id']}/create_flow_run"
        httpx.post(address, json={"state": {"type": "CRASHED"}}).raise_for_status()
        (message,) = wait_for(lambda: webhook.received)
    assert "crashed" in message["message"]
    assert book.column("runs", "outcome") == ["failed"]


@pytest.mark.parametrize("ending", ["ctrl-c", "dead child", "kill"])
def test_with_a_server_of_ones_own(book, prefect_server, ending):
    with up(book, "--port", 0, PREFECT_API_URL=prefect_server) as (parent, log):
        assert prefect_server in log.read_text()
        children = parent.children(recursive=True)
        if ending == "ctrl-c":
            parent.send_signal(signal.SIGINT)
            assert parent.wait(PATIENCE) == 0
        elif ending == "kill":
            parent.kill()
            wait_for(lambda: not survivors(children))
        else:
            next(child for child in children if "dashboard" in child.cmdline()).kill()
            assert parent.wait(PATIENCE) == 1
            assert "The dashboard ended by signal 9" in log.read_text()
        assert survivors(children) == []


@pytest.mark.parametrize("option", ["--port", "--prefect-port"])
def test_a_port_that_is_taken_is_named(book, option):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = command("calibwatch", "up", "-c", book.path, "--port", 0, option, port)
    assert result.returncode == 1
    assert f"port {port}" in result.stderr
    assert result.stderr.strip().endswith(f"with {option}")
