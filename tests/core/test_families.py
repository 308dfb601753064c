import numpy as np
import pytest
from scipy import integrate

from calib_core.families import FAMILIES, as_family

EVERY = [as_family(name, 1.4 if name == "tweedie" else None) for name in FAMILIES]
MEANS = np.array([0.05, 0.3, 0.8])


@pytest.fixture(params=EVERY, ids=FAMILIES)
def family(request):
    return request.param


def test_the_cumulant_generates_the_mean_and_variance(family):
    theta, step = family.canonical(MEANS), 1e-6
    above, below = family.mean(theta + step), family.mean(theta - step)
    slope = (family.cumulant(above) - family.cumulant(below)) / (2 * step)
    assert slope == pytest.approx(MEANS, rel=1e-5)
    assert (above - below) / (2 * step) == pytest.approx(family.variance(MEANS), rel=1e-5)
    assert family.inverse_link(family.link(MEANS)) == pytest.approx(MEANS)


def test_the_deviance_is_the_integral_that_defines_it(family):
    def direct(mean):
        return integrate.quad(lambda t: 2 * (0.6 - t) / family.variance(np.array(t)), mean, 0.6)[0]

    assert family.deviance(np.full(3, 0.6), MEANS) == pytest.approx([direct(m) for m in MEANS])


def test_simulated_outcomes_have_the_stated_moments(family):
    if family.name == "bounded":
        pytest.skip("it has no distribution")
    phi, rows = (0.5 if family.takes_dispersion else 1), 200_000
    mean = np.full(rows, 0.3)
    drawn = family.simulate(np.random.default_rng(0), mean, np.full(rows, 4.0), phi)
    assert drawn.mean() == pytest.approx(0.3, rel=0.01)
    assert drawn.var() == pytest.approx(phi * family.variance(mean)[0] / 4, rel=0.03)
