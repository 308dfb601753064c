"""What a bet wins in each cell of one period. Under the null, each factor has mean at most 1.

All kinds take `shifts` with a line for each bet and a column for each cell. A shift says how far
beyond the edge of the tolerance the bet expects the mean; 0 sits out.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from calib_core.arrays import REAL, Floats, Ints
from calib_core.bets.cells import Cells, Placed, saturated
from calib_core.bets.design import Design
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.bets.moment_sums import DownwardSums, upward_sums
from calib_core.bets.null import Null
from calib_core.blocks import Blocks, InMemory
from calib_core.families import Family
from calib_core.large import AnySample
from calib_core.sample import Sample

#: Log factors and log wealth stop here. Only an impossible outcome is infinite evidence.
LARGEST_LOG = 1e8


@dataclass(frozen=True, eq=False)
class TalliedPeriod:
    """A sample pooled into `cells` of volume, expected and actual."""

    sample: AnySample
    cells: Cells
    rows: Blocks[Placed]

    @classmethod
    def of(cls, sample: Sample, cells: Cells, index: Ints) -> Self:
        """`index` is each row's cell."""
        return cls(sample, cells, InMemory(Placed(sample, index)))

    @cached_property
    def prediction(self) -> Floats:
        """Each cell's mean prediction, or its lowest where the period has no row in it."""
        volume, expected = self.volume, self.cells.sums[1]
        if self.sample.family.volume_follows_outcome:
            cells = len(self.cells)
            expected = self.rows.sum(
                lambda x: np.bincount(x.cell, x.sample.prediction, cells) * 1.0
            )
        return np.asarray(np.fmin(np.fmax(expected / volume, self.cells.low), self.cells.high))

    @cached_property
    def volume(self) -> Floats:
        """Each cell's volume as stakes may know it: its rows, where an event ends the exposure."""
        if self.sample.family.volume_follows_outcome:
            cells = len(self.cells)
            return self.rows.sum(lambda own: np.bincount(own.cell, minlength=cells)).astype(float)
        return np.asarray(self.cells.sums[0])


def shift_unit(null: Null, period: TalliedPeriod, dispersion: float) -> float:
    """A mean on the whole line has the outcome's units, so its shifts need a yardstick."""
    if null.family.prediction_range != REAL:
        return 1.0
    return float(np.sqrt(len(period.sample) / (period.cells.sums[0] / dispersion).sum()))


class LikelihoodBets:
    """Likelihood ratios, (4.5) of Delong and Wüthrich, from each cell's sums.

    That is exact for Poisson and normal outcomes. For proportions the cell's mean prediction
    understates the factor, by Jensen's inequality.
    """

    def __init__(self, null: Null, period: TalliedPeriod, bound: float | None) -> None:
        family = null.family
        volume, expected, actual = period.cells.sums
        self.null, self.prediction = null, period.prediction
        if family.volume_follows_outcome:  # Poisson's factor needs only the expected total.
            volume = np.where(expected > 0, expected / self.prediction, volume)
        self.outcome = np.clip(actual / volume, family.outcome_range.low, family.outcome_range.high)
        self.dispersion = math.inf if bound is None else bound
        self.weight = volume / self.dispersion
        self.unit = shift_unit(null, period, self.dispersion)
        #: Each cell's Fisher information for a shift, up to a factor, and the period's in full.
        self.profile = saturated(period.volume * family.variance(null.unrounded(self.prediction)))
        self.information = self.profile.sum() / self.dispersion * self.unit * self.unit

    def log_factors(self, sign: int, shifts: Floats) -> Floats:
        family = self.null.family
        limits = family.prediction_range
        edge = self.null.edge(self.prediction, sign)
        rival = family.inverse_link(family.link(edge) + sign * self.unit * shifts)
        rival = np.clip(rival, math.nextafter(limits.low, 1), math.nextafter(limits.high, 0))
        playing = (shifts > 0) & (self.weight > 0) & (edge > limits.low) & (edge < limits.high)
        gain = self.weight * family.log_ratio(self.outcome, edge, rival)
        # An overflow hides who won, but the side on which the outcome fell still tells.
        gain = np.where(np.isinf(gain), np.copysign(gain, sign * (self.outcome - edge)), gain)
        return bounded(np.where(playing, gain, 0.0))


class MomentBets:
    """Bets on the ratio r ≥ 0 of outcome to mean, which hold whatever its distribution.

    With c a bound on the variance of r:

        upwards     1 + λ (r − 1), 0 ≤ λ < 1                      needs only the mean
        downwards   exp(−λ r) (1 + c) / (c + exp(−λ (1 + c)))     needs the mean and c

    A row that pools many claims has a small c, and calls for λ above 1. Where the downward bets
    already rely on a given dispersion, it may have that in this form:

        upwards     (1 + max(0, 1 + λ (r − 1))²) / (2 + λ² c)     needs the mean and c

    Where outcomes begin at a floor L below 0, r is (y − L) / (μ − L).
    """

    unit = 1.0

    def __init__(
        self, null: Null, period: TalliedPeriod, estimate: DispersionEstimate, design: Design
    ) -> None:
        self.null, self.period, self.design = null, period, design
        self.bound = estimate.bound(null.family, design)
        self.bold = 1.0 if estimate.given is not None and null.direction == "both" else math.inf
        self.floor, mean = null.family.outcome_range.low, null.unrounded(period.prediction)
        #: How far r moves in each cell for a shift of 1.
        self.lever = saturated(mean / (mean - self.floor)) if self.floor else np.ones(len(mean))
        self.profile = _precision(null, period.cells.sums[0], mean) * self.lever**2
        self.dispersion = estimate.value or 0.0
        if self.bound is None:
            # Any guess keeps an upward bet valid. This one takes c to be about 1.
            self.dispersion = max(self.dispersion, self.profile.sum() / len(period.sample))
        self.information = self.profile.sum() / self.dispersion

    def log_factors(self, sign: int, shifts: Floats) -> Floats:
        shifts = shifts * self.lever
        if sign > 0:
            most, bold = self.design.largest_stake, self.bold
            sums = self._upwards.sum(lambda own: upward_sums(shifts, *own, most, bold=bold))
        elif self.bound is None:
            sums = np.zeros(shifts.shape)
        else:
            sums = self._downwards.sum(lambda own: own(shifts))
        return bounded(np.where(shifts > 0, sums, 0.0))

    @cached_property
    def _upwards(self) -> Blocks[tuple[Ints, Floats, Floats]]:
        return self.period.rows.through(partial(_upwards, self.null, self.dispersion))

    @cached_property
    def _downwards(self) -> Blocks[DownwardSums]:
        bound, cells = self.bound or math.inf, len(self.period.cells)
        return self.period.rows.kept(partial(_downwards, self.null, bound, cells))


def _upwards(null: Null, dispersion: float, block: Placed) -> tuple[Ints, Floats, Floats]:
    """Each row's cell, 1/c and r − 1. Its stake is λ = shift / c."""
    rows = block.sample
    edge = null.edge(rows.prediction, 1)
    precision = saturated(_precision(null, rows.volume, edge) / dispersion)
    return block.cell, precision, _ratio(rows, edge) - 1


def _downwards(null: Null, bound: float, cells: int, block: Placed) -> DownwardSums:
    """λ is the one that wins most where r = exp(−shift), which is about shift / c.

    With g = log(1 + (1 − exp(−shift)) / c) it is (g + shift) / (1 + c), and the factor
    becomes exp(g − λ r).
    """
    rows = block.sample
    edge, far = (null.edge(rows.prediction, sign) for sign in (-1, 1))
    # c must hold for every tolerated mean, and is largest at one of the edges.
    least = _precision(null, rows.volume, edge)
    if far is not edge:
        least = np.minimum(least, _precision(null, rows.volume, far))
    precision = saturated(least / bound)
    cost = _ratio(rows, edge) * (precision / (1 + precision))
    return DownwardSums(block.cell, cells, precision, cost)


def _ratio(rows: Sample, mean: Floats) -> Floats:
    floor = rows.family.outcome_range.low
    return saturated((rows.outcome - floor) / (mean - floor))


def _precision(null: Null, volume: Floats, mean: Floats) -> Floats:
    """1/c for φ = 1. It is 0, and the row sits out, where the mean is 0 or out of reach."""
    above = mean - null.family.outcome_range.low
    ratio = above / null.family.variance(mean) * above
    return saturated(np.where(np.isfinite(ratio), volume * ratio, 0.0))


class VarianceBets:
    """Bets on outcomes of any sign and size, which need only their mean and a bound on φ.

    With x = (y − μ) / σ, this has a mean of at most 1 for either sign of λ:

        (1 + max(0, 1 + λx)²) / (2 + λ²)
    """

    def __init__(self, null: Null, period: TalliedPeriod, bound: float | None) -> None:
        self.null, self.period = null, period
        self.dispersion = math.inf if bound is None else bound
        self.unit = shift_unit(null, period, self.dispersion)
        mean = null.unrounded(period.prediction)
        self.profile = _scaled_precision(null, period.volume, mean, mean)
        self.information = self.profile.sum() / self.dispersion * self.unit * self.unit

    def log_factors(self, sign: int, shifts: Floats) -> Floats:
        if math.isinf(self.dispersion):
            return np.zeros(shifts.shape)
        null, dispersion, stakes = self.null, self.dispersion, self.unit * shifts

        def summed(block: Placed) -> Floats:
            rows = block.sample
            edge, highest = (null.edge(rows.prediction, side) for side in (sign, 1))
            precision = saturated(_scaled_precision(null, rows.volume, edge, highest) / dispersion)
            excess = saturated(sign * (rows.outcome - edge) / _move(null, edge))
            return upward_sums(stakes, block.cell, precision, excess, 0.0, bold=0.0)

        return bounded(np.where(shifts > 0, self.period.rows.sum(summed), 0.0))


def _move(null: Null, mean: Floats) -> Floats:
    """How far the mean moves with its link."""
    return np.ones(len(mean)) if null.family.prediction_range == REAL else mean


def _scaled_precision(null: Null, volume: Floats, mean: Floats, highest: Floats) -> Floats:
    """The squared move over the largest variance that is tolerated, for φ = 1."""
    ratio = _move(null, mean) / null.family.variance(highest) * _move(null, mean)
    return saturated(np.where(np.isfinite(ratio), volume * ratio, 0.0))


RowBets = LikelihoodBets | MomentBets | VarianceBets


def takes_moment_bets(family: Family, dispersion: float | None) -> bool:
    """Those need outcomes with a floor, and means above it."""
    floored = math.isfinite(family.outcome_range.low) and family.prediction_range != REAL
    return floored and not family.trusts_likelihood(dispersion)


def row_bets(
    null: Null, period: TalliedPeriod, estimate: DispersionEstimate, design: Design
) -> RowBets:
    """The kind of bet that is safe on real outcomes of this family, if its rows are independent."""
    if estimate.clustered:
        estimate = DispersionEstimate(estimate.bound(null.family, design))
    if takes_moment_bets(null.family, estimate.given):
        return MomentBets(null, period, estimate, design)
    kind = LikelihoodBets if null.family.trusts_likelihood(estimate.given) else VarianceBets
    return kind(null, period, estimate.bound(null.family, design))


def bounded(logs: Floats) -> Floats:
    """Finite logs. One that overflow left undefined counts as a loss, which is always valid."""
    return np.fmin(np.fmax(logs, -LARGEST_LOG), LARGEST_LOG)


def log_sum(logs: Floats) -> float:
    top = float(logs.max())
    return top + math.log(np.exp(logs - top).sum())


def log_mean(logs: Floats) -> float:
    return log_sum(logs) - math.log(len(logs))
