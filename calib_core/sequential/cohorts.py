"""What one cohort brings to one calendar period, summed over fixed cells of predictions."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from calib_core.arrays import Floats, Ints
from calib_core.bets.cells import LARGEST_SUM, Placed, extremes, position, saturated
from calib_core.bets.clustering import FEWEST_ROWS, Clustering, Ranges
from calib_core.bets.null import Null
from calib_core.large import AnySample, blocks_of, own_variance
from calib_core.sample import Sample
from calib_core.sequential.envelope import Envelope

#: On the link scale. The grid does not depend on the data, since a cell must never change.
CELL_WIDTH = math.log(2) / 2


@dataclass(frozen=True, eq=False)
class Slice:
    """One cohort at one age. Each array has a column for each of its `cells`."""

    cells: Ints
    #: The range of predictions.
    low: Floats
    high: Floats
    #: R at the null's upper edge, at its lower edge and at the predictions themselves.
    at_risk: Floats
    events: Floats
    #: The rows' variance over their mean, for φ = 1.
    spread: float
    #: What these events add to the signs of overdispersion.
    clustering: Clustering
    #: The cohort has too few rows to show those by itself.
    lumped: bool


@dataclass(frozen=True, eq=False)
class CohortSums:
    """All that the bets need of a cohort's rows, other than those that have had an event."""

    cells: tuple[int, ...]
    #: Each cell's range of predictions.
    low: Floats
    high: Floats
    #: R if no row had an event, by age, edge and cell. Counts have one line for all ages.
    at_risk: Floats
    first_age: int
    expected: float
    spread: float
    #: Only where the counts are watched for overdispersion.
    ranges: Ranges | None

    @classmethod
    def of(
        cls, null: Null, envelope: Envelope, sample: AnySample, ages: range, *, watched: bool
    ) -> Self:
        """The sample's outcomes are not used."""
        keyed = blocks_of(sample).through(lambda own: Placed(own, _cells_of(own)))
        keys = np.unique(np.concatenate(list(keyed.map(lambda own: np.unique(own.cell)))))
        rows = keyed.through(lambda own: own._replace(cell=np.searchsorted(keys, own.cell)))
        low, high = zip(*rows.map(lambda own: extremes(own, len(keys))), strict=True)

        def at_risk(block: Placed) -> Floats:
            means, volume = _means(null, block.sample), block.sample.volume
            lines = (_hazards(means, envelope, age) for age in ages)
            return np.array(
                [
                    [np.bincount(block.cell, volume * line, len(keys)) for line in edges]
                    for edges in (lines if null.family.counts_trials else [means])
                ]
            )

        spread = own_variance(sample) / sample.expected if sample.expected > 0 else 1.0
        return cls(
            tuple(keys.tolist()),
            np.min(low, axis=0),
            np.max(high, axis=0),
            saturated(rows.sum(at_risk)),
            ages.start,
            sample.expected,
            min(max(spread, 1.0), LARGEST_SUM),
            Ranges.of(sample) if watched else None,
        )

    def index(self, rows: Sample) -> Ints:
        return np.searchsorted(self.cells[:-1], _cells_of(rows))

    def could_hold(self, rows: Sample) -> bool:
        index, prediction = self.index(rows), rows.prediction
        return bool(((self.low[index] <= prediction) & (prediction <= self.high[index])).all())


class Cohort:
    """A cohort's sums with some of its rows, among them all that have events, to be cut by age."""

    def __init__(self, null: Null, envelope: Envelope, sums: CohortSums, rows: Sample) -> None:
        self._envelope, self._sums, self._rows = envelope, sums, rows
        self._index, self._means = sums.index(rows), _means(null, rows)

    def at(
        self, age: int, events: Floats, before: Floats | None = None, season: float = 1
    ) -> Slice:
        """`events` are each row's at this age, and `before` its earlier ones, if known.

        `season` is the calendar period's factor.
        """
        sums, trials = self._sums, self._rows.family.counts_trials
        at_risk = sums.at_risk[age - sums.first_age if trials else 0]
        if trials and before is not None:
            hazards = _hazards(self._means, self._envelope, age)
            at_risk = np.maximum(at_risk - [self._by_cell(before * line) for line in hazards], 0)
        return Slice(
            np.array(sums.cells),
            sums.low,
            sums.high,
            season * at_risk,
            self._by_cell(events),
            sums.spread,
            self._clustering(age, events, before),
            sums.ranges is not None and sums.ranges.rows.sum() < FEWEST_ROWS,
        )

    def _by_cell(self, values: Floats) -> Floats:
        return saturated(np.bincount(self._index, values, len(self._sums.cells)).astype(float))

    def _clustering(self, age: int, events: Floats, before: Floats | None) -> Clustering:
        """A row that is prone to events has them at every age, so its running total is judged."""
        if (ranges := self._sums.ranges) is None or not events.any():
            return Clustering()
        of = partial(ranges.clustering, self._rows)
        if before is not None:
            return of(before + events).plus(of(before), -1)
        # One age shows only its own share of such a row's excess.
        found = of(events)
        share = max(float(self._envelope.increments[age]), 1 / len(self._envelope))
        return replace(found, events=found.events * share)


def _cells_of(rows: Sample) -> Ints:
    return np.floor(position(rows.family, rows.prediction) / CELL_WIDTH).astype(np.int64)


def _means(null: Null, rows: Sample) -> list[Floats]:
    return [null.edge(rows.prediction, 1), null.edge(rows.prediction, -1), rows.prediction]


def _hazards(means: list[Floats], envelope: Envelope, age: int) -> list[Floats]:
    """For a row without an event so far. Once all events are known, none is at risk."""
    edges = (envelope.high, envelope.low, envelope.pattern)
    shares = [edge[age - 1] if age else 0.0 for edge in edges]
    return [
        chance / (1 - chance * known) if known < 1 else chance
        for chance, known in zip(means, shares, strict=True)
    ]
