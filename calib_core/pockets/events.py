"""Amounts as if they were counts, so that the bets on counts serve for them too.

Rows get the weights of quasi-likelihood, and a scale on which their variance is their mean.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from calib_core.arrays import REAL, Floats
from calib_core.blocks import Blocks
from calib_core.large import AnySample, blocks_of
from calib_core.order import Ordered
from calib_core.pockets.rebalancing import Rebalancing, ratio
from calib_core.sample import Sample

#: Amounts are capped at this quantile of the period's deviations.
CAP = 0.98
#: The cap takes more from some pockets than from others. So they may differ by the share that it
#: takes from the book, up to this.
CAP_SLACK = 0.1
#: The scale of amounts is learned from about this many recent rows with an outcome.
MEMORY = 500

#: From a block's rows and what `Rebalancing` gives for them: a line each for the outcomes, what
#: was due, and its slack.
AsEvents = Callable[[Sample, Floats, Floats], Floats]


@dataclass(frozen=True)
class Scale:
    """Recent sums of squared deviations and of what was due, whose ratio is a dispersion."""

    squares: float = 0.0
    due: float = 0.0

    def after(self, squares: float, due: float, events: int) -> Self:
        kept = math.exp(-events / MEMORY)
        sums = kept * self.squares + squares, kept * self.due + due
        return type(self)(*map(float, sums)) if np.isfinite(sums).all() else self


def as_events(sample: AnySample, moved: Rebalancing, scale: Scale) -> tuple[AsEvents, Scale]:
    kind = _of_any_sign if sample.family.prediction_range == REAL else _of_sizes
    return kind(sample, moved, scale)


def _of_any_sign(sample: AnySample, moved: Rebalancing, scale: Scale) -> tuple[AsEvents, Scale]:
    rows = blocks_of(sample).through(lambda x: (x.volume * x.outcome - moved(x)[0], x.volume))
    most = Ordered(rows.through(lambda own: np.abs(own[0]))).quantile(CAP)
    total, volume = rows.sum(lambda x: np.array([np.clip(x[0], -most, most).sum(), x[1].sum()]))

    def centred(deviations: Floats, due: Floats) -> Floats:
        return np.asarray(np.clip(deviations, -most, most) - due * total / volume)

    scale = scale.after(rows.sum(lambda own: _squared(centred(*own))), volume, len(sample))
    unit = math.sqrt(ratio(scale.due, scale.squares))

    def lines(own: Sample, expected: Floats, slack: Floats) -> Floats:
        deviations = centred(own.volume * own.outcome - expected, own.volume)
        # Rows that vary more than others are charged for it by their own squares.
        due = (own.volume + 2 * (unit * deviations) ** 2) / 3
        return np.array([due + unit * deviations, due, unit * slack])

    return lines, scale


@dataclass(frozen=True)
class _Cap:
    """Outcomes stay within `most` of what was due, once that is moved to the book's `level`."""

    level: float = 0.0
    most: float = math.inf

    def __call__(self, whole: Floats, due: Floats) -> Floats:
        if math.isinf(self.most):
            return whole
        level = due * self.level
        return np.asarray(np.clip(whole, np.minimum(level - self.most, 0), level + self.most))

    def level_of(self, rows: Blocks[tuple[Floats, Floats]]) -> float:
        return ratio(*rows.sum(lambda own: np.array([self(*own).sum(), own[1].sum()])))

    def refined(self, rows: Blocks[tuple[Floats, Floats]]) -> "_Cap":
        level = self.level_of(rows)
        deviations = rows.through(lambda x: np.abs(self(*x) - x[1] * level)[x[0] != 0])
        return _Cap(level, Ordered(deviations).quantile(CAP))


def _of_sizes(sample: AnySample, moved: Rebalancing, scale: Scale) -> tuple[AsEvents, Scale]:
    def weighed(own: Sample) -> tuple[Floats, Floats]:
        mean = moved.null.unrounded(own.prediction)
        weight = np.where(mean > 0, mean / own.family.variance(mean), 0.0)
        return weight * own.volume * own.outcome, weight * own.volume * mean

    rows, cap = blocks_of(sample).through(weighed), _Cap()
    events = rows.sum(lambda own: int(np.count_nonzero(own[0])))
    if events and not sample.family.counts:
        # The level comes from capped outcomes too, or one huge claim would set every row's cap.
        cap = cap.refined(rows).refined(rows)
    level = cap.level_of(rows)

    def sums(own: tuple[Floats, Floats]) -> Floats:
        whole, actual, due = own[0], cap(*own), own[1] * level
        taken = np.abs(whole - actual).sum()
        return np.array([_squared(actual - due), due.sum(), taken, whole.sum(), actual.sum()])

    squares, total_due, taken, uncapped, total = rows.sum(sums)
    scale = scale.after(squares, total_due, events)
    share, unit = min(ratio(taken, abs(uncapped)), CAP_SLACK), ratio(scale.due, scale.squares)

    def lines(own: Sample, expected: Floats, slack: Floats) -> Floats:
        whole, due = weighed(own)
        actual, due = cap(whole, due), due * level
        slack = np.where(expected > 0, slack * due / expected, 0.0) + due * share
        return np.asarray(np.array([actual, due, slack]) * (total > 0) * unit)

    return lines, scale


def _squared(values: Floats) -> float:
    return float(values @ values)
