"""The e-process on closed periods, for many runs at once.

It plays the fixed bets with their real priors and restarts. The small stake on the eHL bet is left
out, and moment bets are taken as the family's likelihood bets, which they equal to second order.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import count

import numpy as np
from numpy.typing import NDArray

from calib_core.arrays import REAL, Floats
from calib_core.bets.cells import Cells
from calib_core.bets.factors import TalliedPeriod, takes_moment_bets
from calib_core.bets.fixed import lay_shapes, signed_shifts
from calib_core.bets.period_bets import PeriodBets
from calib_core.bets.totals import TotalBets, total_factor
from calib_core.planning.book import TypicalPeriod
from calib_core.sequential.settings import Settings
from calib_core.sequential.wealth import fixed_prior

#: No factor beyond e to this power matters, and with it wealth stays within single precision.
LARGEST_LOG = 40.0
#: Of the clean periods only the last are played. Earlier bets have mostly been lost.
MOST_CLEAN = 208


class ClosedRuns:
    """Runs that have all watched the calibrated book for `clean` periods."""

    def __init__(self, book: TypicalPeriod, settings: Settings, clean: int, runs: int) -> None:
        self.book, self.settings, self.clean, self.runs = book, settings, clean, runs
        self.prior, self.log_factors = _bets(book, settings)
        self._wealth = np.zeros((settings.overlap, runs, len(self.prior)), np.float32)
        periods = range(max(clean - MOST_CLEAN, 0), clean)
        deque(self._play(self._wealth, periods, lambda _: book.cells.prediction, seed=0), 0)

    def evidence(self, means: Callable[[int], Floats]) -> Iterator[Floats]:
        """Each run's log evidence after each further period, whose true means are given."""
        return self._play(
            self._wealth.copy(), count(self.clean), lambda at: means(at - self.clean), 1
        )

    def _play(
        self,
        wealth: NDArray[np.float32],
        periods: Iterable[int],
        means: Callable[[int], Floats],
        seed: int,
    ) -> Iterator[Floats]:
        book, overlap, rng = self.book, self.settings.overlap, np.random.default_rng(seed)
        # Overlapping windows share all of their parts but the newest.
        noise: deque[Floats] = deque(maxlen=overlap)
        volume, best = book.cells.volume / overlap, np.zeros((overlap, self.runs))
        for period in periods:
            mean, turn = means(period), period // overlap
            for _ in range(max(overlap - len(noise), 1)):
                drawn = book.totals(rng, book.shocked(rng, mean, self.runs, overlap), volume)
                noise.append(drawn - mean * volume)
            logs = self.log_factors(sum(noise) + mean * book.cells.volume)
            own, unstaked = wealth[period % overlap], self.settings.unstaked(turn + 1)
            # `wealth.settle` without logs, which would take many times as long for so many runs.
            own += (self.settings.unstaked(turn, opened=turn > 0) - unstaked) * self.prior
            own *= np.exp(np.clip(logs, -LARGEST_LOG, LARGEST_LOG, dtype=np.float32))
            np.minimum(own, math.exp(LARGEST_LOG), out=own)
            best[period % overlap] = own.sum(axis=1) + unstaked
            yield np.log(best.max(axis=0) / overlap)


def _bets(book: TypicalPeriod, settings: Settings) -> tuple[Floats, Callable[[Floats], Floats]]:
    """Each bet's share of a stake, and its log factor given the cells' totals in each run."""
    null, design, cells = book.null, settings.design, book.cells
    period = TalliedPeriod.of(cells, Cells.of_rows(cells), np.arange(len(cells)))
    bets = PeriodBets(null, period, book.estimate, design)
    shapes = lay_shapes(design, book.places, bets.kind.profile)
    # A normal mean's shifts are in deviations of one row, and not of one cell.
    rows = math.sqrt(book.rows / len(cells)) if null.family.prediction_range == REAL else 1
    prior = fixed_prior(settings, bets.information(shapes) * rows**2).ravel()
    shifts = signed_shifts(null, design, shapes).reshape(len(prior), -1)
    shifts, prior = rows * shifts[prior > 1e-7], prior[prior > 1e-7]
    if isinstance(kind := bets.kind, TotalBets):
        stakes, variance = kind.stakes(shifts)
        price = np.sum(stakes * kind.corner(stakes), axis=1)
        return prior, lambda totals: total_factor(totals @ stakes.T - price, variance)
    stakes, price = _likelihood(book, settings, shifts * kind.unit)
    return prior, lambda totals: totals @ stakes.T - price


def _likelihood(book: TypicalPeriod, settings: Settings, shifts: Floats) -> tuple[Floats, Floats]:
    null, family, estimate = book.null, book.null.family, book.estimate
    prediction, bound = book.cells.prediction, estimate.bound(family, settings.design) or math.inf
    upward = bound
    if takes_moment_bets(family, estimate.given) and not estimate.clustered:
        upward = estimate.value or bound
        if estimate.given is None or null.direction != "both":
            # One row risks only so much of the wealth.
            noise = upward * family.variance(prediction) / prediction**2 * book.rows
            most = settings.design.largest_stake * noise / book.cells.volume.sum()
            shifts = np.fmin(shifts, most)
    edge = np.where(shifts > 0, null.edge(prediction, 1), null.edge(prediction, -1))
    rival, dispersion = (
        family.inverse_link(family.link(edge) + shifts),
        np.where(shifts > 0, upward, bound),
    )
    stakes = (family.canonical(rival) - family.canonical(edge)) / dispersion
    price = book.cells.volume * (family.cumulant(rival) - family.cumulant(edge)) / dispersion
    playing = np.isfinite(stakes + price)
    return np.where(playing, stakes, 0.0), np.where(playing, price, 0.0).sum(axis=1)
