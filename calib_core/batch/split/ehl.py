"""The safe Hosmer-Lemeshow test of Henzi, Puke, Dimitriadis and Ziegel."""

from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from calib_core.arrays import Floats, check_choice
from calib_core.batch.evidence import Evidence
from calib_core.batch.split.fits import SplitFits, StepBet
from calib_core.batch.split.masks import Words, last_before
from calib_core.batch.split.splits import Bet, Splitting
from calib_core.compiled import Progress
from calib_core.sample import Sample, require_probabilities

Smoothing = Literal["all", "extremes"]


def ehl(
    sample: Sample,
    *,
    splits: int = 1000,
    seed: int = 0,
    training_share: float = 0.5,
    smoothing: Smoothing = "all",
    masks: ArrayLike | None = None,
    stop_at_alpha: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Evidence:
    """Test predicted probabilities by the split eHL test, Algorithm 2 of Henzi et al.

    Each split fits an isotonic regression to `training_share` of the rows, smooths a block to
    (events + ½) / (trials + 1), and interpolates linearly between blocks. `smoothing` is "all" as
    in the paper, or "extremes" (only blocks of mean 0 or 1) as in its authors' code.

    `masks` and `stop_at_alpha` are as in `split_lrt`. An outcome that was predicted to be
    impossible gives infinity, and one row gives `log_e` 0.

    >>> sample = Sample("bernoulli", [0.4, 0.6] * 100, [0, 1] * 100)
    >>> ehl(sample).rejects(0.05)
    True
    """
    require_probabilities(sample, "ehl")
    check_choice("smoothing", smoothing, get_args(Smoothing))
    splitting = Splitting(splits, seed, training_share, masks, stop_at_alpha, threads, progress)
    return splitting.test("eHL", sample, lambda rows: _bet(rows, smoothing))


def _bet(rows: Sample, smoothing: Smoothing) -> Bet:
    step = StepBet(rows, pivot=0.5)

    def log_e(fits: SplitFits, training: Words) -> Floats:
        means = (fits.training_total + 0.5) / (fits.training_volume + 1)
        if smoothing == "extremes":
            plain = fits.training_total / fits.training_volume
            means = np.where((plain > 0) & (plain < 1), plain, means)
        return step.log_e(fits, means) + _interpolation_gain(rows, fits, training[fits.part], means)

    return lambda batch: np.concatenate(
        [log_e(fits, batch.training) for fits in step.fit(batch.training)]
    )


def _interpolation_gain(rows: Sample, fits: SplitFits, training: Words, means: Floats) -> Floats:
    """What each split gains by joining its blocks with lines instead of steps.

    Only the validation rows between one block's last training row and the next block differ.
    """
    last = last_before(training, fits.split, fits.stop)
    gaps = np.where(fits.stop < len(rows), fits.stop - last - 1, 0)
    block = np.repeat(np.arange(len(gaps)), gaps)
    row = fits.stop[block] - (np.cumsum(gaps)[block] - np.arange(len(block)))
    left, right = rows.prediction[last[block]], rows.prediction[fits.stop[block]]
    along = (rows.prediction[row] - left) / (right - left)
    line = means[block] + along * (means[block + 1] - means[block])
    gain = rows.volume[row] * rows.family.log_ratio(rows.outcome[row], means[block], line)
    return fits.by_split(np.bincount(block, gain, len(gaps)).astype(np.float64))
