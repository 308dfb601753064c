"""Outcomes beyond a family's range, watched until an event, or sampled."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import calib_core as cc
from benchmarks import outcome_books
from calib_core.bets.cells import Cells
from calib_core.bets.design import BOOK
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.bets.factors import TalliedPeriod, row_bets
from calib_core.bets.null import Null
from calib_core.dispersion import estimate_power
from calib_core.families import Tweedie, as_family

SHIFTS = np.array([[0.01], [0.3], [2.0]])


def factors(family, prediction, outcome, dispersion, sign, tolerance=0.0):
    sample = cc.Sample(family, [prediction], [outcome])
    period = TalliedPeriod.of(sample, Cells.of_rows(sample), np.arange(1))
    null = Null(sample.family, tolerance, "both")
    with np.errstate(all="ignore"):
        bets = row_bets(null, period, DispersionEstimate(dispersion), BOOK)
        return np.exp(bets.log_factors(sign, SHIFTS)[:, 0])


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gamma/any", "bounded/any", "gamma/floor=-3"])
@given(down=st.floats(0.01, 3.5), up=st.floats(0.01, 50), off=st.floats(1 / 1.1, 1.1))
def test_no_two_point_law_of_a_tolerated_mean_wins(family, down, up, off):
    mean, chance = 0.6 * off, down / (down + up)
    dispersion = down * up / float(as_family(family).variance(np.array(mean)))
    for sign in (1, -1):
        high, low = (
            factors(family, 0.6, y, dispersion, sign, 0.1) for y in (mean + up, mean - down)
        )
        assert (chance * high + (1 - chance) * low <= 1 + 1e-9).all()


@pytest.mark.parametrize(("outcome", "sign"), list(product([-4000.0, 0.0, 9000.0], [1, -1])))
def test_any_outcome_meets_the_factor_of_the_formula(outcome, sign):
    stake, x = sign * SHIFTS[:, 0] / 2, (outcome - 2000) / (2 * 2000)
    expected = (1 + np.maximum(0, 1 + stake * x) ** 2) / (2 + stake**2)
    assert factors("gamma/any", 2000, outcome, 4.0, sign) == pytest.approx(expected)


@pytest.mark.parametrize("book", outcome_books.SIMULATED, ids=lambda book: book.name)
def test_each_variant_is_quiet_continues_from_its_state_and_is_audited(book):
    rng, process = np.random.default_rng(0), cc.EProcess(book.family)
    twin, samples = cc.EProcess(book.family), [book.period(rng, 300) for _ in range(6)]
    for sample in samples:
        process.update(sample)
        twin = cc.EProcess.from_json(twin.to_json())
        twin.update(sample)
    assert twin.log_e == process.log_e
    assert not process.alarmed
    assert process.interval.low < 1 < process.interval.high
    assert not cc.calibration_test(samples[0], splits=10).rejects(0.05)
    assert np.isfinite(cc.murphy(samples[0]).score)
    assert not np.isnan(cc.calibration_band(samples[0]).lower).any()


def test_a_hazard_is_bet_on_alike_whatever_the_exposures():
    """The log of a bet's factor is then linear in the exposures, as a likelihood ratio's is."""
    rng = np.random.default_rng(1)
    hazard, events = rng.uniform(0.05, 0.6, 400), rng.random(400) < 0.2
    first, second = rng.uniform(0.01, 1, (2, 400))

    def wealth(exposure):
        process = cc.EProcess("bernoulli/hazard")
        process.update(cc.Sample("bernoulli/hazard", hazard, events, exposure=exposure))
        return process._state.strands.wealths[0].fixed

    assert wealth((first + second) / 2) == pytest.approx((wealth(first) + wealth(second)) / 2)


def test_a_sampled_book_is_diagnosed_on_the_models_own_scale():
    family = as_family("bernoulli/sampled=0.1")
    assert family.tested(np.array(0.02)) == pytest.approx(0.02 / (0.02 + 0.098))
    process = cc.EProcess(family)
    process.update(cc.Sample(family, family.tested(np.full(400, 0.02)), [0, 1] * 200))
    assert process.diagnosis().low == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("poisson/any", {}, "continuous"),
        ("gamma/hazard", {}, "belongs to bernoulli"),
        ("bernoulli/sampled=0.1", {"correlation": 0.1}, "sampled"),
        ("bernoulli/hazard", {"shock": 0.1}, "exposure_until: event"),
    ],
)
def test_what_a_variant_cannot_do_is_refused(family, options, message):
    with pytest.raises(cc.InputError, match=message):
        cc.EProcess(family, **options)


@pytest.mark.parametrize(("power", "dispersion"), [(1.25, 400), (1.7, 30)])
def test_the_power_is_found_though_the_level_is_off(power, dispersion):
    rng = np.random.default_rng(2)
    mean, years = rng.lognormal(5, 0.5, 6000), rng.uniform(0.2, 1, 6000)
    outcome = Tweedie(power).simulate(rng, 1.3 * mean, years, dispersion)
    sample = cc.Sample("tweedie", mean, outcome, weight=years, power=1.5)
    assert estimate_power(sample) == pytest.approx(power, abs=0.03)
    with pytest.raises(cc.NotDefinedError, match="30 rows with claims"):
        estimate_power(sample.take(np.arange(20)))
