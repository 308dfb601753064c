"""The split likelihood ratio tests of Delong and Wüthrich, at full and smaller stakes."""

from dataclasses import replace
from functools import partial
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from calib_core.arrays import OPEN_UNIT, REAL, Floats, as_floats, as_number, check_choice, require
from calib_core.batch.evidence import Evidence
from calib_core.batch.split.fits import SplitFits, SplitFitter, StepBet, shrunk_means, uncertain
from calib_core.batch.split.masks import Words, draw_subsets, sizes
from calib_core.batch.split.splits import Batch, Bet, Splitting, no_bet, share_of
from calib_core.batch.split.tempering import tempered_ratios
from calib_core.compiled import Progress
from calib_core.dispersion import dispersion_of
from calib_core.errors import InputError
from calib_core.sample import Sample

Combine = Literal["mean", "max", "estimated"]

POWERS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
NAMES = {"mean": "mean power", "max": "maximal power", "estimated": "estimated power"}
#: Predictions that lie very many standard errors apart would lose more than this of the log
#: e-value to rounding. They are compared one by one instead.
ROUNDING = 1e-7


def split_lrt(
    sample: Sample,
    *,
    splits: int = 1000,
    seed: int = 0,
    training_share: float = 0.5,
    masks: ArrayLike | None = None,
    stop_at_alpha: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Evidence:
    """Test calibration by the sub-sampled split LRT, (4.6) of Delong and Wüthrich.

    Each split fits an isotonic regression to `training_share` of the rows, and takes its
    likelihood ratio (4.5) against the predictions on the others. The result is the mean of those.
    It is an e-value if the outcomes follow the family with the given dispersion.

    `masks` replaces the random splits: one line of flags for each split, true for training rows.
    `stop_at_alpha` stops once the running mean reaches 1/α. That keeps the level and adds power,
    but the result is then no e-value.

    An outcome that was predicted to be impossible gives infinity. Certain predictions that came
    true take no part, and fewer than two other rows give `log_e` 0.

    >>> sample = Sample("poisson", [0.1, 0.2] * 200, [0, 1] * 200)
    >>> split_lrt(sample).rejects(0.05)
    True
    """
    splitting = Splitting(splits, seed, training_share, masks, stop_at_alpha, threads, progress)
    return splitting.test("split LRT", sample, _bet, uncertain(sample))


def _bet(rows: Sample) -> Bet:
    dispersion = dispersion_of(rows)
    if dispersion == 0:
        return no_bet
    step = StepBet(rows, pivot=rows.prediction[len(rows) // 2])
    if step.rounding > ROUNDING * dispersion:
        return tempered_bet(rows, np.ones(1))

    def log_e(batch: Batch) -> Floats:
        ratios = [
            step.log_e(fits, shrunk_means(rows, fits, dispersion))
            for fits in step.fit(batch.training)
        ]
        return np.concatenate(ratios) / dispersion

    return log_e


def split_lqrt(
    sample: Sample,
    *,
    q: ArrayLike = POWERS,
    combine: Combine = "mean",
    tuning_share: float = 0.5,
    splits: int = 1000,
    seed: int = 0,
    training_share: float = 0.5,
    masks: ArrayLike | None = None,
    stop_at_alpha: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Evidence:
    """Test calibration by the split LqRT, (4.10) of Delong and Wüthrich.

    It bets on the canonical parameter that lies the share `q` of the way from the prediction to
    the isotonic fit, so `q=1` is `split_lrt`. Several powers are combined within each split:

    - "mean": their mean (4.17), an e-value.
    - "max": their maximum. It holds its level on one split (4.16). On several (4.18) no level is
      proven, and the result gives no verdict.
    - "estimated": the one that does best on `tuning_share` of the validation rows, taken on the
      others, as in the paper's supplement. It is an e-value.

    The other options are those of `split_lrt`.

    >>> sample = Sample("poisson", [0.1, 0.2] * 200, [0, 1] * 200)
    >>> split_lqrt(sample, q=0.5, splits=20).rejects(0.05)
    True
    """
    powers = _powers(q)
    check_choice("combine", combine, get_args(Combine))
    share = as_number("tuning_share", tuning_share, OPEN_UNIT)
    name = f"split LqRT, {NAMES[combine] if len(powers) > 1 else f'q = {powers[0]:g}'}"
    splitting = Splitting(splits, seed, training_share, masks, stop_at_alpha, threads, progress)
    bet = partial(tempered_bet, powers=powers, combine=combine, tuning_share=share)
    evidence = splitting.test(name, sample, bet, uncertain(sample))
    if combine == "max" and len(powers) > 1:
        # The splits that were offered count, however soon the mean stopped.
        offered = splits if masks is None else len(evidence.log_terms)
        return replace(evidence, guarantee="level" if offered == 1 else "unproven")
    return evidence


def _powers(q: ArrayLike) -> Floats:
    powers = as_floats("q", q, REAL)
    if len(powers) == 0:
        raise InputError("q is empty; give at least one power above 0 and at most 1")
    require("q", powers, (powers > 0) & (powers <= 1), "above 0 and at most 1")
    return powers


def tempered_bet(
    rows: Sample, powers: Floats, combine: Combine = "mean", tuning_share: float = 0.5
) -> Bet:
    """The LqRT's bet on rows that are in canonical order."""
    dispersion = dispersion_of(rows)
    if dispersion == 0:
        return no_bet
    fit, ratios = SplitFitter(rows, np.zeros(len(rows))), tempered_ratios(rows, powers)

    def log_e(fits: SplitFits, held: Words, keys: Words) -> Floats:
        means = shrunk_means(rows, fits, dispersion)
        if combine == "estimated" and len(powers) > 1:
            wanted = np.array([share_of(size, tuning_share) for size in sizes(held)])
            tuning = draw_subsets(keys, held, len(rows), wanted)
            best = ratios(fits, means, tuning).argmax(axis=1)
            tested = ratios(fits, means, held & ~tuning)
            return np.asarray(tested[np.arange(len(best)), best] / dispersion)
        each = ratios(fits, means, held) / dispersion
        if combine == "max":
            return np.asarray(each.max(axis=1))
        return np.asarray(special.logsumexp(each, axis=1) - np.log(len(powers)))

    def bet(batch: Batch) -> Floats:
        held = batch.validation
        return np.concatenate(
            [log_e(fits, held[fits.part], batch.keys[fits.part]) for fits in fit(batch.training)]
        )

    return bet
