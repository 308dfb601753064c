import math

import numpy as np
import pytest
from scipy import stats

import calib_core as cc
from calib_core.batch.evidence import Evidence
from calib_core.batch.running import RunningTest
from calib_core.bets.null import Null
from calib_core.sample import pool

NO_SPLIT = Evidence("split", 0.0, "e-value", False, np.zeros(1))


def log_e(periods, **settings):
    test = RunningTest(Null.of(periods[0].family, 0.0, "both", **settings), periods[0])
    test.add(periods[:2])
    for period in periods[2:]:
        test.add([period])
    return test.result(NO_SPLIT).log_e


def month(rng, family, factor=1.0, rows=2000):
    mean = rng.uniform(0.05, 0.3, rows)
    true = mean * factor
    draws = {
        "poisson": rng.poisson(true),
        "bernoulli": rng.random(rows) < true,
        "gamma": rng.gamma(2, true / 2),
        "normal": rng.normal(true, 0.3),
    }
    return cc.Sample(family, mean, draws[family])


@pytest.mark.parametrize("settings", [{}, {"overlap": 2}, {"correlation": 0.2}])
def test_the_exact_mean_over_all_outcomes_is_at_most_one(settings):
    trials, p, rho = 5, 0.3, settings.get("correlation", 0)
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    given = stats.norm.cdf((stats.norm.ppf(p) + rho**0.5 * z) / (1 - rho) ** 0.5)
    chance = stats.binom.pmf(np.arange(trials + 1)[:, None], trials, given) @ weights
    chance /= weights.sum()
    mean = 0
    for counts in np.ndindex(trials + 1, trials + 1):
        # Under overlap, each outcome shows in two periods running.
        shown = np.repeat(counts, settings.get("overlap", 1))
        periods = [cc.Sample("binomial", [p], [k], exposure=[trials]) for k in shown]
        mean += chance[list(counts)].prod() * math.exp(log_e(periods, **settings))
    assert 0.5 < mean <= 1 + 1e-9


@pytest.mark.slow
def test_shocks_raise_no_finding_once_they_are_allowed_for():
    rng = np.random.default_rng(0)
    books = [[month(rng, "poisson", x) for x in rng.gamma(25, 1 / 25, 4)] for _ in range(60)]
    assert sum(log_e(book, shock=0.2) >= math.log(20) for book in books) <= 3
    assert sum(log_e(book) >= math.log(20) for book in books) > 15


@pytest.mark.parametrize("family", ["poisson", "bernoulli", "gamma", "normal"])
@pytest.mark.parametrize("factor", [0.85, 1.0, 1.15])
def test_it_finds_about_what_one_sample_of_all_rows_finds(family, factor):
    rng = np.random.default_rng(1)
    periods = [month(rng, family, factor) for _ in range(12)]
    at_once = cc.calibration_test(pool(periods), splits=2).log_e
    assert log_e(periods) == pytest.approx(at_once, rel=0.25, abs=2)


def test_clustered_counts_raise_no_finding():
    rng = np.random.default_rng(2)
    mean = np.full(3000, 0.2)
    for _ in range(10):
        periods = [cc.Sample("poisson", mean, 8 * rng.poisson(mean / 8)) for _ in range(4)]
        assert log_e(periods) < math.log(20)


def test_one_impossible_outcome_refutes():
    periods = [cc.Sample("poisson", [x, 0.1], [1, 0]) for x in (0.0, 0.1, 0.1)]
    assert log_e(periods) == math.inf
