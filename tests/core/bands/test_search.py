"""The pruned search against its twin, which tries every pair."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calib_core.bands import runs, search
from calib_core.bands.runs import RunSums
from calib_core.bands.search import pair_level, tightest_bounds
from calib_core.families import FAMILIES, as_family

EVERY = [as_family(name) for name in FAMILIES if name != "tweedie"]
EVERY += [as_family("tweedie", 1.1), as_family("tweedie", 1.7)]


def every_pair(family, outcome, size, reach, delta):
    pairs = [(j, k) for j in range(len(size)) for k in range(j, reach[j] + 1)]
    first, last = np.transpose(pairs)
    sizes = np.array([size[j : k + 1].sum() for j, k in pairs])
    means = np.array([(size * outcome)[j : k + 1].sum() for j, k in pairs]) / sizes
    lower, upper = (family.mean_bound(means, sizes, delta, upper=side) for side in (False, True))
    points = range(len(size))
    return [lower[last <= i].max() for i in points], [upper[first >= i].min() for i in points]


def book(family, rng, rows, scale, shape):
    mean = {
        "rising": np.linspace(0.02, 0.9, rows),
        "falling": np.linspace(0.9, 0.02, rows),
        "rare": np.full(rows, 0.01),
    }[shape]
    size = scale * rng.lognormal(0, 1, rows)
    if family.outcome_range.high == 1:
        size = np.ceil(size)
    if family.name == "bounded":
        return rng.beta(mean * size, (1 - mean) * size), size
    return family.simulate(rng, mean, size, 1.0), size


def assert_same(family, outcome, size, reach, alpha):
    arguments = (family, outcome, size, reach, pair_level(reach, alpha))
    np.testing.assert_allclose(tightest_bounds(*arguments), every_pair(*arguments), rtol=1e-8)


@pytest.mark.parametrize("shape", ["rising", "falling", "rare"])
@pytest.mark.parametrize("scale", [0.05, 1, 300])
@pytest.mark.parametrize("family", EVERY, ids=repr)
def test_pruning_leaves_the_band_as_it_is(family, scale, shape):
    rows = 37 if family.name == "tweedie" else 75
    outcome, size = book(family, np.random.default_rng(0), rows, scale, shape)
    assert_same(family, outcome, size, np.full(rows, rows - 1), 0.05)


@given(
    family=st.sampled_from(EVERY),
    steps=st.lists(st.integers(0, 40), min_size=1, max_size=40),
    scale=st.sampled_from([0.1, 3, 100]),
    alpha=st.sampled_from([1e-6, 0.05, 0.9]),
    seed=st.integers(0, 1000),
)
def test_any_set_of_pairs_gives_the_direct_band(family, steps, scale, alpha, seed):
    rows = len(steps)
    reach = np.minimum(np.maximum.accumulate(np.arange(rows) + steps), rows - 1)
    outcome, size = book(family, np.random.default_rng(seed), rows, scale, "rising")
    assert_same(family, outcome, size, reach, alpha)


@pytest.mark.parametrize("corners", [0, 200])
@given(
    outcome=st.lists(st.integers(-3, 3), min_size=1, max_size=30),
    noise=st.sampled_from([0, 0.1, 10]),
    seed=st.integers(0, 1000),
)
def test_the_normal_band_needs_only_the_hulls_corners(corners, outcome, noise, seed):
    rng, rows = np.random.default_rng(seed), len(outcome)
    values, size = np.sort(outcome) + noise * rng.normal(size=rows), rng.lognormal(0, 3, rows)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(runs, "MOST_CORNERS_A_POINT", corners)
        assert (runs.hull_bounds(values, size, 2.0) is None) == (corners == 0)
        assert_same(as_family("normal"), values, size, np.full(rows, rows - 1), 0.05)


def test_boxes_may_be_taken_in_turns(monkeypatch):
    monkeypatch.setattr(search, "BOXES_AT_ONCE", 7)
    family = as_family("poisson")
    outcome, size = book(family, np.random.default_rng(0), 100, 2, "rising")
    assert_same(family, outcome, size, np.full(100, 99), 0.05)


@pytest.mark.parametrize("shape", ["rising", "rare"])
@pytest.mark.parametrize("family", EVERY, ids=repr)
@pytest.mark.slow
def test_few_pairs_are_evaluated(family, shape, monkeypatch):
    tried, over = [], RunSums.over
    monkeypatch.setattr(
        RunSums,
        "over",
        lambda sums, first, last: tried.append(len(first)) or over(sums, first, last),
    )
    outcome, size = book(family, np.random.default_rng(0), 1000, 5, shape)
    tightest_bounds(family, outcome, size, np.full(1000, 999), 5e-8)
    # Each pair tried takes two sums, and the full band has 1000 × 1001 bounds.
    assert sum(tried) / 2 < 0.03 * 1000 * 1001


def test_a_tiny_value_survives_among_great_ones():
    sums = RunSums(np.array([1e9, 1e-40, 2e-40, 1e9, 5.0]))
    found = sums.over(np.array([1, 2, 0, 4]), np.array([2, 2, 4, 4]))
    np.testing.assert_allclose(found, [3e-40, 2e-40, 2e9 + 5, 5], rtol=1e-15)
