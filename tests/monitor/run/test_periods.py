import math

import pandas as pd
import pytest

import calib_core as cc
from calib_core.errors import InputError
from calib_monitor.alerts.lifecycle import change_state
from calib_monitor.errors import ConfigError
from calib_monitor.numbers import INFINITE_LOG_E
from calib_monitor.sources import batches
from calib_monitor.store import open_store
from tests.pipeline import Book, policies


def drifting():
    return pd.concat([policies(range(4)), policies(range(4, 8), factor=1.6)], ignore_index=True)


def test_the_stored_evidence_is_the_librarys(any_book):
    frame = drifting()
    any_book.load(frame).run(8)
    process, expected = cc.EProcess("poisson"), []
    for _, month in frame.groupby(frame.day.str[:7]):
        process.update(cc.Sample("poisson", month.frequency, month.claims, exposure=month.years))
        expected.append((process.log_e, process.log_e_ehl, month.claims.sum()))
    stored = [(row.log_e, row.log_e_ehl, row.actual) for row in any_book.stored("periods")]
    assert stored == [pytest.approx(row) for row in expected]


def test_only_closed_periods_count(book):
    book.load(policies(range(6))).configure(maturity="2 months")
    assert book.run(5).periods == 3
    assert book.column("periods", "period") == ["2020-01", "2020-02", "2020-03"]


def test_one_backfill_equals_many_runs_in_any_row_order_and_batch(tmp_path, monkeypatch):
    frame = drifting()
    frame.loc[[3, 900], "years"] = -1
    whole = Book(tmp_path / "whole").configure(segments="region").load(frame)
    whole.run(8)
    monthly = Book(tmp_path / "monthly").configure(segments="region")
    monthly.load(frame.sample(frac=1, random_state=0))
    for month in range(1, 9):
        monthly.run(month)
    monkeypatch.setattr(batches, "BATCH_ROWS", 1000)
    batched = Book(tmp_path / "batched").configure(segments="region").load(frame)
    batched.run(8)
    assert whole.findings() == batched.findings()
    expected, found = whole.findings(), monthly.findings()
    assert len(expected["set_aside"]) == 2
    for table in ("periods", "segments"):
        assert found.pop(table) == [pytest.approx(row) for row in expected.pop(table)]
    assert found == expected


def test_drift_is_raised_at_the_crossing_and_once_an_epoch(book, webhook):
    book.configure({"notify": webhook.url}).load(drifting())
    assert book.run(7).drift
    (alert,) = book.stored("alerts")
    crossed = [row.period for row in book.stored("periods") if row.log_e >= math.log(20)]
    assert (alert.kind, alert.period) == ("drift", crossed[0])
    assert book.column("epochs", "alarm_period") == crossed[:1]
    assert "too low" in alert.body
    with open_store(book.config) as store, store.writing() as connection:
        change_state(connection, alert.id, "resolved", by="tester")
    assert not book.run(8).drift
    assert len(book.stored("alerts")) == len(webhook.received) == 1


def test_a_drifting_segment_is_named(book):
    frame = policies(range(6))
    worse = policies(range(6), factor=2)
    frame.loc[frame.region == "south", "claims"] = worse.claims
    frame.loc[frame.index % 50 == 0, "region"] = None
    book.configure(segments="region").load(frame).run(6)
    assert book.column("alerts", "subject", kind="segment") == ["region = south"]
    assert "region = south" in book.column("alerts", "body", kind="drift")[0]
    assert set(book.column("segments", "level")) == {"north", "south", None}


def test_small_levels_are_pooled_and_numbers_banded_also_for_stability(book):
    book.configure(segments=["id", "frequency"]).load(policies(range(4))).run(4)
    assert book.column("segments", "rows", segment="id")[-2:] == [1, 1600 - 199]
    assert len(book.stored("segments", segment="frequency")) == 10
    assert book.column("stability", "psi", segment="frequency")[0] < 0.1


def test_an_impossible_outcome_is_named_and_stored_finite(any_book):
    frame = policies(range(2))
    frame.loc[5, ["frequency", "claims"]] = 0, 1
    any_book.load(frame).run(2)
    assert any_book.column("periods", "log_e") == [INFINITE_LOG_E] * 2
    assert "impossible: 0-5." in any_book.column("alerts", "body", kind="drift")[0]


def test_tolerance_and_direction_reach_the_process(tmp_path):
    def drifts(name, **settings):
        return Book(tmp_path / name).configure(**settings).load(drifting()).run(8).drift

    assert drifts("under", direction="under")
    assert not drifts("over", direction="over")
    assert not drifts("tolerant", tolerance=0.7)


def test_a_changed_setting_is_refused_and_changes_nothing(book):
    book.load(policies(range(4))).run(2)
    before = book.everything()
    with pytest.raises(ConfigError, match=r"alpha from 0.05 to 0.1.*reset motor.*rebuild motor"):
        book.configure(alpha=0.1).run(4)
    assert book.everything() == before
    assert book.configure(alpha=0.05, schedule="0 6 * * *").run(4).periods == 2


def test_a_start_within_a_period_begins_at_the_next_whole_one(book):
    book.configure(start="2020-02-10").load(policies(range(4))).run(4)
    assert book.column("periods", "period") == ["2020-03", "2020-04"]
    assert book.run(4).periods == 0
    assert book.stored("alerts") == []


def test_a_period_above_the_limit_is_refused_before_it_is_read(book, monkeypatch):
    monkeypatch.setattr(batches.limits, "PERIOD_ROWS", 399)
    with pytest.raises(InputError, match="2020-01 has 400 rows, above the limit of 399"):
        book.load(policies([0])).run(1)


def test_nba_forecasts_flow_through_their_summers_and_are_too_high(book, portfolio):
    games = portfolio("nba_forecasts")
    columns = {"id": "id", "time": "date", "prediction": "prediction", "outcome": "outcome"}
    book.configure(family="bernoulli", columns=columns).load(games)
    outcome = book.run(72)
    months = sorted(set(games.date.str[:7]))
    # The last month has only the finals, and no later one shows that they are all.
    assert book.column("periods", "period") == months[:-1]
    assert outcome.held == months[-1]
    assert "too high" in book.column("alerts", "body", kind="drift")[0]
