"""The early warning for amounts: claims as they settle, against like claims of an earlier time.

Cost rises steeply with the time to settlement, so each claim has a clock, and is compared with the
reference's claims of the same band of that clock. With g the band's mean of outcome / prediction,
the bets are that r = outcome / (prediction × g) no longer has mean 1.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from calib_core.arrays import REAL, Bools, Floats, Ints
from calib_core.bets.design import LEVEL
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.errors import InputError, NotDefinedError
from calib_core.families import Family, Gamma, Widened
from calib_core.sample import Sample, unchecked
from calib_core.sequential.diagnosis import Diagnosis
from calib_core.sequential.overlap import OverlapProcesses
from calib_core.sequential.settings import Settings, period_name
from calib_core.sequential.state import SingleTest

BANDS = 20
#: A smaller reference gets fewer bands, so that each holds this many claims.
FEWEST_IN_BAND = 25
#: The reference's own level is unsure, so this many of its standard errors are tolerated.
TOLERATED_ERRORS = 2.0
#: Workouts that lose less than this share of their prediction are mostly cures. They weigh less
#: than in proportion, or one write-off among them would swamp the dispersion.
SLIGHT = 0.25


@dataclass(frozen=True, eq=False)
class Settled:
    """Claims or defaults whose cost is final. Predictions are positive."""

    clock: Floats
    prediction: Floats
    outcome: Floats

    def __len__(self) -> int:
        return len(self.clock)

    def take(self, rows: Ints | Bools) -> "Settled":
        return Settled(self.clock[rows], self.prediction[rows], self.outcome[rows])


def operational_time(cohort: Ints, settled_at: Floats) -> Floats:
    """The share of each claim's cohort that had settled by then, with the middle rank for ties.

    An open claim settles at infinity.

    >>> operational_time(np.zeros(4, int), np.array([3, 5, 5, np.inf]))
    array([0.125, 0.5  , 0.5  , 0.875])
    """
    _, group, sizes = np.unique(cohort, return_inverse=True, return_counts=True)
    times, when = np.unique(settled_at, return_inverse=True)
    _, place, tied = np.unique(group * len(times) + when, return_inverse=True, return_counts=True)
    rank = (np.cumsum(tied) - (tied - 1) / 2)[place] - (np.cumsum(sizes) - sizes)[group]
    return np.asarray((rank - 0.5) / sizes[group])


@dataclass(frozen=True, eq=False)
class Reference:
    """How outcome / prediction ran along the clock."""

    #: Where each band begins, and the last one ends.
    edges: Floats
    factors: Floats
    #: A rate's variance is taken to grow like its mean, and an amount's like the square.
    rates: bool

    def __post_init__(self) -> None:
        if len(self.edges) != len(self.factors) + 1:
            raise ValueError("its bands do not match their factors")

    @classmethod
    def of(cls, claims: Settled, *, rates: bool) -> Self:
        bands = min(max(len(claims) // FEWEST_IN_BAND, 1), BANDS)
        starts = np.unique(np.sort(claims.clock)[np.arange(bands) * len(claims) // bands])
        band = np.searchsorted(starts, claims.clock, side="right") - 1
        weight = claims.prediction if rates else np.ones(len(claims))
        ratios = np.bincount(band, weight * claims.outcome / claims.prediction)
        return cls(np.append(starts, claims.clock.max()), ratios / np.bincount(band, weight), rates)

    def expected(self, claims: Settled) -> Floats:
        """What like claims cost then. It is 0 for those beyond the reference's clock."""
        band = np.searchsorted(self.edges[1:-1], claims.clock, side="right")
        within = (claims.clock >= self.edges[0]) & (claims.clock <= self.edges[-1])
        return np.where(within, claims.prediction * np.maximum(self.factors[band], 0), 0.0)

    def ratios(self, claims: Settled, family: Family) -> Sample:
        """Each tested claim's r, against a prediction of 1."""
        expected = self.expected(claims)
        claims, expected = claims.take(expected > 0), expected[expected > 0]
        volume = ones = np.ones(len(expected))
        if self.rates:
            volume = expected * expected / (expected + SLIGHT * claims.prediction)
        return unchecked(family, ones, claims.outcome / expected, volume)


@dataclass(frozen=True)
class _State:
    settings: Settings
    reference: Reference
    estimate: DispersionEstimate
    process: OverlapProcesses
    periods: int = 0

    def __post_init__(self) -> None:
        self.process.check(self.settings)


class SettlementWarning(SingleTest[_State]):
    """Tests for a change in the level of costs since the reference. It is always approximate.

    It bets on the level alone: bets on a shape would find the sampling error of the bands.
    """

    _kind, _state_type = "SettlementWarning", _State

    @classmethod
    def under(cls, settings: Settings, earlier: Settled) -> Self:
        family = settings.null.family
        check_settling(family)
        reference = Reference.of(earlier, rates=family.rates)
        ratio = Widened(Gamma(), 0.0 if family.outcome_range.low >= 0 else -math.inf)
        rows = reference.ratios(earlier, ratio)
        if not len(rows):
            raise NotDefinedError("the reference's claims cost nothing, so they show no level")
        estimate = DispersionEstimate(None).after(rows, LEVEL)
        # With φ's usual margin, since claims hide much of their variance in the tail.
        dispersion = estimate.bound(ratio, LEVEL) or estimate.value or 0.0
        error = math.sqrt(dispersion / rows.volume.sum())
        tolerance = settings.tolerance + TOLERATED_ERRORS * error
        null = replace(settings.null, family=ratio, tolerance=tolerance, precision=0.0, overlap=1)
        own = replace(Settings.of(null, settings.alpha, settings.horizon, None), design=LEVEL)
        return cls._holding(_State(own, reference, estimate, OverlapProcesses.initial(own)))

    def update(self, claims: Settled, label: str | None = None) -> tuple[float, float]:
        """Add one calendar period. Returns what its tested claims cost, and like ones did."""
        state, name = self._state, period_name(label, self.periods + 1)
        settings, process, estimate = state.settings, state.process, state.estimate
        if len(rows := state.reference.ratios(claims, settings.null.family)):
            with np.errstate(all="ignore"):
                process = process.after(0, rows, name, settings, estimate, None)
                estimate = estimate.after(rows, settings.design)
        self._state = _State(settings, state.reference, estimate, process, state.periods + 1)
        expected = state.reference.expected(claims)
        return float(claims.outcome[expected > 0].sum()), float(expected.sum())

    @property
    def tolerance(self) -> float:
        """The user's, and what the reference's own error adds."""
        return self._state.settings.tolerance

    @property
    def whole_level(self) -> float:
        """By operational time, a whole cohort's outcome / prediction at the reference's costs."""
        reference = self._state.reference
        return float(np.diff([0, *reference.edges[1:-1], 1]) @ reference.factors)

    @property
    def log_e(self) -> float:
        return self._state.process.log_e(self._state.settings)

    @property
    def alarmed(self) -> bool:
        return self._state.process.reached(self.log_threshold)

    def diagnosis(self) -> Diagnosis | None:
        """Its actual / expected is the mean of r since its start."""
        state = self._state
        return state.process.diagnosis(state.settings, state.estimate.value, self.log_threshold)


def is_settling(family: Family) -> bool:
    """Whether its rows can be single claims or defaults."""
    single = family.per_claim or family.rates or family.prediction_range == REAL
    return single and not family.counts


def check_settling(family: Family) -> None:
    if not is_settling(family):
        raise InputError(
            f"early is not for the {family.name} family, whose rows are not single claims; watch "
            "its two parts, the number of claims and their severity"
        )
