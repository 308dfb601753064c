"""A challenger against the champion, on the same rows.

Half the amount by which a row's deviance is lower for the challenger is D = a·y + b, where a is the
difference of the two canonical parameters. The null is that the means of D so far add up to at most
0; neither model need be calibrated. For 0 < λ ≤ 1, each of these has a mean of at most exp(λ E D):

    Poisson       (1 + λa)^y exp(λb)
    in [0, 1]     (1 + λa (y − μ)) exp(λ (aμ + b)), for each trial
    all else      exp(g(λD) − λ² W / 2), as in `bets/damping.py`, where W bounds E D²

Under a shock the last is placed on the period's total, and W bounds its variance.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from calib_core.arrays import REAL, Floats, as_floats
from calib_core.bets.cells import saturated
from calib_core.bets.damping import withheld
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.bets.factors import bounded, log_sum
from calib_core.bets.null import Null
from calib_core.blocks import Blocks, InMemory
from calib_core.families import Family, as_family
from calib_core.large import AnySample, sample_of
from calib_core.sample import Dispersion, Sample
from calib_core.sequential.differences import STAKES, Differences, total_variances
from calib_core.sequential.overlap import replaced
from calib_core.sequential.ratio import doubted
from calib_core.sequential.settings import Settings
from calib_core.sequential.state import SingleTest

#: A stake of ½ wins fastest where the challenger is right.
_LOG_PRIOR = np.log([0.1, 0.55, 0.2, 0.1, 0.05])
#: On a stated variance, for means that neither model has right.
_ALLOWANCE = 1.25


@dataclass(frozen=True, eq=False)
class _Strand:
    estimate: DispersionEstimate
    #: About the champion's predictions, so that it grows with that model's error.
    pearson: DispersionEstimate
    #: Log wealth by stake, of the bets that trust the family. None once they are not safe.
    exact: Floats | None
    #: The same of the damped bets, before their variance is paid for.
    damped: Floats
    #: What the stakes of those are divided by; 0 until that is known.
    unit: float = 0.0
    own: float = 0.0
    common: float = 0.0
    squares: float = 0.0
    actual: float = 0.0
    expected: float = 0.0

    def after(self, sample: AnySample, rows: Blocks[Differences], settings: Settings) -> "_Strand":
        null = settings.null
        exact = self.exact if null.family.trusts_likelihood(self.estimate.given) else None
        totals = saturated(np.array([self.actual + sample.actual, self.expected + sample.expected]))
        new = replace(
            self,
            estimate=self.estimate.after(sample, settings.design),
            pearson=self.pearson.after(sample, settings.design),
            exact=None
            if exact is None
            else bounded(exact + rows.sum(Differences.exact_log_factors)),
            actual=float(totals[0]),
            expected=float(totals[1]),
        )
        # The stakes must not know this period's outcomes, so an unknown φ costs one period.
        if self.estimate.bound(null.family, settings.design) is None:
            return new
        ratio = max(1.0, new.actual / new.expected if new.expected > 0 else 1)
        unit = self.unit
        if not unit:
            own, common = total_variances(rows, null, 1.0)
            unit = min((self.estimate.value or 1.0) + common / own, 1e300) if own else 0.0
        if not unit:
            return new
        own, common = total_variances(rows, null, ratio if self.estimate.given else 1.0)
        total, squares, seen = rows.sum(Differences.sums)
        if null.dependent:
            # The true means may have a shape in which the rows' slopes cancel less.
            common = max(total_variances(rows, null, ratio)[1], (null.shock * seen) ** 2)
            squares, unpaid = 0.0, withheld(STAKES / unit, np.array([total]))
        else:
            unpaid = rows.sum(lambda block: withheld(STAKES / unit, block.terms))
        gain = STAKES / unit * total - unpaid
        sums = saturated(np.array([self.own + own, self.common + common, self.squares + squares]))
        own, common, squares = sums.tolist()
        damped = bounded(self.damped + bounded(gain))
        return replace(new, damped=damped, unit=unit, own=own, common=common, squares=squares)

    @property
    def approximate(self) -> bool:
        return self.exact is None or self.estimate.clustered or bool(self.estimate.suspected)

    def log_e(self, settings: Settings) -> float:
        logs = self.exact
        if logs is None or self.approximate:
            logs = np.minimum(self._paid(settings), math.inf if logs is None else logs)
        return log_sum(logs + _LOG_PRIOR)

    def _paid(self, settings: Settings) -> Floats:
        if not self.unit:
            return self.damped
        dispersion = doubted(self.estimate, settings) or 0.0
        if self.estimate.given is not None:
            dispersion = _ALLOWANCE * max(dispersion, self.pearson.value or 0.0)
        variance = max(dispersion * self.own + _ALLOWANCE * self.common, self.squares)
        return bounded(self.damped - (STAKES / self.unit) ** 2 * variance / 2)


@dataclass(frozen=True)
class _State:
    settings: Settings
    strands: tuple[_Strand, ...]
    periods: int = 0
    log_peak: float = 0.0
    rows: int = 0
    capped: int = 0
    #: The sum of D.
    gain: float = 0.0

    def __post_init__(self) -> None:
        wealths = [x for each in self.strands for x in (each.exact, each.damped) if x is not None]
        if len(self.strands) != self.settings.overlap or {x.shape for x in wealths} != {(5,)}:
            raise ValueError("its wealth does not match its bets")

    @classmethod
    def initial(cls, settings: Settings) -> Self:
        """Neither model need be calibrated, so a tolerance or a direction has no bearing."""
        settings = replace(
            settings, tolerance=0.0, direction="both", strategy="mixture", horizon=1.0
        )
        null, nothing = settings.null, np.zeros(len(STAKES))
        exact = None if null.dependent or null.family.prediction_range == REAL else nothing
        first = _Strand(settings.first_estimate, DispersionEstimate(None), exact, nothing)
        return cls(settings, (first,) * settings.overlap)


class Comparison(SingleTest[_State]):
    """Tests whether a challenger predicts better than the champion, by the family's deviance.

    If it has been no better on average, the chance of ever being `alarmed` is at most α, even if
    both models are wrong. The challenger that is tested is held within a factor of 2 of the
    champion, or of its odds. The options are as in `EProcess`.

    >>> comparison = Comparison("poisson")
    >>> comparison.update(Sample("poisson", [0.1] * 400, [0, 0, 0, 1] * 100), [0.2] * 400)
    >>> comparison.alarmed
    True
    """

    _kind, _state_type = "Comparison", _State

    def __init__(
        self,
        family: str | Family,
        *,
        alpha: float = 0.05,
        dispersion: Dispersion = None,
        power: float | None = None,
        shock: float = 0.0,
        correlation: float = 0.0,
        overlap: int = 1,
        precision: float = 0.0,
    ) -> None:
        kind = as_family(family, power)
        null = Null.of(kind, 0.0, "both", precision, shock, correlation, overlap)
        self._state = _State.initial(Settings.of(null, alpha, 1, dispersion))

    @classmethod
    def under(cls, settings: Settings) -> Self:
        return cls._holding(_State.initial(settings))

    def update(self, sample: Sample, challenger: ArrayLike) -> None:
        """Add one period, with the challenger's predictions for the same rows and the same unit."""
        self._state.settings.admit(sample, self._state.settings.first_estimate)
        rival = as_floats("challenger", challenger, sample.family.prediction_range, len(sample))
        sample.check_order("challenger", challenger)
        self.update_blocks(InMemory((sample, rival)))

    def update_blocks(self, period: Blocks[tuple[Sample, Floats]]) -> None:
        """The same for a period in blocks, whose challengers lie in the family's range."""
        state, settings = self._state, self._state.settings
        turn, null = state.periods % settings.overlap, settings.null
        strand, sample = state.strands[turn], sample_of(period.through(lambda block: block[0]))
        strand = replace(strand, estimate=settings.admit(sample, strand.estimate))
        with np.errstate(all="ignore"):
            rows = period.kept(lambda block: Differences.of(*block, null))
            strand = strand.after(sample, rows, settings)
            log_e = strand.log_e(settings) - math.log(settings.overlap)
            gain = float(saturated(np.array(state.gain + rows.sum(lambda own: own.terms.sum()))))
        self._state = _State(
            settings,
            replaced(state.strands, turn, strand),
            state.periods + 1,
            max(state.log_peak, log_e),
            state.rows + len(sample),
            state.capped + rows.sum(lambda own: own.capped),
            gain,
        )

    @property
    def log_e(self) -> float:
        """The natural log of the evidence that the challenger is better."""
        settings = self._state.settings
        with np.errstate(all="ignore"):
            best = max(strand.log_e(settings) for strand in self._state.strands)
        return best - math.log(settings.overlap)

    @property
    def alarmed(self) -> bool:
        """Whether the challenger has ever been shown to be better."""
        return self._state.log_peak >= self.log_threshold

    @property
    def approximate(self) -> bool:
        """Whether the guarantee rests on a bound on the variance."""
        return any(strand.approximate for strand in self._state.strands)

    @property
    def rows(self) -> int:
        return self._state.rows

    @property
    def capped(self) -> int:
        """The rows in which the challenger was held nearer to the champion than it is."""
        return self._state.capped

    @property
    def deviance_saved(self) -> float:
        """The champion's total deviance less the capped challenger's. It is no test."""
        return 2 * self._state.gain
