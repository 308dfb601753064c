"""The flow on a team's own infrastructure: a work pool, and a Dask cluster."""

import shutil
from contextlib import ExitStack
from datetime import date
from pathlib import Path

import psutil
import pytest

from calib_monitor.config import load_config
from flows.monitoring import watch
from flows.summary import RunFailedError
from tests.pipeline import Book, policies
from tests.processes import background, command, wait_for
from tests.servers import free_port

DEPLOYMENTS = Path(__file__).parents[2] / "deployments"
AS_OF = date(2020, 7, 2)


def test_the_example_config_is_valid():
    assert list(load_config(DEPLOYMENTS / "calibwatch.yaml").monitors) == ["motor-frequency"]


def test_prefect_yaml_runs_on_a_process_worker(book, prefect_server, tmp_path):
    book.load(policies(range(2)))
    shutil.copy(DEPLOYMENTS / "prefect.yaml", tmp_path)
    for line in (
        "work-pool create calibwatch --type process",
        "deploy --all --prefect-file prefect.yaml",
        "deployment run calibwatch/all-monitors",
        "worker start --pool calibwatch --run-once",
    ):
        variables = {"PREFECT_API_URL": prefect_server, "CALIBWATCH_CONFIG": book.path}
        result = command("prefect", *line.split(), cwd=tmp_path, **variables)
        assert result.returncode == 0, result.stdout + result.stderr
    assert book.column("periods", "period") == ["2020-01", "2020-02"], result.stderr


def test_dask_needs_a_shared_store(book, prefect_server):
    with pytest.raises(RunFailedError, match="PostgreSQL store"):
        watch(str(book.configure({"dask": "tcp://127.0.0.1:1"}).path))
    assert book.column("alerts", "kind") == ["failure"]


def fleet(folder, store=None):
    book = Book(folder, store).configure(audit={"splits": 10})
    for number in range(6):
        source = {"url": "sqlite:///source.db", "table": f"book_{number}"}
        book.others[f"book-{number}"] = book.monitor | {"source": source}
        book.load(policies(range(6), factor=1 + number / 10), f"book_{number}")
    return book.configure()


def by_monitor(book):
    names = {row.id: row.name for row in book.stored("monitors")}
    epochs = {row.id: names[row.monitor_id] for row in book.stored("epochs")}
    return {
        table: sorted((epochs[r.epoch_id], r.period, getattr(r, value)) for r in book.stored(table))
        for table, value in {"periods": "log_e", "audits": "log_e", "alerts": "body"}.items()
    }


def test_dask_equals_local_though_a_worker_is_killed(tmp_path, postgres, prefect_server):
    local, spread = fleet(tmp_path / "local"), fleet(tmp_path / "spread", postgres)
    names = list(local.others)
    watch(str(local.path), names, AS_OF)
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    spread.configure({"dask": address})
    with ExitStack() as stack:

        def start(log, *arguments, **variables):
            process = background(*arguments, log=tmp_path / log, cwd=tmp_path, **variables)
            return stack.enter_context(process)

        quiet = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        start("scheduler.log", "dask", "scheduler", "--port", port, *quiet)
        worker = ("dask", "worker", address, "--nthreads", 1, "--no-nanny", *quiet)
        workers = [start(f"worker-{number}.log", *worker) for number in range(2)]
        wait_for(lambda: (tmp_path / "scheduler.log").read_text().count("Register worker") == 2)
        arguments = ("calibwatch", "run", *names, "-c", spread.path, "--as-of", AS_OF)
        run = start("run.log", *arguments, PREFECT_API_URL=prefect_server)
        wait_for(lambda: len(spread.stored("epochs")) >= 2 or run.poll() is not None)
        workers[0].kill()
        assert len(spread.stored("audits")) < len(names)
        assert run.wait(300) == 3, (tmp_path / "run.log").read_text()
        assert workers[1].status() != psutil.STATUS_ZOMBIE
    expected = by_monitor(local)
    assert len(expected["periods"]) == 36
    assert by_monitor(spread) == expected


def test_a_cluster_without_workers_fails_the_run(tmp_path, postgres, prefect_server, monkeypatch):
    monkeypatch.setattr("flows.fanout.DESERTED_SECONDS", 1)
    port, log = free_port(), tmp_path / "scheduler.log"
    book = Book(tmp_path / "book", postgres).configure({"dask": f"tcp://127.0.0.1:{port}"})
    quiet = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with background("dask", "scheduler", "--port", port, *quiet, log=log, cwd=tmp_path):
        wait_for(lambda: "Scheduler at" in log.read_text())
        with pytest.raises(RunFailedError):
            watch(str(book.load(policies([0])).path))
    (alert,) = book.stored("alerts")
    assert (alert.kind, "no worker" in alert.body) == ("failure", True)
