"""All that an early warning knows, and how one calendar period changes it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from calib_core.arrays import Floats, Ints
from calib_core.bets.cells import saturated
from calib_core.bets.clustering import Clustering
from calib_core.bets.design import EARLY
from calib_core.bets.dispersion import clustered_bound
from calib_core.bets.factors import log_sum
from calib_core.large import AnySample
from calib_core.sample import Sample, unchecked
from calib_core.sequential.cohorts import CELL_WIDTH, Cohort, CohortSums, Slice
from calib_core.sequential.early_bets import CalendarSums, Starts, by_start
from calib_core.sequential.envelope import Envelope
from calib_core.sequential.settings import Settings

#: Cells reach this far on each side of the first period's middle. Rows beyond join the last.
REACH = 16


@dataclass(frozen=True, eq=False)
class _Grid:
    """The cells from `first` on, each with the range of the predictions that it has held."""

    middle: int
    first: int
    #: `low` is above `high` in a cell that has held none.
    low: Floats
    high: Floats

    def index(self, part: Slice) -> Ints:
        return np.clip(part.cells, self.middle - REACH, self.middle + REACH) - self.first

    def covering(self, slices: Iterable[Slice]) -> "_Grid":
        places = [(self.index(part), part) for part in slices]
        below = max(0, *(-int(index[0]) for index, _ in places))
        above = max(0, *(int(index[-1]) + 1 - len(self.low) for index, _ in places))
        low = np.pad(self.low, (below, above), constant_values=1e300)
        high = np.pad(self.high, (below, above), constant_values=-1.0)
        for index, part in places:
            np.minimum.at(low, index + below, part.low)
            np.maximum.at(high, index + below, part.high)
        return _Grid(self.middle, self.first - below, low, high)

    @classmethod
    def around(cls, part: Slice) -> Self:
        middle = int(part.cells[part.at_risk[0].argmax()])
        return cls(middle, middle, np.array([1e300]), np.array([-1.0]))


@dataclass(frozen=True, eq=False)
class EarlyState:
    settings: Settings
    envelope: Envelope
    periods: int = 0
    #: Those that had a cohort to bet on.
    played: int = 0
    grid: _Grid | None = None
    starts: Starts | None = None
    #: The wealth of the starts that were last dropped, which the next ones take over.
    log_spare: float | None = None
    #: The numbers of the open cohorts that count, and of the latest one that ever did.
    followed: tuple[int, ...] = ()
    clustering: Clustering = field(default_factory=Clustering)
    #: A φ that the true one is taken not to exceed.
    dispersion: float = 1.0
    estimated: bool = False
    log_e: float = 0.0
    log_peak: float = 0.0

    def __post_init__(self) -> None:
        if self.starts and self.grid:
            due = (len(self.starts.labels), 2, len(self.grid.low), len(self.envelope))
            if self.starts.at_risk.shape != due:
                raise ValueError("its sums do not match its bets")

    @classmethod
    def initial(cls, settings: Settings, envelope: Envelope) -> Self:
        return cls(replace(settings, design=EARLY, strategy="mixture"), envelope)

    @property
    def unstaked(self) -> float:
        settings = self.settings
        return settings.design.unstaked(settings.horizon, self.played, opened=self.played > 0)

    def summed(self, sample: AnySample, ages: range) -> CohortSums:
        null, watched = self.settings.null, _watches(self.settings)
        return CohortSums.of(null, self.envelope, sample, ages, watched=watched)

    def prepared(self, sample: Sample, ages: range) -> Cohort:
        """With all of its rows."""
        return Cohort(self.settings.null, self.envelope, self.summed(sample, ages), sample)


def _watches(settings: Settings) -> bool:
    """Whether the dispersion is taken from the counts."""
    return settings.dispersion is None or settings.first_estimate.clustering is not None


def settled(state: EarlyState, slices: Mapping[int, Slice], label: str) -> EarlyState:
    """After one calendar period, given each age's slice."""
    followed = _followed(state, slices)
    slices = {age: slices[age] for age in sorted(slices) if state.periods - age in followed}
    state = replace(state, periods=state.periods + 1, followed=followed)
    if not slices:
        starts = state.starts and replace(state.starts, ages=state.starts.ages + 1)
        return replace(state, starts=starts)
    before = state.grid or _Grid.around(next(iter(slices.values())))
    grid, starts = before.covering(slices.values()), state.starts
    if starts:
        below = before.first - grid.first
        starts = starts.widened(below, len(grid.low) - len(before.low) - below)
    period = _calendar(grid, slices, len(state.envelope))
    after = _with_dispersion(replace(state, played=state.played + 1), slices)
    with np.errstate(all="ignore"):
        known = _given_dispersion(state.settings, slices.values()) or state.dispersion
        spare = [] if state.log_spare is None else [state.log_spare]
        log_stake = log_sum(np.array([math.log(state.unstaked - after.unstaked), *spare]))
        fresh = Starts.placed(state.settings, period, label, log_stake, known)
        starts = starts.beside(fresh) if starts else fresh
        starts = starts.after(state.settings, state.envelope, period, after.dispersion)
        wealth = by_start(starts.log_wealth(state.settings, state.envelope, after.dispersion))
    log_e, dropped = log_sum(np.append(wealth, math.log(after.unstaked))), starts.crowded(wealth)
    return replace(
        after,
        grid=grid,
        starts=starts.without(dropped),
        log_spare=log_sum(wealth[dropped]) if dropped else None,
        log_e=log_e,
        log_peak=max(state.log_peak, log_e),
    )


def _followed(state: EarlyState, ages: Iterable[int]) -> tuple[int, ...]:
    """The cohorts that count. So that no event counts twice, they lie `overlap` apart."""
    followed, overlap = set(state.followed), state.settings.overlap
    for number in sorted(state.periods - age for age in ages):
        if all(abs(number - other) >= overlap for other in followed):
            followed.add(number)
    oldest = state.periods - len(state.envelope) - overlap
    return tuple(sorted(number for number in followed if number > oldest))


def _calendar(grid: _Grid, slices: Mapping[int, Slice], ages: int) -> CalendarSums:
    cells = len(grid.low)
    sums = np.zeros((4, cells, ages))
    for age, part in slices.items():
        index = grid.index(part)
        sums[:, :, age] = [np.bincount(index, line, cells) for line in (*part.at_risk, part.events)]
    sums = saturated(sums)
    return CalendarSums(sums[:3], sums[3], (grid.first + np.arange(cells) + 0.5) * CELL_WIDTH)


def _given_dispersion(settings: Settings, slices: Iterable[Slice]) -> float | None:
    if _watches(settings) or settings.dispersion is None:
        return None
    return max(settings.dispersion * max(part.spread for part in slices), 1.0)


def _with_dispersion(state: EarlyState, slices: Mapping[int, Slice]) -> EarlyState:
    """A higher φ lowers every bet's wealth, so it may be read off the same outcomes."""
    design = state.settings.design
    if given := _given_dispersion(state.settings, slices.values()):
        return replace(state, dispersion=max(state.dispersion, given))
    clustering = state.clustering.plus(_between_cohorts(state, slices))
    for part in slices.values():
        clustering = clustering.plus(part.clustering)
    doubted = state.settings.dispersion is None or clustering.surprise >= design.suspect_clustering
    bound = clustered_bound(clustering, design) if doubted else 1.0
    return replace(
        state, clustering=clustering, dispersion=bound, estimated=state.estimated or doubted
    )


def _between_cohorts(state: EarlyState, slices: Mapping[int, Slice]) -> Clustering:
    """Cohorts of a few rows stand in for rows. A pattern that is off then only raises φ."""
    shares = state.envelope.increments
    totals = [
        (expected, part.events.sum())
        for age, part in slices.items()
        if part.lumped and (expected := part.at_risk[2].sum() * shares[age]) > 0
    ]
    if len(totals) < 2:
        return Clustering()
    volume, events = np.array(totals).T
    family = state.settings.null.family
    with np.errstate(all="ignore"):
        return Clustering.of(unchecked(family, np.ones(len(volume)), events / volume, volume))
