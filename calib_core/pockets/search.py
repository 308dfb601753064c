"""The search: bets on every pocket of one or two features at once, under one α."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from calib_core.arrays import REAL, Floats, as_floats
from calib_core.bets.clustering import Clustering
from calib_core.bets.design import BOOK
from calib_core.bets.null import Direction, Null
from calib_core.blocks import Blocks, InMemory
from calib_core.columns import Frame, Labelled, WholeColumn
from calib_core.errors import InputError
from calib_core.families import Family, as_family
from calib_core.features import Feature
from calib_core.large import AnySample, blocks_of, sample_of
from calib_core.pockets.bets import RATIOS, curvature
from calib_core.pockets.events import AsEvents, as_events
from calib_core.pockets.finding import Findings
from calib_core.pockets.grid import Axis, grid_of
from calib_core.pockets.pocket import HeatMap, Pocket
from calib_core.pockets.rebalancing import Rebalancing, counts_events
from calib_core.pockets.state import State, log_sum, summed
from calib_core.sample import Dispersion, Sample
from calib_core.sequential.overlap import replaced
from calib_core.sequential.settings import Settings, Strategy, period_name
from calib_core.sequential.state import SingleTest

#: One sample needs no capital for restarts.
ONE_LOOK = replace(BOOK, opening=0.99)
REMEMBERED = 50


class PocketSearch(SingleTest[State]):
    """Looks for rows that are off by more than the whole book is, in the same period.

    A pocket is a rule on one or two of the `features`, which must be known when the prediction is
    made. If there is none, the chance of ever being `alarmed` is at most α, whatever the book as
    a whole does. That is exact for Poisson counts of a given dispersion of 1, and otherwise
    approximate. Amounts are capped in each period. Other options are as in `EProcess`.

    >>> search = PocketSearch("poisson", features=["fuel"])
    >>> sample = Sample("poisson", [0.3] * 400, [1, 0, 0, 0] * 100)
    >>> search.update(sample, {"fuel": ["diesel", "petrol", "petrol", "petrol"] * 100})
    >>> search.pockets
    (Pocket(fuel = diesel, ratio=4, since=1, shown=True),)
    """

    _kind, _state_type = "PocketSearch", State

    def __init__(
        self,
        family: str | Family,
        *,
        features: Iterable[str],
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
        settings = Settings.of(null, alpha, horizon, dispersion, strategy)
        self._state = State.initial(settings, features, BOOK)

    @classmethod
    def under(cls, settings: Settings, features: Iterable[str], *, once: bool = False) -> Self:
        """`once` stakes nearly all on the first period, for a search of one sample."""
        return cls._holding(State.initial(settings, features, ONE_LOOK if once else BOOK))

    def update(
        self,
        sample: Sample,
        frame: Frame,
        label: str | None = None,
        *,
        amount: ArrayLike | None = None,
    ) -> None:
        """Add one period, with its rows' features in a frame or a dict of columns.

        `amount` is the money at stake in each row, and only prices what is found. A failure
        changes nothing.
        """
        self._state.settings.admit(sample, self._state.estimate)
        money = None if amount is None else as_floats("amount", amount, REAL, len(sample))
        self.update_blocks(InMemory(Labelled(sample, frame, money)), label)

    def update_blocks(self, period: Blocks[Labelled], label: str | None = None) -> None:
        """The same for a period in blocks."""
        state, sample = self._state, sample_of(period.through(lambda block: block.sample))
        estimate = state.settings.admit(sample, state.estimate)
        name = period_name(label, state.periods + 1)
        with_amounts = next(period.map(lambda block: block.amount is not None))
        if state.periods and state.with_amounts != with_amounts:
            raise InputError("amount must be given in every period of a search, or in none")
        columns = [WholeColumn.of(period, feature, "feature") for feature in state.names]
        with np.errstate(all="ignore"):
            state = replace(state, estimate=estimate, with_amounts=with_amounts).meeting(columns)
            state, lines, bent = _scored(state, sample)
            tables = period.sum(partial(_tables, state.features, state.axes, lines))
            totals = np.array([sample.actual, sample.expected])
            self._state = _played(state, name, tables, totals, bent)

    @property
    def features(self) -> tuple[str, ...]:
        return self._state.names

    @property
    def log_e(self) -> float:
        """The natural log of the evidence that some pocket is off."""
        return _log_e(self._state)

    @property
    def alarmed(self) -> bool:
        """Whether the evidence has ever reached 1/α."""
        return self._state.log_peak >= self.log_threshold

    @property
    def pockets(self) -> tuple[Pocket, ...]:
        """Up to five, the chief first. None while the evidence is at most 1, with no alarm."""
        if self.log_e <= 0 and not self.alarmed:
            return ()
        with np.errstate(all="ignore"):
            return tuple(Findings(self._state).pockets())

    def heat_map(self, pocket: Pocket) -> HeatMap:
        """Actual and expected over the features of one of the present `pockets`."""
        try:
            return Findings(self._state).heat_map(pocket)
        except ValueError:
            raise InputError(f"{pocket} is not among the search's present pockets") from None

    def shared(self, one: Pocket, other: Pocket) -> float:
        """About what share of the smaller of two pockets lies in the other."""
        return Findings(self._state).shared(one, other)


@dataclass(frozen=True)
class _Lines:
    """What each row adds to the tables."""

    moved: Rebalancing
    events: AsEvents | None
    bet_lines: int

    def __call__(self, block: Labelled) -> Floats:
        actual = block.sample.volume * block.sample.outcome
        expected, slack = self.moved(block.sample)
        lines = [actual, expected, slack][: self.bet_lines]
        if self.events:
            events = self.events(block.sample, expected, slack)
            lines = [*events[: self.bet_lines], actual, expected]
        if block.amount is not None:
            lines.append(block.amount * (actual - expected))
        return np.array(lines)


def _scored(state: State, sample: AnySample) -> tuple[State, _Lines, Floats]:
    """The state with what the rows say of their variance, their lines, and their curvature."""
    null, estimate = state.settings.null, state.estimate
    moved = Rebalancing.of(null, sample)
    if counts_events(null):
        if estimate.clustering or estimate.given is None:
            estimate = estimate.with_clustering(Clustering.of(sample), state.settings.design)
        lines = _Lines(moved, None, state.bet_lines)
        return replace(state, estimate=estimate), lines, np.zeros(RATIOS.shape)
    events, scale = as_events(sample, moved, state.scale)
    scaled = blocks_of(sample).through(lambda own: events(own, *moved(own)))
    # Rebalancing took one degree of freedom from the deviations.
    bent = curvature(scaled.through(lambda own: np.nan_to_num(own[0] - own[1])))
    bent /= 1 - 1 / max(len(sample), 2)
    return replace(state, scale=scale), _Lines(moved, events, state.bet_lines), bent


def _tables(
    features: Sequence[Feature], axes: tuple[Axis, ...], lines: _Lines, block: Labelled
) -> Floats:
    codes = [own.codes(block.column(own.name, "feature")) for own in features]
    return grid_of(axes).tally(codes, lines(block))


def _played(state: State, name: str, tables: Floats, totals: Floats, bent: Floats) -> State:
    """After a period's tables, which are for the strand whose turn it is."""
    turn, settings = state.periods % len(state.strands), state.settings
    strand = state.strands[turn].opened(settings, name)
    starts = [start.plus(tables, totals, bent) for start in strand.starts]
    wealths = [state.wealth(start) for start in starts]
    logs = [log_sum(wealth) for _, wealth in wealths]
    kept = strand.kept(logs, max(state.room([axis.cells for axis in state.axes]), 1))
    log_e = log_sum(np.array([math.log(strand.unstaked), *(logs[at] for at in kept)]))
    strand = replace(strand, starts=tuple(starts[at] for at in kept), log_e=log_e)
    state = replace(state, strands=replaced(state.strands, turn, strand))
    shown, needed = state.shown, settings.log_threshold + math.log(len(state.strands))
    if log_e >= needed:
        own = summed(state.grid, (wealths[at] for at in kept))
        if own.max() >= needed and (best := int(own.argmax())) not in shown:
            shown = (*shown, best)[-REMEMBERED:]
    return replace(state, log_peak=max(state.log_peak, _log_e(state)), shown=shown)


def _log_e(state: State) -> float:
    if not state.periods:
        return 0.0
    return max(strand.log_e for strand in state.strands) - math.log(len(state.strands))
