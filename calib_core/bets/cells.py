"""Sums over a bounded number of ranges of predictions."""

import math
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple, Self

import numpy as np

from calib_core.arrays import Floats, Ints
from calib_core.blocks import Blocks, InMemory
from calib_core.families import Family
from calib_core.large import FEW_ROWS, AnySample, blocks_of, whole
from calib_core.ranking import run_starts
from calib_core.sample import Sample

#: A sample of more rows is first counted into this many cells, which needs no sorting.
FINE_CELLS = FEW_ROWS
#: Where a certain prediction stands on the link scale, instead of at infinity.
CERTAIN = 40.0
#: Sums stop here, so that absurd input leaves the state finite.
LARGEST_SUM = 1e300


@dataclass(frozen=True, eq=False)
class Cells:
    """The occupied cells of a grid on the link scale, each with its range of predictions.

    `width` is a power of two, so that cells merge exactly when it doubles, or 0 while each
    prediction has its own cell. `sums` has one column for each cell. The cells depend on the
    predictions alone, and not on their order.
    """

    width: float
    low: Floats
    high: Floats
    sums: Floats

    @classmethod
    def empty(cls, lines: int) -> Self:
        return cls(0.0, np.empty(0), np.empty(0), np.empty((lines, 0)))

    @classmethod
    def of_rows(cls, sample: Sample) -> Self:
        """A cell for each row, with its volume, expected and actual."""
        return cls(0.0, sample.prediction, sample.prediction, np.array(_lines(sample)))

    def __len__(self) -> int:
        return len(self.low)

    def with_sums(self, sums: Floats) -> "Cells":
        return Cells(self.width, self.low, self.high, saturated(sums))

    def beside(self, other: "Cells", family: Family, most: int) -> tuple["Cells", Ints]:
        """At most `most` cells with our sums above the other's, and where the other's went."""
        place = position(family, np.append(self.low, other.low))
        order = np.argsort(place)
        width, starts = coarsened(place[order], max(self.width, other.width), most)
        return self.joined(other, width, order, starts)

    def joined(
        self, other: "Cells", width: float, order: Ints, starts: Ints
    ) -> tuple["Cells", Ints]:
        """The same, given the `order` of our cells and the other's, and where new cells begin."""
        low, high = np.append(self.low, other.low), np.append(self.high, other.high)
        index = np.empty(len(low), dtype=np.int64)
        index[order] = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(low)))
        ours, theirs = index[: len(self)], index[len(self) :]
        sums = np.vstack([self._moved(ours, len(starts)), other._moved(theirs, len(starts))])
        low = np.minimum.reduceat(low[order], starts)
        high = np.maximum.reduceat(high[order], starts)
        return Cells(width, low, high, saturated(sums)), theirs

    def _moved(self, index: Ints, cells: int) -> Floats:
        lines = len(self.sums)
        flat = (index + cells * np.arange(lines)[:, None]).ravel()
        sums = np.bincount(flat, self.sums.ravel(), lines * cells)
        return np.asarray(sums, dtype=float).reshape(lines, cells)


class Placed(NamedTuple):
    """A block's rows, and the cell of each."""

    sample: Sample
    cell: Ints
    #: Where the rows are of several periods, the number of each one's, from 0 without gaps.
    shocks: Ints | None = None


def moved(rows: Blocks[Placed], cells: Ints) -> Blocks[Placed]:
    """The rows in other cells, given where each of their own went."""
    return rows.through(lambda own: own._replace(cell=cells[own.cell]))


def tally(sample: AnySample) -> tuple[Cells, Blocks[Placed]]:
    """The sample's volume, expected and actual totals in fine cells, and each row's cell."""
    if len(sample) <= FINE_CELLS:
        few = whole(sample)
        return Cells.of_rows(few), InMemory(Placed(few, np.arange(len(few))))
    places = blocks_of(sample).through(lambda own: (own, position(own.family, own.prediction)))
    ends = np.array(list(places.map(lambda own: (own[1].min(), own[1].max()))))
    least, most = ends.min(), ends.max()
    step = most / FINE_CELLS - least / FINE_CELLS
    width = 2 * _power_of_two(step) if step else 0.0
    rows = places.through(partial(_on_grid, least, width))
    low, high, sums = reduce(_both, rows.map(_fine_sums))
    used = low <= high
    return Cells(width, low[used], high[used], sums[:, used]), moved(rows, np.cumsum(used) - 1)


def _on_grid(least: float, width: float, block: tuple[Sample, Floats]) -> Placed:
    sample, place = block
    if width == 0:
        return Placed(sample, np.zeros(len(place), dtype=np.int64))
    keys = place / width
    np.floor(keys, out=keys)
    keys -= np.floor(least / width)
    return Placed(sample, keys.astype(np.int64))


def extremes(rows: Placed, cells: int) -> tuple[Floats, Floats]:
    """Each cell's lowest and highest prediction. An empty one has them the wrong way round."""
    low, high = np.full(cells, np.inf), np.full(cells, -np.inf)
    # An array that was unpickled has a type object of its own, and `at` is then far slower.
    prediction = rows.sample.prediction.view(np.float64)
    np.minimum.at(low, rows.cell, prediction)
    np.maximum.at(high, rows.cell, prediction)
    return low, high


def _fine_sums(rows: Placed) -> tuple[Floats, ...]:
    sums = [np.bincount(rows.cell, line, FINE_CELLS + 2) for line in _lines(rows.sample)]
    return *extremes(rows, FINE_CELLS + 2), np.array(sums, dtype=float)


def _both(one: tuple[Floats, ...], other: tuple[Floats, ...]) -> tuple[Floats, ...]:
    return np.minimum(one[0], other[0]), np.maximum(one[1], other[1]), one[2] + other[2]


def _lines(sample: Sample) -> tuple[Floats, ...]:
    return sample.volume, sample.volume * sample.prediction, sample.volume * sample.outcome


def position(family: Family, prediction: Floats) -> Floats:
    """The prediction on the link scale, kept finite."""
    place = family.link(prediction)
    certain = np.isinf(place)
    return np.where(certain, np.sign(place) * CERTAIN, place) if certain.any() else place


def saturated(sums: Floats) -> Floats:
    """The sums within their limit, and 0 where they are undefined."""
    if isinstance(sums, np.ndarray) and sums.size and np.abs(sums).max() <= LARGEST_SUM:
        return sums
    return np.where(np.isnan(sums), 0.0, np.minimum(np.maximum(sums, -LARGEST_SUM), LARGEST_SUM))


def coarsened(places: Floats, width: float, most: int) -> tuple[float, Ints]:
    """The least width from `width` on that leaves at most `most` cells, and where they begin."""
    starts = run_starts(np.floor(places / width) if width else places)
    if len(starts) > most:
        # No width up to the gap of this rank can do, for it would keep too many places apart.
        gap = np.sort(np.diff(places))[-most] * (1 - 2**-53)  # It may have been rounded up.
        width = max(width, _power_of_two(gap))
    while len(starts) > most:
        width *= 2
        starts = starts[run_starts(np.floor(places[starts] / width))]
    return width, starts


def _power_of_two(value: float) -> float:
    """The largest one that is at most `value`."""
    return math.ldexp(0.5, math.frexp(value)[1])
