"""A period that is read in blocks leaves in the store what it leaves when it is read whole."""

import tempfile

import duckdb
import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa

from calib_core.errors import InputError
from calib_monitor import limits
from calib_monitor.errors import OperationalError
from calib_monitor.quality import gate
from calib_monitor.shelf import Shelf
from calib_monitor.sources import arrow, database, sql
from tests.pipeline import Book, policies

BLOCK = 150
#: They differ between equal runs, or are compared through the figures that they give.
UNLIKE = ("_at", "state", "told", "seen", "summary", "basis", "settings", "id", "heat_map")


def close(value):
    return pytest.approx(value, rel=1e-6, abs=1e-9) if isinstance(value, float) else value


def stored(book):
    """Every number and text of the store, by its place."""
    found = {}

    def walk(place, value):
        if isinstance(value, dict | list):
            for key, own in value.items() if isinstance(value, dict) else enumerate(value):
                walk((*place, key), own)
        else:
            found[place] = value if isinstance(value, float) else str(value)

    tables = ("periods", "segments", "set_aside", "holds", "alerts", "stability", "comparisons")
    for table in (*tables, "early_periods", "pocket_searches", "audits"):
        for number, row in enumerate(book.stored(table)):
            kept = {
                k: v for k, v in row._mapping.items() if k == "row_id" or not k.endswith(UNLIKE)
            }
            walk((table, number), kept)
    return found


@pytest.fixture
def in_blocks(monkeypatch):
    """From then on periods are large, and the gate fails the test if it is given a whole one."""
    check = gate._Gate.__init__

    def bounded(self, rows, *others):
        assert len(rows.period) <= 1.5 * BLOCK
        check(self, rows, *others)

    def begin():
        monkeypatch.setattr(limits, "BLOCK_ROWS", BLOCK)
        monkeypatch.setattr(database, "CHUNK_ROWS", 37)
        monkeypatch.setattr(arrow, "BATCH_ROWS", 37)
        monkeypatch.setattr(gate._Gate, "__init__", bounded)

    return begin


@pytest.fixture
def alike(tmp_path, in_blocks):
    """Runs a book whole, and then shuffled and in blocks. Returns the latter, once they agree."""

    def run(frame, months=3, load=Book.load, columns=None, exact=True, **monitor):
        books = []
        for name in ("whole", "blocks"):
            book = Book(tmp_path / name)
            book.configure(columns=book.monitor["columns"] | (columns or {}), **monitor)
            if books:
                in_blocks()
            load(book, frame.sample(frac=1, random_state=0) if books else frame)
            for month in (1, months):
                assert not book.run(month).error
            books.append(book)
        if exact:
            assert stored(books[1]) == {k: close(x) for k, x in stored(books[0]).items()}
        return books[1]

    return run


def rich():
    """With repeated and missing ids, bad values, and a policy that was partly cancelled."""
    frame = policies(range(3), rows=900, factor=1.4)
    frame["age"], frame["rival"] = np.arange(len(frame)) % 60 + 18, frame["frequency"] * 1.3
    frame.loc[[5, 1000], "frequency"], frame.loc[7, "id"] = -1, None
    frame.loc[[800, 1700], "id"] = frame.loc[[3, 903], "id"].to_numpy()
    cancelled = frame.loc[[20]].assign(years=-0.2, claims=0)
    return pd.concat([frame, cancelled], ignore_index=True)


def to_duckdb(book, frame):
    with duckdb.connect(book.folder / "source.duckdb") as connection:
        connection.from_df(frame).create("policies")
    book.configure(source={"url": "duckdb:///source.duckdb", "table": "policies"})


def to_parquet(book, frame):
    frame.to_parquet(book.folder / "policies.parquet", row_group_size=100)
    book.configure(source={"file": "policies.parquet"})


EVERYTHING = {
    "columns": {"challenger": "rival"},
    "segments": ["region", "age"],
    "features": ["region", "age"],
    "seasons": [1.1, 0.9] * 6,
    "audit": {"splits": 5},
}


@pytest.mark.slow
@pytest.mark.parametrize("load", [Book.load, to_duckdb, to_parquet])
def test_every_detector_and_the_gate(alike, load):
    book = alike(
        rich().fillna({"id": "x"}) if load is to_parquet else rich(), load=load, **EVERYTHING
    )
    reasons = book.column("set_aside", "reason")
    assert reasons.count("id occurs more than once in its period") == 4
    assert {"drift", "challenger", "audit"} <= set(book.column("alerts", "kind"))


@pytest.mark.slow
def test_from_postgresql_through_arrow(alike, postgres, monkeypatch):
    def load(book, frame):
        engine = sa.create_engine(postgres, poolclass=sa.NullPool)
        frame.to_sql("policies", engine, index=False, if_exists="replace")
        book.configure(source={"url": postgres, "table": "policies"})

    monkeypatch.setattr(sql, "ARROW_ROWS", 1)
    assert len(alike(rich(), load=load).stored("periods")) == 3


@pytest.mark.parametrize(
    ("expectation", "options", "aside", "failure"),
    [
        ("column_values_to_be_unique", {"column": "serial"}, 2, None),
        ("column_values_to_be_between", {"column": "serial", "max_value": 897}, 1, None),
        (
            "column_values_to_be_between",
            {"column": "serial", "max_value": 800, "mostly": 0.8},
            0,
            None,
        ),
        (
            "column_values_to_be_between",
            {"column": "serial", "max_value": 800, "mostly": 0.9},
            0,
            "98 of",
        ),
        ("column_mean_to_be_between", {"column": "serial", "max_value": 400}, 0, "found 448.5"),
        ("table_row_count_to_be_between", {"min_value": 900}, 0, None),
    ],
)
def test_the_users_expectations_see_the_whole_period(alike, expectation, options, aside, failure):
    frame = policies([0], rows=900).assign(serial=[*range(899), 0])
    book = alike(
        frame, 1, quality={"expectations": [{"type": f"expect_{expectation}", "kwargs": options}]}
    )
    assert len(book.stored("set_aside")) == aside
    assert [failure in x for x in book.column("holds", "message")] == [True] * bool(failure)


def defaults(months, rows=3000):
    frame = policies(months, rows=rows).assign(years=1.0)
    return frame.assign(claims=np.minimum(frame["claims"], 1))


PD = {"family": "bernoulli", "columns": {"exposure": None}}


def test_snapshots_are_held_on_a_sample_of_ids(alike):
    first = defaults([0])
    book = alike(
        pd.concat([first, first.assign(day="2020-02-10")]),
        2,
        exact=False,
        **PD | {"family": "poisson"},
    )
    (hold,) = book.stored("holds")
    assert (hold.cause, hold.period) == ("overlap", "2020-02")
    assert "of a sample" in hold.message


def test_one_cure_among_accounts_in_default_is_seen(alike):
    frame = defaults([0], 900)
    frame.loc[[1, 2], ["frequency", "claims"]] = [[1, 1], [1, 0]]
    assert alike(frame, 1, **PD).column("holds", "cause") == ["in_default"]


def test_grades_count_each_customer_once(alike):
    frame = defaults(range(3), 900)
    frame.loc[1800:1899, "id"] = frame.loc[:99, "id"].to_numpy()
    book = alike(
        frame,
        family="bernoulli",
        columns={"exposure": None, "grade": "region"},
        audit={"splits": 5, "every": "month"},
    )
    assert book.stored("audits")[-1].by_grade["overall"]["rows"] == 2600


@pytest.mark.slow
def test_the_early_warning_with_several_claims_a_policy(alike):
    frame = policies(range(4), rows=500).assign(day=lambda x: x["day"].str[:8] + "01")
    claims = frame.loc[frame.index.repeat(frame["claims"]), ["id", "day"]]
    wait = np.random.default_rng(0).integers(0, 85, len(claims))
    claims["day"] = (pd.to_datetime(claims["day"]) + pd.to_timedelta(wait, "D")).astype(str)

    def load(book, own):
        book.load(own.drop(columns="claims")).load(claims, "claims")

    outcomes = {"table": "claims", "key": "id", "aggregate": "count", "time": "day"}
    early = {"maturity": "2 months", "early": {"pattern": [0.37, 0.7, 1]}, "outcomes": outcomes}
    book = alike(frame, 4, load, {"outcome": None}, **early)
    assert len(book.stored("early_periods")) >= 3


def test_an_id_repeats_though_one_piece_has_numbers_and_another_text(alike):
    frame = policies([0], rows=900).assign(id=pd.array([*range(898), None, 7], "Int64"))
    assert alike(frame, 1).column("set_aside", "row_id") == ["7", "7", "?"]


def test_versions_of_one_source(alike):
    book = alike(policies(range(3), rows=900), columns={"version": "region"})
    assert book.column("periods", "rows") == [450] * 6


def test_bad_rows_beyond_the_limit_are_counted_and_not_named(book, in_blocks, monkeypatch):
    frame = policies([0], rows=900)
    frame.loc[::100, "frequency"] = -1
    in_blocks()
    monkeypatch.setattr(limits, "LISTED_ROWS", 3)
    book.load(frame).run(1)
    assert book.column("set_aside", "row_id") == ["0-0", "0-100", "0-200"]
    assert book.column("periods", "set_aside") == [9]


def test_a_column_that_is_no_id_is_refused_before_it_fills_the_memory(book, in_blocks):
    in_blocks()
    with pytest.raises(InputError, match="a large part of 2020-01 has the id motor; name the col"):
        book.load(policies([0], rows=900).assign(id="motor")).run(1)


def test_a_shelf_gives_back_what_was_put_on_it():
    shelf, things = Shelf(), [np.arange(size) for size in (3, 300_000, 0, 5)]
    fetchers = [shelf.put({"values": thing}) for thing in things]
    fetchers[1]()["values"][:] = 0
    assert all(np.array_equal(f()["values"], x) for f, x in zip(fetchers, things, strict=True))


def test_a_shelf_without_room_says_where_to_make_some(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with pytest.raises(OperationalError, match="set TMPDIR to a folder with more room"):
        Shelf().put(np.arange(300_000))
