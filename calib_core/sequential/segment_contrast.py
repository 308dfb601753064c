"""Evidence that a level is off by more than the whole book is, in the same periods.

The bets are those of the pocket search, with each level as one pocket.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from calib_core.arrays import Floats, Ints
from calib_core.bets.cells import saturated
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.bets.factors import LARGEST_LOG, bounded
from calib_core.pockets.bets import RATIO_MASS, RATIOS, Bets, curvature
from calib_core.pockets.rebalancing import Scale, as_events, counts_events, rebalanced
from calib_core.sample import Sample
from calib_core.sequential.settings import Settings


@dataclass(frozen=True, eq=False)
class Contrast:
    #: What was expected of the level, moved to the book's level in each period.
    expected: float
    #: Logs, for each of `RATIOS`.
    wealth: Floats

    @classmethod
    def initial(cls) -> Self:
        return cls(0.0, np.full(RATIOS.shape, -LARGEST_LOG))

    @classmethod
    def recalled(cls, actual: float, expected: float, events: float, total: float) -> Self:
        """From a level's totals alone, worth `events` of the book's `total`, for an older state."""
        if not min(expected, events, total) > 0:
            return cls(expected, cls.initial().wealth)
        gains = Bets.on_counts(1.0).log_factors(events * actual / expected, events, total)
        return cls(expected, bounded(np.log(RATIO_MASS / 4) + gains))

    def log_e(self, *, above: bool) -> float:
        return float(np.logaddexp.reduce(self.wealth[0 if above else 1]))


class PeriodContrast:
    """One period's rows against the book."""

    def __init__(
        self, settings: Settings, sample: Sample, book: DispersionEstimate, scale: Scale, turn: int
    ) -> None:
        null, self.scale, self.overlap = settings.null, scale, settings.overlap
        self.expected, slack = rebalanced(null, sample)
        if counts_events(null):
            self.lines = np.array([sample.volume * sample.outcome, self.expected, slack])
            phi = book.clustering.dispersion if book.clustering else book.value
            self.bets = Bets.on_counts(max(phi or 1.0, 1.0))
        else:
            lines, self.scale = as_events(null, sample, self.expected, slack, scale)
            self.lines = saturated(lines)
            self.bets = Bets.on_amounts(curvature(self.lines[0] - self.lines[1]), lines[1].sum())
        design, horizon = settings.design, settings.horizon
        before = design.unstaked(horizon, turn, opened=turn > 0)
        self.log_stake = math.log(before - design.unstaked(horizon, turn + 1, opened=True))

    def after(self, olds: Sequence[Contrast], rows: Sequence[Ints]) -> list[Contrast]:
        order, firsts = np.concatenate(rows), np.cumsum([0, *map(len, rows[:-1])])
        actual, due, slack, expected = (
            np.add.reduceat(line[order], firsts)[:, None, None]
            for line in (*self.lines, self.expected)
        )
        edges = np.maximum(due + slack * np.array([[1], [-1]]), 0)
        gains = saturated(self.bets.log_factors(actual, edges, float(due.sum())))
        staked = np.logaddexp([old.wealth for old in olds], self.log_stake + np.log(RATIO_MASS))
        # Periods that share their events each count for their part.
        wealths = bounded(staked + gains / self.overlap)
        totals = saturated(np.array([old.expected for old in olds]) + expected.ravel())
        return [Contrast(*each) for each in zip(totals.tolist(), wealths, strict=True)]
