import numpy as np
import pytest

from calib_monitor.errors import ConfigError
from calib_monitor.quality.gate import inspect_periods
from calib_monitor.sources.dialects.embedded import SQLite

DAY = "2024-03-05"


def claims(aggregate="count", **more):
    value = {"value": "paid"} if aggregate == "sum" else {}
    return {"table": "claims", "key": "policy", "aggregate": aggregate} | value | more


@pytest.fixture
def insurer(warehouse):
    warehouse.scored([(id, DAY, 100, None) for id in (1, 2, 3, 4)])
    rows = [(1, 50), (1, 150.5), (1, 150.5), (3, 80), (99, 7), (None, 7)]
    warehouse.create("claims", {"policy": "INTEGER", "paid": "NUMERIC(8, 2)"}, rows)
    return warehouse


@pytest.mark.parametrize(
    ("aggregate", "outcomes"),
    [("count", [3, 0, 1, 0]), ("any", [1, 0, 1, 0]), ("sum", [351, 0, 80, 0])],
)
def test_the_join_neither_drops_nor_doubles(insurer, aggregate, outcomes):
    survey, rows = insurer.read(outcomes=claims(aggregate))
    assert list(rows.id) == [1, 2, 3, 4]
    assert list(rows.outcome) == outcomes
    assert [(t.rows, t.outcome) for t in survey.totals.values()] == [(4, sum(outcomes))]


def test_outcomes_may_be_a_query(insurer):
    query = "SELECT policy FROM claims WHERE paid > 100;"
    outcomes = {"query": query, "key": "policy", "aggregate": "count"}
    assert list(insurer.read(outcomes=outcomes)[1].outcome) == [2, 0, 0, 0]


def test_a_claim_without_an_amount_does_not_understate_the_sum(insurer):
    for policy in (1, 2):
        insurer.sql(f"INSERT INTO claims VALUES ({policy}, NULL)")
    _, rows = insurer.read(outcomes=claims("sum"))
    np.testing.assert_array_equal(rows.outcome, [np.nan, np.nan, 80, 0])


def test_a_severity_is_compared_claim_for_claim(insurer):
    settings = {"outcomes": claims("sum"), "family": "gamma"}
    with insurer.open(**settings) as source:
        periods = list(source.survey(None).totals)
        (found,) = inspect_periods(source.read(periods), periods, insurer.monitor(**settings))
    assert (found.rows, found.without_claims, found.set_aside) == (4, 2, ())
    assert (found.sample.actual, found.sample.expected) == (431, 400)


@pytest.mark.parametrize(
    ("own", "ids", "other", "keys"),
    [
        ("INTEGER", [0, 7], "VARCHAR(9)", ["7", "007", "seven"]),
        ("VARCHAR(9)", ["0", "007"], "INTEGER", [7, 7, 8]),
        ("VARCHAR(9)", ["007", "7"], "TEXT", ["7", "7", "07"]),
        ("BIGINT", [0, 7], "DOUBLE PRECISION", [7.0, 7.0, 7.5]),
        ("BIGINT", [2**62, 2**62 + 1], "VARCHAR(30)", [str(2**62 + 1)] * 2),
    ],
)
def test_keys_of_different_types(warehouse, own, ids, other, keys):
    warehouse.scored([(id, DAY, 0.1, None) for id in ids], id=own)
    warehouse.create("claims", {"policy": other}, [(key,) for key in keys])
    assert list(warehouse.read(outcomes=claims())[1].outcome) == [0, 2]


@pytest.mark.parametrize("warehouse", ["sqlite"], indirect=True)
def test_a_collation_cannot_double_a_policy(warehouse):
    warehouse.scored([("a", DAY, 0.1, None)], id="TEXT COLLATE NOCASE")
    warehouse.create("claims", {"policy": "TEXT"}, [("a",), ("A",)])
    assert list(warehouse.read(outcomes=claims())[1].id) == ["a"]


@pytest.mark.parametrize("warehouse", ["postgres", "mariadb"], indirect=True)
def test_uuid_keys_join_their_text(warehouse):
    ids = [f"123e4567-e89b-12d3-a456-42661417400{i}" for i in range(2)]
    warehouse.scored([(id, DAY, 0.1, None) for id in ids], id="UUID")
    warehouse.create("claims", {"policy": "VARCHAR(40)"}, [(ids[1],)])
    _, rows = warehouse.read(outcomes=claims())
    assert dict(zip(rows.id, rows.outcome, strict=True)) == {ids[0]: 0, ids[1]: 1}


def test_a_renewed_policy_with_claims_needs_a_longer_key(warehouse):
    rows = [(7, f"{year}-03-05", 0.1, None, year) for year in (2023, 2024)]
    warehouse.scored(rows, yr="INTEGER")
    warehouse.create("claims", {"policy": "INTEGER", "yr": "INTEGER"}, [(8, 2024)])
    assert list(warehouse.read(outcomes=claims())[1].outcome) == [0, 0]
    warehouse.sql("INSERT INTO claims VALUES (7, 2024)")
    with pytest.raises(ConfigError, match="ambiguous: id 7 is in both 2023-03 and 2024-03"):
        warehouse.read(outcomes=claims())
    _, found = warehouse.read(columns={"id": ["id", "yr"]}, outcomes=claims(key=["policy", "yr"]))
    assert list(found.outcome) == [0, 1]


def test_a_repeat_within_one_period_is_left_to_the_gate(insurer):
    for day in ("'2024-03-20'", "NULL"):
        insurer.sql(f"INSERT INTO scored VALUES (3, {day}, 100, NULL)")
    assert list(insurer.read(outcomes=claims())[1].id) == [1, 2, 3, 3, 4]


def test_two_ids_cannot_share_a_claim(warehouse):
    warehouse.scored([(id, DAY, 0.1, None) for id in ("007", "7")], id="VARCHAR(9)")
    warehouse.create("claims", {"policy": "INTEGER"}, [(7,)])
    with pytest.raises(ConfigError, match="takes the ids '007' and '7' for one"):
        warehouse.read(outcomes=claims())


@pytest.mark.parametrize("warehouse", ["sqlite"], indirect=True)
@pytest.mark.parametrize("own", ["INTEGER", "TEXT", ""])
@pytest.mark.parametrize("other", ["INTEGER", "TEXT", ""])
def test_the_join_takes_linear_work_without_any_index(warehouse, monkeypatch, own, other):
    size, steps, prepare = 2000, [], SQLite.prepare

    def counting(dialect, connection):
        prepare(dialect, connection)
        connection.set_progress_handler(lambda: steps.append(1000), 1000)

    monkeypatch.setattr(SQLite, "prepare", counting)
    warehouse.scored([(i, DAY, 0.1, None) for i in range(size)], id=own)
    warehouse.create("claims", {"policy": other}, [(i,) for i in range(size)])
    warehouse.sql("ANALYZE")
    assert warehouse.read(outcomes=claims())[1].outcome.sum() == size
    assert size < sum(steps) < 1000 * size


def test_a_day_in_the_key_joins_its_midnight(warehouse):
    warehouse.scored([(7, day, 0.1, None) for day in ("2023-03-05", DAY)])
    starts = [(7, f"{DAY} 00:00:00"), (7, "2023-03-05 10:00:00")]
    warehouse.create("claims", {"policy": "INTEGER", "began": "TIMESTAMP"}, starts)
    _, rows = warehouse.read(columns={"id": ["id", "t"]}, outcomes=claims(key=["policy", "began"]))
    assert list(rows.outcome) == [0, 1]
