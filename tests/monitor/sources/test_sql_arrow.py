"""`warehouse.read` compares the two readers everywhere. Here is when each one is used."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from calib_monitor.sources import arrow, sql
from calib_monitor.urls import VERSION_TABLE

ROWS = [(i, "2024-03-05", i / 7, i) for i in range(6)]
sqlite = pytest.mark.parametrize("warehouse", ["sqlite"], indirect=True)


@pytest.fixture
def read(warehouse, monkeypatch):
    """Reads all rows as a large read would, and says whether Arrow's reader gave them."""
    slow, fetch = [], sql.SqlSource._fetch
    monkeypatch.setattr(sql, "ARROW_ROWS", len(ROWS))
    monkeypatch.setattr(sql.SqlSource, "_fetch", lambda *args: slow.append(1) or fetch(*args))

    def read(**settings):
        with warehouse.open(**settings) as source:
            return source.read(list(source.survey(None).totals)), not slow

    return read


@pytest.mark.parametrize("warehouse", ["sqlite", "postgres", "duckdb"], indirect=True)
@pytest.mark.parametrize("time", ["DATE", "TIMESTAMPTZ", "TEXT"])
def test_a_large_read_goes_through_arrow(warehouse, read, time):
    warehouse.scored(ROWS, t=time)
    rows, by_arrow = read(
        outcomes={"table": "scored", "key": "id", "aggregate": "sum", "value": "p"}
    )
    assert by_arrow
    assert sorted(rows.numbers.outcome) == [row[2] for row in ROWS]


@sqlite
@pytest.mark.parametrize("batch", [2, 100])
@pytest.mark.parametrize("place", [0, 5])
def test_text_among_numbers_rounds_none_of_them(warehouse, read, monkeypatch, batch, place):
    monkeypatch.setattr(arrow, "BATCH_ROWS", batch)
    warehouse.scored(ROWS)
    warehouse.sql(f"UPDATE scored SET p = 'n/a' WHERE id = {place}")
    rows, _ = read()
    assert dict(rows.unreadable["prediction"]) == {place: "n/a"}
    assert list(rows.numbers.prediction.dropna()) == [row[2] for row in ROWS if row[0] != place]


@sqlite
def test_a_file_that_is_also_a_store_has_one_copy_of_sqlite(warehouse, read):
    warehouse.scored(ROWS)
    warehouse.create(VERSION_TABLE, {"version_num": "TEXT"}, [])
    rows, by_arrow = read()
    assert (len(rows.period), by_arrow) == (len(ROWS), False)


@pytest.mark.parametrize("warehouse", ["postgres"], indirect=True)
def test_arrows_connection_is_read_only_too(warehouse, read):
    warehouse.scored(ROWS)
    query = "SELECT *, current_setting('transaction_read_only') AS mode FROM scored"
    rows, by_arrow = read(source={"query": query}, segments="mode")
    assert (set(rows.labels["mode"]), by_arrow) == ({"on"}, True)


@sqlite
def test_threads_share_a_file_in_wal_mode(warehouse, read):
    warehouse.sql("PRAGMA journal_mode = WAL")
    warehouse.scored(ROWS)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: read(), range(20)))
    assert {(len(rows.period), by_arrow) for rows, by_arrow in results} == {(len(ROWS), True)}
