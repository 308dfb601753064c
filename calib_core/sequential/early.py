"""The early warning: evidence from cohorts whose outcomes are not yet complete."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from calib_core.arrays import Floats
from calib_core.bets.cells import Cells, saturated
from calib_core.bets.factors import LARGEST_LOG, log_sum
from calib_core.bets.null import Direction, Null
from calib_core.errors import InputError
from calib_core.families import Family, Poisson, as_family
from calib_core.large import AnySample
from calib_core.sample import Dispersion, Sample
from calib_core.sequential.cohorts import Cohort, CohortSums, Slice
from calib_core.sequential.diagnosis import Diagnosis, Timeline
from calib_core.sequential.early_bets import Starts, by_start
from calib_core.sequential.early_state import EarlyState, settled
from calib_core.sequential.envelope import Envelope
from calib_core.sequential.settings import Settings, period_name
from calib_core.sequential.state import SingleTest
from calib_core.sequential.wealth import richest_signs

Scope = Literal["open", "new", "unclear"]

#: One clock is named only if it explains the events this many times as well as the other.
CLEARLY = 3.0
#: The pattern's share at one age is trusted as much as this many events would be.
PRIOR_EVENTS = 25.0
#: Below this log likelihood the totals show no change, and the richest bet must date it.
TELLING = 3.0


class EarlyWarning(SingleTest[EarlyState]):
    """Watches counts or yes-or-no outcomes as they become known, on the calendar's clock.

    A cohort is one period's rows, and its age the number of periods since. `pattern` gives the
    share of a cohort's events that is known by the end of each age, and ends at 1. The true shares
    may differ from it, and from one range of predictions to another, as long as their odds stay
    within a factor 1 + `margin`. For a calibrated model the chance of ever being `alarmed` is then
    at most α. A change in the speed of reporting can raise the alarm too.

    The other options are as in `EProcess`. A `shock` or a `correlation` may move a calendar
    period in any way, or a cohort by a gamma factor. With `overlap`, only cohorts that far apart
    count.

    >>> early = EarlyWarning("poisson", pattern=[0.2, 0.7, 1.0])
    >>> early.update([Sample("poisson", [0.1] * 1000, [1] * 90 + [0] * 910)], "2024-03")
    >>> early.alarmed, early.diagnosis().direction
    (True, 'under')
    """

    _kind, _state_type = "EarlyWarning", EarlyState

    def __init__(
        self,
        family: str | Family,
        *,
        pattern: ArrayLike | Envelope,
        margin: float = 0.5,
        alpha: float = 0.05,
        tolerance: float = 0.0,
        direction: Direction = "both",
        horizon: float = 24,
        dispersion: Dispersion = None,
        shock: float = 0.0,
        correlation: float = 0.0,
        overlap: int = 1,
        precision: float = 0.0,
    ) -> None:
        kind = as_early_family(family)
        null = Null.of(kind, tolerance, direction, precision, shock, correlation, overlap)
        settings = Settings.of(null, alpha, horizon, dispersion)
        given = pattern if isinstance(pattern, Envelope) else Envelope.around(pattern, margin)
        self._state = EarlyState.initial(settings, given)

    @classmethod
    def under(cls, settings: Settings, envelope: Envelope) -> Self:
        as_early_family(settings.null.family)
        return cls._holding(EarlyState.initial(settings, envelope))

    def update(self, cohorts: Iterable[Sample | None], label: str | None = None) -> None:
        """Add one calendar period. A failure changes nothing.

        `cohorts` has a sample for each open cohort, youngest first, and None for an empty one; it
        may stop short. A sample has the full-term predictions and exposures, and as outcomes the
        events that became known in this period. For yes-or-no outcomes it holds only the rows that
        had no event before.
        """
        if isinstance(cohorts, Sample | str | Mapping) or not isinstance(cohorts, Iterable):
            raise InputError("update takes a list of samples, one for each age, youngest first")
        state, ages, slices = self._state, len(self._state.envelope), {}
        for age, sample in enumerate(cohorts):
            if age >= ages:
                raise InputError(
                    f"there are more cohorts than the pattern's {ages} ages; leave out closed ones"
                )
            if sample is None or (isinstance(sample, Sample) and len(sample) == 0):
                continue
            usual = state.settings.first_estimate
            if (brought := state.settings.admit(sample, usual)) != usual:
                given = replace(state.settings, dispersion=brought.given, dispersion_fixed=True)
                state = replace(state, settings=given)
            with np.errstate(all="ignore"):
                cohort = state.prepared(sample, range(age, age + 1))
                slices[age] = cohort.at(age, sample.volume * sample.outcome)
        self._state = settled(state, slices, period_name(label, self.periods + 1))

    @property
    def log_e(self) -> float:
        """The natural log of the evidence."""
        return self._state.log_e

    @property
    def alarmed(self) -> bool:
        """Whether the evidence has ever reached 1/α."""
        return self._state.log_peak >= self.log_threshold

    @property
    def approximate(self) -> bool:
        """Whether the guarantee rests on an estimated dispersion, or on the law of a shock."""
        state = self._state
        return state.estimated or state.dispersion > 1 or state.settings.null.dependent

    @property
    def scope(self) -> Scope | None:
        """Whether all "open" business has moved, or only "new" business."""
        return found[1] if (found := self._diagnosed()) else None

    def diagnosis(self) -> Diagnosis | None:
        """What the evidence points to, with the events expected by now under the pattern.

        It is None while the evidence is at most 1 and has raised no alarm.
        """
        return found[0] if (found := self._diagnosed()) else None

    def _diagnosed(self) -> tuple[Diagnosis, Scope] | None:
        with np.errstate(all="ignore"):
            return _diagnose(self._state) if self.log_e > 1e-9 or self.alarmed else None


def as_early_family(family: str | Family) -> Family:
    kind = as_family(family, 1.5 if family == "tweedie" else None)
    if not kind.counts:
        raise InputError(
            f"the early warning is for counts and yes-or-no outcomes, not for the {kind.name} "
            "family; watch the number of claims instead"
        )
    return kind


class CohortWarning(EarlyWarning):
    """For a caller that reads each cohort once, and cuts it into all of its ages."""

    def summed(self, sample: AnySample, ages: range) -> CohortSums:
        return self._state.summed(sample, ages)

    def cohort(self, sums: CohortSums, rows: Sample) -> Cohort:
        return Cohort(self._state.settings.null, self._state.envelope, sums, rows)

    def settle(self, slices: Mapping[int, Slice], label: str) -> list[int]:
        """Add one calendar period, and return the ages that counted."""
        state = self._state = settled(self._state, slices, label)
        return [age for age in slices if state.periods - 1 - age in state.followed]

    @property
    def dispersion(self) -> float:
        return self._state.dispersion


def _diagnose(state: EarlyState) -> tuple[Diagnosis, Scope]:
    """What the warning points to. It never affects the evidence."""
    settings, starts, grid = state.settings, state.starts, state.grid
    assert starts is not None
    assert grid is not None
    wealth = starts.log_wealth(settings, state.envelope, state.dispersion)
    signs = richest_signs(settings, wealth)
    gains = _gains(starts, signs) / state.dispersion
    if gains.max() < TELLING:
        gains = by_start(wealth)
    if settings.overlap > 1:  # Each snapshot is the whole book, so none is new business.
        gains = np.where(starts.new == 1, -LARGEST_LOG, gains)
    start, used = int(gains.argmax()), grid.low <= grid.high
    lead = log_sum(gains[starts.new == 1]) - log_sum(gains[starts.new == 0])
    scope: Scope = "unclear" if abs(lead) < math.log(CLEARLY) else "new" if lead > 0 else "open"
    expected = np.maximum(starts.expected[start], 1e-9)
    sums = np.array([expected, expected, starts.events[start]])[:, used]
    line = Timeline((starts.labels[start],), (1,), Cells(0, grid.low[used], grid.high[used], sums))
    counts = Null(Poisson(), settings.tolerance, settings.direction)
    everything = np.array_equal(starts.by_age[start], starts.by_age[0])
    return line.diagnose(counts, state.dispersion, signs), "open" if everything else scope


def _gains(starts: Starts, signs: tuple[int, ...]) -> Floats:
    """How well a change at each start explains the events, against all others of the same ages.

    Wealth would not do: the envelope costs bets on new business far more than the others, so the
    clock of all open business is the richer even where only new business has moved.
    """
    events, expected = starts.by_age.transpose(1, 0, 2)
    seen, due = np.maximum(starts.by_age[0] - starts.by_age, 0).transpose(1, 0, 2) + PRIOR_EVENTS
    usual = expected * seen / due
    excess = (events - usual).sum(axis=1)
    variance = (usual / 2 + events / 2 + usual**2 / seen).sum(axis=1)
    return saturated(np.where(np.isin(np.sign(excess), signs), excess**2 / variance / 2, 0.0))
