"""The e-process: evidence against calibration that may be read after every period."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from calib_core.bets.design import BOOK
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.bets.null import Direction, Null
from calib_core.families import Family, as_family
from calib_core.large import AnySample
from calib_core.sample import Dispersion
from calib_core.sequential.diagnosis import Diagnosis
from calib_core.sequential.overlap import OverlapProcesses, replaced
from calib_core.sequential.ratio import Ratio, RatioInterval, Total, interval_of
from calib_core.sequential.settings import Settings, Strategy, period_name
from calib_core.sequential.state import SingleTest
from calib_core.sequential.version_1 import recalled, totals_of_counts


@dataclass(frozen=True)
class _State:
    settings: Settings
    #: One for each strand.
    estimates: tuple[DispersionEstimate, ...]
    #: Some period's bets relied on an estimated dispersion.
    estimated: bool
    strands: OverlapProcesses
    #: One for each strand, or none in a state that was saved before there were intervals.
    ratios: tuple[Ratio, ...]

    def __post_init__(self) -> None:
        self.strands.check(self.settings)
        overlap = self.settings.overlap
        if len(self.estimates) != overlap or len(self.ratios) not in (0, overlap):
            raise ValueError("its dispersion does not match its bets")

    @classmethod
    def initial(cls, settings: Settings) -> Self:
        settings, overlap = replace(settings, design=BOOK), settings.overlap
        estimates, ratios = (settings.first_estimate,) * overlap, (Ratio.empty(),) * overlap
        return cls(settings, estimates, False, OverlapProcesses.initial(settings), ratios)

    @property
    def periods(self) -> int:
        return self.strands.periods


class EProcess(SingleTest[_State]):
    """Watches one model. If it is calibrated, the chance of ever being `alarmed` is at most α.

    `tolerance` τ accepts true means within a factor 1 + τ of the predictions. `direction` "under"
    watches only for predictions that are too low, and "over" for those that are too high.

    The "mixture" strategy backs shifts of many shapes and sizes, and restarts in every period so
    that late drift is found fast. Half of the capital for restarts is spent within `horizon`
    periods; about two years' worth is a good choice. "ehl" is the plain eHL process.

    `dispersion` and `power` are as in `Sample`. Where `dispersion` is left out, a sample's own is
    used from then on. One that nobody gave is estimated from the earlier periods. For Poisson
    counts that happens only once they show overdispersion, and `dispersion=1` prevents it.

    Rows need not be independent. `shock` is the standard deviation of a factor that moves a whole
    period, and `correlation` the same for defaults, as Vasicek's ρ. With `overlap` h, only periods
    h apart share no events, as 12 is for monthly snapshots of a one-year PD. `precision` is the
    step to which the predictions were rounded.

    >>> from calib_core import Sample
    >>> process = EProcess("poisson")
    >>> process.update(Sample("poisson", [0.1] * 200, [0, 0, 0, 1] * 50), "2024-03")
    >>> process.alarmed, process.diagnosis().direction
    (True, 'under')
    """

    _kind, _state_type = "EProcess", _State

    def __init__(
        self,
        family: str | Family,
        *,
        alpha: float = 0.05,
        tolerance: float = 0.0,
        direction: Direction = "both",
        strategy: Strategy = "mixture",
        horizon: float = 24,
        dispersion: Dispersion = None,
        power: float | None = None,
        shock: float = 0.0,
        correlation: float = 0.0,
        overlap: int = 1,
        precision: float = 0.0,
    ) -> None:
        kind = as_family(family, power)
        null = Null.of(kind, tolerance, direction, precision, shock, correlation, overlap)
        self._state = _State.initial(Settings.of(null, alpha, horizon, dispersion, strategy))

    @classmethod
    def under(cls, settings: Settings) -> Self:
        return cls._holding(_State.initial(settings))

    def update(self, sample: AnySample, label: str | None = None) -> None:
        """Add one period, named `label` or else by its number. A failure changes nothing."""
        state, settings = self._state, self._state.settings
        name, turn = period_name(label, self.periods + 1), self.periods % settings.overlap
        estimates = tuple(settings.admit(sample, each) for each in state.estimates)
        before = estimates[turn]
        with np.errstate(all="ignore"):
            after = before.after(sample, settings.design)
            strands = state.strands.after(turn, sample, name, settings, before, after.suspected)
            ratios = state.ratios and replaced(
                state.ratios, turn, state.ratios[turn].after(sample, settings, after)
            )
        estimated = state.estimated or settings.rests_on_estimate(before)
        self._state = _State(settings, replaced(estimates, turn, after), estimated, strands, ratios)

    @property
    def log_e(self) -> float:
        """The natural log of the evidence. It is infinite only after an impossible outcome."""
        return self._state.strands.log_e(self._state.settings)

    @property
    def log_e_ehl(self) -> float:
        """The evidence of the plain eHL process on the same periods."""
        return self._state.strands.log_e_ehl

    @property
    def alarmed(self) -> bool:
        """Whether the evidence has ever reached 1/α."""
        return self._state.strands.reached(self.log_threshold)

    @property
    def dispersion(self) -> float | None:
        """φ as given, or its estimate without its margin; None while it is unknown."""
        return self._state.estimates[(self.periods - 1) % self._state.settings.overlap].value

    @property
    def approximate(self) -> bool:
        """Whether the guarantee rests on an estimated dispersion."""
        state = self._state
        return state.estimated or any(map(state.settings.rests_on_estimate, state.estimates))

    @property
    def interval(self) -> RatioInterval:
        """The true actual / expected over all periods so far. It holds under drift too."""
        state = self._state
        return interval_of(state.ratios, state.estimates, state.settings)

    def _recall(self, totals: Sequence[Total]) -> list[RatioInterval]:
        """Give a state of version 1 its interval, from the totals of all its periods."""
        ratio, intervals = recalled(totals, self._state.settings, self._state.estimates[0])
        self._state = replace(self._state, ratios=(ratio,))
        return intervals

    def diagnosis(self) -> Diagnosis | None:
        """What the evidence points to; None while it is at most 1 and has raised no alarm."""
        state = self._state
        return state.strands.diagnosis(state.settings, self.dispersion, self.log_threshold)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        process = super().from_json(text)
        if not (state := process._state).ratios:
            totals = totals_of_counts(state.strands.wealths[0], state.settings, state.estimates[0])
            if totals is not None:
                process._recall(totals)
        return process
