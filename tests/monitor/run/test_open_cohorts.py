"""A run reads only the rows with events of the cohorts it knows, and finds what a backfill does."""

import numpy as np
import pandas as pd
import pytest

from calib_monitor.detectors.early import summaries
from calib_monitor.sources.file import FileSource
from calib_monitor.sources.sql import SqlSource
from tests.developing import PATTERN, developing
from tests.pipeline import FIRST, Book, policies


@pytest.fixture
def whole(monkeypatch):
    """The cohorts that the early warning has read whole."""
    monkeypatch.setattr(summaries, "TELLING_EVENTS", 10)
    read = []
    for kind in (SqlSource, FileSource):

        def noting(source, periods, *, events=False, original=kind.read):
            read.extend(period.label for period in periods if events)
            return original(source, periods, events=events)

        def unnoted(source, periods, original=kind.read_eventful):
            before = len(read)
            rows = original(source, periods)
            del read[before:]
            return rows

        monkeypatch.setattr(kind, "read", noting)
        monkeypatch.setattr(kind, "read_eventful", unnoted)
    return read


def findings(book):
    steps = [(row.actual, row.expected, row.log_e) for row in book.stored("early_periods")]
    return np.array(steps), book.stored("early_warnings")[-1].vintages


def claims(book):
    book.load(found := developing(book, 7), "claims")
    book.load(found[::5], "claims").configure(seasons=[0.9, 1.1, 1.1, 0.9], tolerance=0.02)
    book.sql("update policies set years = -1 where id like '%-7_' and id < '4' and rowid % 2")


def loans(book, source):
    rng = np.random.default_rng(99)
    rows = policies(range(7), rows=300)
    age = np.searchsorted(PATTERN, rng.random(len(rows)))
    known = (pd.to_datetime(rows.day).dt.to_period("M") + age).astype(str) + "-28"
    bad = rng.random(len(rows)) < rows.frequency
    rows = rows.assign(state=np.where(bad, "Default", "It's 100% :paid"), known=known.where(bad))
    rows.to_csv(book.folder / "loans.csv", index=False)
    columns = {"id": "id", "time": "day", "prediction": "frequency", "outcome": "state"}
    book.load(rows).configure(
        family="bernoulli",
        event="default",
        columns=columns | {"outcome_time": "known"},
        maturity="3 months",
        early={"pattern": PATTERN},
        **source,
    )


@pytest.mark.parametrize(
    "fill",
    [claims, lambda book: loans(book, {}), lambda b: loans(b, {"source": {"file": "loans.csv"}})],
    ids=["claims", "loans", "file"],
)
def test_each_cohort_is_read_whole_once(tmp_path, whole, fill):
    once, often = Book(tmp_path / "once"), Book(tmp_path / "often")
    fill(once)
    fill(often)
    for months in (2, 3, 4, 6, 7):
        assert often.run(months).held is None
    assert whole == [FIRST.shifted(month).label for month in range(7)]
    assert [row.start.month for row in often.stored("open_cohorts")] == [5, 6, 7]
    once.run(7)
    assert len(findings(once)[0]) == 7
    np.testing.assert_allclose(findings(often)[0], findings(once)[0], rtol=1e-11)
    assert findings(often)[1] == findings(once)[1]


@pytest.mark.parametrize(
    "change",
    [
        "update policies set frequency = frequency / 2 where id like '1-1%'",
        "update policies set years = 1 where id = '1-3'",
        "delete from policies where id = '1-3'",
        "insert into claims values ('1-3', null)",
        "insert into claims values ('1-3', '2020-01-05')",
        "delete from claims where id = '1-5' and reported is null",
        # These two leave the cohort's totals as they were.
        "update policies set id = '1-8' where id = '1-3'",
        "update policies set frequency = frequency + iif(id = '1-8', 1, -0.1) "
        "where id = '1-8' or id like '1-70_'",
    ],
)
def test_a_cohort_that_has_changed_is_read_whole_again(tmp_path, whole, change):
    books = kept, forgetful = Book(tmp_path / "kept"), Book(tmp_path / "forgetful")
    for book in books:
        book.load(developing(book, 4), "claims")
        book.sql("insert into claims values ('1-5', null), ('1-8', '2020-03-09')")
        book.configure(quality={"revision_periods": 0}).run(2)
        book.sql(change)
    forgetful.sql("delete from open_cohorts", "calibwatch.db")
    forgetful.run(3)
    whole.clear()
    kept.run(3)
    assert whole == ["2020-02", "2020-03"]
    assert len(findings(kept)[0]) == 3
    np.testing.assert_allclose(findings(kept)[0], findings(forgetful)[0], rtol=1e-11)


def test_a_new_expectation_is_checked_on_all_open_cohorts(book, whole):
    book.load(developing(book, 4), "claims").run(2)
    few = {"type": "expect_table_row_count_to_be_between", "kwargs": {"max_value": 5}}
    assert book.configure(quality={"expectations": [few]}).run(3).held == "2020-01"


def test_a_cohort_with_few_events_is_read_whole_until_an_overlap_would_show(book):
    book.load(developing(book, 4), "claims").run(3)
    vintages = book.stored("early_warnings")[-1].vintages
    telling = [v["cohort"] for v in vintages if v["actual"] >= summaries.TELLING_EVENTS]
    assert [f"{row.start:%Y-%m}" for row in book.stored("open_cohorts")] == telling
    assert 0 < len(telling) < len(vintages)


@pytest.mark.parametrize("value", [None, "pending"])
@pytest.mark.parametrize("in_files", [False, True])
def test_an_event_without_a_value_spoils_its_row_once_it_is_known(book, whole, in_files, value):
    found = developing(book, 5).assign(number="1")
    unsure = found.index[found.reported.str.startswith("2020-04") & found.id.str.startswith("1-")]
    found.loc[unsure, "number"] = value
    book.load(found, "claims").monitor["outcomes"] |= {"aggregate": "sum", "value": "number"}
    if in_files:
        policies(range(5), rows=800).to_csv(book.folder / "policies.csv", index=False)
        found.to_csv(book.folder / "claims.csv", index=False)
        book.monitor["outcomes"]["file"] = f"{book.monitor['outcomes'].pop('table')}.csv"
        book.monitor["source"] = {"file": "policies.csv"}
    assert book.configure().run(3).held is None
    assert findings(book)[0][:, 0].sum() == (found.reported < "2020-04").sum()
    assert book.run(4).held == "2020-02"
    assert "is missing, or no number" in book.stored("alerts")[-1].body
