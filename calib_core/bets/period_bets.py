"""The bets on offer in one period, of the kind that is safe for its null and its family."""

import numpy as np

from calib_core.arrays import Floats
from calib_core.bets.design import Design
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.bets.factors import RowBets, TalliedPeriod, row_bets
from calib_core.bets.fixed import play_fixed
from calib_core.bets.learned import learned_shifts, play_learned, smoothed_fit
from calib_core.bets.null import Null
from calib_core.bets.totals import TotalBets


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
        self.bets = _bets(null, period, dispersion, design)
        self._kinds = [self.bets]
        if suspected and not dispersion.clustered:
            self._kinds.append(_bets(null, period, DispersionEstimate(suspected), design))

    def information(self, shapes: Floats) -> Floats | float:
        """What the period says about a shift. Under a shock, that depends on the shape."""
        bets = self.bets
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
        fit = smoothed_fit(self.bets.null.family, history, self.bets.dispersion, prediction)
        shifts = learned_shifts(self.bets, self.design, fit, prediction)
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
