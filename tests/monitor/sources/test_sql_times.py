from collections import Counter
from datetime import UTC, date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from calib_monitor.periods import Period

servers = pytest.mark.parametrize(
    "warehouse",
    ["postgres", "mariadb", "mysql", pytest.param("duckdb", marks=pytest.mark.slow)],
    indirect=True,
)

#: Both clock changes of Paris, and Santiago's, which skips a midnight and repeats an evening.
MOMENTS = [
    datetime(2024, month, day, tzinfo=UTC) + timedelta(minutes=minutes, seconds=seconds)
    for month, day in ((3, 30), (4, 6), (9, 7), (10, 26))
    for minutes in range(0, 60 * 50, 15)
    for seconds in (-1, 0)
]
ZONES = ["UTC", "Europe/Paris", "America/Santiago", "Asia/Kathmandu", "Pacific/Kiritimati"]


def timed(warehouse, times, kind):
    warehouse.scored([(i, time, 0.1, 0) for i, time in enumerate(times)], t=kind)


def assert_local_days(warehouse):
    for zone in ZONES:
        survey, rows = warehouse.read(period="day", timezone=zone)
        days = [str(moment.astimezone(ZoneInfo(zone)).date()) for moment in MOMENTS]
        assert list(rows.period) == days
        assert {p.label: totals.rows for p, totals in survey.totals.items()} == Counter(days)


@servers
def test_instants_fall_on_the_monitors_days_across_clock_changes(warehouse):
    if warehouse.kind == "postgresql":
        timed(warehouse, MOMENTS, "TIMESTAMPTZ")
        warehouse.sql(f"ALTER DATABASE {warehouse.engine.url.database} SET timezone = 'Asia/Tokyo'")
    elif warehouse.kind == "duckdb":
        timed(warehouse, MOMENTS, "TIMESTAMPTZ")
    else:
        timed(warehouse, [], "TIMESTAMP NULL")
        values = (
            f"({i}, from_unixtime({m.timestamp():.0f}), 0.1, 0)" for i, m in enumerate(MOMENTS)
        )
        warehouse.sql(f"INSERT INTO scored VALUES {', '.join(values)}")
        warehouse.url += "?init_command=SET time_zone='-08:00'"
    assert_local_days(warehouse)


def test_text_with_any_offset_falls_on_the_monitors_days(warehouse):
    offsets = [timezone(timedelta(hours=hours)) for hours in (0, -12, 5.75, 14, 1)]
    texts = [moment.astimezone(offsets[i % 5]).isoformat() for i, moment in enumerate(MOMENTS)]
    timed(warehouse, texts, "VARCHAR(40)")
    assert_local_days(warehouse)


@pytest.mark.parametrize("kind", ["DATE", "TIMESTAMP", "VARCHAR(40)"])
def test_times_without_a_zone_are_local(warehouse, kind):
    times = ["2024-01-31 23:59:59", "2024-02-01 00:00:00", "2024-02-29 23:30:00"]
    if warehouse.mysql and kind == "TIMESTAMP":
        kind = "DATETIME"
    timed(warehouse, [time[:10] for time in times] if kind == "DATE" else times, kind)
    _, rows = warehouse.read(timezone="America/New_York")
    assert list(rows.period) == ["2024-01", "2024-02", "2024-02"]


def test_each_iso_spelling_is_read(warehouse):
    days = {
        "2024-03": "2024-03-01",
        "2024-03-05T23:30": "2024-03-05",
        "2024-03-05 23:30:10.123456": "2024-03-05",
        "2024-03-05T23:30:00Z": "2024-03-06",
        "2024-03-05 23:30:00+00": "2024-03-06",
        "2024-03-05 23:30:00.5 -0100": "2024-03-06",
        "2024-03-05 23:30:00 UTC": "2024-03-06",
        "2024-03-05T00:30:00+02:00": "2024-03-04",
        "2024-03-07 ": "2024-03-07",
    }
    timed(warehouse, days, "VARCHAR(40)")
    assert list(warehouse.read(period="day", timezone="Europe/Paris")[1].period) == [*days.values()]


@pytest.mark.parametrize("since", [None, Period(date(2024, 3, 1), "month")])
def test_unreadable_times_are_counted_and_named(warehouse, since):
    bad = [None, "", "05/03/2024", "2024-02-30", "2024-03-05T25:00", "2024-03-05 soon", "x" * 30]
    bad += ["2024-03-05 10:00 CET", "9999-12-31", "1900-01-01", "20240305", "2024-03-32"]
    timed(warehouse, [*bad, "2024-03-05"], "VARCHAR(40)")
    with warehouse.open() as source:
        survey = source.survey(since)
        assert list(source.read(list(survey.totals)).ids["id"]) == [len(bad)]
    assert survey.undated == len(bad)
    assert [row.id for row in survey.undated_rows] == [str(i) for i in range(len(bad))]
    assert survey.undated_rows[0].reason == "t is missing"
    assert (
        survey.undated_rows[2].reason == "t is '05/03/2024'; it must be a date such as 2024-03-05"
    )


@pytest.mark.parametrize("since", [None, Period(date(2024, 3, 1), "month")])
def test_placeholder_dates_are_undated(warehouse, since):
    odd = {
        "sqlite": [20240335, 1.5, b"2024-03-05"],
        "postgresql": ["infinity", "-infinity"],
        "mariadb": ["0000-00-00", "2024-00-00", "2024-03-00"],
        "mysql": ["0000-00-00", "2024-00-00", "2024-03-00"],
        "duckdb": ["infinity", "-infinity"],
        "firebird": [],
    }[warehouse.kind]
    bad = [None, "0001-01-01", "9999-12-31", *odd]
    timed(warehouse, [*bad, "2024-03-05"], "DATE")
    with warehouse.open() as source:
        survey = source.survey(since)
        assert len(source.read(list(survey.totals)).period) == 1
    assert survey.undated == len(survey.undated_rows) == len(bad)
    assert [totals.rows for totals in survey.totals.values()] == [1]


def test_only_the_first_thousand_undated_rows_are_named(warehouse):
    timed(warehouse, [f"day {i:04}" for i in range(1200)], "VARCHAR(40)")
    survey, rows = warehouse.read()
    assert (survey.undated, len(rows)) == (1200, 0)
    assert [row.id for row in survey.undated_rows] == [str(i) for i in range(1000)]


@pytest.mark.parametrize("kind", ["DATE", "VARCHAR(10)"])
def test_a_survey_starts_at_its_period(warehouse, kind):
    timed(warehouse, ["2024-01-31", "2024-02-01", "2030-05-05"], kind)
    with warehouse.open() as source:
        survey = source.survey(Period(date(2024, 2, 1), "month"))
    assert [period.label for period in survey.totals] == ["2024-02", "2030-05"]
    assert survey.undated == 0


@pytest.mark.parametrize("kind", ["INTEGER", "NUMERIC(9, 1)"])
def test_integer_keys_are_days_or_months(warehouse, kind):
    days = {20240229: "2024-02-29", 20240301: "2024-03-01", 202403: "2024-03-01"}
    days |= {202402: "2024-02-01", 20241231: "2024-12-31", 202412: "2024-12-01"}
    bad = [None, -1, 0, 2024, 202313, 20230229, 20240300, 19000101, 99991231, 2024030]
    timed(warehouse, [*days, *bad], kind)
    assert list(warehouse.read(period="day")[1].period) == [*days.values()]
    with warehouse.open() as source:
        survey = source.survey(Period(date(2024, 3, 1), "month"))
        march = source._statements.rows(date(2024, 3, 1), date(2024, 4, 1))
        # The database sends no rows but March's, and 20240300 is none of them.
        assert len(source._database.rows(march)) == 2
    assert {p.label: t.rows for p, t in survey.totals.items()} == {"2024-03": 2, "2024-12": 2}
    assert survey.undated == len(survey.undated_rows) == len(bad)


def _one_of(*parts):
    return st.sampled_from(parts)


NEARLY_ISO = st.tuples(
    _one_of("2024-03", "2024-03-01", "2024-02-29", "2024-03-31", "2024-3-1", " 2024-03-01"),
    _one_of("", " ", "\t", "T00:00", "t23:59", " 23:59:59.9", "T24:00", "T1:00", "T0a:00", "    "),
    _one_of("", " ", "Z", "z", "+14:00", "-12", "+0545", " utc", "+23:59", "+01:07", "x", "é"),
).map("".join)


@settings(max_examples=8, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(times=st.lists(NEARLY_ISO, min_size=60, max_size=60), zone=st.sampled_from(ZONES))
def test_each_row_is_in_one_period_or_undated(warehouse, times, zone):
    timed(warehouse, times, "VARCHAR(40)")
    try:
        survey, rows = warehouse.read(period="day", timezone=zone)
    finally:
        warehouse.sql("DROP TABLE scored")
    assert len(survey.undated_rows) == survey.undated
    assert sorted([*rows.id, *(int(row.id) for row in survey.undated_rows)]) == [*range(len(times))]
