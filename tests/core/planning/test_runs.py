"""Seeded plans must not depend on the order of the rows, nor on the last bit of a number."""

from itertools import islice

import numpy as np
import pytest

from calib_core.bets.dispersion import DispersionEstimate
from calib_core.bets.null import Null
from calib_core.families import as_family
from calib_core.planning.book import TypicalPeriod
from calib_core.planning.closed import ClosedRuns
from calib_core.planning.early import EarlyRuns
from calib_core.sample import unchecked
from calib_core.sequential.early_state import EarlyState
from calib_core.sequential.envelope import Envelope
from calib_core.sequential.settings import Settings

RNG = np.random.default_rng(0)
#: A tariff has few distinct predictions.
PREDICTION = RNG.choice(RNG.uniform(0.02, 0.3, 150), 6000)
VOLUME = RNG.integers(1, 4, 6000).astype(float)
PERIOD = RNG.integers(12, size=6000)


def typical(null, rows=slice(None), prediction=PREDICTION):
    sample = unchecked(null.family, prediction[rows], 0 * VOLUME, VOLUME[rows])
    return TypicalPeriod.of(null, sample, PERIOD[rows], DispersionEstimate(1.0))


def evidence(book):
    settings, mean = Settings.of(book.null, 0.05, 24, None), 1.2 * book.cells.prediction
    fresh = EarlyState.initial(settings, Envelope.around([0.3, 0.8, 1], 0.5))
    runs = ClosedRuns(book, settings, 6, 20), EarlyRuns(book, fresh, 6, 20)
    with np.errstate(all="ignore"):
        return np.array([[*islice(each.evidence(lambda *_: mean), 6)] for each in runs])


@pytest.mark.parametrize(
    ("family", "told"),
    [("poisson", {}), ("poisson", {"shock": 0.05}), ("binomial", {"overlap": 3})],
)
def test_the_same_rows_in_another_order_and_a_bit_off_give_the_same_runs(family, told):
    null = Null(as_family(family), 0.0, "both", **told)
    other = typical(null, np.random.default_rng(1).permutation(6000), np.nextafter(PREDICTION, 1))
    assert evidence(other) == pytest.approx(evidence(typical(null)), abs=1e-4)


def test_the_cells_keep_each_periods_volume_and_the_expected_total():
    book = typical(Null(as_family("poisson"), 0.0, "both"))
    assert book.volumes.sum(axis=1) == pytest.approx(np.bincount(PERIOD, VOLUME))
    assert 12 * book.cells.expected == pytest.approx(VOLUME @ PREDICTION)
    assert (np.diff(book.cells.prediction) > 0).all()
