"""Windows of more rows than an audit holds."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import calib_core as cc
from calib_monitor import limits
from calib_monitor.config import AuditConfig, Model
from calib_monitor.detectors.audit.battery import run_audit
from calib_monitor.detectors.audit.results import prudence_sentence
from calib_monitor.detectors.audit.rows import WindowRows
from calib_monitor.detectors.base import Turn
from calib_monitor.quality.inspection import Inspection
from tests.pipeline import Book, policies

QUICK = {"splits": 5}
MODEL = Model(family="bernoulli")
SAID = "take a sample of 500"


@pytest.fixture(autouse=True)
def _small_limit(monkeypatch):
    monkeypatch.setattr(limits, "AUDIT_ROWS", 500)


def window(outcomes, *, ids, order=slice(None), seed=0):
    """Months of one grade, in which a row's amount is its id."""
    rows = WindowRows(SimpleNamespace(null=MODEL.null, seasons=(), audit=AuditConfig(seed=seed)))
    for outcome in outcomes:
        size = len(outcome)
        names = np.arange(1.0, size + 1)[order]
        sample = cc.Sample("bernoulli", np.full(size, 0.3), outcome[order])
        frame = pd.DataFrame({"id": names.astype(str)} if ids else {})
        kept = {"sample": sample, "kept": np.arange(size), "labels": {}, "amount": names}
        rows.add(Turn(None, Inspection(rows=size, ids=frame, unique=ids, **kept)))
    return rows


def defaults(seed, chance=0.3):
    return np.random.default_rng(seed).random((5, 400)) < chance


@pytest.mark.parametrize("ids", [True, False])
def test_the_sample_is_bounded_even_and_ignores_the_order_of_rows(ids):
    shuffled = np.random.default_rng(1).permutation(400)
    sample, amount, period = window(defaults(0), ids=ids).release()
    again, their_amount, _ = window(defaults(0), ids=ids, order=shuffled).release()
    assert len(sample) == 500
    assert np.array_equal(sample.outcome, again.outcome)
    assert np.array_equal(amount, their_amount)
    assert np.array_equal(sample.outcome, defaults(0)[period, amount.astype(int) - 1])
    assert np.bincount(period) == pytest.approx([100] * 5, abs=30)
    assert len(set(amount)) > 250


def test_other_outcomes_leave_the_same_ids_in_the_sample():
    assert np.array_equal(*(window(defaults(x), ids=True).release()[1] for x in (0, 1)))


def test_without_ids_the_sample_has_the_law_of_a_fair_draw():
    outcomes = np.tile(np.arange(400) < 120, (2, 1))
    found = [window(outcomes, ids=False, seed=x).release()[0].actual for x in range(100)]
    deviation = (500 * 0.3 * 0.7 * 300 / 799) ** 0.5  # Hypergeometric.
    assert np.mean(found) == pytest.approx(150, abs=3 * deviation / 10)
    assert np.std(found) == pytest.approx(deviation, rel=0.25)


def test_a_sample_proves_no_prudence_that_the_totals_contradict():
    def audit(chance):
        whole = window(defaults(0, chance), ids=True).whole
        sample = window(defaults(0, 0.1), ids=True).release()[0]
        return run_audit(sample, MODEL, AuditConfig(**QUICK), whole=whole)

    assert audit(0.1).verdict == "prudent"
    assert "a sample of 500 of the 2,000 rows" in prudence_sentence(audit(0.1))
    assert audit(0.4).verdict is None
    assert "not judged" in prudence_sentence(audit(0.4))


def test_a_window_at_the_limit_is_audited_whole(book):
    frame = policies(range(2), rows=250)
    book.configure(audit=QUICK).load(frame).run(2)
    (audit,) = book.stored("audits")
    sample = cc.Sample("poisson", frame.frequency, frame.claims, exposure=frame.years)
    assert audit.sample_rows is None
    assert audit.log_e == pytest.approx(cc.calibration_test(sample, splits=5).log_e, abs=1e-12)


def test_all_rows_decide_and_the_alert_and_report_name_the_sample(any_book, cli, tmp_path):
    frame = policies(range(12), rows=1000, factor=1.15)
    any_book.configure(audit=QUICK).load(frame).run(12)
    (audit,) = any_book.stored("audits")
    assert (audit.rows, audit.sample_rows) == (12_000, 500)
    assert audit.actual == pytest.approx(frame.claims.sum())
    assert audit.expected == pytest.approx(frame.frequency @ frame.years)
    assert audit.log_e > 10 > 3 > audit.log_e_split
    assert SAID in any_book.column("alerts", "body", kind="audit")[0]
    cli("report", "motor", "--config", any_book.path, "--out", tmp_path / "report.html")
    assert SAID in (tmp_path / "report.html").read_text()


def test_the_sources_order_does_not_matter(tmp_path):
    frame, found = policies(range(4)), []
    for name, rows in {"a": frame, "b": frame.sort_values("claims")}.items():
        book = Book(tmp_path / name).configure(audit=QUICK).load(rows)
        book.run(4)
        found += [(x.log_e, x.log_e_split, x.gini) for x in book.stored("audits")]
    assert found[0] == pytest.approx(found[1])


def test_check_of_a_file_without_ids_or_times_names_the_sample(cli, tmp_path):
    frame = policies(range(3)).rename(columns={"frequency": "prediction", "claims": "outcome"})
    frame[["prediction", "outcome"]].to_csv(path := tmp_path / "book.csv", index=False)
    result = cli("check", path, "--family", "poisson", "--splits", 5)
    assert SAID in " ".join(result.output.split())
