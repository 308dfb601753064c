import numpy as np
import pytest
from scipy import optimize, stats

from calib_core import InputError, NotDefinedError, Sample
from calib_core.dispersion import estimate_dispersion
from calib_core.families import as_family


def simulated(name, power=None, rows=4000, phi=1.7):
    rng, family = np.random.default_rng(0), as_family(name, power)
    mean, volume = rng.uniform(0.5, 2, rows), rng.uniform(1, 4, rows)
    return Sample(family, mean, family.simulate(rng, mean, volume, phi), weight=volume)


@pytest.mark.parametrize(
    ("name", "family", "published"),
    [("lime_gamma", "gamma", 0.5444), ("lime_invgauss", "inverse_gaussian", 1.256)],
)
def test_the_lime_trees_have_their_published_dispersions(portfolio, name, family, published):
    trees = portfolio(name)
    sample = Sample(family, trees.prediction, trees.outcome)
    assert float(f"{estimate_dispersion(sample, parameters=6):.4g}") == published


def test_the_deviance_estimate_is_the_mean_deviance():
    sample = Sample("gamma", [1, 1, 1], [np.e, 1, 1], weight=[3, 1, 1])
    found = estimate_dispersion(sample, method="deviance", parameters=1)
    assert found == pytest.approx(3 * 2 * (np.e - 2) / 2)


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("gamma", lambda mean, size: stats.gamma(size, scale=mean / size)),
        ("inverse_gaussian", lambda mean, size: stats.invgauss(mean / size, scale=size)),
        ("normal", lambda mean, size: stats.norm(mean, size**-0.5)),
    ],
)
def test_the_likelihood_estimate_maximises_scipys_density(name, law):
    sample = simulated(name, rows=200)

    def loss(phi):
        return -law(sample.prediction, sample.volume / phi).logpdf(sample.outcome).sum()

    direct = optimize.minimize_scalar(loss, bounds=(0.1, 10), options={"xatol": 1e-9}).x
    assert estimate_dispersion(sample, method="likelihood") == pytest.approx(direct, rel=1e-6)


@pytest.mark.parametrize(("power", "phi"), [(1.05, 1.7), (1.5, 1.7), (1.5, 30), (1.9, 0.01)])
@pytest.mark.slow
def test_the_tweedie_likelihood_finds_the_true_dispersion(power, phi):
    sample = simulated("tweedie", power, phi=phi)
    assert estimate_dispersion(sample, method="likelihood") == pytest.approx(phi, rel=0.06)


def test_certain_predictions_are_left_out():
    assert estimate_dispersion(Sample("poisson", [0, 1, 1], [5, 0, 3])) == 2.5


def test_what_cannot_be_estimated_says_why():
    counts = Sample("poisson", [1, 2], [0, 3])
    with pytest.raises(NotDefinedError, match="no likelihood for the dispersion"):
        estimate_dispersion(counts, method="likelihood")
    with pytest.raises(NotDefinedError, match="too few rows"):
        estimate_dispersion(counts, parameters=2)
    with pytest.raises(NotDefinedError, match="every outcome is 0"):
        estimate_dispersion(Sample("tweedie", [1, 2], [0, 0], power=1.5), method="likelihood")
    with pytest.raises(InputError, match="choose from 'pearson'"):
        estimate_dispersion(counts, method="mle")
