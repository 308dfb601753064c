import sqlite3
from contextlib import closing
from datetime import date

import numpy as np
import pandas as pd
import pytest

from calib_core.errors import InputError
from calib_monitor.config import Monitor
from calib_monitor.errors import ConfigError
from calib_monitor.periods import Period
from calib_monitor.quality.gate import inspect_periods
from calib_monitor.sources import open_source
from calib_monitor.sources.file import FileSource
from calib_monitor.totals import BadRow, Totals
from tests.pipeline import policies

JANUARY, FEBRUARY, MARCH = (Period(date(2024, month, 1), "month") for month in (1, 2, 3))
POLICIES = "id,day,mean\n007,2024-01-05,0.1\n008,2024-01-09,0.2\n009,2024-03-01,0.4\n"
CLAIMS = "policy;paid\n007;10,5\n007;20\n009;1\n555;3\n;4\n"


@pytest.fixture
def monitor(tmp_path):
    def monitor(scored, claims=None, outcomes=(), columns=(), source=(), **settings):
        (tmp_path / "scored.csv").write_text(scored)
        columns = {"id": "id", "time": "day", "prediction": "mean", **dict(columns)}
        if claims is None:
            columns["outcome"] = "n"
        else:
            (tmp_path / "claims.csv").write_text(claims)
            join = {"file": tmp_path / "claims.csv", "key": "policy", "aggregate": "count"}
            settings["outcomes"] = join | dict(outcomes)
        source = {"file": tmp_path / "scored.csv", **dict(source)}
        return Monitor(
            **{"family": "poisson", "period": "month"} | settings, source=source, columns=columns
        )

    return monitor


def outcomes(monitor):
    return FileSource(monitor).read([JANUARY, MARCH]).numbers["outcome"].tolist()


def test_a_survey_counts_bad_rows_and_names_undated_ones(monitor):
    text = "id,day,mean,n\na,2024-03-31,0.5,1\nb,2024-01-01,inf,x\nc,soon,1,1\n,,1,1\n"
    source = FileSource(monitor(text))
    survey = source.survey(None)
    assert list(survey.totals.items()) == [
        (JANUARY, Totals(1, 0, 0, 1)),
        (MARCH, Totals(1, 0.5, 1, 1)),
    ]
    assert survey.undated == 2
    assert survey.undated_rows == (
        BadRow("c", "day is 'soon'; it must be a date such as 2024-03-05"),
        BadRow("row 5", "day is missing"),
    )
    assert list(source.survey(FEBRUARY).totals) == [MARCH]


def test_faults_follow_their_rows_into_the_gate(monitor):
    lines = ["a,2024-03-01,0.5,1", "b,2024-03-02,0,5,1", "c,2024-01-01,1,1", "d,2024-03-03,1,x"]
    config = monitor("\n".join(["id,day,mean,n", *lines]))
    periods = [FEBRUARY, MARCH]
    empty, march = inspect_periods(FileSource(config).read(periods), periods, config)
    assert (empty.rows, len(march.sample)) == (0, 1)
    assert march.set_aside == (
        BadRow("b", "the row has 5 fields, but the header has 4"),
        BadRow("d", "outcome is 'x'; it must be a number"),
    )


def test_a_file_without_rows_has_no_periods(monitor):
    source = FileSource(monitor("id,day,mean\n", "policy\n"))
    assert source.survey(None).totals == {}
    assert len(source.read([]).numbers) == 0


def test_periods_follow_the_monitors_zone_and_date_order(monitor):
    text = "id,day,mean,n\na,2024-01-31T23:30:00Z,1,1\nb,03/01/2024,1,1\n"
    config = monitor(text, timezone="Europe/Paris", source={"date_order": "mdy"})
    assert list(FileSource(config).survey(None).totals) == [FEBRUARY, MARCH]


def test_own_expectations_see_numbers_as_numbers_and_codes_as_text(monitor):
    text = "id;day;mean;n;Age;zip\na;2024-01-01;1;1;17,5;01\nb;2024-01-01;1;1;40;02\n"
    text += "c;2024-01-01;1;1;40;03\n"
    between = {"column": "age", "min_value": 18}
    known = {"column": "zip", "value_set": ["01", "02"]}
    expectations = [
        {"type": "expect_column_values_to_be_between", "kwargs": between},
        {"type": "expect_column_values_to_be_in_set", "kwargs": known},
    ]
    config = monitor(text, quality={"expectations": expectations})
    [found] = inspect_periods(FileSource(config).read([JANUARY]), [JANUARY], config)
    assert [row.id for row in found.set_aside] == ["a", "c"]


@pytest.mark.parametrize(
    ("join", "expected"),
    [
        ({"aggregate": "count"}, [2, 0, 1]),
        ({"aggregate": "any"}, [1, 0, 1]),
        ({"aggregate": "sum", "value": "paid"}, [30.5, 0, 1]),
    ],
)
def test_the_join_neither_drops_nor_doubles_a_policy(monitor, join, expected):
    assert outcomes(monitor(POLICIES, CLAIMS, join)) == expected


def test_a_bad_amount_spoils_its_policys_total(monitor):
    claims = "policy,paid\n007,5\n007,open\n009,\n"
    config = monitor(POLICIES, claims, {"aggregate": "sum", "value": "paid"})
    np.testing.assert_array_equal(outcomes(config), [np.nan, 0, np.nan])
    assert FileSource(config).read([JANUARY]).unreadable["outcome"].to_dict() == {0: "open"}


def test_a_severity_is_for_one_claim(monitor):
    config = monitor(POLICIES, CLAIMS, {"aggregate": "sum", "value": "paid"}, family="gamma")
    [found] = inspect_periods(FileSource(config).read([JANUARY]), [JANUARY], config)
    assert (found.sample.outcome.tolist(), found.sample.volume.tolist()) == ([15.25], [2])
    assert found.without_claims == 1


def test_keys_match_after_a_spreadsheet_took_their_zeros(monitor):
    assert outcomes(monitor(POLICIES, "policy\n7\n9.0\n")) == [1, 0, 1]
    assert outcomes(monitor(POLICIES.replace("008", "7"), "policy\n7\n")) == [0, 1, 0]
    twins = POLICIES.replace("007", "7").replace("008", "7.0")
    assert outcomes(monitor(twins, "policy\n7\n")) == [1, 0, 0]


def test_a_recurring_id_needs_a_longer_key(monitor):
    renewed = POLICIES.replace("009", "007")
    claims = "policy,start\n007,1 Mar 2024\n"
    with pytest.raises(ConfigError, match="ambiguous: id 007 is in both 2024-01 and 2024-03"):
        FileSource(monitor(renewed, claims))
    longer = monitor(renewed, claims, {"key": ["policy", "start"]}, {"id": ["id", "day"]})
    assert outcomes(longer) == [0, 0, 1]


def test_a_claim_whose_fields_slipped_is_refused(monitor):
    with pytest.raises(InputError, match=r"claims\.csv, row 3: the row has 3 fields"):
        FileSource(monitor(POLICIES, "paid,policy\n1,007\n1,5,007\n2,009\n"))


def test_a_file_gives_what_a_database_gives(monitor, tmp_path):
    frame = policies(range(3), rows=50).rename(columns={"frequency": "mean"})
    claims = frame.loc[frame.index.repeat(frame.pop("claims")), ["id"]].set_axis(["policy"], axis=1)
    text = frame.to_csv(index=False, sep=";", decimal=",")
    from_file = monitor(text, claims.to_csv(index=False), (), {"exposure": "years"})
    with closing(sqlite3.connect(tmp_path / "w.db")) as connection:
        frame.to_sql("scored", connection)
        claims.to_sql("claims", connection)
    from_database = Monitor(
        **from_file.model_dump(include={"family", "period", "columns"}),
        source={"url": "sqlite:///w.db", "table": "scored"},
        outcomes={"table": "claims", "key": "policy", "aggregate": "count"},
    )
    with open_source(from_file, tmp_path) as file, open_source(from_database, tmp_path) as database:
        ours, theirs = file.survey(None).totals, database.survey(None).totals
        assert [ours[period].differences(theirs[period]) for period in theirs] == [[]] * 3
        rows = [source.read(list(ours)) for source in (file, database)]
    left, right = (r.numbers.set_index(r.ids["id"]).sort_index() for r in rows)
    pd.testing.assert_frame_equal(left, right, check_like=True)


def test_a_monitor_runs_on_a_file(book):
    frame = policies(range(3))
    frame.to_parquet(book.folder / "book.parquet")
    book.configure(source={"file": "book.parquet"}).run(3)
    by_month = frame.groupby(frame["day"].str[:7])["claims"].sum()
    assert book.column("periods", "actual") == by_month.tolist()


def entries(rows):
    events = rows.events
    ids = rows.ids["id"].iloc[events.row]
    days = (events.known_on.astype(str), events.row_day.astype(str))
    return list(zip(ids, events.count, *days, strict=True))


TIMED_CLAIMS = (
    "policy,paid,booked\n009,4,2024-03-31T23:30:00Z\n007,2,2024-03-02\n007,3,2024-02-01\n"
    "009,0,soon\n555,1,2024-02-01\n,1,2024-02-01\n"
)


@pytest.mark.parametrize(
    ("join", "expected"),
    [
        (
            {"aggregate": "count"},
            [
                ("007", 1, "2024-02-01"),
                ("007", 1, "2024-03-02"),
                ("009", 1, "NaT"),
                ("009", 1, "2024-04-01"),
            ],
        ),
        ({"aggregate": "any"}, [("007", 1, "2024-02-01"), ("009", 1, "NaT")]),
        (
            {"aggregate": "sum", "value": "paid"},
            [("007", 3, "2024-02-01"), ("007", 2, "2024-03-02"), ("009", 4, "2024-04-01")],
        ),
    ],
)
def test_joined_events_carry_their_local_days(monitor, join, expected):
    config = monitor(POLICIES, TIMED_CLAIMS, join | {"time": "booked"}, timezone="Europe/Paris")
    source = FileSource(config)
    rows, plain = source.read([JANUARY, MARCH], events=True), source.read([JANUARY, MARCH])
    written = {"007": "2024-01-05", "009": "2024-03-01"}
    assert entries(rows) == [(*entry, written[entry[0]]) for entry in expected]
    assert plain.events is None
    pd.testing.assert_frame_equal(rows.numbers, plain.numbers)
    assert entries(source.read([MARCH], events=True)) == [e for e in entries(rows) if e[0] == "009"]
    assert sum(source.triangle(None).values()) == rows.numbers["outcome"].sum()


def test_a_rows_own_event_is_counted_by_cohort_and_by_when_it_was_known(monitor):
    text = (
        "id,day,mean,n,known\na,2024-03-05,1,2,2024-03-09\nb,2024-01-05,1,0,2024-02-01\n"
        "c,2024-01-06,1,1,2024-02-01\nd,2024-01-07,1,3,2024-02-29\ne,2024-01-08,1,1,\n"
        "f,2024-01-09,1,x,2024-02-01\ng,,1,1,2024-02-01\n"
    )
    source = FileSource(monitor(text, columns={"outcome_time": "known"}))
    rows = source.read([JANUARY, MARCH], events=True)
    assert [entry[:2] for entry in entries(rows)] == [("c", 1), ("d", 3), ("e", 1), ("a", 2)]
    assert source.triangle(None) == {(JANUARY, FEBRUARY): 4, (JANUARY, None): 1, (MARCH, MARCH): 2}
    assert source.triangle(FEBRUARY) == {(MARCH, MARCH): 2}


def test_a_book_without_events_has_an_empty_triangle(monitor):
    source = FileSource(monitor(POLICIES, "policy,booked\n", {"time": "booked"}))
    assert source.triangle(None) == {}
    assert entries(source.read([JANUARY], events=True)) == []
