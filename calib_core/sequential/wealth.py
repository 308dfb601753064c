"""The bets' wealth, and how one period changes it.

With prior π_t over the bets and stakes w_t that sum to at most 1, both chosen before the period's
outcomes are seen:

    W[k] ← (W[k] + w_t π_t[k]) L[k]          E_t = Σ_k W[k] + what is not yet staked

E is a test supermartingale, so by Ville's inequality it ever reaches 1/α with chance at most α.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from calib_core.arrays import Floats
from calib_core.bets.cells import Cells, saturated, tally
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.bets.factors import LARGEST_LOG, TalliedPeriod, bounded, log_sum
from calib_core.bets.fixed import lay_shapes, places, shape_prior, size_prior
from calib_core.bets.period_bets import PeriodBets
from calib_core.sample import Sample
from calib_core.sequential.settings import Settings


@dataclass(frozen=True, eq=False)
class Wealth:
    """What one series of bets has won. `after` returns a new one, so a failure changes nothing."""

    periods: int
    #: Logs, for the fixed bets by sign, shape and size, and for the eHL bets by tempering.
    fixed: Floats
    learned: Floats
    #: The same for the eHL bets without restarts.
    plain: Floats
    #: The opening stake is down. It waits until the dispersion is known well enough.
    opened: bool
    log_mixture: float
    #: The highest finite evidence so far.
    log_peak: float
    #: Each cell's volume, expected and actual over all periods, and its recent information.
    history: Cells

    @classmethod
    def initial(cls, settings: Settings) -> Self:
        design = settings.design
        return cls(
            periods=0,
            fixed=np.full(_fixed_shape(settings), -LARGEST_LOG),
            learned=np.full(len(design.temperings), -LARGEST_LOG),
            plain=np.zeros(len(design.temperings)),
            opened=False,
            log_mixture=0.0,
            log_peak=0.0,
            history=Cells.empty(4),
        )

    def fits(self, settings: Settings) -> bool:
        tempered, history = (len(settings.design.temperings),), self.history
        shapes = self.fixed.shape, self.learned.shape, self.plain.shape, history.sums.shape
        return shapes == (_fixed_shape(settings), tempered, tempered, (4, len(history)))

    @property
    def log_e_ehl(self) -> float:
        return log_sum(self.plain) - math.log(len(self.plain))

    def log_e(self, settings: Settings) -> float:
        return self.log_mixture if settings.strategy == "mixture" else self.log_e_ehl

    def after(
        self,
        sample: Sample,
        settings: Settings,
        dispersion: DispersionEstimate,
        suspected: float | None,
    ) -> tuple["Wealth", PeriodBets]:
        """The wealth after one more period, and the bets that it settled."""
        null, design = settings.null, settings.design
        fine, index = tally(sample)
        cells, moved = self.history.beside(fine, null.family, design.cells)
        earlier, recent, now = cells.sums[:3], cells.sums[3], cells.sums[4:]
        period = TalliedPeriod(sample, cells.with_sums(now), moved[index])
        offer = PeriodBets(null, period, dispersion, design, suspected)
        recent = recent * math.exp(-len(sample) / design.recent_rows) + offer.bets.profile
        learned = offer.learned(earlier)
        wealth = replace(
            self,
            periods=self.periods + 1,
            plain=bounded(self.plain + learned),
            opened=self.opened or dispersion.bound(null.family, design) is not None,
            history=cells.with_sums(np.vstack([earlier + now, saturated(recent)])),
        )
        if settings.strategy == "mixture":
            stake = self._unstaked(settings) - wealth._unstaked(settings)
            wealth = wealth._mixed(settings, offer, stake, learned)
        return replace(wealth, log_peak=max(self.log_peak, wealth.log_e(settings))), offer

    def winning_signs(self, settings: Settings) -> tuple[int, ...]:
        """The directions in which the richest bet wins."""
        signs = settings.null.signs
        if self.fixed.size == 0 or self.fixed.max() < self.learned.max():
            return signs
        sign, shape, _ = np.unravel_index(self.fixed.argmax(), self.fixed.shape)
        return signs if settings.design.shapes[shape].level == 0 else (signs[sign],)

    def _unstaked(self, settings: Settings) -> float:
        return settings.unstaked(self.periods, opened=self.opened)

    def _mixed(
        self, settings: Settings, offer: PeriodBets, stake: float, learned: Floats
    ) -> "Wealth":
        """Spread the stake over all bets, and settle them."""
        null, design = settings.null, settings.design
        shapes = lay_shapes(design, places(null, self.history), self.history.sums[3])
        factors = offer.fixed(shapes, np.array(design.sizes))
        sizes = size_prior(design, offer.information(shapes), settings.strand_horizon)
        prior = shape_prior(null, design) * sizes
        fixed = settled(self.fixed, stake * (1 - design.ehl_mass) * prior, factors)
        learned = settled(self.learned, stake * design.ehl_mass / len(learned), learned)
        unstaked = [math.log(self._unstaked(settings))]
        log_e = log_sum(np.concatenate([fixed.ravel(), learned, unstaked]))
        return replace(self, fixed=fixed, learned=learned, log_mixture=log_e)


def _fixed_shape(settings: Settings) -> tuple[int, int, int]:
    sizes = len(settings.design.sizes) if settings.strategy == "mixture" else 0
    return len(settings.null.signs), len(settings.design.shapes), sizes


def settled(log_wealth: Floats, stakes: Floats | float, log_factors: Floats) -> Floats:
    return bounded(np.logaddexp(log_wealth, np.log(stakes)) + log_factors)
