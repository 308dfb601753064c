"""A book's typical period, as a few cells, and the drifts that may befall it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from calib_core.arrays import REAL, Floats, Ints
from calib_core.bets.cells import position
from calib_core.bets.covariance import loadings
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.bets.null import Null
from calib_core.families import as_family
from calib_core.sample import Sample, unchecked

CELLS = 64
#: No drift takes a probability beyond this share of the way to 1.
CEILING = 0.99


@dataclass(frozen=True)
class Drift:
    """True means of `level` times the predictions, whose spread is `slope` times the true one."""

    level: float = 1.0
    slope: float = 1.0

    def of(self, sample: Sample) -> Floats:
        prediction, limits = sample.prediction, sample.family.prediction_range
        middle = sample.expected / sample.volume.sum()
        mean = self.level * (middle + (prediction - middle) / self.slope)
        if limits == REAL:
            return np.asarray(mean)
        highest = prediction + CEILING * (limits.high - prediction)
        return np.asarray(np.clip(mean, prediction / 100, highest))


@dataclass(frozen=True, eq=False)
class TypicalPeriod:
    """`cells` has a row for each range of predictions, and no outcomes."""

    null: Null
    cells: Sample
    rows: float
    estimate: DispersionEstimate
    #: Each cell's volume in each of the real periods.
    volumes: Floats

    @classmethod
    def of(cls, null: Null, sample: Sample, period: Ints, estimate: DispersionEstimate) -> Self:
        """`period` numbers each row's from 0. The cells hold equal shares of the information.

        Tied predictions share a cell. Cutting through them would make the cells, and every draw
        from them, depend on the order of the rows and on how the CPU sorts ties.
        """
        prediction, rank = np.unique(sample.prediction, return_inverse=True)
        volume = np.bincount(rank, sample.volume)
        weight = volume * (sample.family.variance(prediction) if sample.family.counts else 1)
        share = (np.cumsum(weight) - weight) / max(weight.sum(), 1e-300)
        cell = np.unique(np.minimum(np.floor(share * CELLS), CELLS - 1), return_inverse=True)[1]
        periods, count, total = int(period.max()) + 1, cell[-1] + 1, np.bincount(cell, volume)
        mean = np.bincount(cell, volume * prediction) / total
        volumes = np.bincount(period * count + cell[rank], sample.volume, periods * count)
        cells = unchecked(sample.family, mean, 0 * mean, total / periods)
        by_period = volumes.reshape(periods, count).astype(float)
        return cls(null, cells, len(sample) / periods, estimate, by_period)

    @property
    def places(self) -> Floats:
        return position(self.null.family, self.null.unrounded(self.cells.prediction))

    def shocked(self, rng: np.random.Generator, mean: Floats, runs: int, parts: int = 1) -> Floats:
        """The means in each run, moved by as large a gamma shock as the null allows.

        With `parts`, the shock is that of one of so many independent parts of a period.
        """
        if not self.null.dependent:
            return np.broadcast_to(mean, (runs, *mean.shape))
        prediction = self.cells.prediction
        swing = np.sqrt(sum(line**2 for line in loadings(self.null, prediction)) * parts)
        swing = np.nan_to_num(swing / np.abs(prediction))
        factor = rng.gamma(swing.max() ** -2, swing.max() ** 2, (runs, 1))
        return np.asarray(mean * (1 + (factor - 1) * swing / swing.max()))

    def totals(self, rng: np.random.Generator, mean: Floats, volume: Floats) -> Floats:
        """Each cell's total outcome, drawn from the family."""
        family, volume = self.null.family, np.broadcast_to(volume, mean.shape)
        if not family.takes_dispersion:
            # A typical period need not have a whole number of rows.
            trials = np.floor(volume + rng.random(mean.shape)).astype(np.int64)
            return rng.binomial(trials, np.minimum(mean, 1)).astype(float)
        dispersion, certain = self.estimate.value or 1.0, family.variance(mean) == 0
        source = as_family("poisson") if family.counts else family
        dispersion *= float(np.nanmean(family.variance(mean) / source.variance(mean)))
        drawn = source.simulate(rng, np.where(certain, 1, mean).ravel(), volume.ravel(), dispersion)
        return np.where(certain, mean, drawn.reshape(mean.shape)) * volume
