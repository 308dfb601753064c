import math
from dataclasses import astuple
from decimal import Decimal

import numpy as np
import pytest

from calib_monitor.errors import OperationalError
from calib_monitor.quality.gate import inspect_periods
from calib_monitor.sources import database, peek
from calib_monitor.totals import Totals
from tests.servers import engine_for

DAY = "2024-03-05"
sqlite = pytest.mark.parametrize("warehouse", ["sqlite"], indirect=True)


def totals_of(survey):
    (totals,) = survey.totals.values()
    return totals


def test_numeric_and_boolean_columns(warehouse):
    rows = [(1, DAY, "0.125", True, "0.50"), (2, DAY, "0.1", False, "2"), (3, DAY, None, None, "1")]
    warehouse.scored(rows, p="NUMERIC(8, 4)", y="BOOLEAN", e="DECIMAL(6, 2)")
    survey, found = warehouse.read(columns={"exposure": "e"})
    np.testing.assert_array_equal(found.prediction, [0.125, 0.1, np.nan])
    np.testing.assert_array_equal(found.outcome, [1, 0, np.nan])
    assert not totals_of(survey).differences(Totals(3, 0.225, 1, 3.5))


@pytest.mark.parametrize("warehouse", ["mariadb", "mysql"], indirect=True)
def test_bit_columns(warehouse):
    warehouse.scored([(1, DAY, 0.1, 1), (2, DAY, 0.1, 0)], y="BIT(1)")
    assert list(warehouse.read()[1].outcome) == [1, 0]


def test_doubles_keep_every_bit(warehouse):
    values = np.random.default_rng(0).lognormal(0, 9, 200).tolist()
    warehouse.scored([(i, DAY, value, 0) for i, value in enumerate(values)])
    assert list(warehouse.read()[1].prediction) == values


def test_numbers_kept_as_text(warehouse):
    pairs = [("0.25", "Yes"), (" 1e-1 ", "false"), ("n/a", "1"), ("", "t"), ("1,5", "1_0")]
    warehouse.scored([(i, DAY, *pair) for i, pair in enumerate(pairs)], p="TEXT", y="TEXT")
    survey, found = warehouse.read()
    np.testing.assert_array_equal(found.prediction, [0.25, 0.1, np.nan, np.nan, np.nan])
    np.testing.assert_array_equal(found.outcome, [1, 0, 1, 1, np.nan])
    assert dict(found["unreadable prediction"].dropna()) == {2: "n/a", 4: "1,5"}
    assert not totals_of(survey).differences(Totals(5, 0.35, 3, 5))


def test_totals_stay_finite(warehouse):
    special = [] if warehouse.mysql else [math.inf, -math.inf, math.nan]
    values = [0.5, 1.7e308, 1.7e308, *special]
    warehouse.scored([(i, DAY, value, None) for i, value in enumerate(values)])
    assert astuple(totals_of(warehouse.read()[0])) == (len(values), 0.5, 0, len(values))


@sqlite
@pytest.mark.parametrize("chunk", [1, 2, 1000])
def test_one_sqlite_column_may_mix_types(warehouse, monkeypatch, chunk):
    monkeypatch.setattr(database, "CHUNK_ROWS", chunk)
    values = [(1, None, 7), (2, 1, 7.0), ("a", 1 / 3, "7"), (4.0, "x", "007"), (5, b"\xff", None)]
    warehouse.scored([(id, DAY, p, 2**62, g) for id, p, g in values], id="", p="", g="")
    _, found = warehouse.read(segments="g")
    assert list(found.id) == ["1", "2", "4", "5", "a"]
    np.testing.assert_array_equal(found.prediction, [np.nan, 1, np.nan, np.nan, 1 / 3])
    assert list(found.g.fillna("-")) == ["7", "7", "007", "-", "7"]
    assert found["unreadable prediction"].count() == 2


@sqlite
def test_a_label_in_another_encoding_does_not_stop_the_read(warehouse):
    warehouse.scored([], g="TEXT")
    for i, spelled in enumerate(["Rhône".encode("cp1252"), "Rhâne".encode("cp1252")]):
        warehouse.sql(
            f"INSERT INTO scored VALUES ({i}, '{DAY}', 1, 0, CAST(x'{spelled.hex()}' AS TEXT))"
        )
    assert list(warehouse.read(segments="g")[1].g) == ["Rhône", "Rhâne"]


@pytest.mark.parametrize("warehouse", ["postgres"], indirect=True)
def test_a_database_without_an_encoding(warehouse):
    name = f"{warehouse.engine.url.database}_ascii"
    warehouse.sql(f"CREATE DATABASE {name} ENCODING 'SQL_ASCII' TEMPLATE template0")
    warehouse.url += "_ascii"
    warehouse.engine = engine_for(f"{warehouse.url}?client_encoding=UTF8")
    warehouse.scored([(1, DAY, 0.1, 0, "Rhône")], g="TEXT")
    assert list(warehouse.read(segments="g")[1].g) == ["Rhône"]
    warehouse.sql(r"UPDATE scored SET g = E'Rh\364ne'")
    with pytest.raises(OperationalError, match=r"invalid byte .*\?client_encoding=WIN1252"):
        warehouse.read(segments="g")
    warehouse.url += "?client_encoding=WIN1252"
    assert list(warehouse.read(segments="g")[1].g) == ["Rhône"]


def test_labels_stay_as_typed(warehouse):
    labels = ["NA", "007", "Île 'x' 100%", None, ""]
    rows = [(i, DAY, 0.1, 0, label, i or None) for i, label in enumerate(labels)]
    warehouse.scored(rows, g="VARCHAR(20)", n="INTEGER")
    _, found = warehouse.read(segments=["g", "n"])
    assert list(found.g.fillna("-")) == [*labels[:3], "-", "-"]
    assert list(found.n.fillna("-")) == ["-", "1", "2", "3", "4"]


def test_long_ids_stay_distinct_beside_a_missing_one(warehouse):
    warehouse.scored([(id, DAY, 0.1, 0) for id in (2**62, 2**62 + 1, None)], id="BIGINT")
    assert list(warehouse.read()[1].id.dropna()) == [str(2**62), str(2**62 + 1)]


def test_users_expectations_see_the_sources_columns(warehouse):
    rows = [(1, DAY, 0.1, 0, "17.5", "a"), (2, DAY, 0.1, 0, "40", "a"), (3, DAY, 0.1, 0, "5", "b")]
    warehouse.scored(rows, age="NUMERIC(4, 1)", kind="VARCHAR(5)")
    adults = {"column": "age", "min_value": 18, "row_condition": 'kind == "a"'}
    expectations = [
        {
            "type": "expect_column_values_to_be_between",
            "kwargs": adults | {"condition_parser": "pandas"},
        },
        {"type": "expect_column_values_to_be_between", "kwargs": {"column": "t", "min_value": DAY}},
    ]
    settings = {"quality": {"expectations": expectations}}
    with warehouse.open(**settings) as source:
        periods = list(source.survey(None).totals)
        (found,) = inspect_periods(source.read(periods), periods, warehouse.monitor(**settings))
    assert found.failed == ()
    assert [(row.id, row.reason) for row in found.set_aside] == [
        ("1", "age is 17.5; it fails expect_column_values_to_be_between")
    ]


@pytest.mark.parametrize("warehouse", ["postgres"], indirect=True)
def test_totals_are_a_plain_query_that_may_run_in_parallel(warehouse):
    warehouse.scored([(1, DAY, 0.1, 1)])
    query = (
        "SELECT *, t AS seen FROM scored WHERE NOT EXISTS (SELECT FROM pg_cursors WHERE name > '')"
    )
    with warehouse.open(source={"query": query}, columns={"outcome_time": "seen"}) as source:
        assert totals_of(source.survey(None)).rows == 1
        assert list(source.triangle(None).values()) == [1]


def test_peek_shows_the_first_rows(warehouse):
    warehouse.scored([(i, DAY, str(Decimal(i) / 4), 0) for i in range(5)], p="NUMERIC(6, 2)")
    frame = peek(warehouse.monitor().source, warehouse.folder, rows=3)
    frame = frame.rename(columns=str.lower)
    assert list(frame) == ["id", "t", "p", "y"]
    assert frame.p.dtype == float
    assert list(frame.p) == [0, 0.25, 0.5]
