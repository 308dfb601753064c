import numpy as np
import pytest
from scipy import integrate

import calib_core as cc
from calib_core.families import FAMILIES, Poisson, Tweedie, as_family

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


class Wider(Poisson):
    def variance(self, mean):
        return 2 * mean


class Renamed(Wider):
    name = "wider"


TAKERS = {
    "Sample": lambda family: cc.Sample(family, [0.1], [0]),
    "EProcess": cc.EProcess,
    "SegmentedEProcess": lambda family: cc.SegmentedEProcess(family, columns=["area"]),
    "Comparison": cc.Comparison,
    "EarlyWarning": lambda family: cc.EarlyWarning(family, pattern=[0.5, 1]),
}


@pytest.mark.parametrize("kind", [Wider, Renamed])
@pytest.mark.parametrize("take", TAKERS.values(), ids=TAKERS)
def test_a_subclass_is_refused_and_not_replaced_by_its_parent(take, kind):
    with pytest.raises(cc.InputError, match=f"{kind.__name__} is not one of calibwatch's own"):
        take(kind())


def test_a_listed_subclass_is_used_even_after_saving(monkeypatch):
    monkeypatch.setitem(FAMILIES, "wider", Renamed)
    process = cc.EProcess.from_json(cc.EProcess(Renamed()).to_json())
    process.update(cc.Sample(Renamed(), [0.1], [0]))
    with pytest.raises(cc.InputError, match="this process watches wider"):
        process.update(cc.Sample("poisson", [0.1], [0]))


def test_a_second_power_does_not_replace_the_familys_own():
    assert as_family(Tweedie(1.3), 1.3) == as_family(Tweedie(1.3)) == Tweedie(1.3)
    with pytest.raises(cc.InputError, match=r"power is 1\.7, but the family given has 1\.3"):
        as_family(Tweedie(1.3), 1.7)
    with pytest.raises(cc.InputError, match="takes none"):
        as_family(Poisson(), 1.5)
