import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from calib_core import Sample
from calib_core.bets.cells import FINE_CELLS, Cells, tally


def pooled(sample, most):
    fine, (placed,) = tally(sample)
    with np.errstate(over="ignore"):  # As the e-process calls it.
        cells, moved = Cells.empty(0).beside(fine, sample.family, most)
    return cells, moved[placed.cell]


@pytest.mark.parametrize("rows", [1, 300, FINE_CELLS + 1])
@pytest.mark.parametrize("digits", [0, 2, 12])
def test_each_cell_holds_the_sums_of_the_rows_in_its_range(rows, digits):
    rng = np.random.default_rng(rows)
    prediction = rng.uniform(0, 0.45, rows).round(digits)
    sample = Sample("poisson", prediction, rng.poisson(1, rows), exposure=rng.uniform(1, 2, rows))
    cells, index = pooled(sample, 20)
    assert len(cells) <= 20
    for at, (low, high) in enumerate(zip(cells.low, cells.high, strict=True)):
        within = (prediction >= low) & (prediction <= high)
        part = sample.take(within)
        assert ((index == at) == within).all()
        assert cells.sums[:, at] == pytest.approx([part.volume.sum(), part.expected, part.actual])


def test_counting_a_large_sample_gives_the_cells_of_sorting_it():
    prediction = np.random.default_rng(0).normal(0, 50, 500)
    small, _ = pooled(Sample("normal", prediction, prediction), 64)
    large, _ = pooled(Sample("normal", np.tile(prediction, 40), np.tile(prediction, 40)), 64)
    assert (large.width, list(large.low)) == (small.width, list(small.low))
    assert large.sums == pytest.approx(40 * small.sums)


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=40), st.integers(2, 8))
@example(predictions=[1.0, -1.0, -1e-130], most=2)
@example(predictions=[0.0, 1.0, 2.0, 3.0, 4.0, 0.5, 0.25, 2e-309], most=7)
def test_the_grid_is_no_coarser_than_it_must_be(predictions, most):
    cells, _ = pooled(Sample("normal", predictions, predictions), most)
    assert len(cells) <= most
    if cells.width > 1e-300:
        assert len(set(np.floor(np.array(predictions) / (cells.width / 2)))) > most
    elif cells.width == 0:
        assert list(cells.low) == sorted(set(predictions))
