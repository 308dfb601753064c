"""A period's rows against the book's own level in that period.

The predictions are moved until their total is the actual one. Storms, seasons, inflation and a
drift of the whole book then cancel, and what is left is how the rows differ from each other.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
import scipy

from calib_core.arrays import REAL, UNIT, Floats
from calib_core.bets.null import Null
from calib_core.blocks import Blocks
from calib_core.large import AnySample, blocks_of
from calib_core.sample import Sample


def counts_events(null: Null) -> bool:
    """Whether outcomes are bet on as they are. Others are capped and scaled first."""
    return null.family.default_dispersion is not None


def has_slack(null: Null) -> bool:
    """Whether the null leaves each row's mean a range that no one factor describes."""
    return bool(null.precision) or not counts_events(null) or null.family.prediction_range == UNIT


def ratio(above: Floats | float, below: Floats | float) -> float:
    return float(above / below) if below > 0 else 0.0


@dataclass(frozen=True)
class Rebalancing:
    """Means of any sign move by a `shift`, others by a `factor`, and chances on several scales."""

    null: Null
    factor: float = 1.0
    #: Of the mean itself, or of a chance's logit.
    shift: float = 0.0
    #: Under a shock, the shift grows with the prediction's distance from its `centre`.
    slope: float = 0.0
    centre: float = 0.0
    #: For a chance's probit: each factor that it may be steeper by, and its shift then.
    probits: tuple[tuple[float, float], ...] = ()
    #: The variance of the number of events, and the chance at which it is balanced.
    spread: float = 0.0
    middle: float = 0.0

    @classmethod
    def of(cls, null: Null, sample: AnySample) -> Self:
        blocks, total = blocks_of(sample), sample.actual
        if null.family.prediction_range == REAL:
            return cls._of_any_sign(null, blocks)
        due = blocks.sum(lambda own: own.volume @ null.unrounded(own.prediction))
        if null.family.prediction_range != UNIT:
            return cls(null, ratio(total, due))
        return replace(cls._of_chances(null, blocks, total), factor=ratio(total, due))

    @classmethod
    def _of_any_sign(cls, null: Null, blocks: Blocks[Sample]) -> Self:
        def sums(rows: Sample) -> Floats:
            lines = (1.0, rows.prediction, rows.outcome - rows.prediction)
            return np.array([np.sum(line * rows.volume) for line in lines])

        volume, *totals = blocks.sum(sums)
        centre, shift = (float(total / volume) for total in totals)

        def products(rows: Sample) -> Floats:
            error, centred = rows.outcome - rows.prediction, rows.prediction - centre
            return np.array([rows.volume @ (centred * error), rows.volume @ centred**2])

        slope = ratio(*blocks.sum(products)) if null.shock else 0.0
        return cls(null, shift=shift, slope=slope, centre=centre)

    @classmethod
    def _of_chances(cls, null: Null, blocks: Blocks[Sample], total: float) -> Self:
        """Nobody knows on which scale a book's chances move, so the slack covers the usual ones.

        They differ only as far as the period's total is off. Under a correlation, whose ρ is an
        upper bound, a period's chances may also be steeper than the predictions.
        """
        logits = blocks.kept(
            lambda x: (x.volume, scipy.special.logit(null.unrounded(x.prediction)))
        )
        shift = _shift(logits, 1.0, total, scipy.special.expit)
        probits = blocks.kept(
            lambda x: (x.volume, scipy.special.ndtri(null.unrounded(x.prediction)))
        )
        slopes = {1.0, (1 - null.correlation) ** -0.5}
        ways = tuple((slope, _shift(probits, slope, total, scipy.special.ndtr)) for slope in slopes)

        def spreads(block: tuple[Floats, Floats]) -> Floats:
            trials, chance = block[0], scipy.special.expit(block[1] + shift)
            variance = chance * (1 - chance)
            return np.array([trials @ variance, trials @ (variance * chance)])

        spread, moment = map(float, logits.sum(spreads))
        return cls(null, shift=shift, probits=ways, spread=spread, middle=ratio(moment, spread))

    def __call__(self, rows: Sample) -> tuple[Floats, Floats]:
        """Each row's expected total at the book's level, and how far from that it may truly lie."""
        null, volume = self.null, rows.volume
        mean, limits = null.unrounded(rows.prediction), null.family.prediction_range
        if limits == REAL:
            moved = mean + (self.shift + self.slope * (rows.prediction - self.centre))
            return volume * moved, volume * (null.precision / 2 + null.tolerance * np.abs(mean))
        moved, slack = mean * self.factor, np.zeros(len(mean))
        if limits == UNIT:
            moved, slack = self._chances(mean)
        if null.precision:
            slack += moved * null.precision / 2 / mean
        return volume * moved, volume * slack

    def _chances(self, mean: Floats) -> tuple[Floats, Floats]:
        chance, probit = (
            scipy.special.expit(scipy.special.logit(mean) + self.shift),
            scipy.special.ndtri(mean),
        )
        ways = [chance, np.minimum(mean * self.factor, 1)]
        ways += [scipy.special.ndtr(probit * slope + shift) for slope, shift in self.probits]
        slack = np.max(np.abs(np.array(ways) - chance), axis=0)
        if self.null.family.counts:
            # Hájek's step from independent chances to those given their total, for small periods.
            chance += chance * (1 - chance) * (chance - self.middle) / max(self.spread, 1.0)
        return chance, slack


def _shift(
    linear: Blocks[tuple[Floats, Floats]],
    slope: float,
    total: float,
    inverse: Callable[[Floats], Floats],
) -> float:
    """The one shift on the link's scale that makes the chances' total right."""

    @cache
    def excess(shift: float) -> float:
        return linear.sum(lambda own: float(own[0] @ inverse(own[1] * slope + shift))) - total

    for reach in (0.25, 2.0, 60.0):
        if excess(-reach) < 0 < excess(reach):
            return float(scipy.optimize.brentq(excess, -reach, reach, xtol=1e-7))
    return -reach if excess(-reach) >= 0 else reach
