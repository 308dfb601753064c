"""A source, a store, a disk or a channel that fails in the middle of a run."""

from contextlib import closing, contextmanager
from datetime import date

import pytest
from sqlalchemy import Engine, event, make_url

from calib_monitor.alerts import channels, sending
from calib_monitor.errors import TransientError
from calib_monitor.quality import look
from calib_monitor.sources import batches
from calib_monitor.store import connection as store_connection
from calib_monitor.store import open_store
from flows import tasks
from flows.monitoring import watch
from flows.summary import RunFailedError
from tests.pipeline import Book, policies
from tests.servers import PASSWORD, Relay, engine_for, running

MONTHS = 6


@pytest.fixture
def run(cli, prefect_server, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_ROWS", 800)
    monkeypatch.setattr(tasks, "advance", tasks.advance.with_options(retry_delay_seconds=0.01))
    return lambda book: cli("run", "-c", book.path, "--as-of", "2020-07-02")


@pytest.fixture
def rows():
    return policies(range(MONTHS), factor=1.25)


@pytest.fixture
def undisturbed(tmp_path, rows):
    book = Book(tmp_path / "undisturbed").load(rows)
    assert book.run(MONTHS).drift
    return book.findings()


@pytest.fixture
def midway(monkeypatch):
    """Makes something happen once, before the run reads its second batch."""

    def plan(fault):
        inspect, waiting = look.Look.inspect, [fault]

        def inspect_after_fault(self, batch):
            if batch[0].label == "2020-03" and waiting:
                waiting.pop()()
            return inspect(self, batch)

        monkeypatch.setattr(look.Look, "inspect", inspect_after_fault)

    return plan


def without_failures(findings):
    return findings | {"alerts": [alert for alert in findings["alerts"] if alert[0] != "failure"]}


def assert_fails_cleanly(result, words):
    assert result.exit_code == 1, result.output
    assert words in result.stderr.splitlines()[-1]
    assert "Traceback" not in result.output
    assert PASSWORD not in result.output


@pytest.fixture
def warehouse(postgres_server, rows):
    """The rows on a PostgreSQL server apart from the store's."""
    with running(type(postgres_server)) as server:
        url = server.fresh_database()
        rows.to_sql("policies", engine_for(url), index=False)
        yield server, {"url": url, "table": "policies"}


def test_the_source_goes_away(any_book, warehouse, run, midway, undisturbed, webhook):
    server, source = warehouse
    any_book.configure({"notify": webhook.url}, source=source)
    midway(server.stop)
    assert_fails_cleanly(run(any_book), "source")
    assert len(any_book.stored("periods")) == 2
    assert "motor: the run failed" in webhook.titles
    server.start()
    assert run(any_book).exit_code == 3
    assert without_failures(any_book.findings()) == undisturbed
    assert "Resolved: the run failed" in str(webhook.received[-1])


def test_a_lost_connection_costs_only_a_retry(book, warehouse, run, midway, undisturbed):
    server, source = warehouse
    midway(lambda: (server.stop(), server.start()))
    assert run(book.configure(source=source)).exit_code == 3
    assert book.findings() == undisturbed


def test_a_locked_table_fails_its_monitor_alone(book, postgres, rows, run, cli, webhook):
    rows.to_sql("policies", engine_for(postgres), index=False)
    source = {"url": postgres, "table": "policies", "timeout": "1 second"}
    book.others["locked"] = book.monitor | {"source": source}
    book.configure({"notify": webhook.url}).load(rows)
    with engine_for(postgres).connect() as writer:
        writer.exec_driver_sql("BEGIN; LOCK TABLE policies")
        checked = cli("validate", "-c", book.path)
        assert (checked.exit_code, "source.timeout" in checked.output) == (1, True)
        with pytest.raises(RunFailedError, match=r"^locked: .*did not answer within 1 second"):
            watch(str(book.path), None, date(2020, 7, 2))
    assert "locked: the run failed" in webhook.titles
    assert len(book.stored("periods")) == MONTHS


@pytest.mark.parametrize("fault", ["lock timeout", "statement timeout", "did not answer"])
def test_no_wait_on_the_store_is_endless(book, postgres, monkeypatch, fault):
    with closing(Relay(make_url(postgres))) as relay, engine_for(postgres).connect() as other:
        with open_store(book.configure({"store": postgres}).config):
            monkeypatch.setattr(store_connection, "LOCK_WAIT_SECONDS", 0.1)
            monkeypatch.setattr(store_connection, "STATEMENT_SECONDS", 1)
        config = book.configure({"store": relay.url}).config
        other.exec_driver_sql("BEGIN; LOCK TABLE monitors")
        query = "SELECT * FROM monitors" if "lock" in fault else "SELECT pg_sleep(600)"

        def wait(store):
            with store.writing() as connection:
                relay.silent = fault == "did not answer"
                connection.exec_driver_sql(query)

        with open_store(config) as store:
            with pytest.raises(TransientError, match=f"store: .*{fault}"):
                wait(store)
            relay.silent = False
            with store.reading() as connection:
                assert connection.exec_driver_sql("SELECT 1").scalar() == 1


def test_rows_that_arrive_during_a_read_are_not_half_counted(book, rows, run, midway, undisturbed):
    book.load(rows.drop(index=900))
    midway(lambda: book.load(rows.loc[[900]]))
    assert run(book).exit_code == 3
    assert book.findings() == undisturbed


@contextmanager
def gone(book, request):
    if "store" in book.top:
        server = request.getfixturevalue("postgres_server")
        yield server.stop, "store: "
        server.start()
        return
    file, aside = book.folder / "calibwatch.db", book.folder / "aside"
    yield lambda: (file.rename(aside), file.mkdir()), "store: unable to open"
    file.rmdir()
    aside.rename(file)


@contextmanager
def read_only(book, request):
    if url := book.top.get("store"):

        def switch(value):
            name = make_url(url).database
            execute(
                make_url(url).set(database="postgres"),
                f"ALTER DATABASE {name} SET default_transaction_read_only = {value}",
                f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{name}'",
            )

        yield lambda: switch("on"), "read-only"
        switch("off")
        return

    # Permissions do not bind root, but this byte of the header binds everyone.
    def write_version(value):
        with (book.folder / "calibwatch.db").open("r+b") as file:
            file.seek(18)
            file.write(bytes([value]))

    yield lambda: write_version(3), "readonly"
    write_version(1)


@contextmanager
def full(book, request):
    """SQLite is given a quota. PostgreSQL has none, so a trigger raises its disk-full error."""
    if url := book.top.get("store"):
        function = """CREATE FUNCTION no_space() RETURNS trigger LANGUAGE plpgsql
            AS $$ BEGIN RAISE disk_full USING MESSAGE = 'No space left on device'; END $$"""
        trigger = "CREATE TRIGGER t BEFORE UPDATE OF state ON epochs EXECUTE FUNCTION no_space()"
        yield lambda: execute(url, function, trigger), "No space left"
        execute(url, "DROP TRIGGER t ON epochs")
        return

    def quota(connection, _):
        connection.execute("PRAGMA max_page_count = 1")

    yield lambda: event.listen(Engine, "connect", quota), "disk is full"
    event.remove(Engine, "connect", quota)


def execute(url, *statements):
    with engine_for(url).connect() as connection:
        for statement in statements:
            connection.exec_driver_sql(statement)


@pytest.mark.parametrize("fault", [gone, read_only, full])
def test_the_store_fails(any_book, rows, run, midway, undisturbed, webhook, fault, request):
    any_book.configure({"notify": webhook.url}).load(rows)
    with fault(any_book, request) as (begin, words):
        midway(begin)
        result = run(any_book)
    assert_fails_cleanly(result, words)
    assert 2 <= len(any_book.stored("periods")) < MONTHS
    assert run(any_book).exit_code == 3
    assert without_failures(any_book.findings()) == undisturbed
    assert sum("drift" in title for title in webhook.titles) == 1


def test_a_channel_hangs(any_book, rows, run, undisturbed, webhooks, monkeypatch):
    monkeypatch.setattr(channels, "SEND_SECONDS", 1)
    monkeypatch.setattr(sending, "PATIENCE", 0.5)
    hanging, healthy = webhooks(), webhooks()
    hanging.hang = True
    any_book.configure({"notify": [f"{hanging.url}?rto=600", healthy.url]}).load(rows)
    result = run(any_book)
    assert (result.exit_code, len(hanging.tries), len(healthy.received)) == (3, 1, 1)
    assert "no answer within 1 seconds" in result.stderr
    assert any_book.findings() == undisturbed
    hanging.hang = False
    run(any_book)
    assert hanging.titles == healthy.titles
