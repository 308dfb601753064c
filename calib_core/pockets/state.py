"""All that a search knows, in a size that is fixed by its first rows."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from calib_core.arrays import REAL, Floats, Ints
from calib_core.bets.design import Design
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.columns import WholeColumn
from calib_core.errors import InputError
from calib_core.features import QUANTILES, Feature, as_names
from calib_core.pockets.bets import RATIOS, Bets
from calib_core.pockets.events import Scale
from calib_core.pockets.grid import Axis, Grid, cells_of, grid_of
from calib_core.pockets.rebalancing import counts_events, has_slack
from calib_core.pockets.starts import Start, Strand
from calib_core.sequential.settings import Settings

MOST_FEATURES = 40
MOST_STARTS = 10
#: The numbers that the tables may hold at ten features or fewer: 0.9 MB of JSON.
BUDGET = 170_000
#: Finer bands find a pocket's edge, and so the pocket, sooner. They must leave so many starts.
FINE = (0.03, 0.07, 0.12, 0.2, 0.28, 0.38, 0.5, 0.62, 0.72, 0.8, 0.88, 0.93, 0.97)
FINE_STARTS = 4
#: A text's levels and a number's cuts. The first that fits the budget is taken.
DETAILS = (
    (30, FINE),
    (30, QUANTILES),
    (20, QUANTILES),
    (12, QUANTILES),
    (8, (0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95)),
    (6, (0.1, 0.25, 0.5, 0.75, 0.9)),
    (3, (0.2, 0.5, 0.8)),
    (2, (0.25, 0.75)),
)
#: Cells from fewer rows than this are cut anew when a period has three times as many.
ENOUGH_ROWS = 500
#: The standard errors that are added to the counts' estimated dispersion.
DISPERSION_ERRORS = 2.0


@dataclass(frozen=True, eq=False)
class State:
    settings: Settings
    names: tuple[str, ...]
    estimate: DispersionEstimate
    strands: tuple[Strand, ...]
    scale: Scale
    #: Empty until the first rows, whose number is `first_rows`.
    features: tuple[Feature, ...] = ()
    axes: tuple[Axis, ...] = ()
    first_rows: int = 0
    with_amounts: bool = False
    log_peak: float = 0.0
    #: The pockets that have led with a wealth of 1/α, the latest last.
    shown: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        size = 4 * math.ceil(4 * self.lines * cells_of([axis.cells for axis in self.axes]) / 3)
        starts = [start for strand in self.strands for start in strand.starts]
        if (
            len(self.strands) != self.settings.overlap
            or [each.cells for each in self.features] != [axis.cells for axis in self.axes]
            or any((len(s.packed), s.curvature.shape) != (size, RATIOS.shape) for s in starts)
        ):
            raise ValueError("its tables do not match its features")

    @classmethod
    def initial(cls, settings: Settings, features: Iterable[str], design: Design) -> Self:
        names = as_names("features", features)
        if len(names) > MOST_FEATURES:
            raise InputError(
                f"features names {len(names)} columns, and at most {MOST_FEATURES} are allowed, "
                "since every pair is searched; keep those that you price or lend by"
            )
        if settings.strategy != "mixture":
            raise InputError(
                f"strategy is {settings.strategy!r}, which has no bets on pockets; leave out "
                "strategy, or the features"
            )
        settings, strands = replace(settings, design=design), (Strand(),) * settings.overlap
        state = cls(settings, names, settings.first_estimate, strands, Scale())
        if not state.room([4] * len(names)):
            raise InputError(
                f"overlap is {settings.overlap}, which is too many sets of tables for "
                f"{len(names)} features; use longer periods, or fewer features"
            )
        return state

    @property
    def periods(self) -> int:
        return sum(strand.periods for strand in self.strands)

    @property
    def grid(self) -> Grid:
        return grid_of(self.axes)

    @property
    def bet_lines(self) -> int:
        """The tables begin with Y, M and any slack."""
        return 2 + has_slack(self.settings.null)

    @property
    def real_lines(self) -> slice:
        """Actual and expected in their own unit. For counts those are Y and M."""
        first = 0 if counts_events(self.settings.null) else self.bet_lines
        return slice(first, first + 2)

    @property
    def lines(self) -> int:
        """The last holds the excess in money, if there are amounts."""
        return max(self.bet_lines, self.real_lines.stop) + self.with_amounts

    @property
    def dispersion(self) -> float:
        """The φ of counts. Unless it was given, it is estimated from all rows so far."""
        if clustering := self.estimate.clustering:
            return max(clustering.dispersion + DISPERSION_ERRORS * clustering.error, 1.0)
        return max(self.estimate.given or 1.0, 1.0)

    def room(self, sizes: Sequence[int]) -> int:
        """How many starts each strand can keep, with features of so many cells."""
        budget = BUDGET * max(math.comb(len(sizes), 2) / math.comb(10, 2), 1)
        each = self.lines * cells_of(sizes) + 100
        return min(int(budget / each / len(self.strands)), MOST_STARTS)

    def meeting(self, columns: Sequence[WholeColumn]) -> Self:
        """With cells for these rows. Only features are read, so this is no look at outcomes."""
        rows, known = columns[0].rows, list(zip(self.features, columns, strict=False))
        blank = any(not old.cuts and not old.levels and new.given for old, new in known)
        if (
            known
            and not blank
            and not 3 * self.first_rows <= rows * (self.first_rows < ENOUGH_ROWS)
        ):
            for old, new in known:
                old.check(new)
            return replace(self, features=tuple(old.with_newcomers(new) for old, new in known))
        for detail in DETAILS:
            features = tuple(Feature.learn(column, *detail) for column in columns)
            starts = FINE_STARTS if detail[1] is FINE else 1 + (len(self.strands) == 1)
            if self.room([each.cells for each in features]) >= starts:
                break
        return replace(
            self,
            features=features,
            axes=tuple(map(Axis.of, features)),
            first_rows=rows,
            strands=tuple(replace(s, starts=(), log_e=math.log(s.unstaked)) for s in self.strands),
            shown=(),
        )

    def wealth(self, start: Start, tables: Floats | None = None) -> tuple[Ints, Floats]:
        """What a start's stake has become in each pocket, on its own tables or on part of them."""
        null, grid = self.settings.null, self.grid
        own = start.tables(grid.cells)[: self.bet_lines]
        if counts_events(null):
            bets = Bets.on_counts(self.dispersion)
        else:
            bets = Bets.on_amounts(start.curvature, float(grid.totals(own[1])))
        if null.family.prediction_range == REAL:
            null = replace(null, tolerance=0.0)  # It is in the slack.
        return bets.settle(null, grid, own if tables is None else tables, math.log(start.stake))


def log_sum(logs: Floats) -> float:
    top = float(logs.max(initial=-np.inf))
    return top + math.log(np.exp(logs - top).sum()) if math.isfinite(top) else top


def summed(grid: Grid, wealths: Iterable[tuple[Ints, Floats]]) -> Floats:
    """Each pocket's log wealth over all starts."""
    total = np.full(grid.pockets, -np.inf)
    for found, logs in wealths:
        total[found] = np.logaddexp(total[found], logs)
    return total
