import numpy as np
import pandas as pd
import pytest

import calib_core as cc
from calib_monitor.config import AuditConfig
from calib_monitor.feeds.window import due_window, past_windows
from tests.pipeline import FIRST, policies

QUICK = {"splits": 20, "seed": 7}


@pytest.mark.parametrize(
    ("months", "audited", "settings", "window"),
    [
        (range(20), set(), {}, ("2020-09", "2021-08")),
        (range(20), {"2021-02"}, {}, ("2020-07", "2021-06")),
        (range(20), {"2021-06"}, {}, None),
        (range(20), {"2021-08"}, {}, None),
        (range(21), {"2021-08"}, {}, ("2020-10", "2021-09")),
        ([0, 1, 4, 9], {"2020-02"}, {}, ("2020-01", "2020-05")),
        (range(5), {"2020-04"}, {"every": "month", "window": "1 day"}, ("2020-05", "2020-05")),
        (range(5), set(), {"every": "never"}, None),
        ([], set(), {}, None),
    ],
)
def test_which_window_is_due(months, audited, settings, window):
    due = due_window([FIRST.shifted(month) for month in months], audited, AuditConfig(**settings))
    assert ((due[0].label, due[-1].label) if due else None) == window


def test_a_backfill_audits_its_latest_window_and_the_seed_reproduces_it(any_book):
    frame = policies(range(15))
    any_book.configure(audit=QUICK).load(frame).run(15)
    any_book.run(15)
    (audit,) = any_book.stored("audits")
    assert (audit.first_period, audit.period, audit.rows) == ("2020-04", "2021-03", 4800)
    rows = frame[frame.day >= "2020-04"].sample(frac=1, random_state=0)
    sample = cc.Sample("poisson", rows.frequency, rows.claims, exposure=rows.years)
    options = {"splits": audit.splits, "seed": audit.seed}
    assert audit.log_e == pytest.approx(cc.calibration_test(sample, **options).log_e)
    assert audit.log_e_split == pytest.approx(cc.split_lrt(sample, **options).log_e)
    assert audit.miscalibration == pytest.approx(cc.murphy(sample).miscalibration)
    assert audit.gini == pytest.approx(cc.gini(sample))
    assert audit.log_e_ehl is None
    assert any_book.stored("bands")
    assert any_book.stored("curves")
    assert any_book.stored("prudence") == any_book.stored("alerts") == []


@pytest.mark.parametrize(
    ("months", "window", "past"),
    [
        (12, "12 months", []),
        (17, "12 months", []),
        (18, "12 months", [("2020-01", "2020-06")]),
        (36, "12 months", [("2020-01", "2020-12"), ("2021-01", "2021-12")]),
        (30, "3 months", [("2020-04", "2020-06"), ("2021-04", "2021-06")]),
        (48, "24 months", [("2020-01", "2021-12")]),
    ],
)
def test_past_windows_are_a_year_apart_and_share_no_period(months, window, past):
    found = past_windows([FIRST.shifted(n) for n in range(months)], AuditConfig(window=window))
    assert [(periods[0].label, periods[-1].label) for periods in found] == past


def test_a_backfill_audits_past_years_and_raises_no_alert_for_them(book):
    frame = pd.concat([policies(range(12), factor=1.8), policies(range(12, 27))])
    book.configure(audit=QUICK).load(frame).run(24)
    past, latest = book.stored("audits")
    assert (past.period, latest.period) == ("2020-12", "2021-12")
    assert past.log_e > np.log(20) > latest.log_e
    assert book.stored("alerts", kind="audit") == []
    book.run(27)
    assert book.column("audits", "period") == ["2020-12", "2021-12", "2022-03"]


def test_an_epoch_that_has_an_audit_gets_no_past_ones(book):
    book.configure(audit=QUICK).load(policies(range(30), rows=50)).run(3)
    book.run(30)
    assert book.column("audits", "period") == ["2020-03", "2022-06"]


def test_a_credit_monitor_also_gets_ehl_and_prudence(book):
    frame = policies(range(3), factor=0.4).assign(claims=lambda rows: rows.claims.clip(upper=1))
    columns = book.monitor["columns"] | {"exposure": None, "amount": "years"}
    book.configure(family="bernoulli", columns=columns, audit=QUICK).load(frame).run(3)
    (audit,) = book.stored("audits")
    assert audit.verdict == "prudent"
    assert audit.log_e_ehl > 3
    assert set(book.column("prudence", "weighting")) >= {"equal", "amount"}
    assert "too high" in book.column("alerts", "body", kind="audit")[0]


def test_data_that_went_bad_after_it_was_counted_stays_out_of_the_audit(book):
    book.load(policies(range(3))).run(3)
    book.sql("UPDATE policies SET claims = 0 WHERE day LIKE '2020-02%'")
    book.configure(audit=QUICK).run(3)
    assert book.column("audits", "rows") == [800]
    assert book.column("alerts", "kind") == ["revision"]


def test_each_audit_that_rejects_replaces_the_last_ones_alert(book):
    book.configure(audit=QUICK).load(policies(range(6), factor=1.5))
    for months in range(3, 7):
        book.run(months)
    found = [(alert.period, alert.state) for alert in book.stored("alerts", kind="audit")]
    assert found == [("2020-03", "resolved"), ("2020-06", "open")]
