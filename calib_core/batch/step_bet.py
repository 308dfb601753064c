"""Betting on an isotonic fit that is constant on each block."""

import numpy as np

from calib_core.arrays import Bools, Floats
from calib_core.batch.split_fit import SplitFits, SplitFitter
from calib_core.sample import Sample


def uncertain(sample: Sample) -> Bools:
    """Rows whose prediction is not on the edge of its range."""
    limits = sample.family.prediction_range
    return (sample.prediction > limits.low) & (sample.prediction < limits.high)


class StepBet:
    """The likelihood ratio (4.5) of Delong and Wüthrich, from sums alone.

    Both likelihoods are measured against one constant mean, the `pivot`. The model's side is then
    a fixed score for each row, and the fit's side needs only each block's sums.
    """

    def __init__(self, rows: Sample, dispersion: float, pivot: float) -> None:
        self.rows, self.dispersion, self.pivot = rows, dispersion, np.array([pivot])
        score = rows.volume * rows.family.log_ratio(rows.outcome, self.pivot, rows.prediction)
        self.fit = SplitFitter(rows, score)

    def shrunk_means(self, fits: SplitFits) -> Floats:
        """Each block's training mean, kept off the edge of the range by the family's rule."""
        middle = self.rows.prediction[(fits.start + fits.last) // 2]
        total, volume = fits.training_total, fits.training_volume
        return self.rows.family.shrink(total / self.dispersion, volume / self.dispersion, middle)

    def log_e(self, fits: SplitFits, means: Floats) -> Floats:
        """For each split, the log likelihood ratio of `means` on its validation set."""
        volume = fits.validation_volume
        outcome = np.divide(fits.validation_total, volume, out=means.copy(), where=volume > 0)
        gain = volume * self.rows.family.log_ratio(outcome, self.pivot, means)
        return (fits.by_split(gain) - fits.validation_score) / self.dispersion
