"""The bets of one period, of the kind that is safe for its null and its family.

Beside the fixed bets stands the eHL bet, which backs an isotonic fit to the earlier periods.
"""

import numpy as np
import scipy

from calib_core.arrays import Floats
from calib_core.bets.cells import position, saturated
from calib_core.bets.design import Design
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.bets.factors import RowBets, TalliedPeriod, row_bets
from calib_core.bets.fixed import play_fixed
from calib_core.bets.null import Null
from calib_core.bets.totals import TotalBets
from calib_core.families import Family


class PeriodBets:
    """`dispersion` must not know the period's outcomes, but `suspected` may.

    Where those outcomes cast doubt on Poisson's variance, each bet takes the smaller of its usual
    factor and the one for the `suspected` φ. That is valid for Poisson counts too, being no larger.
    """

    def __init__(
        self,
        null: Null,
        period: TalliedPeriod,
        dispersion: DispersionEstimate,
        design: Design,
        suspected: float | None = None,
    ) -> None:
        self.design, self.period = design, period
        self.kind = _bets(null, period, dispersion, design)
        self._kinds = [self.kind]
        if suspected and not dispersion.clustered:
            self._kinds.append(_bets(null, period, DispersionEstimate(suspected), design))

    def information(self, shapes: Floats) -> Floats | float:
        """What the period says about a shift. Under a shock, that depends on the shape."""
        bets = self.kind
        return bets.information_along(shapes) if isinstance(bets, TotalBets) else bets.information

    def fixed(self, shapes: Floats, sizes: Floats) -> Floats:
        """The log factors by sign, shape and size."""
        factors = []
        for bets in self._kinds:
            if isinstance(bets, TotalBets):
                most = self.design.largest_shift
                shifts = np.clip(shapes[:, None, :] * sizes[..., None], -most, most)
                factors.append(bets.settle(np.array([sign * shifts for sign in bets.null.signs])))
            else:
                factors.append(play_fixed(bets, self.design, shapes, sizes))
        return np.asarray(np.min(factors, axis=0))

    def learned(self, history: Floats) -> Floats:
        """The eHL bet's log factor for each tempering, given each cell's earlier totals."""
        if not history[0].any():
            return np.zeros(len(self.design.temperings))
        prediction = self.period.prediction
        fit = smoothed_fit(self.kind.null.family, history, self.kind.dispersion, prediction)
        shifts = learned_shifts(self.kind, self.design, fit, prediction)
        factors = [
            bets.settle(shifts) if isinstance(bets, TotalBets) else play_learned(bets, shifts)
            for bets in self._kinds
        ]
        return np.asarray(np.min(factors, axis=0))


def _bets(
    null: Null, period: TalliedPeriod, dispersion: DispersionEstimate, design: Design
) -> RowBets | TotalBets:
    if null.dependent:
        return TotalBets(null, period, dispersion.bound(null.family, design), design)
    return row_bets(null, period, dispersion, design)


def learned_shifts(
    bets: RowBets | TotalBets, design: Design, fit: Floats, prediction: Floats
) -> Floats:
    """The signed shift by tempering and cell. `fit` is on the link scale.

    A cell whose fit lies within the tolerance sits out.
    """
    null, shifts = bets.null, np.zeros(len(prediction))
    for sign in null.signs:
        beyond = sign * (fit - position(null.family, null.edge(prediction, sign))) / bets.unit
        shifts += sign * np.clip(saturated(beyond), 0, design.largest_shift)
    return np.outer(design.temperings, shifts)


def play_learned(bets: RowBets, shifts: Floats) -> Floats:
    """The log factor for each tempering."""
    total = np.zeros(len(shifts))
    for sign in bets.null.signs:
        if (own := np.maximum(sign * shifts, 0)).any():
            total += bets.log_factors(sign, own).sum(axis=1)
    return total


def smoothed_fit(family: Family, history: Floats, dispersion: float, prediction: Floats) -> Floats:
    """The isotonic fit at each prediction, on the link scale.

    `history` is each cell's volume, expected and actual.
    Each block's mean is shrunk off the edge of the range and placed at its mean prediction. The
    correction runs straight between those points, and stays level beyond them.
    """
    seen = history[:, history[0] > 0]
    blocks = scipy.optimize.isotonic_regression(
        saturated(seen[2] / seen[0]), weights=seen[0]
    ).blocks
    volume, expected, actual = np.add.reduceat(seen, blocks[:-1], axis=1)
    middle = expected / volume
    fitted = family.shrink(actual / dispersion, volume / dispersion, middle)
    knots, place = position(family, middle), position(family, prediction)
    return place + np.interp(place, knots, saturated(position(family, fitted) - knots))
