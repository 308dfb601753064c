"""No wait is endless: not on a lock, a slow query or a connection that has gone silent."""

import sqlite3
import threading
import time
from contextlib import closing

import pytest
from pydantic import ValidationError
from sqlalchemy import make_url

from calib_monitor.config import SourceConfig
from calib_monitor.errors import OperationalError
from calib_monitor.sources import sql
from tests.servers import Relay

pytestmark = pytest.mark.slow

ROW = (1, "2024-03-05", 0.1, 0)
QUICK = {"timeout": "1 second"}
TOLD = "did not answer within 1 second; .* raise source.timeout"
#: Where y is not 0, each takes far longer than any test.
SLOW = {
    "sqlite": "(WITH RECURSIVE n(i) AS (SELECT y UNION ALL SELECT i + 1 FROM n WHERE i > 0) "
    "SELECT min(i) FROM n) = 0",
    "duckdb": "(SELECT count(*) FROM range(y * 1000000000000) AS n(i) WHERE hash(i) = 7) = 0",
    "postgresql": "pg_sleep(600 * y) IS NOT NULL",
    "mariadb": "sleep(600 * y) = 0",
    "mysql": "sleep(600 * y) = 0",
}
BUSY = {
    "postgresql": "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'",
    "mariadb": "SELECT 1 FROM information_schema.processlist WHERE state = 'User sleep'",
    "mysql": "SELECT 1 FROM information_schema.processlist WHERE state = 'User sleep'",
}


def on(*names):
    return pytest.mark.parametrize("warehouse", names, indirect=True)


def soon(condition):
    end = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.1)


@on("sqlite", "duckdb", "postgres", "mariadb", "mysql")
def test_a_slow_query_is_ended(warehouse):
    warehouse.scored([(*ROW[:3], 1)])
    query = f"SELECT * FROM scored WHERE {SLOW[warehouse.kind]}"
    with (
        pytest.raises(OperationalError, match=TOLD) as caught,
        warehouse.open(source={"query": query} | QUICK) as source,
    ):
        source.survey(None)
    assert caught.type is OperationalError
    soon(lambda: not any(thread.name == "calibwatch-database" for thread in threading.enumerate()))
    if busy := BUSY.get(warehouse.kind):
        soon(lambda: not warehouse.sql(busy))


def limited(warehouse, seconds):
    """Each new session begins with the server's own limit."""
    warehouse.url += {
        "postgresql": f"?options=-cstatement_timeout%3D{round(1000 * seconds)}",
        "mariadb": f"?init_command=SET+max_statement_time%3D{seconds}",
        "mysql": f"?init_command=SET+max_execution_time%3D{round(1000 * seconds)}",
    }[warehouse.kind]
    warehouse.scored([(*ROW[:3], 1)])
    return {"query": f"SELECT * FROM scored WHERE {SLOW[warehouse.kind]}"}


@on("postgres", "mariadb", "mysql")
def test_a_longer_limit_of_the_server_gives_way(warehouse):
    with pytest.raises(OperationalError, match=TOLD):
        warehouse.read(source=limited(warehouse, 3600) | QUICK)
    soon(lambda: not warehouse.sql(BUSY[warehouse.kind]))


@on("postgres", "mariadb")
def test_a_shorter_limit_of_the_server_stays(warehouse):
    with pytest.raises(OperationalError, match=r"statement timeout|max_statement_time"):
        warehouse.read(source=limited(warehouse, 0.8) | {"timeout": "1 minute"})


@on("postgres")
def test_a_lock_does_not_hold_arrows_reader(warehouse, monkeypatch):
    monkeypatch.setattr(sql, "ARROW_ROWS", 1)
    warehouse.scored([ROW])
    with warehouse.open(source={"table": "scored"} | QUICK) as source:
        periods = list(source.survey(None).totals)
        with warehouse.engine.connect() as writer:
            writer.exec_driver_sql("BEGIN; LOCK TABLE scored")
            with pytest.raises(OperationalError, match=TOLD):
                source.read(periods)
            soon(lambda: not warehouse.sql("SELECT 1 FROM pg_locks WHERE NOT granted"))
        assert len(source.read(periods).period) == 1


@on("sqlite")
def test_a_locked_file_is_not_waited_for(warehouse):
    warehouse.scored([ROW])
    with closing(sqlite3.connect(warehouse.engine.url.database)) as writer:
        writer.execute("BEGIN EXCLUSIVE")
        with pytest.raises(OperationalError, match=TOLD):
            warehouse.read(source={"table": "scored"} | QUICK)


@on("postgres", "mariadb")
def test_a_silent_connection_is_given_up(warehouse):
    warehouse.scored([ROW])
    with closing(Relay(make_url(warehouse.url))) as relay:
        warehouse.url = relay.url
        with warehouse.open(source={"table": "scored"} | QUICK) as source:
            relay.silent = True
            with pytest.raises(OperationalError, match=TOLD):
                source.survey(None)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"timeout": 30}, "a number and a unit, such as '90 seconds'"),
        ({"timeout": "0 seconds"}, "between 1 second and 7 days"),
        ({"timeout": "8 days"}, "between 1 second and 7 days"),
        ({"timeout": "1 hour", "file": "a.csv", "url": None, "table": None}, "databases only"),
    ],
)
def test_a_wrong_timeout_is_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        SourceConfig.model_validate({"url": "sqlite:///a.db", "table": "a"} | keys)
