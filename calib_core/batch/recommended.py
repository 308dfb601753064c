"""The recommended test of one sample: the fixed bets averaged with the split LRT."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from calib_core.arrays import Floats, Interval, Ints, as_floats, require
from calib_core.batch.evidence import Evidence
from calib_core.batch.split.lrt import split_lrt
from calib_core.bets.cells import Cells, moved, tally
from calib_core.bets.design import AUDIT
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.bets.factors import TalliedPeriod, bounded, log_mean, log_sum
from calib_core.bets.fixed import lay_shapes, places, shape_prior
from calib_core.bets.null import Direction, Null
from calib_core.bets.period_bets import PeriodBets
from calib_core.compiled import Progress
from calib_core.errors import InputError
from calib_core.large import AnySample
from calib_core.sample import Sample

SPLIT_MASS = 0.2
#: The masses of `AUDIT.sizes`. A verdict hangs on a drift of three or four standard errors; a
#: smaller one cannot be proved, and any bet finds a larger one.
SIZE_PRIOR = np.array([0.05, 0.55, 0.3, 0.04, 0.02, 0.02, 0.01, 0.01])


@dataclass(frozen=True, eq=False)
class CalibrationTest(Evidence):
    """The recommended e-value. `split` is the plain split LRT of the same sample.

    `dispersion` is φ as given, or its estimate without its margin, or None if the sample
    says nothing of it.
    """

    dispersion: float | None
    split: Evidence


def calibration_test(
    sample: Sample,
    *,
    splits: int = 1000,
    seed: int = 0,
    tolerance: float = 0.0,
    direction: Direction = "both",
    shock: float = 0.0,
    correlation: float = 0.0,
    precision: float = 0.0,
    period: ArrayLike | None = None,
    overlap: int = 1,
    threads: int | None = None,
    progress: Progress | None = None,
) -> CalibrationTest:
    """Test calibration by an average of e-values, which is an e-value.

    The fixed bets of `EProcess`, sized from 2 to about 20 standard errors, find the usual kinds
    of miscalibration. The split LRT, with mass 0.2, finds any kind given enough rows. It takes
    part only where it is valid: for independent rows and exact predictions, in both directions,
    and with a likelihood that can be trusted.
    A dispersion that was not given is estimated from the sample and given a margin, and
    the result is then `approximate`. So it is for Poisson counts that show overdispersion.

    `shock`, `correlation`, `precision` and `overlap` are as in `EProcess`. Where the rows come
    from several periods, `period` numbers them: each then has a shock of its own, and the result
    is the mean over the strands of periods that lie `overlap` apart.

    >>> calibration_test(Sample("poisson", [0.1, 0.2] * 200, [0, 1] * 200)).rejects(0.05)
    True
    """
    null = Null.of(sample.family, tolerance, direction, precision, shock, correlation, overlap)
    return calibration_test_under(null, sample, period, splits, seed, threads, progress)


def calibration_test_under(
    null: Null,
    sample: Sample,
    period: ArrayLike | None,
    splits: int,
    seed: int,
    threads: int | None = None,
    progress: Progress | None = None,
) -> CalibrationTest:
    sample.check_order("period", period)
    overlap = null.overlap
    period = _as_periods(period, len(sample), overlap)
    split = split_lrt(sample, splits=splits, seed=seed, threads=threads, progress=progress)
    strands = [period % overlap == strand for strand in np.unique(period % overlap)]
    usable = split if trusts_split(null, sample) else None
    with np.errstate(all="ignore"):
        tests = [_test(sample.take(rows), period[rows], null, usable) for rows in strands]
    logs, estimates = zip(*tests, strict=True)
    log_e = log_mean(np.array(logs))
    log_e = math.inf if null.refuted_by(sample).any() else log_e
    dispersion = max(filter(None, (each.value for each in estimates)), default=None)
    approximate = any(each.estimated for each in estimates)
    return CalibrationTest(
        "calibration test", log_e, "e-value", approximate, np.array([log_e]), dispersion, split
    )


def trusts_split(null: Null, sample: AnySample) -> bool:
    trusted = null == Null(sample.family, 0.0, "both") and sample.dispersion is not None
    trusted = trusted and sample.family.trusts_likelihood(sample.dispersion)
    return trusted and not sample.family.volume_follows_outcome


def with_split(log_e: float, split: Evidence) -> float:
    parts = bounded(np.array([log_e, split.log_e]))
    return log_sum(parts + np.log([1 - SPLIT_MASS, SPLIT_MASS]))


def tallied(sample: AnySample, shocks: Ints | None = None) -> TalliedPeriod:
    """`shocks` numbers the rows' periods, where a sample in one piece has several."""
    fine, rows = tally(sample)
    cells, index = Cells.empty(0).beside(fine, sample.family, AUDIT.cells)
    rows = moved(rows, index).through(lambda own: own._replace(shocks=shocks))
    return TalliedPeriod(sample, cells, rows)


def audit_sizes(information: Floats | float) -> Floats:
    error = np.fmin(np.fmax(information, 1e-12), 1e24) ** -0.5
    # In a tiny sample two standard errors exceed every shift that is worth a bet.
    error = np.minimum(error, AUDIT.largest_shift / AUDIT.sizes[4])
    return np.asarray(np.array(AUDIT.sizes) * error)


def _as_periods(period: ArrayLike | None, rows: int, overlap: int) -> Ints:
    if period is None and overlap > 1:
        raise InputError("overlap needs period, the number of each row's period")
    numbers = as_floats("period", 0 if period is None else period, Interval(-1e15, 1e15), rows)
    require("period", numbers, numbers == np.rint(numbers), "a whole number")
    return numbers.astype(np.int64)


def _test(
    sample: Sample, period: Ints, null: Null, split: Evidence | None
) -> tuple[float, DispersionEstimate]:
    """The log e-value of rows that share no events, and their dispersion."""
    shocks = np.unique(period, return_inverse=True)[1] if null.dependent else None
    pooled = tallied(sample, shocks)
    first = DispersionEstimate.starting(sample.dispersion, assumed=sample.dispersion_assumed)
    seen = first.after(sample, AUDIT)
    log_e = _fixed_bets(pooled, null, first if first.clustering else seen)
    if split:
        log_e = with_split(log_e, split)
    if seen.suspected:
        log_e = min(log_e, _fixed_bets(pooled, null, DispersionEstimate(seen.suspected)))
    return log_e, seen


def _fixed_bets(period: TalliedPeriod, null: Null, dispersion: DispersionEstimate) -> float:
    bets = PeriodBets(null, period, dispersion, AUDIT)
    shapes = lay_shapes(AUDIT, places(null, period.cells), bets.kind.profile)
    sizes = audit_sizes(bets.information(shapes))
    return log_sum(bets.fixed(shapes, sizes) + np.log(shape_prior(null, AUDIT) * SIZE_PRIOR))
