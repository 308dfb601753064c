"""The reliability curve, recalibration and the bootstrap of the classical LRT."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats
from sklearn.isotonic import IsotonicRegression

from calib_core import (
    InputError,
    NotDefinedError,
    Sample,
    classical_lrt,
    murphy,
    recalibrate,
    reliability_curve,
)


def scikit_fit(sample):
    model = IsotonicRegression(out_of_bounds="clip")
    return model.fit(sample.prediction, sample.outcome, sample.volume).predict


@pytest.mark.parametrize("ties", [False, True])
def test_the_curve_and_the_plain_mapping_are_the_isotonic_fit(family_name, ties, simulated):
    sample = simulated(family_name, ties=ties)
    curve, fit, grid = reliability_curve(sample), scikit_fit(sample), np.linspace(0.01, 1, 200)
    np.testing.assert_allclose(curve.at(sample.prediction), fit(sample.prediction), atol=1e-12)
    assert (curve.high[:-1] < curve.low[1:]).all()
    assert curve.volume @ curve.fitted == pytest.approx(sample.actual)
    np.testing.assert_allclose(recalibrate(sample, smooth=False).apply(grid), fit(grid), atol=1e-12)


def test_joining_blocks_keeps_the_totals_and_the_range(simulated):
    sample = simulated("gamma")
    frame = reliability_curve(sample, max_blocks=3).to_frame()
    assert len(frame) == 3
    assert frame.volume @ frame.fitted == pytest.approx(sample.actual)
    assert (frame.low[0], frame.high[2]) == (sample.prediction.min(), sample.prediction.max())


def test_the_band_of_one_prediction_is_the_interval_of_its_mean():
    sample = Sample("gamma", [2] * 10, [1] * 10, weight=3, dispersion=1.5)
    band = reliability_curve(sample, resamples=4000, level=0.9).band
    expected = stats.gamma.interval(0.9, 20, scale=0.1)
    np.testing.assert_allclose(band.to_frame()[["lower", "upper"]], [expected], rtol=0.02)


def test_a_calibrated_curve_stays_in_the_band_as_often_as_promised(simulated):
    first = simulated("gamma", 1500)
    band, rng = reliability_curve(first, resamples=500, level=0.8).band, np.random.default_rng(7)
    inside = []
    for _ in range(150):
        outcome = rng.gamma(first.volume / 0.5, first.prediction * 0.5 / first.volume)
        fresh = Sample("gamma", first.prediction, outcome, weight=first.volume)
        curve = reliability_curve(fresh).at(band.prediction)
        inside.append((band.lower <= curve) & (curve <= band.upper))
    assert np.mean(inside) == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize("method", [classical_lrt, reliability_curve])
def test_the_bounded_family_cannot_be_resampled(method, simulated):
    with pytest.raises(NotDefinedError, match="cannot be simulated"):
        method(simulated("bounded"), resamples=10)


@pytest.mark.parametrize("name", ["bernoulli", "poisson", "gamma", "tweedie", "normal"])
def test_the_log_ratio_is_half_the_miscalibration_over_the_dispersion(name, simulated):
    sample = simulated(name, ties=True, factor=1.6)
    result = classical_lrt(sample, resamples=39)
    expected = murphy(sample).miscalibration * sample.volume.sum() / (2 * sample.dispersion)
    assert result.log_ratio == pytest.approx(expected)
    assert result.p_value == 1 / 40
    assert result.rejects()


def test_the_bootstrap_finds_the_exact_p_value():
    chance = np.array([0.1, 0.3, 0.3, 0.5, 0.6])
    seen = Sample("bernoulli", chance, [0, 1, 1, 0, 1])
    exact = sum(
        stats.bernoulli.pmf(y, chance).prod()
        for y in itertools.product([0, 1], repeat=5)
        if murphy(Sample("bernoulli", chance, y)).miscalibration
        >= murphy(seen).miscalibration - 1e-12
    )
    assert classical_lrt(seen, resamples=4000).p_value == pytest.approx(exact, abs=0.025)


def test_the_classical_lrt_at_its_two_extremes():
    impossible = classical_lrt(Sample("poisson", [0, 1], [1, 1]), resamples=9)
    assert (impossible.log_ratio, impossible.p_value) == (math.inf, 0)
    exact = classical_lrt(Sample("gamma", [1, 2], [1, 2]), resamples=9)
    assert (exact.log_ratio, exact.p_value) == (0, 1)


def test_only_blocks_without_events_are_smoothed():
    sample = Sample("poisson", [0.1, 0.2], [0, 6], exposure=20)
    frame = recalibrate(sample).to_frame()
    np.testing.assert_allclose(frame, [[0.1, 0.5 / (20 + 0.5 / 0.1)], [0.2, 0.3]])


def test_a_smoothed_amount_keeps_its_unit():
    euros, cents = (
        Sample("tweedie", unit * np.arange(4), unit * np.array([0, 0, 5, 7]), power=1.5)
        for unit in (1, 100)
    )
    np.testing.assert_allclose(
        recalibrate(cents).recalibrated, 100 * recalibrate(euros).recalibrated
    )


@pytest.mark.slow
def test_bagging_estimates_the_mean_fit_over_all_bootstrap_samples():
    sample = Sample("poisson", [0.1, 0.2, 0.2, 0.4], [1, 0, 2, 1], exposure=[1, 2, 1, 0.5])
    every = [
        scikit_fit(sample.take(np.array(rows)))(sample.prediction)
        for rows in itertools.product(range(4), repeat=4)
    ]
    bagged = recalibrate(sample, bags=3000, smooth=False).apply(sample.prediction)
    np.testing.assert_allclose(bagged, np.mean(every, axis=0), atol=0.04)


def test_a_mapping_refuses_predictions_outside_its_family(simulated):
    with pytest.raises(InputError, match=r"predictions\[1\] is 1.5; it must be between 0 and 1"):
        recalibrate(simulated("bernoulli")).apply([0.5, 1.5])


def test_outcomes_that_are_the_predictions_but_for_rounding_cannot_be_resampled():
    with pytest.raises(NotDefinedError, match="outcomes are not the predictions"):
        classical_lrt(Sample("tweedie", [0.3, 1], [0.1 + 0.2, 1], power=1.5))
