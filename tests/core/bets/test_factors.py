"""Each bet's expectation, by exact sums or quadrature, at the null and at the tolerance edges."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from calib_core import Sample
from calib_core.bets.cells import Cells
from calib_core.bets.design import BOOK
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.bets.factors import LikelihoodBets, MomentBets, TalliedPeriod, row_bets
from calib_core.bets.null import Null
from calib_core.families import as_family

SHIFTS = np.array([0.01, 0.2, 1.0])
both_signs = pytest.mark.parametrize("sign", [1, -1])
tolerances = pytest.mark.parametrize("tolerance", [0.0, 0.1])


def bets_on(sample, tolerance, cell_size=1):
    """The bets on a sample whose consecutive rows share a cell."""
    by_cell = sample.prediction.reshape(-1, cell_size)
    lines = sample.volume * np.array([np.ones(len(sample)), sample.prediction, sample.outcome])
    sums = lines.reshape(3, -1, cell_size).sum(axis=2)
    cells = Cells(0.0, by_cell.min(axis=1), by_cell.max(axis=1), sums)
    period = TalliedPeriod.of(sample, cells, np.arange(len(sample)) // cell_size)
    return row_bets(
        Null(sample.family, tolerance, "both"), period, DispersionEstimate(sample.dispersion), BOOK
    )


def factors(sample, sign, tolerance, cell_size=1):
    """A line for each of `SHIFTS`, and a column for each cell."""
    shifts = np.repeat(SHIFTS[:, None], len(sample) // cell_size, axis=1)
    with np.errstate(all="ignore"):
        return np.exp(bets_on(sample, tolerance, cell_size).log_factors(sign, shifts))


def one_row(family, prediction, outcomes, sign, tolerance, **options):
    """The factors of one row, for each outcome that it may have."""
    sample = Sample(family, np.full(len(outcomes), prediction), outcomes, **options)
    return factors(sample, sign, tolerance)


def quadrature(density, factor):
    """∫ factor × density over the positive half-line, by Simpson's rule on the log scale."""
    logs = np.linspace(-40, 25, 6001)
    values = np.exp(logs)
    return integrate.simpson(factor(values) * density(values) * values, x=logs)


@both_signs
@tolerances
def test_poisson_bets_are_fair_at_their_edge_and_lose_inside_it(sign, tolerance):
    counts = np.arange(80)
    table = one_row("poisson", 0.8, counts, sign, tolerance, exposure=2.5)
    edge = 2.0 * (1 + tolerance) ** sign
    assert table @ stats.poisson.pmf(counts, edge) == pytest.approx(1, abs=1e-12)
    assert (table @ stats.poisson.pmf(counts, edge * 0.95**sign) < 1).all()
    assert (table @ stats.poisson.pmf(counts, edge * 1.05**sign) > 1).all()


@both_signs
@tolerances
def test_binomial_bets_are_fair_at_their_edge(sign, tolerance):
    events = np.arange(13)
    table = one_row("binomial", 0.3, events, sign, tolerance, exposure=12)
    chances = stats.binom.pmf(events, 12, 0.3 * (1 + tolerance) ** sign)
    assert table @ chances == pytest.approx(1, abs=1e-12)


@both_signs
@tolerances
@pytest.mark.parametrize("chances", [(0.01, 0.2, 0.6), (0.0, 0.95, 1.0), (0.3, 0.3, 0.3)])
def test_pooling_unequal_probabilities_only_understates_the_factor(sign, tolerance, chances):
    outcomes = np.array(list(itertools.product([0, 1], repeat=3)))
    sample = Sample("bernoulli", chances * 8, outcomes.ravel())
    true = np.minimum(np.array(chances) * (1 + tolerance) ** sign, 1)
    mean = factors(sample, sign, tolerance, 3) @ np.where(outcomes, true, 1 - true).prod(axis=1)
    assert (mean <= 1 + 1e-12).all()
    assert mean[0] > 0.99


@both_signs
@tolerances
def test_bernoulli_bets_hold_for_any_bounded_outcome(sign, tolerance):
    mean = 0.4 * (1 + tolerance) ** sign
    nodes, weights = special.roots_sh_jacobi(40, 0.5 - 1, 0.5 * mean)
    assert nodes @ weights / weights.sum() == pytest.approx(mean)
    expectation = one_row("bounded", 0.4, nodes, sign, tolerance) @ weights / weights.sum()
    assert (expectation < 1).all()


@both_signs
@tolerances
@pytest.mark.parametrize("prediction", [-30.0, 0.0, 1e6])
def test_normal_bets_are_fair_at_their_edge(sign, tolerance, prediction):
    nodes, weights = special.roots_hermitenorm(60)
    edge = prediction * (1 + tolerance) ** (sign * np.sign(prediction))
    table = one_row(
        "normal", prediction, edge + 3 * nodes, sign, tolerance, weight=2, dispersion=18
    )
    assert table @ weights / weights.sum() == pytest.approx(1, abs=1e-8)


#: Ratios of mean 1, with their variance.
RATIOS = {
    "gamma": (stats.gamma(2, scale=0.5), 0.5),
    "lomax": (stats.lomax(2.5, scale=1.5), 5.0),
    "lognormal": (stats.lognorm(1.5, scale=math.exp(-1.125)), math.expm1(2.25)),
}


@both_signs
@tolerances
@pytest.mark.parametrize("name", RATIOS)
def test_moment_bets_hold_whatever_the_distribution(sign, tolerance, name):
    ratio, variance = RATIOS[name]

    def expectation(mean):
        return quadrature(
            ratio.pdf,
            lambda r: one_row("gamma", 700, mean * r, sign, tolerance, dispersion=variance),
        )

    edge = 700 * (1 + tolerance) ** sign
    if sign > 0:
        assert expectation(edge)[:2] == pytest.approx(1, abs=1e-7)
    assert (expectation(edge) < 1 + 1e-7).all()
    assert (expectation(edge * 0.9**sign) < 1).all()
    assert expectation(edge * 1.1**sign)[0] > 1


@both_signs
@tolerances
@pytest.mark.parametrize(
    ("family", "power"),
    [("poisson", None), ("negative_binomial", None), ("gamma", None), ("inverse_gaussian", None),
     ("tweedie", 1.4)],
)  # fmt: skip
def test_moment_bets_hold_for_the_worst_outcome_with_the_familys_variance(
    sign, tolerance, family, power
):
    """All or nothing makes the downward bound tight. An upward bet is fair for any outcome."""
    options = {"weight": 0.7, "dispersion": 2.5, "power": power}
    highest = np.zeros(len(SHIFTS))
    for mean in 0.6 * (1 + tolerance) ** np.linspace(-1, 1, 5):
        c = 2.5 * as_family(family, power).variance(mean) / (0.7 * mean**2)
        table = one_row(family, 0.6, [1e-300, mean * (1 + c)], sign, tolerance, **options)
        highest = np.maximum(highest, table @ [c / (1 + c), 1 / (1 + c)])
    assert (highest <= 1 + 1e-12).all()
    assert highest == pytest.approx(1, abs=1e-12 if tolerance == 0 or sign > 0 else 0.05)


@both_signs
@tolerances
def test_overdispersed_counts_do_not_pay(sign, tolerance):
    counts = np.arange(400)
    mean = 4 * (1 + tolerance) ** sign
    table = one_row("poisson", 4, counts, sign, tolerance, dispersion=3)
    assert (table @ stats.nbinom.pmf(counts, mean / 2, 1 / 3) <= 1 + 1e-12).all()


@tolerances
@pytest.mark.parametrize("chance", [0.001, 0.1, 0.5, 0.9])
def test_upward_stakes_above_one_hold_for_any_outcome_within_the_variance(tolerance, chance):
    c, spread = 0.004, np.array([-chance, 1 - chance]) / math.sqrt(chance * (1 - chance))

    def expectation(mean):
        outcomes = mean * (1 + math.sqrt(c) * spread)
        table = one_row("gamma", 50, outcomes, 1, tolerance, weight=500, dispersion=500 * c)
        return table @ [1 - chance, chance]

    edge = 50 * (1 + tolerance)
    assert expectation(edge)[0] == pytest.approx(1, abs=1e-12)
    for mean in (edge, 0.99 * edge, 0.5 * edge):
        assert (expectation(mean) <= 1 + 1e-12).all()


def test_the_downward_factor_is_the_one_in_the_docstring():
    ratio, c = np.array([0.1, 1.0, 7.0]), 2.0
    stake = (np.log1p(-np.expm1(-SHIFTS) / c) + SHIFTS)[:, None] / (1 + c)
    direct = np.exp(-stake * ratio) * (1 + c) / (c + np.exp(-stake * (1 + c)))
    assert one_row("gamma", 50, 50 * ratio, -1, 0.0, dispersion=c) == pytest.approx(direct)


@pytest.mark.parametrize(
    ("family", "dispersion", "kind"),
    [
        ("poisson", None, LikelihoodBets),
        ("poisson", 1.5, MomentBets),
        ("poisson", "estimate", MomentBets),
        ("gamma", 1.0, MomentBets),
        ("negative_binomial", 1.0, MomentBets),
        ("normal", None, LikelihoodBets),
    ],
)
def test_likelihoods_are_trusted_only_where_they_are_safe(family, dispersion, kind):
    with np.errstate(all="ignore"):
        assert isinstance(bets_on(Sample(family, [1.0], [1.0], dispersion=dispersion), 0.0), kind)


@both_signs
@pytest.mark.parametrize("dispersion", [0.01, 3.0])
def test_the_pooled_sums_of_moment_bets_equal_the_sums_by_row(sign, dispersion):
    rng = np.random.default_rng(0)
    mean, weight = np.sort(rng.uniform(1, 9, 600)), rng.lognormal(0, 2, 600)
    outcome = mean * rng.pareto(0.7, 600) * (rng.random(600) < 0.8)
    sample = Sample("tweedie", mean, outcome, weight=weight, dispersion=dispersion, power=1.5)
    ratio, c, shift = outcome / mean, dispersion / weight / mean**0.5, SHIFTS[:, None]
    stake = shift / c
    if sign > 0:
        bold = (1 + np.maximum(1 + stake * (ratio - 1), 0) ** 2) / (2 + stake**2 * c)
        rows = np.log(np.where(stake > 1, bold, 1 + np.minimum(stake, 0.95) * (ratio - 1)))
    else:
        stake = (np.log1p(-np.expm1(-shift) / c) + shift) / (1 + c)
        rows = -stake * ratio + np.log((1 + c) / (c + np.exp(-stake * (1 + c))))
    found = bets_on(sample, 0, 200).log_factors(sign, np.repeat(shift, 3, axis=1))
    assert found == pytest.approx(rows.reshape(3, 3, 200).sum(axis=2), rel=1e-9)
