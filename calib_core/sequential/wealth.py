"""The bets' wealth, and how one period changes it.

With prior π_t over the bets and stakes w_t that sum to at most 1, both chosen before the period's
outcomes are seen:

    W[k] ← (W[k] + w_t π_t[k]) L[k]          E_t = Σ_k W[k] + what is not yet staked

E is a test supermartingale, so by Ville's inequality it ever reaches 1/α with chance at most α.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from calib_core.arrays import Floats, Ints
from calib_core.bets.cells import Cells, moved, saturated, tally
from calib_core.bets.design import Design
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.bets.factors import LARGEST_LOG, TalliedPeriod, bounded, log_mean
from calib_core.bets.fixed import lay_shapes, places, shape_prior, size_prior
from calib_core.bets.period_bets import PeriodBets
from calib_core.large import AnySample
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
        return log_mean(self.plain)

    def log_e(self, settings: Settings) -> float:
        return self.log_mixture if settings.strategy == "mixture" else self.log_e_ehl

    def after(
        self,
        sample: AnySample,
        settings: Settings,
        dispersion: DispersionEstimate,
        suspected: float | None,
    ) -> tuple["Wealth", PeriodBets]:
        """The wealth after one more period, and the bets that it settled."""
        null, design = settings.null, settings.design
        fine, rows = tally(sample)
        cells, index = self.history.beside(fine, null.family, design.cells)
        period = TalliedPeriod(sample, cells.with_sums(cells.sums[4:]), moved(rows, index))
        bets = PeriodBets(null, period, dispersion, design, suspected)
        history = cells.with_sums(remembered(cells, bets.kind.profile, len(sample), design))
        fixed = prior = np.empty(self.fixed.shape)  # The plain eHL process has no fixed bets.
        if settings.strategy == "mixture":
            shapes = lay_shapes(design, places(null, history), history.sums[3])
            fixed = bets.fixed(shapes, np.array(design.sizes))
            prior = fixed_prior(settings, bets.information(shapes))
        learned = bets.learned(cells.sums[:3])
        opened = self.opened or dispersion.bound(null.family, design) is not None
        return settle([self], [history], settings, prior, fixed, learned, opened=opened)[0], bets

    def winning_signs(self, settings: Settings) -> tuple[int, ...]:
        """The directions in which the richest bet wins."""
        if self.fixed.size == 0 or self.fixed.max() < self.learned.max():
            return settings.null.signs
        return richest_signs(settings, self.fixed)


def settle(
    wealths: Sequence[Wealth],
    histories: Sequence[Cells],
    settings: Settings,
    prior: Floats,
    fixed: Floats,
    learned: Floats,
    *,
    opened: bool,
) -> list[Wealth]:
    """Spread each wealth's stake over its bets, and multiply them by their factors.

    `fixed` and `learned` are the log factors. With several wealths, they and the fixed bets'
    `prior` have a line for each.
    """
    design = settings.design
    kept = np.array([settings.unstaked(old.periods + 1, opened=opened) for old in wealths])
    stake = np.array([settings.unstaked(old.periods, opened=old.opened) for old in wealths]) - kept
    plain = bounded(np.array([old.plain for old in wealths]) + learned)
    fixed = _grown([old.fixed for old in wealths], stake[:, None, None, None] * prior, fixed)
    on_learned = stake[:, None] * design.ehl_mass / len(design.temperings)
    learned = _grown([old.learned for old in wealths], on_learned, learned)
    logs = np.hstack([fixed.reshape(len(kept), -1), learned, np.log(kept)[:, None]])
    settled = []
    for at, (old, mixture) in enumerate(zip(wealths, np.logaddexp.reduce(logs, 1), strict=True)):
        log_e = mixture if settings.strategy == "mixture" else log_mean(plain[at])
        bets, peak = (fixed[at], learned[at], plain[at]), max(old.log_peak, float(log_e))
        settled.append(Wealth(old.periods + 1, *bets, opened, float(mixture), peak, histories[at]))
    return settled


def _grown(log_wealths: list[Floats], stakes: Floats, log_factors: Floats) -> Floats:
    """W ← (W + w π) L, in logs."""
    return bounded(np.logaddexp(log_wealths, np.log(stakes)) + log_factors)


def fixed_prior(settings: Settings, information: Floats | float) -> Floats:
    """Each fixed bet's share of a stake, by sign, shape and size."""
    design = settings.design
    sizes = size_prior(design, information, settings.strand_horizon)
    return (1 - design.ehl_mass) * shape_prior(settings.null, design) * sizes


def remembered(cells: Cells, profile: Floats, rows: Ints | int, design: Design) -> Floats:
    """The new `history`, from cells that hold the old one above the sums of a period's `rows`."""
    earlier, recent, now = cells.sums[:3], cells.sums[3], cells.sums[4:]
    recent = recent * np.exp(-rows / design.recent_rows) + profile
    return saturated(np.vstack([earlier + now, recent]))


def richest_signs(settings: Settings, log_wealth: Floats) -> tuple[int, ...]:
    """The directions in which the richest fixed bet wins. A pure tilt wins in both."""
    *_, sign, shape, _ = np.unravel_index(log_wealth.argmax(), log_wealth.shape)
    signs = settings.null.signs
    return signs if settings.design.shapes[shape].level == 0 else (signs[sign],)


def _fixed_shape(settings: Settings) -> tuple[int, int, int]:
    sizes = len(settings.design.sizes) if settings.strategy == "mixture" else 0
    return len(settings.null.signs), len(settings.design.shapes), sizes
