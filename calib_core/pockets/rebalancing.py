"""A period's rows against the book's own level in that period.

The predictions are moved until their total is the actual one. Storms, seasons, inflation and a
drift of the whole book then cancel, and what is left is how the rows differ from each other.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from calib_core.arrays import REAL, UNIT, Floats
from calib_core.bets.null import Null
from calib_core.sample import Sample

#: Amounts are capped at this quantile of the period's deviations.
CAP = 0.98
#: The cap takes more from some pockets than from others. So they may differ by the share that it
#: takes from the book, up to this.
CAP_SLACK = 0.1
#: The scale of amounts is learned from about this many recent rows with an outcome.
MEMORY = 500


def counts_events(null: Null) -> bool:
    """Whether outcomes are bet on as they are. Others are capped and scaled first."""
    return null.family.default_dispersion is not None


def has_slack(null: Null) -> bool:
    """Whether the null leaves each row's mean a range that no one factor describes."""
    return bool(null.precision) or not counts_events(null) or null.family.prediction_range == UNIT


def rebalanced(null: Null, sample: Sample) -> tuple[Floats, Floats]:
    """Each row's expected total at the book's level, and how far from that it may truly lie."""
    mean, volume, total = null.unrounded(sample.prediction), sample.volume, sample.actual
    limits = null.family.prediction_range
    if limits == REAL:
        moved = mean + _shift(null, sample)
        return volume * moved, volume * (null.precision / 2 + null.tolerance * np.abs(mean))
    moved, slack = mean * _ratio(total, volume @ mean), np.zeros(len(mean))
    if limits == UNIT:
        moved, slack = _chances(null, mean, volume, total)
    if null.precision:
        slack += moved * null.precision / 2 / mean
    return volume * moved, volume * slack


@dataclass(frozen=True)
class Scale:
    """Recent sums of squared deviations and of what was due, whose ratio is a dispersion."""

    squares: float = 0.0
    due: float = 0.0

    def after(self, deviations: Floats, due: Floats, events: int) -> Self:
        kept = math.exp(-events / MEMORY)
        sums = kept * self.squares + deviations @ deviations, kept * self.due + due.sum()
        return type(self)(*map(float, sums)) if np.isfinite(sums).all() else self


def as_events(
    null: Null, sample: Sample, expected: Floats, slack: Floats, scale: Scale
) -> tuple[Floats, Scale]:
    """Amounts as if they were counts: a line each for the outcomes, what was due, and its slack.

    Rows get the weights of quasi-likelihood, and a scale on which their variance is their mean.
    """
    family, volume = null.family, sample.volume
    if family.prediction_range == REAL:
        due, deviations = volume, volume * sample.outcome - expected
        most = np.quantile(np.abs(deviations), CAP, method="lower")
        deviations = np.clip(deviations, -most, most)
        deviations -= due * deviations.sum() / due.sum()
        scale = scale.after(deviations, due, len(due))
        unit = math.sqrt(_ratio(scale.due, scale.squares))
        # Rows that vary more than others are charged for it by their own squares.
        due = (due + 2 * (unit * deviations) ** 2) / 3
        return np.array([due + unit * deviations, due, unit * slack]), scale
    mean = null.unrounded(sample.prediction)
    weight = np.where(mean > 0, mean / family.variance(mean), 0.0)
    actual, due = weight * volume * sample.outcome, weight * volume * mean
    events, whole = actual != 0, actual
    if events.any() and not family.counts:
        # The level comes from capped outcomes too, or one huge claim would set every row's cap.
        for _ in range(2):
            level = due * _ratio(actual.sum(), due.sum())
            most = np.quantile(np.abs(actual - level)[events], CAP, method="lower")
            actual = np.clip(whole, np.minimum(level - most, 0), level + most)
    due = due * _ratio(actual.sum(), due.sum())
    scale = scale.after(actual - due, due, int(events.sum()))
    slack = np.where(expected > 0, slack * due / expected, 0.0)
    slack += due * min(_ratio(np.abs(whole - actual).sum(), abs(whole.sum())), CAP_SLACK)
    lines = np.array([actual, due, slack]) * (actual.sum() > 0)
    return lines * _ratio(scale.due, scale.squares), scale


def _ratio(above: Floats | float, below: Floats | float) -> float:
    return float(above / below) if below > 0 else 0.0


def _shift(null: Null, sample: Sample) -> Floats:
    """The book's mean error, and under a shock also the part that grows with the prediction."""
    error, volume = sample.outcome - sample.prediction, sample.volume
    centred = sample.prediction - np.average(sample.prediction, weights=volume)
    slope = _ratio(volume @ (centred * error), volume @ centred**2) if null.shock else 0.0
    return np.asarray(np.average(error, weights=volume) + slope * centred)


def _chances(null: Null, mean: Floats, volume: Floats, total: float) -> tuple[Floats, Floats]:
    """Nobody knows on which scale a book's chances move, so the slack covers the usual ones.

    They differ only as far as the period's total is off. Under a correlation, whose ρ is an upper
    bound, a period's chances may also be steeper than the predictions.
    """
    moved = _shifted(scipy.special.logit(mean), volume, total, scipy.special.expit)
    probit = scipy.special.ndtri(mean)
    slopes = {1.0, (1 - null.correlation) ** -0.5}
    ways = [moved, np.minimum(mean * _ratio(total, volume @ mean), 1)]
    ways += [_shifted(probit * slope, volume, total, scipy.special.ndtr) for slope in slopes]
    slack = np.max(np.abs(np.array(ways) - moved), axis=0)
    return _given_total(moved, volume) if null.family.counts else moved, slack


def _shifted(
    linear: Floats, volume: Floats, total: float, inverse: Callable[[Floats], Floats]
) -> Floats:
    """The chances after the one shift on the link's scale that makes their total right."""
    from scipy.optimize import brentq

    def excess(shift: float) -> float:
        return float(volume @ inverse(linear + shift)) - total

    for reach in (0.25, 2.0, 60.0):
        low, high = excess(-reach), excess(reach)
        if low < 0 < high:
            return inverse(linear + brentq(excess, -reach, reach, xtol=1e-7))
    return inverse(linear + (-reach if low >= 0 else reach))


def _given_total(chance: Floats, trials: Floats) -> Floats:
    """Hájek's step from independent chances to those given their total, for small periods."""
    variance = chance * (1 - chance)
    spread = float(trials @ variance)
    middle = _ratio(trials @ (variance * chance), spread)
    return chance + variance * (chance - middle) / max(spread, 1.0)
