"""The pruned kernel against SciPy's isotonic regression."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calib_core import Sample
from calib_core.batch.split.fits import MOST_BLOCKS, SplitFitter
from calib_core.batch.split.masks import pack
from calib_core.batch.split.stretches import LANES
from calib_core.ranking import ranked


def assert_fits_equal_scipys(sample, masks, direct):
    rows = ranked(sample)
    score, checked = np.sin(np.arange(len(rows))), 0
    for fits in SplitFitter(rows, score)(pack(masks)):
        for split, mask in enumerate(masks[fits.part]):
            low, _, total, volume = direct.training_blocks(rows, mask)
            own = fits.split == split
            starts = [0, *np.searchsorted(rows.prediction, low[1:])]
            np.testing.assert_array_equal(fits.start[own], starts)
            np.testing.assert_array_equal(fits.stop[own], [*starts[1:], len(rows)])
            np.testing.assert_allclose(fits.training_total[own], total, rtol=1e-10)
            np.testing.assert_allclose(fits.training_volume[own], volume, rtol=1e-10)
            assert fits.validation_score[split] == pytest.approx(score[~mask].sum(), abs=1e-9)
            checked += 1
    assert checked == len(masks)


@pytest.mark.parametrize("ties", [False, True])
def test_every_family_gets_scipys_blocks(family_name, ties, simulated, direct):
    rng = np.random.default_rng(1)
    masks = rng.random((LANES + 2, 3000)) < rng.uniform(0.02, 0.98, (LANES + 2, 1))
    assert_fits_equal_scipys(simulated(family_name, 3000, ties=ties), masks, direct)


@pytest.mark.parametrize("shape", [np.cos, np.negative, np.floor, np.zeros_like])
def test_outcomes_that_ignore_the_predictions_get_scipys_blocks(shape, direct):
    rng = np.random.default_rng(2)
    place = rng.uniform(0, 12, 5000).round(2)
    sample = Sample("normal", place, shape(place) + rng.normal(0, 0.1, 5000))
    assert_fits_equal_scipys(sample, rng.random((10, 5000)) < 0.5, direct)


@given(st.integers(0, 2**32), st.integers(1, 400), st.integers(1, 300), st.floats(0, 1))
def test_whole_numbers_with_equal_means_get_scipys_blocks(direct, seed, rows, grades, share):
    rng = np.random.default_rng(seed)
    sample = Sample("poisson", 1 + rng.integers(grades, size=rows), rng.poisson(0.4, rows))
    masks = rng.random((3, rows)) < share
    masks[:, rng.integers(rows)] = True
    assert_fits_equal_scipys(sample, masks, direct)


def test_a_block_for_every_row_is_handed_on_in_bounded_parts(direct):
    place = np.arange(4000.0)
    sample = Sample("normal", place, place)
    masks = np.random.default_rng(3).random((40, 4000)) < 0.5
    parts = [len(fits.start) for fits in SplitFitter(sample, place)(pack(masks))]
    assert len(parts) > 1
    assert max(parts) <= MOST_BLOCKS + 4000
    assert_fits_equal_scipys(sample, masks, direct)
