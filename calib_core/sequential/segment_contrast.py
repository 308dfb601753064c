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
from calib_core.large import AnySample, blocks_of
from calib_core.pockets.bets import RATIO_MASS, RATIOS, Bets, curvature
from calib_core.pockets.events import AsEvents, Scale, as_events
from calib_core.pockets.rebalancing import Rebalancing, counts_events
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


@dataclass(frozen=True)
class RowLines:
    """For each row: its outcome, what was due and its slack, as events; and its expected total."""

    moved: Rebalancing
    events: AsEvents | None

    def __call__(self, rows: Sample) -> Floats:
        expected, slack = self.moved(rows)
        if self.events:
            return np.vstack([saturated(self.events(rows, expected, slack)), expected])
        return np.array([rows.volume * rows.outcome, expected, slack, expected])


def level_sums(lines: Floats, rows: Sequence[Ints]) -> Floats:
    """A line for each level, of the sums of its `RowLines`."""
    order, firsts = np.concatenate(rows), np.cumsum([0, *map(len, rows[:-1])])
    return np.array([np.add.reduceat(line[order], firsts) for line in lines]).T


class PeriodContrast:
    """One period's rows against the book."""

    def __init__(
        self,
        settings: Settings,
        sample: AnySample,
        book: DispersionEstimate,
        scale: Scale,
        turn: int,
    ) -> None:
        null, self.scale, self.overlap = settings.null, scale, settings.overlap
        moved = Rebalancing.of(null, sample)
        if counts_events(null):
            self.lines = RowLines(moved, None)
            phi = book.clustering.dispersion if book.clustering else book.value
            self.bets = Bets.on_counts(max(phi or 1.0, 1.0))
        else:
            events, self.scale = as_events(sample, moved, scale)
            self.lines = RowLines(moved, events)
            lines = blocks_of(sample).through(self.lines)
            bent = curvature(lines.through(lambda own: own[0] - own[1]))
            self.bets = Bets.on_amounts(bent, lines.sum(lambda own: own[1].sum()))
        design, horizon = settings.design, settings.horizon
        before = design.unstaked(horizon, turn, opened=turn > 0)
        self.log_stake = math.log(before - design.unstaked(horizon, turn + 1, opened=True))

    def after(self, olds: Sequence[Contrast], sums: Floats) -> list[Contrast]:
        """Given the `level_sums` of all blocks."""
        actual, due, slack, expected = sums.T[:, :, None, None]
        edges = np.maximum(due + slack * np.array([[1], [-1]]), 0)
        gains = saturated(self.bets.log_factors(actual, edges, float(due.sum())))
        staked = np.logaddexp([old.wealth for old in olds], self.log_stake + np.log(RATIO_MASS))
        # Periods that share their events each count for their part.
        wealths = bounded(staked + gains / self.overlap)
        totals = saturated(np.array([old.expected for old in olds]) + expected.ravel())
        return [Contrast(*each) for each in zip(totals.tolist(), wealths, strict=True)]
