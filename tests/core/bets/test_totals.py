"""The expectation of the bets on totals, by exact sums, at the edges of each null."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from calib_core import EProcess, InputError, Sample
from calib_core.bets.cells import Cells
from calib_core.bets.covariance import common_variance
from calib_core.bets.design import BOOK
from calib_core.bets.factors import TalliedPeriod
from calib_core.bets.null import Null
from calib_core.bets.totals import TotalBets
from calib_core.families import as_family

SHIFTS = np.array(
    [
        size * np.array(shape)
        for size in (0.1, 1.0)
        for shape in itertools.product([-1, 0, 1], repeat=2)
    ]
)
NORMAL, NORMAL_WEIGHTS = np.polynomial.hermite_e.hermegauss(120)
NORMAL_WEIGHTS = NORMAL_WEIGHTS / NORMAL_WEIGHTS.sum()
edges = pytest.mark.parametrize(
    ("tolerance", "direction", "precision"),
    [(0, "both", 0), (0.1, "both", 0), (0, "both", 0.05), (0, "under", 0), (0.1, "over", 0.02)],
)


def factor_table(null, prediction, volume, counts, dispersion=1.0):
    """Each bet's factor for each pair of totals of two cells. Stakes do not see the outcomes."""
    sample = Sample(null.family, prediction, [0, 0], exposure=volume)
    cells = Cells(0.0, prediction, prediction, np.array([volume, volume * prediction, [0, 0]]))
    with np.errstate(all="ignore"):
        bets = TotalBets(null, TalliedPeriod.of(sample, cells, np.arange(2)), dispersion, BOOK)
        bets.actual = np.array(list(itertools.product(counts, repeat=2)))[:, None, :]
        table = np.exp(bets.settle(SHIFTS))
    return table.reshape(len(counts), len(counts), -1)


def true_means(null, prediction):
    """Every corner of the null, and means far to the side that is not watched."""
    low, high = (null.edge(prediction, sign) for sign in (-1, 1))
    free = {"both": [], "under": [low / 3], "over": [np.minimum(1.5 * high, 0.9)]}[null.direction]
    return [np.array(pair) for pair in itertools.product(*np.array([low, high, *free]).T)]


def expectation(table, laws, weights):
    """`laws` has each cell's chances of each total, for each value of the common factor."""
    return np.einsum("z,zi,zj,ijk->k", weights, laws[:, 0], laws[:, 1], table, optimize=True)


def two_point(sigma, chance):
    """A shock of mean 1 and deviation σ, which is high with this chance."""
    values = 1 + sigma * (np.array([1, 0]) - chance) / np.sqrt(chance * (1 - chance))
    return values, np.array([chance, 1 - chance])


@edges
@pytest.mark.parametrize("chance", [0.05, 0.5, 0.9])
@pytest.mark.parametrize("dispersion", [1.0, 2.0])
def test_no_shock_of_that_size_beats_them(tolerance, direction, precision, chance, dispersion):
    null = Null.of(as_family("poisson"), tolerance, direction, precision, shock=0.2)
    prediction, volume, counts = np.array([0.1, 0.4]), np.array([60.0, 30.0]), np.arange(130)
    table = factor_table(null, prediction, volume, counts, dispersion)
    shocks, weights = two_point(0.2, chance)
    best = 0
    for mean in true_means(null, prediction):
        totals = np.outer(shocks, mean * volume)[..., None]
        law = stats.poisson(totals) if dispersion == 1 else stats.nbinom(totals, 0.5)
        means = expectation(table, law.pmf(counts), weights)
        assert means.max() <= 1 + 1e-9
        best = max(best, means[table.std(axis=(0, 1)) > 0].max())
    assert best > 0.97  # The bound is not idle.


@edges
@pytest.mark.parametrize(("told", "rho"), [(0.04, 0.04), (0.3, 0.3), (0.3, 0.0)])
def test_vasicek_defaults_do_not_beat_them(tolerance, direction, precision, told, rho):
    null = Null.of(as_family("binomial"), tolerance, direction, precision, correlation=told)
    prediction, volume, counts = np.array([0.04, 0.3]), np.array([80.0, 40.0]), np.arange(81)
    table = factor_table(null, prediction, volume, counts)
    for mean in true_means(null, prediction):
        chance = special.ndtr((special.ndtri(mean) + rho**0.5 * NORMAL[:, None]) / (1 - rho) ** 0.5)
        laws = stats.binom.pmf(counts, volume[:, None], chance[..., None])
        assert expectation(table, laws, NORMAL_WEIGHTS).max() <= 1 + 1e-9


def test_a_larger_shock_than_was_told_does_beat_them():
    null = Null.of(as_family("poisson"), 0, "both", shock=0.02)
    prediction, volume, counts = np.array([0.1, 0.4]), np.array([60.0, 30.0]), np.arange(130)
    shocks, weights = two_point(0.4, 0.5)
    laws = stats.poisson.pmf(counts, np.outer(shocks, prediction * volume)[..., None])
    assert expectation(factor_table(null, prediction, volume, counts), laws, weights).max() > 1.2


def test_vasiceks_series_equals_its_quadrature():
    prediction, rho = np.array([0.001, 0.02, 0.5]), 0.2
    given = special.ndtr(
        (special.ndtri(prediction) + rho**0.5 * NORMAL[:, None]) / (1 - rho) ** 0.5
    )
    direct = NORMAL_WEIGHTS @ (given.sum(axis=1) - prediction.sum()) ** 2
    null = Null.of(as_family("bernoulli"), 0, "both", correlation=rho)
    assert common_variance(null, Sample("bernoulli", prediction, [0, 0, 0])) == pytest.approx(
        direct
    )


@pytest.mark.parametrize(
    ("family", "settings", "words"),
    [
        ("poisson", {"correlation": 0.1}, "correlation is for yes-or-no"),
        ("bernoulli", {"correlation": 0.1, "shock": 0.1}, "give one of them"),
        ("inverse_gaussian", {"shock": 0.1, "direction": "over"}, "cannot be combined"),
        ("bernoulli", {"precision": 3}, "three decimals"),
        ("poisson", {"shock": -1}, "shock is -1"),
        ("poisson", {"overlap": 0}, "overlap is 0"),
    ],
)
def test_what_cannot_be_valid_is_refused_by_name(family, settings, words):
    with pytest.raises(InputError, match=words):
        EProcess(family, **settings)
