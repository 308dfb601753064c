"""The flow on a real Dask cluster."""

from contextlib import ExitStack, contextmanager
from datetime import date

import psutil
import pytest

from flows.monitoring import watch
from flows.summary import RunFailedError
from tests.pipeline import Book, policies
from tests.processes import background, wait_for
from tests.servers import free_port

AS_OF = date(2020, 7, 2)
QUIET = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
#: For each worker: blocks are small, their work is noted, and one worker dies amid it.
PRELOAD = """
import os, pathlib, signal
from calib_monitor import limits
from flows import workers

limits.BLOCK_ROWS = 10_000
# Dask loads this file twice.
work = vars(workers).setdefault("original", workers._Work.__call__)

def noted(self, held):
    with open(f"{{os.getpid()}}.blocks", "a") as notes:
        notes.write(".")
        due = notes.tell() > 25 and bool(workers._READ) == {reader}
    if due and not pathlib.Path("killed").exists():
        pathlib.Path("killed").touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return work(self, held)

workers._Work.__call__ = noted
"""


@contextmanager
def cluster(book, folder, *options):
    """Two workers for the book. Gives what starts a further process, and the workers."""
    port = free_port()
    book.configure({"dask": (address := f"tcp://127.0.0.1:{port}")})
    with ExitStack() as stack:

        def start(log, *arguments, **variables):
            process = background(*arguments, log=folder / log, cwd=folder, **variables)
            return stack.enter_context(process)

        start("scheduler.log", "dask", "scheduler", "--port", port, *QUIET)
        worker = ("dask", "worker", address, "--nthreads", 1, "--no-nanny", *QUIET, *options)
        workers = [start(f"worker-{number}.log", *worker) for number in range(2)]
        wait_for(lambda: (folder / "scheduler.log").read_text().count("Register worker") == 2)
        yield start, workers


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
    with cluster(spread, tmp_path) as (start, workers):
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


@pytest.mark.parametrize("reader", [False, True], ids=["another", "the one that reads"])
def test_one_monitors_blocks_spread_though_a_worker_dies(
    tmp_path, postgres, prefect_server, reader
):
    local, spread = (
        Book(tmp_path / name, store)
        .configure(segments=["region"], audit={"splits": 10})
        .load(policies(range(2), rows=40_000, factor=1.06))
        for name, store in (("local", None), ("spread", postgres))
    )
    local.run(2)
    (preload := tmp_path / "preload.py").write_text(PRELOAD.format(reader=reader))
    with cluster(spread, tmp_path, "--preload", preload) as (start, _):
        arguments = ("calibwatch", "run", "-c", spread.path, "--as-of", "2020-03-02")
        run = start("run.log", *arguments, PREFECT_API_URL=prefect_server)
        assert run.wait(200) == 3, (tmp_path / "run.log").read_text()
    assert (tmp_path / "killed").exists()
    assert [notes.stat().st_size > 10 for notes in tmp_path.glob("*.blocks")] == [True, True]
    for table in ("periods", "segments", "audits"):
        assert spread.column(table, "log_e") == pytest.approx(local.column(table, "log_e"))


def test_a_cluster_without_workers_fails_the_run(tmp_path, postgres, prefect_server, monkeypatch):
    monkeypatch.setattr("flows.fanout.DESERTED_SECONDS", 1)
    port, log = free_port(), tmp_path / "scheduler.log"
    book = Book(tmp_path / "book", postgres).configure({"dask": f"tcp://127.0.0.1:{port}"})
    with background("dask", "scheduler", "--port", port, *QUIET, log=log, cwd=tmp_path):
        wait_for(lambda: "Scheduler at" in log.read_text())
        with pytest.raises(RunFailedError):
            watch(str(book.load(policies([0])).path))
    (alert,) = book.stored("alerts")
    assert (alert.kind, "no worker" in alert.body) == ("failure", True)
