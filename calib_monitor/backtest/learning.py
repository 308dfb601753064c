"""The rows that a correction is learnt from. Of many, sums of all and a sample are held."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from calib_core.arrays import REAL, Bools
from calib_core.large import blocks_of
from calib_core.sample import Sample, pool, unchecked
from calib_monitor import limits
from calib_monitor.config import Monitor
from calib_monitor.detectors.base import Turn
from calib_monitor.detectors.lottery import Lottery
from calib_monitor.periods import Period

#: Predictions are summed together if they, or their odds, differ by less than this share.
WIDTH = 2**-10
#: For those that may have either sign, so many of a float's last bits are ignored instead.
IGNORED_BITS = 40


@dataclass(frozen=True, eq=False)
class Sums:
    """Some rows, with one line for each narrow range of their predictions."""

    rows: int
    lines: Sample

    @classmethod
    def of(cls, sample: Sample) -> Self:
        family, volume, prediction = sample.family, sample.volume, sample.prediction
        if family.prediction_range == REAL:
            cell = prediction.view(np.int64) >> IGNORED_BITS
        else:
            cell = np.floor(family.link(prediction) / WIDTH)
        cell = pd.factorize(cell)[0]
        # Measured from one of its own, a range with one prediction keeps that to the last digit.
        one = np.empty(cell.max() + 1)
        one[cell] = prediction
        total = np.bincount(cell, volume).astype(float)
        offset, outcome = (
            np.bincount(cell, volume * x) / total for x in (prediction - one[cell], sample.outcome)
        )
        return cls(len(sample), unchecked(family, one + offset, outcome, total))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.rows + other.rows, self.of(pool([self.lines, other.lines])).lines)


@dataclass(frozen=True, eq=False)
class FeaturedRows:
    """Scored rows beside the monitor's features, of which there may be none."""

    sample: Sample
    features: pd.DataFrame
    #: Of all rows, where these are only a sample of them.
    sums: Sums | None = None

    @classmethod
    def of(cls, turns: Iterable[Turn], monitor: Monitor) -> dict[Period, Self]:
        lottery, sums = Lottery(monitor, limits.AUDIT_ROWS, sorted(monitor.features)), {}
        for turn in turns:
            lottery.add(turn)
            sums[turn.period] = blocks_of(turn.sample(monitor)).sum(Sums.of)
        return {
            period: cls(rows.sample, rows.labels, sums[period] if lottery.is_full else None)
            for period, rows in zip(sums, lottery.release(), strict=True)
        }

    @classmethod
    def pooled(cls, parts: Sequence[Self]) -> Self:
        features = pd.concat([part.features for part in parts], ignore_index=True)
        sums = [part.sums for part in parts if part.sums]
        whole = sum(sums[1:], sums[0]) if sums else None
        return cls(pool([part.sample for part in parts]), features, whole)

    @property
    def whole(self) -> Sample:
        """All rows, or else their sums."""
        return self.sums.lines if self.sums else self.sample

    def take(self, rows: Bools) -> Self:
        return type(self)(self.sample.take(rows), self.features[rows])
