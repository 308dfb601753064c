"""Traffic lights."""

import numpy as np
import pytest

import calib_core as cc
from calib_monitor.alerts.lifecycle import change_state
from calib_monitor.config.model import HORIZON_YEARS
from calib_monitor.errors import ConfigError
from calib_monitor.queries.lights import periods_to_tell
from calib_monitor.run.record import conclude
from calib_monitor.store import open_store
from tests.pipeline import after, policies


def test_a_small_book_is_grey_and_turns_green_with_more_data(book):
    assert book.status().light == "grey"
    book.load(policies(range(24))).run(3)
    assert book.status().light == "grey"
    assert "A right model would need about" in book.status().light_reason
    book.run(24)
    status = book.status()
    assert (status.light, status.ae_low > 0.9, status.ae_high < 1.1) == ("green", True, True)


def test_a_finding_is_red_only_if_it_is_material_and_unresolved(book):
    book.configure(audit={"splits": 10}).load(policies(range(6), rows=20_000, factor=0.95)).run(6)
    status = book.status()
    assert (status.state, status.light) == ("drift", "amber")
    assert {x.kind for x in status.estimates} == {"drift", "audit"}
    assert [x.error for x in status.estimates] == pytest.approx([0.05] * 2, abs=0.02)
    assert book.configure(materiality=0.02).status().light == "red"
    with open_store(book.config) as store, store.writing() as connection:
        for alert in (1, 2):
            change_state(connection, alert, "resolved", by="pricing")
    assert (book.status().light, book.status().estimates) == ("amber", ())


def test_errors_that_cancel_in_the_total_are_still_red(book):
    frame = policies(range(6), rows=3000)
    truth = frame.frequency * frame.years * np.where(frame.frequency < 0.3, 1.4, 0.8)
    frame["claims"] = np.random.default_rng(1).poisson(truth)
    book.configure(audit={"splits": 10}).load(frame).run(6)
    status = book.status()
    assert status.ratio == pytest.approx(1, abs=0.03)
    assert status.light == "red"
    assert [0.15 < x.error < 0.45 for x in status.estimates] == [True, True]


def test_a_segment_is_weighed_against_its_own_rows(book):
    frame = policies(range(4), rows=4000)
    frame.loc[frame.index % 50 == 0, "region"] = "island"
    frame.loc[frame.region == "island", "claims"] *= 2
    book.configure(segments=["region"]).load(frame).run(4)
    status = book.status()
    assert (status.state, status.light) == ("segment", "red")
    assert status.estimates[0].where.startswith("region = island")


@pytest.mark.parametrize("trouble", ["held", "failed", "stale"])
def test_a_monitor_that_is_not_up_to_date_is_never_green(book, trouble):
    book.configure(materiality=0.5).load(policies(range(4))).run(3)
    assert book.status().light == "green"
    if trouble == "held":
        book.sql("update policies set years = -1 where day > '2020-04'")
    if trouble == "failed":
        conclude(book.config, "motor", started=after(4), as_of=after(4), error=ConfigError("gone"))
    else:
        book.run(4 if trouble == "held" else 12)
    assert book.status().light == "amber"
    assert "not up to date" in book.status().light_reason


def test_an_error_that_the_tolerance_hides_is_not_called_too_little_data(book):
    book.configure(tolerance=0.6).load(policies(range(6), rows=3000, factor=1.3)).run(6)
    assert (book.status().state, book.status().light) == ("no_evidence", "amber")


@pytest.mark.parametrize("events", [60, 200])
def test_the_wait_for_green_is_about_what_right_models_take(events):
    rng, said, taken = np.random.default_rng(events), [], []
    for _ in range(9):
        process, means = (
            cc.EProcess("poisson", horizon=12 * HORIZON_YEARS),
            np.full(400, events / 400),
        )
        for period in range(1, 200):
            process.update(cc.Sample("poisson", means, rng.poisson(means)))
            found = process.interval
            if period == 2:
                said.append(2 + periods_to_tell(2, found.low, found.high, 0.1, 0.05, 12))
            if period > 2 and found.low >= 0.9 and found.high <= 1.1:
                break
        taken.append(period)
    assert np.median(said) == pytest.approx(np.median(taken), rel=0.4)
