"""Amounts that are still developing, and the early warning from claims as they settle."""

import json

import numpy as np
import pytest
from fastapi.testclient import TestClient

from calib_app.dashboard import create_app
from calib_app.demo.claims import injury_claims, workouts
from tests.pipeline import FIRST, Book

COLUMNS = {"id": "claim_id", "time": "reported_on", "prediction": "predicted_cost"}
OWN = COLUMNS | {"outcome": "paid", "outcome_time": "settled_on"}
SETTINGS = {"family": "gamma", "maturity": "36 months", "start": "2022-01-01", "early": True}


def said(result):
    return " ".join(result.output.split())


@pytest.fixture(scope="module")
def claims():
    """From July 2022 on they settle 40% dearer."""
    return injury_claims(np.random.default_rng(0), FIRST, 36, 30, 1.4)


def evidence(book):
    return [(x.period, x.actual, x.expected, x.log_e) for x in book.stored("early_periods")]


def test_dearer_claims_warn_and_every_view_shows_the_index(book, claims, cli, tmp_path):
    book.configure(columns=OWN, **SETTINGS).load(claims).run(30)
    assert not book.stored("alerts")
    book.run(36)
    [alert] = book.stored("alerts")
    assert (alert.kind, alert.period in ("2022-07", "2022-08", "2022-09")) == ("early", True)
    assert "change since the reference" in alert.body
    assert "approximate" in alert.body
    _, actual, expected, _ = zip(*evidence(book)[6:], strict=True)
    assert sum(actual) / sum(expected) == pytest.approx(1.4, abs=0.1)
    cli("report", "motor", "-c", book.path, "-o", tmp_path / "report.html")
    with TestClient(create_app(book.config), base_url="http://127.0.0.1") as client:
        pages = client.get("/monitors/motor").text, (tmp_path / "report.html").read_text()
        record = client.get("/api/monitors/motor/early").json()
    assert record["development"]["clock"] == "operational"
    assert 0.85 < record["development"]["level"] < 1  # Two years lack the slowest claims.
    assert all("Inflation index by calendar period" in page for page in pages)
    assert "inflation index is" in said(cli("validate", "-c", book.path, "--as-of", "2023-01-02"))


def test_after_a_reset_the_new_cohorts_make_their_own_reference(book, cli):
    book.configure(columns=OWN, **SETTINGS | {"start": "2021-01-01"})
    book.load(injury_claims(np.random.default_rng(3), FIRST, 48, 15, 1.4)).run(18)
    assert cli("reset", "motor", "-c", book.path, "--from", "2021-07-01", "-y").exit_code == 0
    book.run(48)
    assert book.column("early_warnings", "development")[1]["learned_from"][0] == "2021-07"
    assert [(alert.kind, alert.state) for alert in book.stored("alerts")] == [("early", "resolved")]


def test_a_backfill_of_payments_equals_many_runs_on_claims(book, claims, tmp_path):
    book.configure(columns=OWN, **SETTINGS).load(claims)
    for month in (26, 27):
        book.sql("DELETE FROM policies")
        known = claims.settled_on < str(FIRST.shifted(month).start)
        book.load(claims.assign(**{x: claims[x].where(known) for x in ("paid", "settled_on")}))
        book.run(month)
    outcomes = {"table": "payments", "key": "claim_id", "claim": "claim_id", "aggregate": "sum"}
    outcomes |= {"value": "paid", "time": "settled_on"}
    other = Book(tmp_path / "other").configure(columns=COLUMNS, outcomes=outcomes, **SETTINGS)
    halves = claims.assign(paid=claims.paid / 2)
    other.load(claims).load(halves, "payments").load(halves, "payments").run(27)
    assert len(evidence(book)) == 3
    for ours, theirs in zip(evidence(book), evidence(other), strict=True):
        assert ours == pytest.approx(theirs)


def test_workouts_count_with_their_cures(book):
    frame = workouts(np.random.default_rng(1), FIRST, 30)
    frame["loss_rate"] = frame.loss_rate.clip(0, 1)
    columns = {"id": "loan_id", "time": "defaulted_on", "prediction": "lgd", "outcome": "loss_rate"}
    settings = {"family": "bounded", "maturity": "12 months", "early": True}
    book.configure(columns=columns | {"outcome_time": "settled_on"}, **settings).load(frame).run(30)
    [reference] = book.column("early_warnings", "development")
    assert reference["claims"] == sum(frame.settled_on < "2021-01-01")
    assert len(evidence(book)) == 18
    assert "early" not in book.column("alerts", "kind")


def test_a_short_maturity_is_held_with_one_that_will_do(book, cli):
    frame = workouts(np.random.default_rng(2), FIRST, 30).dropna()
    columns = {"id": "loan_id", "time": "defaulted_on", "prediction": "lgd", "outcome": "loss_rate"}
    book.configure(columns=columns | {"outcome_time": "settled_on"}, family="bounded")
    book.configure(outcome_range="any", maturity="3 months").load(frame).run(30)
    [message] = book.column("holds", "message")
    assert "Set `maturity: 12 months`" in message
    assert not book.stored("periods")
    for command in (["accept", "motor", "-y"], ["recalibrate", "--monitor", "motor"]):
        refused = cli(*command, "-c", book.path)
        assert (refused.exit_code, "still developing" in said(refused)) == (2, True)
    book.configure(maturity="12 months").run(30)
    assert len(book.stored("periods")) == 18
    book.run(40)
    assert "Load the later outcomes" in book.column("holds", "message")[-1]


@pytest.mark.slow
def test_the_real_injury_claims_stay_quiet_unless_they_are_made_dearer(portfolio, cli, tmp_path):
    frame = portfolio("australia_injury_claims")
    flags = ["--family", "gamma", "--time", "date", "--outcome-time", "settled_on", "--json"]

    def early(factor):
        dearer = np.where(frame.settled_on >= "1996-07-01", factor, 1)
        frame.assign(outcome=frame.outcome * dearer).to_csv(tmp_path / "claims.csv", index=False)
        result = cli("check", tmp_path / "claims.csv", *flags, "--start", "1996-07-01")
        assert "still developing" in json.loads(result.stdout)["held"]
        return json.loads(result.stdout)["early"]

    quiet = early(1)
    assert (quiet["alarm"], len(quiet["history"]), quiet["development"]["clock"]) == (
        None,
        33,
        "age",
    )
    assert early(1.25)["alarm"]["period"] <= "1996-09"
