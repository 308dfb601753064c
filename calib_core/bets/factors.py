"""What a bet wins in each cell of one period. Under the null, each factor has mean at most 1.

Both kinds take `shifts` with a line for each bet and a column for each cell. A shift says how far
beyond the edge of the tolerance the bet expects the mean; 0 sits out.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_core.arrays import REAL, Floats, Ints
from calib_core.bets.cells import Cells, saturated
from calib_core.bets.design import Design
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.bets.moment_sums import DownwardSums, upward_sums
from calib_core.bets.null import Null
from calib_core.sample import Sample

#: Log factors and log wealth stop here. Only an impossible outcome is infinite evidence.
LARGEST_LOG = 1e8


@dataclass(frozen=True, eq=False)
class TalliedPeriod:
    """A sample pooled into `cells` of volume, expected and actual. `index` is each row's cell."""

    sample: Sample
    cells: Cells
    index: Ints
    #: Where the sample pools several periods, the number of each row's, from 0 without gaps.
    shocks: Ints | None = None

    @cached_property
    def prediction(self) -> Floats:
        """Each cell's mean prediction, or its lowest where the period has no row in it."""
        volume, expected, _ = self.cells.sums
        return np.asarray(np.fmin(np.fmax(expected / volume, self.cells.low), self.cells.high))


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
        volume, _, actual = period.cells.sums
        self.null, self.prediction = null, period.prediction
        self.outcome = np.clip(actual / volume, family.outcome_range.low, family.outcome_range.high)
        self.dispersion = math.inf if bound is None else bound
        self.weight = volume / self.dispersion
        self.unit = shift_unit(null, period, self.dispersion)
        #: Each cell's Fisher information for a shift, up to a factor, and the period's in full.
        self.profile = saturated(volume * family.variance(null.unrounded(self.prediction)))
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
    """

    unit = 1.0

    def __init__(
        self, null: Null, period: TalliedPeriod, estimate: DispersionEstimate, design: Design
    ) -> None:
        self.null, self.period, self.design = null, period, design
        self.bound = estimate.bound(null.family, design)
        self.bold = estimate.given is not None and null.direction == "both"
        self.profile = self._precision(period.cells.sums[0], null.unrounded(period.prediction))
        self.dispersion = estimate.value or 0.0
        if self.bound is None:
            # Any guess keeps an upward bet valid. This one takes c to be about 1.
            self.dispersion = max(self.dispersion, self.profile.sum() / len(period.sample))
        self.information = self.profile.sum() / self.dispersion

    def log_factors(self, sign: int, shifts: Floats) -> Floats:
        if sign > 0:
            most = self.design.largest_stake
            sums = upward_sums(shifts, self.period.index, *self._upwards, most, bold=self.bold)
        else:
            sums = np.zeros(shifts.shape) if self.bound is None else self._downwards(shifts)
        return bounded(np.where(shifts > 0, sums, 0.0))

    @cached_property
    def _upwards(self) -> tuple[Floats, Floats]:
        """Each row's 1/c and r − 1. Its stake is λ = shift / c."""
        rows = self.period.sample
        edge = self.null.edge(rows.prediction, 1)
        precision = saturated(self._precision(rows.volume, edge) / self.dispersion)
        return precision, saturated(rows.outcome / edge) - 1

    @cached_property
    def _downwards(self) -> DownwardSums:
        """λ is the one that wins most where r = exp(−shift), which is about shift / c.

        With g = log(1 + (1 − exp(−shift)) / c) it is (g + shift) / (1 + c), and the factor
        becomes exp(g − λ r).
        """
        rows = self.period.sample
        edge, far = (self.null.edge(rows.prediction, sign) for sign in (-1, 1))
        # c must hold for every tolerated mean, and is largest at one of the edges.
        least = self._precision(rows.volume, edge)
        if far is not edge:
            least = np.minimum(least, self._precision(rows.volume, far))
        precision = saturated(least / (self.bound or math.inf))
        cost = saturated(rows.outcome / edge) * (precision / (1 + precision))
        return DownwardSums(self.period.index, len(self.period.cells), precision, cost)

    def _precision(self, volume: Floats, mean: Floats) -> Floats:
        """1/c for φ = 1. It is 0, and the row sits out, where the mean is 0 or out of reach."""
        ratio = mean / self.null.family.variance(mean) * mean
        return saturated(np.where(np.isfinite(ratio), volume * ratio, 0.0))


RowBets = LikelihoodBets | MomentBets


def row_bets(
    null: Null, period: TalliedPeriod, estimate: DispersionEstimate, design: Design
) -> RowBets:
    """The kind of bet that is safe on real outcomes of this family, if its rows are independent."""
    if estimate.clustered:
        estimate = DispersionEstimate(estimate.bound(null.family, design))
    if null.family.trusts_likelihood(estimate.given):
        return LikelihoodBets(null, period, estimate.bound(null.family, design))
    return MomentBets(null, period, estimate, design)


def bounded(logs: Floats) -> Floats:
    """Finite logs. One that overflow left undefined counts as a loss, which is always valid."""
    return np.fmin(np.fmax(logs, -LARGEST_LOG), LARGEST_LOG)


def log_sum(logs: Floats) -> float:
    top = float(logs.max())
    return top + math.log(np.exp(logs - top).sum())


def log_mean(logs: Floats) -> float:
    return log_sum(logs) - math.log(len(logs))
