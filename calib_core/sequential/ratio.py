"""An interval for the true actual / expected so far, which holds at all times at once.

Let S be the total outcome, and Λ the sum of its true means, however those have moved. For each
stake λ of either sign, exp(λ (S − Λ) − ψ) stays below a test supermartingale:

    Poisson       ψ = Λ (e^λ − 1 − λ)
    N in [0, 1]   ψ = N log(1 + Λ (e^λ − 1) / N) − λΛ, by Jensen's inequality
    normal        ψ = λ² W / 2, where W is the variance of S
    all else      the same, with large wins damped as in `bets/damping.py`

The interval holds each Λ at which a mixture over λ is below 1/α. In the last case no interval can
hold for every law and every drift, since a row with a huge mean may show nothing. There W must
cover each term's mean square about a centre that follows the drift, so the result is approximate.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import scipy

from calib_core.arrays import REAL, UNIT, Floats
from calib_core.bets.cells import LARGEST_SUM, Placed, saturated
from calib_core.bets.covariance import Moments
from calib_core.bets.damping import withheld
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.bets.factors import bounded, log_sum
from calib_core.large import AnySample, blocks_of
from calib_core.sample import Sample
from calib_core.sequential.settings import Settings

# A saved `Ratio` relies on these, so a change needs a new version of the state.
#: The sizes of λ, in units of the prior's standard deviation.
_RUNGS = 2.0 ** np.arange(-15, 5)
#: A normal prior, and a tenth of the mass for a book that turns out unlike its first period.
_NORMAL = _RUNGS * np.exp(-(_RUNGS**2) / 2)
_LOG_PRIOR = np.tile(np.log((0.9 * _NORMAL / _NORMAL.sum() + 0.1 / len(_RUNGS)) / 2), 2)
#: The prior is worth this share of a horizon, so the interval is at its best halfway through one.
PRIOR_SHARE = 1 / 16
#: On a stated variance, for the distance between the centre and the true mean.
_ALLOWANCE = 1.25
#: The centre's prior variance, as a ratio.
_DRIFT = 0.1**2


@dataclass(frozen=True)
class RatioInterval:
    """The true means of all rows so far, over their predictions, lie from `low` to `high`.

    The chance that this is ever wrong is at most α. An end is infinite while too little is known.
    """

    low: float
    high: float
    #: It rests on a bound on the variance, and not on the family alone.
    approximate: bool

    def within(self, tolerance: float) -> bool:
        """Whether the total is shown to be within the tolerance. Its parts need not be."""
        return 1 / (1 + tolerance) <= self.low and self.high <= 1 + tolerance


@dataclass(frozen=True)
class Total:
    """One period's sums."""

    volume: float
    actual: float
    expected: float
    #: The variance of `actual` from independent rows with φ = 1, and what a shock adds.
    own: float
    common: float = 0.0

    @classmethod
    def of(cls, sample: AnySample, settings: Settings, *, variance: bool) -> Self:
        own, common, blocks = 0.0, 0.0, blocks_of(sample)
        if variance:
            rows = blocks.through(lambda x: Placed(x, np.zeros(len(x), np.int64)))
            moments = Moments.at_edge(replace(settings.null, tolerance=0.0), rows, 1, 1)
            own, common = moments.own[0], np.sum(moments.common**2) + moments.rest[0] ** 2
        volume = blocks.sum(lambda x: x.volume.sum())
        sums = np.array([volume, sample.actual, sample.expected, own, common])
        return cls(*saturated(sums).tolist())


@dataclass(frozen=True, eq=False)
class Ratio:
    """What one strand knows of its totals."""

    periods: int
    total: Total
    #: 1 over the prior's standard deviation of λ. The first period sets it.
    unit: float
    #: The outcomes' own law gives ψ. That too is settled by the first period.
    counted: bool
    #: The recent actual / expected.
    centre: float
    #: For each upward stake, and then each downward one.
    withheld: Floats

    def __post_init__(self) -> None:
        if self.withheld.shape != _LOG_PRIOR.shape or self.unit <= 0:
            raise ValueError("its interval does not match its bets")

    @classmethod
    def empty(cls) -> Self:
        return cls(0, Total(0, 0, 0, 0), 1.0, False, 1.0, np.zeros(len(_LOG_PRIOR)))

    def after(
        self, period: AnySample | Total, settings: Settings, estimate: DispersionEstimate
    ) -> "Ratio":
        """After one more period. Without its rows, its total is the only term."""
        null, family = settings.null, settings.null.family
        counted = family.prediction_range != REAL and family.trusts_likelihood(estimate.given)
        counted = self.counted if self.periods else counted and not null.dependent
        if isinstance(period, Total):
            rows, total = None, period
        else:
            rows, total = blocks_of(period), Total.of(period, settings, variance=not counted)
        variance = (estimate.value or 1.0) * total.own + total.common
        unit = self.unit
        if not self.periods:
            mean = np.array(total.expected / total.volume)
            counts = max(total.volume * float(family.variance(mean)), 1.0)
            if rows is not None and family.volume_follows_outcome:
                counts = max(float(rows.sum(lambda own: own.prediction.sum())), 1.0)
            worth = (counts if counted else variance) * settings.strand_horizon * PRIOR_SHARE
            unit = min(math.sqrt(worth), 1e150) or 1.0
        centre, damped = self.centre, self.withheld
        if not counted and not _is_normal(settings):
            if rows is not None and not null.dependent:
                unpaid = rows.sum(partial(_withheld_of_rows, unit, centre))
            else:
                unpaid = _withheld(unit, np.array([total.actual - centre * total.expected]))
            damped, centre = damped + unpaid, self._followed(total, variance)
            total = _allowed(total, max(1.0, self.centre, centre), settings, estimate)
        sums = Total(*saturated(np.add(astuple(self.total), astuple(total))).tolist())
        return Ratio(self.periods + 1, sums, unit, counted, centre, saturated(damped))

    def _followed(self, total: Total, variance: float) -> float:
        """The centre moves by the period's credibility, and most of the way after a jump."""
        if total.expected <= 0:
            return self.centre
        miss, noise = total.actual / total.expected - self.centre, variance / total.expected
        noise /= total.expected
        jump = 1 - 9 * noise / (miss * miss) if miss * miss else 0.0
        gain = max(min(_DRIFT / (_DRIFT + noise), max(0.2, jump)), 1 / (self.periods + 2))
        return float(np.clip(np.nan_to_num(self.centre + gain * miss), -1e6, 1e6))

    def bounds(self, settings: Settings, dispersion: float | None) -> tuple[float, float]:
        """On Λ, at this strand's share of α."""
        limits, total = settings.null.family.outcome_range, self.total
        least, most = (end * total.volume if end else 0.0 for end in (limits.low, limits.high))
        if dispersion is None or abs(total.actual) >= LARGEST_SUM:
            return least, most
        threshold = settings.log_threshold + math.log(settings.overlap)

        def excess(mean: float) -> float:
            logs = self.log_factors(mean, dispersion, trials=limits == UNIT)
            return log_sum(_LOG_PRIOR + logs) - threshold

        low, high = (_crossing(excess, total.actual, end, self.unit) for end in (least, most))
        return low, high

    def log_factors(self, mean: float, dispersion: float, *, trials: bool) -> Floats:
        """For each stake, if `mean` is Λ."""
        total, stakes = self.total, np.concatenate([_RUNGS, -_RUNGS]) / self.unit
        if not self.counted:
            variance = dispersion * total.own + total.common
            gain = stakes * (total.actual - mean - stakes * variance / 2)
            return bounded(gain - self.withheld)
        # Counts that turn out to be overdispersed are taken to come φ at a time.
        stakes = np.minimum(stakes, 30)
        growth = np.expm1(stakes)
        cost = total.volume * np.log1p(mean / total.volume * growth) if trials else mean * growth
        return bounded((stakes * total.actual - cost) / dispersion)


def _withheld(unit: float, terms: Floats) -> Floats:
    return np.concatenate([withheld(_RUNGS / unit, sign * terms) for sign in (1, -1)])


def _withheld_of_rows(unit: float, centre: float, rows: Sample) -> Floats:
    return _withheld(unit, rows.volume * (rows.outcome - centre * rows.prediction))


def interval_of(
    ratios: Sequence[Ratio], estimates: Sequence[DispersionEstimate], settings: Settings
) -> RatioInterval:
    """The strands' bounds add up, since each holds at its own share of α."""
    family, expected = settings.null.family, sum(ratio.total.expected for ratio in ratios)
    playing = [pair for pair in zip(ratios, estimates, strict=False) if pair[0].periods]
    exact = all(
        (estimate.given == 1 if ratio.counted else _is_normal(settings))
        and not (estimate.estimated or estimate.suspected)
        for ratio, estimate in playing
    )
    if expected <= 0:
        return RatioInterval(family.outcome_range.low, math.inf, not exact)
    with np.errstate(all="ignore"):
        bounds = [ratio.bounds(settings, doubted(each, settings)) for ratio, each in playing]
    low, high = (sum(ends) / expected for ends in zip(*bounds, strict=True))
    return RatioInterval(low, high, not exact)


def doubted(estimate: DispersionEstimate, settings: Settings) -> float | None:
    """The bound on φ, raised to what the latest period suggests."""
    bound = estimate.bound(settings.null.family, settings.design)
    return bound and max(bound, estimate.suspected or 0.0)


def _is_normal(settings: Settings) -> bool:
    null = settings.null
    return (
        null.family.prediction_range == REAL and null.family.has_likelihood and not null.dependent
    )


def _allowed(total: Total, ratio: float, settings: Settings, estimate: DispersionEstimate) -> Total:
    """With the variance that means of `ratio` times the predictions have."""
    own = total.own
    if estimate.given is not None:  # Pearson's estimate has the drift in it, and a margin.
        mean = total.expected / total.volume
        before, after = settings.null.family.variance(np.array([mean, ratio * mean]))
        own *= _ALLOWANCE * float(np.fmax(after / before, ratio))
    return replace(total, own=own, common=_ALLOWANCE * ratio * ratio * total.common)


def _crossing(excess: Callable[[float], float], inside: float, end: float, step: float) -> float:
    """Where a convex function that is negative at `inside` crosses 0, on the way to `end`."""
    near = inside
    for _ in range(120):
        far = min(inside + step, end) if end > inside else max(inside - step, end)
        if excess(far) > 0:
            return float(scipy.optimize.brentq(excess, near, far, xtol=1e-13 * step))
        if far == end:
            break
        near, step = far, 4 * step
    return end
