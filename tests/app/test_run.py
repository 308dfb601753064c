"""`calibwatch run` and the commands that decide, through the real flow."""

import json
import math
import signal
import sqlite3
from contextlib import closing

import httpx
import pytest

from calib_app import cli as program
from tests.pipeline import Book, policies
from tests.processes import PATIENCE, background, command, listening, survivors, wait_for
from tests.servers import free_port

LOANS = {"id": "id", "time": "date", "prediction": "prediction", "outcome": "outcome"}


@pytest.fixture
def run(cli, book, prefect_server):
    return lambda *words, day="2020-04-02": cli(*words, "-c", book.path, "--as-of", day)


def test_lending_club_from_a_table_to_a_delivered_alert(
    cli, book, run, webhook, portfolio, tmp_path
):
    loans = portfolio("lendingclub_pd")
    book.configure({"notify": webhook.url}, family="bernoulli", columns=LOANS, audit=True)
    # As a user runs it: a process of its own, on Prefect's temporary server.
    first = command("calibwatch", "run", "--as-of", "2012-01-15", cwd=book.load(loans).folder)
    assert first.returncode == 3, first.stderr
    assert first.stderr.splitlines() == [
        "Starting a temporary Prefect server ...",
        "motor: counted 2010-01 to 2011-12 (34,258 rows)",
        f"motor: auditing 2010-01 to 2010-12 ({(loans.date < '2011').sum():,} rows)",
        f"motor: auditing 2011-01 to 2011-12 ({(loans.date >= '2011').sum():,} rows)",
    ]
    assert "drift" in first.stdout
    history = json.loads(cli("history", "motor", "-c", book.path, "--json").stdout)
    assert len(history) == 24
    assert sum(period["actual"] for period in history) == loans.outcome.sum()
    assert history[-1]["log_e"] > math.log(20)
    assert book.column("alerts", "kind") == ["drift", "audit"]
    assert ["drift" in json.dumps(message) for message in webhook.received] == [True]
    assert book.stored("bands")

    found = book.findings()
    assert run("run", day="2012-01-15").exit_code == 3
    assert (book.findings(), len(webhook.tries)) == (found, 1)

    monthly = Book(tmp_path / "monthly").configure(family="bernoulli", columns=LOANS).load(loans)
    for month in range(24):
        monthly.run(month + 1 - 120)
    assert monthly.findings()["periods"] == found["periods"]
    assert monthly.findings()["alerts"] == found["alerts"][:1]


MISTAKES = {
    "missing.db": {"source": {"url": "sqlite:///missing.db", "table": "policies"}},
    "source.url": {"source": {"url": "source.db", "table": "policies"}},
    "'policies'": {"source": {"url": "sqlite:///source.db", "table": "polices"}},
    "'region'": {"segments": "regoin"},
    "'tolerance'": {"tolerence": 0.1},
    "notify.0": {"notify": "nowhere://"},
    "NO_SUCH_URL": {"source": {"url": "${NO_SUCH_URL}", "table": "policies"}},
}


@pytest.mark.parametrize("words", MISTAKES)
@pytest.mark.parametrize("has_run", [False, True])
def test_a_mistake_gives_one_message_and_is_recorded_once_it_has_run(book, run, words, has_run):
    book.load(policies(range(3)))
    if has_run:
        book.run(1)
    before, sound = book.stored("periods"), book.path.read_text()
    book.configure(**MISTAKES[words])
    result = run("run")
    assert (result.exit_code, result.stdout) == (2, "")
    (line,) = result.stderr.splitlines()
    assert words in line
    book.path.write_text(sound)
    assert ((book.folder / "calibwatch.db").exists(), book.stored("periods")) == (has_run, before)
    # A config that cannot be read names no store.
    assert (words in book.status().summary) == (has_run and words != "'tolerance'")
    assert not (book.folder / "missing.db").exists()


def test_a_source_that_worked_and_now_fails_raises_an_alert(book, run, webhook):
    book.configure({"notify": webhook.url}).load(policies(range(3))).run(1)
    book.sql("ALTER TABLE policies RENAME TO gone")
    for _ in range(2):
        assert run("run").exit_code == 2
    assert webhook.titles == ["motor: the run failed"]


def test_exit_statuses_and_their_order(book, run):
    book.load(policies(range(3))).load(policies(range(3), factor=2), "drifting")
    book.load(policies(range(3)).assign(years=0), "broken")
    for table in ("drifting", "broken", "absent"):
        source = {"url": "sqlite:///source.db", "table": table}
        book.others[table] = book.monitor | {"source": source}
    book.configure()
    names = ["motor", "broken", "drifting", "absent"]
    assert [run("run", *names[:count]).exit_code for count in (1, 2, 3, 4)] == [0, 4, 3, 2]
    (book.folder / "calibwatch.db").write_text("not a database")
    assert run("run").exit_code == 1


def test_an_undelivered_alert_is_a_warning(book, run):
    book.configure({"notify": f"json://127.0.0.1:{free_port()}"}).load(policies([0], factor=2))
    result = run("run", day="2020-02-02")
    assert result.exit_code == 3
    assert "Warning: json did not get 'motor: drift found in 2020-01'" in result.stderr


def test_a_prefect_server_that_is_down_is_named(book):
    url = f"http://127.0.0.1:{free_port()}/api"
    result = command("calibwatch", "run", "-c", book.path, PREFECT_API_URL=url)
    assert result.returncode == 1
    (line,) = result.stderr.splitlines()
    assert f"Prefect's server at {url} does not answer" in line


def test_accept_then_reset_then_rebuild(cli, book, run):
    book.load(policies(range(3), factor=2)).sql(
        "UPDATE policies SET years = 0 WHERE day = '2020-01-01'"
    )
    assert run("run").exit_code == 4
    assert cli("accept", "motor", "-c", book.path, "--note", "known").exit_code == 0
    assert run("run").exit_code == 3
    refused = run("reset", "motor")
    assert (refused.exit_code, len(book.stored("epochs"))) == (2, 1)
    assert "--yes" in refused.stdout
    assert cli("reset", "motor", "-c", book.path, input="y\n").exit_code == 0
    assert run("run").exit_code == 0
    assert run("rebuild", "motor", "--yes", "--from", "2020-01-01").exit_code == 3
    assert book.column("epochs", "reason") == ["first", "reset", "rebuild"]
    assert book.column("epochs", "periods") == [3, 0, 3]


def test_sigterm_takes_the_temporary_server_along(book):
    book.configure().load(policies(range(3)))
    log = book.folder / "run.log"
    with background("calibwatch", "run", log=log, cwd=book.folder) as process:
        wait_for(lambda: "Starting" in log.read_text())
        children = wait_for(lambda: list(filter(listening, survivors(process.children()))))
        process.send_signal(signal.SIGTERM)
        assert process.wait(PATIENCE) == 128 + signal.SIGTERM
    assert survivors(children) == []
    assert "Traceback" not in log.read_text()


def test_sigterm_keeps_its_status_when_a_library_wraps_it(cli, monkeypatch):
    def interrupted(path):
        try:
            program._stop(signal.SIGTERM, None)
        except SystemExit as stop:
            raise RuntimeError("while serialising") from stop

    monkeypatch.setattr(program, "_signals", [])
    monkeypatch.setattr("calib_app.commands.run.load_config", interrupted)
    result = cli("run")
    assert (result.exit_code, result.output) == (128 + signal.SIGTERM, "")


def test_a_killed_run_leaves_no_server(book, tmp_path):
    log = book.folder / "run.log"
    with (
        closing(sqlite3.connect(book.load(policies([0])).folder / "source.db")) as writer,
        background("calibwatch", "run", log=log, cwd=book.folder, PREFECT_HOME=tmp_path) as process,
    ):
        # The lock keeps the run waiting.
        writer.execute("BEGIN EXCLUSIVE")
        (server,) = wait_for(lambda: list(filter(listening, process.children())))
        (port,) = {link.laddr.port for link in server.net_connections() if not link.raddr}
        runs = f"http://127.0.0.1:{port}/api/flow_runs/count"
        wait_for(lambda: httpx.post(runs, timeout=PATIENCE).json())
        process.kill()
        wait_for(lambda: not survivors([server]))
