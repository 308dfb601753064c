"""The early warning in a monitor's runs."""

import itertools

import numpy as np
import pandas as pd
import pytest

import calib_core as cc
from calib_monitor.alerts.lifecycle import AlertBook, change_state
from calib_monitor.errors import ConfigError
from calib_monitor.run.decisions import accept
from calib_monitor.store import open_store
from tests.developing import PATTERN, developing
from tests.pipeline import FIRST, Book, policies

DECIDED = {"by": "tester", "note": None, "confirm": lambda plan: None}


def steps(book):
    return [(row.period, row.actual, row.log_e) for row in book.stored("early_periods")]


def warning(book):
    return book.stored("early_warnings")[-1]


def test_it_equals_the_library_and_warns_before_the_drift_alert(any_book):
    book = any_book
    book.load(claims := developing(book, worse_from="2020-09"), "claims")
    outcome = book.run(10)
    assert (outcome.early, outcome.drift) == (True, False)
    [alert] = book.stored("alerts")
    assert (alert.kind, alert.period) == ("early", "2020-09")
    for words in ("since period 2020-09", "too low", "All open business", "speed of reporting"):
        assert words in alert.body

    early, direct = cc.EarlyWarning("poisson", pattern=PATTERN), []
    for month in range(10):
        known = claims[claims.reported.str.startswith(FIRST.shifted(month).label)].id.value_counts()
        cohorts = [policies([month - age], rows=800) for age in range(min(month + 1, 4))]
        early.update(
            cc.Sample("poisson", rows.frequency, rows.id.map(known).fillna(0), exposure=rows.years)
            for rows in cohorts
        )
        direct.append(early.log_e)
    assert book.column("early_periods", "log_e") == pytest.approx(direct)


@pytest.mark.parametrize("early", [True, {"pattern": "learn"}])
def test_one_backfill_equals_many_runs_that_see_nothing_later(tmp_path, early):
    once, often = Book(tmp_path / "once"), Book(tmp_path / "often")
    once.load(developing(once, early=early, worse_from="2020-09"), "claims").run(11)
    claims = developing(often, early=early, worse_from="2020-09")
    for first, end in itertools.pairwise([0, 1, 4, 5, 9, 11]):
        known = claims.reported.between(FIRST.shifted(first).label, FIRST.shifted(end).label)
        often.load(claims[known], "claims").run(end)
    assert steps(once) == steps(often)
    assert steps(once)[-1][0] == "2020-11"
    assert sorted(once.findings()["alerts"]) == sorted(often.findings()["alerts"])
    assert warning(once).vintages == warning(often).vintages


def test_a_learned_pattern_is_waited_for_and_its_cohorts_are_not_tested(book, cli):
    book.load(developing(book, early={}), "claims").run(3)
    assert "once closed periods have 100 events, and they have 0" in " ".join(
        cli("status", "-c", book.path).stdout.split()
    )
    book.run(6)
    learned = warning(book).development
    assert (learned["learned_from"], steps(book)[0][0]) == (["2020-01"] * 2, "2020-02")
    assert (np.array(learned["low"]) <= PATTERN).all()
    book.run(9)
    assert warning(book).development == learned


def test_it_is_switched_on_without_a_reset_and_then_fixed(book):
    book.load(developing(book, early=False), "claims").run(6)
    book.configure(early={"pattern": PATTERN}).run(7)
    assert (len(steps(book)), len(book.stored("epochs"))) == (7, 1)
    book.configure(early={"pattern": PATTERN, "lag": "5 days"}).run(8)
    assert len(steps(book)) == 7
    with pytest.raises(ConfigError, match=r"early\.margin from 0\.5 to 1\.0"):
        book.configure(early={"pattern": PATTERN, "margin": 1}).run(9)


@pytest.mark.parametrize("loaded", ["2020-06-01", "2020-06-22"])
def test_a_period_that_is_not_loaded_waits(book, loaded):
    claims = developing(book)
    book.load(claims[claims.reported < loaded], "claims")
    assert book.run(6).held is None
    assert (len(steps(book)), "2020-06" in warning(book).waiting) == (5, True)
    book.load(claims[claims.reported >= loaded], "claims").run(6)
    assert (len(steps(book)), warning(book).waiting) == (6, None)


def test_a_gap_is_held_until_someone_decides(book):
    claims = developing(book)
    book.load(claims[claims.reported.str[:7] != "2020-03"], "claims")
    assert book.run(4).held == "2020-03"
    assert book.column("alerts", "subject", kind="quality") == ["early: 2020-03 not_loaded"]
    assert accept(book.config, "motor", skip=True, **DECIDED) == "2020-03"
    assert book.run(4).held is None
    before, skipped, _ = steps(book)[1:]
    assert skipped == ("2020-03", 0, before[2])


def test_bad_events_are_set_aside_once_and_bad_cohorts_are_held(book):
    book.load(developing(book), "claims")
    book.load(pd.DataFrame({"id": ["1-5", "1-6"], "reported": ["2020-01-31", None]}), "claims")
    book.sql("update policies set years = -1 where day like '2020-05-0%'")
    book.run(3)
    assert book.run(6).held == "2020-05"
    assert len(steps(book)) == 4
    first, second = book.stored("set_aside")
    assert "reported is 2020-01-31, before the row's own time" in first.reason
    assert (second.row_id, "missing" in second.reason) == ("1-6", True)
    book.sql("update policies set years = 1 where years < 0")
    assert book.run(6).held is None
    assert book.column("alerts", "state", kind="quality") == ["resolved"]


def test_many_events_without_a_time_are_no_good_news(book):
    claims = developing(book)
    claims.loc[claims.index[claims.id.str.startswith("2-")][::6], "reported"] = None
    book.configure(quality={"max_bad_share": 0.2}).load(claims, "claims")
    assert book.run(5).held == "2020-03"
    assert "would look too good" in warning(book).waiting


def test_backdated_events_raise_a_revision_and_pause_it(book):
    claims = developing(book)
    late = claims.index % 8 == 0
    book.load(claims[~late], "claims").run(3)
    book.load(claims[late], "claims").run(4)
    [alert] = book.stored("alerts", subject="early: events")
    assert (alert.kind, "day of the accident" in alert.body) == ("revision", True)
    assert len(steps(book)) == 3
    with open_store(book.config) as store, store.writing() as connection:
        change_state(connection, alert.id, "resolved", by="tester")
    book.run(4)
    assert (len(steps(book)), len(book.stored("alerts", kind="revision"))) == (4, 1)


def test_a_period_and_its_alert_are_stored_together_or_not_at_all(book, monkeypatch):
    book.load(developing(book, worse_from="2020-09"), "claims").run(8)
    with monkeypatch.context() as patch:
        patch.setattr(AlertBook, "raise_alert", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            book.run(9)
    assert len(steps(book)) == warning(book).periods == 8
    assert book.run(9).early


def test_yes_or_no_outcomes_in_a_file_may_be_blank_while_open(book):
    rng = np.random.default_rng(99)
    rows = policies(range(8), rows=300)
    age = np.searchsorted(PATTERN, rng.random(len(rows)))
    known = (pd.to_datetime(rows.day).dt.to_period("M") + age).astype(str) + "-28"
    bad = (rng.random(len(rows)) < rows.frequency) & (known < "2020-09")
    rows["bad"] = np.where(bad, 1, np.where(rows.day < "2020-06", 0, np.nan))
    rows.assign(known=known.where(bad)).to_csv(book.folder / "loans.csv", index=False)
    columns = {"time": "day", "prediction": "frequency", "outcome": "bad", "outcome_time": "known"}
    told = {"maturity": "3 months", "early": {"pattern": PATTERN}, "source": {"file": "loans.csv"}}
    outcome = book.configure(family="bernoulli", columns=columns, **told).run(8)
    assert (outcome.held, outcome.early) == (None, False)
    assert sum(book.column("early_periods", "actual")) == bad.sum()
    assert sum(book.column("early_periods", "expected")) == pytest.approx(bad.sum(), rel=0.1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"early": {"pattern": [0.5, 1]}}, "makes 4 ages"),
        ({"early": {"pattern": [0.5, 0.2, 0.2, 0.1]}}, "must end at 1"),
        ({"early": {"pattern": "guess"}}, "must be learn, or a list"),
        ({"maturity": 0}, "needs a maturity"),
        ({"family": "gamma"}, "cost of each single claim"),
        ({"outcomes": {"table": "c", "key": "id", "aggregate": "count"}}, "needs outcomes.time"),
        ({"period": "day", "maturity": "1 year", "early": True}, "choose a longer period"),
    ],
)
def test_a_config_that_cannot_work_is_refused(book, change, words):
    developing(book, 1, rows=10)
    with pytest.raises(ConfigError, match=words):
        book.configure(**change).config.monitor("motor")
