"""Bets on the cells' totals, which hold when a shock or a correlation moves them together.

With X = hᵀ(y − m) of mean at most 0 and variance at most s, the factor

    (1 + max(0, 1 + X)²) / (2 + s)

has mean at most 1, whatever the laws of the shock and of the rows. Under a tolerance, m is the
upper edge of the null where h is positive and the lower edge elsewhere. Outcomes rise with their
means, so no tolerated mean does better than that corner.
"""

import numpy as np

from calib_core.arrays import Floats
from calib_core.bets.cells import saturated
from calib_core.bets.covariance import Moments
from calib_core.bets.design import Design
from calib_core.bets.factors import TalliedPeriod, bounded, shift_unit
from calib_core.bets.null import Null

#: A shift small enough for the means to follow it in a straight line.
NUDGE = 1e-3


def total_factor(gain: Floats, variance: Floats) -> Floats:
    """The log of the factor, given X and s."""
    return bounded(2 * np.log(np.hypot(1, np.maximum(1 + gain, 0))) - np.log(2 + variance))


class TotalBets:
    """For an alternative that moves the totals by d, the stakes are h = Σ⁻¹d.

    That turns them away from the shock's own direction, so a drift in shape is still found fast.
    Until `bound` is known, every bet sits out.
    """

    def __init__(
        self, null: Null, period: TalliedPeriod, bound: float | None, design: Design
    ) -> None:
        self.null, self.design, self.known = null, design, bound is not None
        self.dispersion = bound or 1.0
        self.volume, self.expected, self.actual = period.cells.sums
        self.up = self.down = Moments.at_edge(null, period.rows, 1, len(period.cells))
        if null.tolerance or null.precision:
            self.down = Moments.at_edge(null, period.rows, -1, len(period.cells))
        self.unit = shift_unit(null, period, self.dispersion)
        # Σ is a diagonal plus a low rank. Scaled to a diagonal of ones, its axes invert it.
        self.scale = saturated(np.where(self.up.own > 0, self.dispersion * self.up.own, 0) ** 0.5)
        self.scale = np.where(self.scale > 0, 1 / self.scale, 0.0)
        common = np.clip(saturated(self.up.common * self.scale), -1e100, 1e100)
        _, lengths, self.axes = np.linalg.svd(common, full_matrices=False)
        self.damping = lengths**2 / (1 + lengths**2)
        self.profile = saturated((self._moves(np.full(len(period.cells), NUDGE)) * self.scale) ** 2)
        self.profile *= self.dispersion / (NUDGE * self.unit) ** 2

    def information_along(self, shapes: Floats) -> Floats:
        """For each shape, what a period says about a shift along it."""
        moves = self._moves(NUDGE * shapes) / NUDGE
        return np.asarray(np.sum(moves * self._solved(moves), axis=-1, keepdims=True))

    def settle(self, shifts: Floats) -> Floats:
        """The log factor of each bet. The last axis has its signed shift in each cell."""
        if not self.known:
            return np.zeros(shifts.shape[:-1])
        stakes, variance = self.stakes(shifts)
        gain = np.sum(stakes * (self.actual - self.corner(stakes)), axis=-1)
        return total_factor(gain, variance)

    def stakes(self, shifts: Floats) -> tuple[Floats, Floats]:
        """Each bet's h, and the bound s on its variance."""
        signs = self.null.signs
        shifts = np.where(np.isin(np.sign(shifts), signs), shifts, 0.0)
        moves = self._moves(shifts)
        target = np.where(shifts == 0, self.expected, self.corner(shifts) + moves)
        hedged = self._solved(moves)
        # A hedge pays the tolerance too, and with one direction it may not be placed at all.
        plain = np.where(hedged * moves > 0, hedged, 0.0)
        if self.up is self.down and len(signs) == 2:
            return self._sized(hedged, target)[:2]
        stakes, variance, worth = self._sized(plain, target)
        if len(signs) == 2:
            others, their_variance, their_worth = self._sized(hedged, target)
            better = their_worth > worth
            stakes = np.where(better[..., None], others, stakes)
            variance = np.where(better, their_variance, variance)
        return stakes, variance

    def _sized(self, stakes: Floats, target: Floats) -> tuple[Floats, Floats, Floats]:
        """The best multiple of the stakes, its variance, and the standard errors it would win."""
        up, down = np.maximum(stakes, 0), np.minimum(stakes, 0)
        own = up**2 @ self.up.own + down**2 @ self.down.own
        common = up @ self.up.common.T + down @ self.down.common.T
        rest = up @ self.up.rest - down @ self.down.rest
        error = np.sqrt(self.dispersion * own + np.sum(common**2, axis=-1) + rest**2)
        worth = saturated(np.sum(stakes * (target - self.corner(stakes)), axis=-1) / error)
        size = np.where(error > 0, np.clip(worth, 0, self.design.largest_variance**0.5), 0.0)
        return saturated(stakes * saturated(size / error)[..., None]), size**2, worth

    def corner(self, signs: Floats) -> Floats:
        return np.where(signs > 0, self.up.mean, self.down.mean)

    def _moves(self, shifts: Floats) -> Floats:
        """How far each total moves beyond its edge."""
        family = self.null.family
        up, down = (
            np.clip(
                edge.mean / self.volume, family.prediction_range.low, family.prediction_range.high
            )
            for edge in (self.up, self.down)
        )
        linear = np.where(shifts > 0, family.link(up), family.link(down))
        moved = family.inverse_link(linear + self.unit * shifts) - np.where(shifts > 0, up, down)
        return saturated(np.where(shifts == 0, 0.0, self.volume * moved))

    def _solved(self, moves: Floats) -> Floats:
        scaled = moves * self.scale
        return saturated((scaled - (scaled @ self.axes.T * self.damping) @ self.axes) * self.scale)
