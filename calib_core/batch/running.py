"""The recommended test of more rows than memory holds, taken period by period."""

import math
from collections.abc import Sequence

import numpy as np

from calib_core.arrays import Floats
from calib_core.batch.evidence import Evidence
from calib_core.batch.recommended import (
    SIZE_PRIOR,
    CalibrationTest,
    audit_sizes,
    tallied,
    trusts_split,
    with_split,
)
from calib_core.bets.design import AUDIT
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.bets.factors import log_mean, log_sum
from calib_core.bets.fixed import lay_shapes, places, shape_prior
from calib_core.bets.null import Null
from calib_core.bets.period_bets import PeriodBets
from calib_core.large import AnySample

#: Sizes √2 apart. The standard error is known only at the end, so all of them are played.
LADDER = AUDIT.largest_shift * 2 ** (np.arange(-32, 1) / 2)


class RunningTest:
    """The fixed bets on every row, from sums whose size does not grow with the rows.

    Each bet's factor has mean at most 1 in each period, given the earlier periods of its strand,
    so its product over a strand is an e-value. The masses of the bets come from the predictions
    and the dispersion alone. So the mean over bets and strands is an e-value too.
    """

    def __init__(self, null: Null, like: AnySample) -> None:
        self.null, self._trusts_split = null, trusts_split(null, like)
        self._seen = DispersionEstimate.starting(like.dispersion, assumed=like.dispersion_assumed)
        self._periods, self._refuted = 0, False
        #: By strand: the log factors by sign, shape and size, and the information by shape.
        self._logs: dict[int, Floats] = {}
        self._information: dict[int, Floats] = {}

    def add(self, periods: Sequence[AnySample]) -> None:
        """The next periods. As in one sample, they all inform the dispersion before any bet."""
        with np.errstate(all="ignore"):
            for sample in periods:
                self._seen = self._seen.after(sample, AUDIT)
            for sample in periods:
                self._bet(sample)

    def _bet(self, sample: AnySample) -> None:
        null, period, strand = self.null, tallied(sample), self._periods % self.null.overlap
        bets = PeriodBets(null, period, self._seen, AUDIT, self._seen.suspected)
        shapes = lay_shapes(AUDIT, places(null, period.cells), bets.kind.profile)
        information = np.fmax(bets.information(shapes), np.zeros((len(shapes), 1)))
        self._logs[strand] = self._logs.get(strand, 0.0) + bets.fixed(shapes, LADDER)
        self._information[strand] = self._information.get(strand, 0.0) + information
        self._refuted |= null.least_refuted(sample) is not None
        self._periods += 1

    def result(self, split: Evidence) -> CalibrationTest:
        """`split` is the split LRT of some of the rows, chosen without regard to their outcomes."""
        log_e = fixed = log_mean(np.array([self._mixed(strand) for strand in self._logs]))
        if self._trusts_split:
            log_e = with_split(fixed, split)
        if self._seen.suspected:
            log_e = min(log_e, fixed)
        log_e, seen = math.inf if self._refuted else log_e, self._seen
        return CalibrationTest(
            "calibration test",
            log_e,
            "e-value",
            seen.estimated,
            np.array([log_e]),
            seen.value,
            split,
        )

    def _mixed(self, strand: int) -> float:
        """Over the rungs nearest to the sizes that one sample of these rows would play."""
        rungs = np.rint(2 * np.log2(audit_sizes(self._information[strand]) / LADDER[0]))
        rungs = np.clip(rungs, 0, len(LADDER) - 1).astype(np.int64)
        logs = np.take_along_axis(self._logs[strand], rungs[None], axis=2)
        return log_sum(logs + np.log(shape_prior(self.null, AUDIT) * SIZE_PRIOR))
