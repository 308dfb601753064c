"""Each family's tails, the bounds that invert them, and the screen that spares most of both."""

import numpy as np
import pytest
from scipy import integrate, stats

from calib_core.families import FAMILIES, as_family, compound

POWERS = [1.01, 1.2, 1.4, 1.7, 1.99]
EVERY = [as_family(name) for name in FAMILIES if name not in ("tweedie", "bernoulli")]
EVERY += [as_family("tweedie", power) for power in POWERS]

sides = pytest.mark.parametrize("below", [True, False], ids=["below", "above"])


def scattered(family, rng, rows):
    """Outcomes and sizes over many orders of magnitude."""
    size = 10 ** rng.uniform(-2, 4, rows)
    if family.outcome_range.high == 1:
        size = np.ceil(size)
        return np.rint(rng.random(rows) ** 3 * size) / size, size
    outcome = 10 ** rng.uniform(-3, 2, rows)
    if family.outcome_range.contains(np.zeros(1))[0]:
        outcome[: rows // 10] = 0
    return outcome, size


@sides
@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("binomial", stats.binom(40, 0.3)),
        ("poisson", stats.poisson(12)),
        ("negative_binomial", stats.nbinom(40, 1 / 1.3)),
        ("gamma", stats.gamma(40, scale=0.3)),
        ("inverse_gaussian", stats.invgauss(0.3 / 40, scale=40 * 40)),
        ("normal", stats.norm(12, 40**0.5)),
    ],
)
def test_tails_are_those_of_the_total(name, law, below):
    family, totals = as_family(name), np.array([5.0, 12.0, 20.0, 35.0])
    expected = law.cdf(totals) if below else law.sf(totals - family.counts)
    found = family.tail(totals / 40, np.full(4, 40.0), np.full(4, 0.3), below=below)
    assert found == pytest.approx(expected, rel=1e-9, abs=0)


@sides
@pytest.mark.parametrize("shape", [0.02, 1.0, 30.0])
@pytest.mark.parametrize("claims", [0.01, 3.0, 70.0, 4000.0])
def test_the_strided_series_equals_the_whole_series(claims, shape, below):
    deviation = np.sqrt(claims * shape * (1 + shape))
    totals = np.maximum(claims * shape + deviation * np.array([-6, -1, 0, 2, 7]), 1e-3)
    counts = np.arange(1, 6000)[:, None]
    side = stats.gamma.cdf if below else stats.gamma.sf
    terms = stats.poisson.pmf(counts, claims) * side(totals, counts * shape)
    expected = terms.sum(axis=0) + below * np.exp(-claims)
    found = compound.tail(totals, np.full(5, claims), shape, below=below)
    assert found == pytest.approx(expected, rel=1e-8, abs=0)


@sides
def test_the_saddlepoint_takes_over_from_the_series_smoothly(below, monkeypatch):
    claims = np.full(4, 1.1e6)
    totals = claims + np.sqrt(2 * claims) * np.array([-6, -1, 0.5, 6])
    found = compound.tail(totals, claims, 1.0, below=below)
    monkeypatch.setattr(compound, "MANY_CLAIMS", np.inf)
    assert found == pytest.approx(compound.tail(totals, claims, 1.0, below=below), rel=1e-4, abs=0)


@pytest.mark.parametrize(("size", "outcomes"), [(2.0, [0.3, 1, 4]), (1e-20, [3e-21, 1e-20, 1e-18])])
def test_inverse_gaussian_draws_follow_its_tail_however_skewed(size, outcomes):
    family, rows = as_family("inverse_gaussian"), 100_000
    drawn = family.simulate(np.random.default_rng(0), np.ones(rows), np.full(rows, size), 1.0)
    expected = family.tail(np.array(outcomes), np.full(3, size), np.ones(3), below=True)
    assert (drawn[:, None] <= outcomes).mean(axis=0) == pytest.approx(expected, abs=0.005)
    assert drawn.min() > 0


def test_tweedie_tails_are_those_of_its_simulation():
    family, rows = as_family("tweedie", 1.3), 200_000
    drawn = family.simulate(np.random.default_rng(0), np.full(rows, 2.0), np.full(rows, 3.0), 4.0)
    outcomes = np.array([0.0, 1.0, 2.0, 6.0])
    found = family.tail(outcomes, np.full(4, 0.75), np.full(4, 2.0), below=True)
    assert found == pytest.approx((drawn[:, None] <= outcomes).mean(axis=0), abs=0.004)


@pytest.mark.parametrize("power", [1.1, 1.5, 1.9])
def test_the_tweedie_density_integrates_to_its_tail(power):
    family, one = as_family("tweedie", power), np.ones(1)

    def density(y):
        saturated = family.saturated_log_density(y * one, 3 * one)
        return np.exp(saturated - 3 * family.deviance(y * one, 2 * one) / 2)[0] / y

    beyond = family.tail(np.array([0.5, 4.0]), np.full(2, 3.0), np.full(2, 2.0), below=False)
    assert integrate.quad(density, 0.5, 4)[0] == pytest.approx(beyond[0] - beyond[1])


@sides
@pytest.mark.parametrize("delta", [0.2, 1e-3, 1e-8, 1e-14])
@pytest.mark.parametrize("family", EVERY, ids=repr)
def test_bounds_invert_tails_and_the_screen_lets_every_one_through(family, delta, below):
    outcome, size = scattered(family, np.random.default_rng(1), 300)
    bound = family.mean_bound(outcome, size, delta, upper=below)
    assert not np.isnan(bound).any()
    inner = (bound > 1e-100) & (bound < min(family.prediction_range.high - 1e-6, 1e100))
    assert inner.sum() > 50
    outcome, size, bound = outcome[inner], size[inner], bound[inner]
    assert family.tail(outcome, size, bound, below=below) == pytest.approx(delta, rel=1e-6, abs=0)
    needed = family.least_surprise(size, bound, delta, below=below)
    surprise = family.surprise(outcome, size, bound, below=below)
    assert np.all((needed <= 0) | (surprise >= needed - 1e-9))


def test_a_bound_that_does_not_exist_is_the_edge_of_the_range():
    def bound(family, outcome, upper):
        return family.mean_bound(np.array([outcome]), np.ones(1), 0.01, upper=upper)[0]

    # However great its mean, an inverse Gaussian is below 1 with chance 0.32.
    assert bound(as_family("inverse_gaussian"), 1.0, upper=True) == np.inf
    assert bound(as_family("tweedie", 1.5), 0.0, upper=False) == 0
    assert bound(as_family("bounded"), 1.0, upper=True) == 1


def test_huge_gamma_shapes_keep_their_level():
    upper = as_family("gamma").mean_bound(np.ones(1), np.array([1e10]), 1e-8, upper=True)
    assert (upper[0] - 1) * 1e5 == pytest.approx(stats.norm.isf(1e-8), rel=1e-4)


@pytest.mark.parametrize("name", ["gamma", "inverse_gaussian"])
def test_severities_shrink_by_half_an_event(name):
    # At a mean of 1, one unit of volume holds as much as one Poisson event.
    one = np.ones(1)
    assert as_family(name).shrink(0.1 * one, one, one) == pytest.approx(0.6 / 1.5)
