"""How a book's actual / expected has moved from period to period: seasons, swings and changes.

A lasting change is fitted first and kept out of the swings, so that drift is not explained away.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from calib_core.arrays import Floats
from calib_monitor.periods import PERIODS_A_YEAR, Period

FEWEST_PERIODS = 6
#: The F statistic that a change must reach. It is the best of many, hence so high.
CHANGE = 12.0
MOST_CHANGES = 2
SEASONS_LEVEL = 0.003
SWINGS_LEVEL = 0.05
#: The interval for the shock leaves out this chance at each end.
TAIL = 0.1
#: Swings that last can be told from drift only over this many years.
LASTING_YEARS = 3


@dataclass(frozen=True)
class Swings:
    """`shock` is the standard deviation of a period's true level, with its 80% interval."""

    shock: float
    low: float
    high: float
    #: The chance of so much movement from noise alone.
    p_value: float
    #: Neighbouring periods move together, and the figures are those of the long run.
    lasting: bool
    #: For each month or quarter, and their standard error.
    seasons: tuple[float, ...]
    seasons_error: float
    #: The periods at which a lasting change began.
    changes: tuple[Period, ...]
    #: The long-run shock at its highest, were those changes only the turns of a cycle.
    if_cyclic: float = 0.0

    @property
    def shown(self) -> bool:
        """What a change leaves over is partly its own misfit, so more is asked beside one."""
        return self.p_value <= SWINGS_LEVEL / (5 if self.changes else 1)


@dataclass(frozen=True)
class _Fit:
    """Weighted least squares of the ratios on some columns."""

    design: Floats
    coefficients: Floats
    residuals: Floats
    squares: float

    @classmethod
    def of(cls, design: Floats, ratio: Floats, variance: Floats) -> "_Fit":
        scale = variance**-0.5
        coefficients = np.linalg.lstsq(design * scale[:, None], ratio * scale)[0].astype(float)
        residuals = ratio - design @ coefficients
        return cls(design, coefficients, residuals, float(np.sum(residuals**2 / variance)))

    @property
    def freedom(self) -> int:
        return int(self.design.shape[0] - self.design.shape[1])

    @property
    def memory(self) -> float:
        """The correlation of neighbouring residuals."""
        residuals = self.residuals
        return float(residuals[1:] @ residuals[:-1] / max(float(residuals @ residuals), 1e-300))

    def gain_over(self, simpler: "_Fit") -> float:
        """The F statistic, allowing for residuals that move together and no less than noise."""
        memory = min(max(self.memory, 0), 0.9)
        noise = max(self.squares / self.freedom, 1) * (1 + memory) / (1 - memory)
        return (simpler.squares - self.squares) / (simpler.freedom - self.freedom) / noise


def find_swings(
    periods: Sequence[Period], actual: Floats, expected: Floats, variance: Floats, overlap: int = 1
) -> Swings | None:
    """`variance` is that of each actual total by noise alone. None if the totals cannot say."""
    usable = (expected > 0).all() and (variance > 0).all() and actual.sum() > 0
    if not usable or len(periods) < max(FEWEST_PERIODS, 3 * overlap):
        return None
    level = actual.sum() / expected.sum()
    # At another level the noise is not known, so it is taken at its likely largest.
    ratio, noise = actual / expected / level, variance / expected**2 / (level * min(level, 1))
    if not np.isfinite([ratio**2, noise]).all():
        return None
    if overlap > 1:
        return _overlapping(periods, ratio, noise, overlap)
    waves = _waves(periods)
    design, changes = _with_changes(np.ones((len(ratio), 1)), waves[:1], ratio, noise)
    design, seasons, error = _with_seasons(design, waves, periods, ratio, noise)
    fit = _Fit.of(design, ratio, noise)
    year = PERIODS_A_YEAR[periods[0].kind]
    lasting = fit.memory > 1.64 / math.sqrt(len(ratio)) and year > 1
    p_value = float(scipy.special.chdtrc(fit.freedom, fit.squares))
    if lasting and len(ratio) >= LASTING_YEARS * year:
        shock, long_p_value = _long_run(fit.residuals, noise, year)
        p_value = min(p_value, 2 * long_p_value)
    elif lasting or changes:
        # Slow swings cannot be told from drift here, so only jumps between neighbours count.
        lasting, jumps = False, np.diff(fit.residuals) / math.sqrt(2)
        shock, p_value = _spread(jumps, noise[1:] / 2 + noise[:-1] / 2, fit.freedom * 2 / 3)
    else:
        shock, p_value = _spread(
            fit.residuals * math.sqrt(len(ratio) / fit.freedom), noise, fit.freedom
        )
    if_cyclic = 0.0
    if changes and year > 1 and len(ratio) >= LASTING_YEARS * year:
        if_cyclic = _long_run(ratio - ratio.mean(), noise, year)[0][2]
    starts = tuple(periods[at] for at in sorted(changes))
    return Swings(*shock, p_value, lasting, seasons, error, starts, if_cyclic)


Interval = tuple[float, float, float]


def _spread(residuals: Floats, noise: Floats, freedom: float) -> tuple[Interval, float]:
    """Paule and Mandel's estimate of the deviation beyond the noise, its interval and p-value."""

    def chi_square(extra: float) -> float:
        return float(np.mean(residuals**2 / (noise + extra)) * freedom)

    def solved(target: float) -> float:
        if chi_square(0) <= target:
            return 0.0
        most = 2 * float(np.mean(residuals**2)) * freedom / target
        return math.sqrt(scipy.optimize.brentq(lambda extra: chi_square(extra) - target, 0, most))

    low, high = (solved(scipy.special.chdtri(freedom, tail)) for tail in (TAIL, 1 - TAIL))
    return (solved(freedom), low, high), float(scipy.special.chdtrc(freedom, chi_square(0)))


def _long_run(residuals: Floats, noise: Floats, year: int) -> tuple[Interval, float]:
    """From the sums over every run of one year's periods."""
    window, count = np.ones(year), len(residuals)
    sums = np.convolve(residuals, window, "valid") / math.sqrt(year * (1 - year / count))
    return _spread(sums, np.convolve(noise, window / year, "valid"), 1.5 * (count / year - 1))


def _overlapping(periods: Sequence[Period], ratio: Floats, noise: Floats, overlap: int) -> Swings:
    """Neighbours share their noise, so only the differences between whole windows tell."""
    design, changes = _with_changes(np.ones((len(ratio), 1)), [], ratio, noise, overlap)
    residuals = _Fit.of(design, ratio, noise).residuals
    jumps = residuals[overlap:] - residuals[:-overlap]
    shared = noise[overlap:] / 2 + noise[:-overlap] / 2
    shock, p_value = _spread(
        (jumps - np.median(jumps)) / math.sqrt(2), shared, len(jumps) / overlap
    )
    return Swings(*shock, p_value, False, (), 0.0, tuple(periods[at] for at in sorted(changes)))


def _waves(periods: Sequence[Period]) -> list[Floats]:
    """Ever finer sets of columns for the seasons, where two years allow them."""
    year = PERIODS_A_YEAR[periods[0].kind]
    if year == 1 or len(periods) < 2 * year:
        return []
    parts = min(year, 12)
    season = np.array([(period.start.month - 1) * parts // 12 for period in periods])
    if len(np.unique(season)) < parts:
        return []
    return [_harmonics(parts, count)[season] for count in sorted({1, 2, parts // 2})]


def _harmonics(parts: int, count: int) -> Floats:
    angles = np.outer(np.arange(parts), np.arange(1, count + 1)) * 2 * np.pi / parts
    return np.hstack([np.cos(angles), np.sin(angles)])[:, : parts - 1]


def _with_changes(
    design: Floats, waves: list[Floats], ratio: Floats, noise: Floats, overlap: int = 1
) -> tuple[Floats, list[int]]:
    """Add each step or ramp that the ratios clearly show, and say where they begin.

    A step takes `overlap` periods to fill the outcome windows.
    """
    count, changes = len(ratio), []
    since = np.arange(count) - np.unique(np.linspace(1, count - 1, 60).round())[:, None]
    shapes = [*np.clip(since + 1, 0, overlap), *np.maximum(since[:-1] + 1, 0)]
    for _ in range(MOST_CHANGES if count >= 2 * FEWEST_PERIODS else 1):
        before = _Fit.of(np.hstack([design, *waves]), ratio, noise)
        fits = [_Fit.of(np.column_stack([before.design, shape]), ratio, noise) for shape in shapes]
        best = min(range(len(fits)), key=lambda at: fits[at].squares)
        if fits[best].freedom < 2 or fits[best].gain_over(before) < CHANGE:
            break
        design = np.column_stack([design, shapes[best]])
        changes.append(int(np.argmax(shapes[best] > 0)))
    return design, changes


def _with_seasons(
    design: Floats, waves: list[Floats], periods: Sequence[Period], ratio: Floats, noise: Floats
) -> tuple[Floats, tuple[float, ...], float]:
    """Add the coarsest seasons that the ratios clearly show, and that finer ones do not beat."""
    best = _Fit.of(design, ratio, noise)
    for columns in waves:
        fit = _Fit.of(np.hstack([design, columns]), ratio, noise)
        gain = max(fit.gain_over(best), 0) if fit.freedom > 1 else 0
        if scipy.special.fdtrc(best.freedom - fit.freedom, fit.freedom, gain) <= SEASONS_LEVEL:
            best = fit
    terms = best.coefficients[design.shape[1] :]
    if not len(terms):
        return design, (), 0.0
    parts = min(PERIODS_A_YEAR[periods[0].kind], 12)
    factors = np.maximum(1 + _harmonics(parts, math.ceil(len(terms) / 2)) @ terms, 0.01)
    error = math.sqrt(np.sum(best.residuals**2) / best.freedom * len(terms) / len(ratio))
    return best.design, tuple((factors / factors.mean()).round(3).tolist()), error
