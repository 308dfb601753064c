"""Whether counts vary more than Poisson's do, judged about a fit to their own period."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from calib_core.arrays import Floats, Ints
from calib_core.bets.cells import LARGEST_SUM, Placed, extremes, moved, saturated, tally
from calib_core.blocks import Blocks, InMemory
from calib_core.large import AnySample
from calib_core.sample import Sample

#: The fit is one factor for each range of predictions, of this many rows or this share of them.
FEWEST_ROWS = 5
MOST_RANGES = 32


@dataclass(frozen=True)
class Clustering:
    """The sums of Dean and Lawless's score, Σ (y − m)² − y, whose mean is (φ − 1) Σ m.

    It counts pairs of events on one row. Pearson's statistic would take a single claim on a very
    short exposure for overdispersion, and about the predictions it would take drift for it too.
    """

    excess: float = 0.0
    events: float = 0.0
    #: The second and third cumulants of `excess` for Poisson counts.
    variance: float = 0.0
    skew: float = 0.0
    #: The sum of the squared terms, which gives the standard error.
    squares: float = 0.0

    @classmethod
    def of(cls, sample: AnySample) -> Self:
        return cls(*saturated(_sums(*_ranges(sample)).sum(axis=1)).tolist())

    @classmethod
    def of_levels(cls, sample: Sample, level: Ints) -> list[Self]:
        """The same for each of several small samples, whose rows are numbered from 0."""
        order, sizes = np.lexsort((sample.prediction, level)), np.bincount(level)
        prediction, own = sample.prediction[order], level[order]
        first = np.append(True, (prediction[1:] != prediction[:-1]) | (own[1:] != own[:-1]))
        offsets = np.cumsum(sizes) - sizes
        below = np.maximum.accumulate(np.where(first, np.arange(len(own)), 0)) - offsets[own]
        part = offsets[own] + below // np.maximum(FEWEST_ROWS, sizes // MOST_RANGES)[own]
        rows = InMemory(Placed(sample.take(order), part))
        sums = np.add.reduceat(_sums(rows, len(own)), offsets, axis=1)
        return [cls(*column) for column in saturated(sums).T.tolist()]

    def plus(self, other: "Clustering", sign: int = 1) -> "Clustering":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Clustering(*(min(max(a + sign * b, -LARGEST_SUM), LARGEST_SUM) for a, b in pairs))

    @property
    def dispersion(self) -> float:
        return 1 + self.excess / self.events if self.events > 0 else 1.0

    @property
    def error(self) -> float:
        """The standard error of `dispersion`."""
        return math.sqrt(max(self.squares, 0)) / self.events if self.events > 0 else 0.0

    @property
    def surprise(self) -> float:
        """About minus the log of the chance that Poisson counts cluster so much.

        It is Chernoff's exponent for a gamma law with the same cumulants.
        """
        if min(self.excess, self.variance, self.skew) <= 0:
            return 0.0
        scale = self.skew / self.variance / 2
        shape = max(self.variance / scale / scale, 1e-300)
        return self.excess / scale - shape * math.log1p(min(self.excess / scale / shape, 1e300))


@dataclass(frozen=True, eq=False)
class Ranges:
    """A sample's ranges of predictions. With them, its rows with events give its `Clustering`."""

    #: Each range's least prediction, its rows and its expected total.
    low: Floats
    rows: Floats
    expected: Floats
    #: The sums of the second, third and fourth powers of the rows' shares of that total.
    powers: Floats

    @classmethod
    def of(cls, sample: AnySample) -> Self:
        rows, parts = _ranges(sample)
        sizes = rows.sum(lambda own: np.bincount(own.cell, minlength=parts))
        rows, parts = moved(rows, np.cumsum(sizes > 0) - 1), int(np.count_nonzero(sizes))
        expected = saturated(rows.sum(partial(_totals, parts))[0])
        low = np.min(list(rows.map(lambda own: extremes(own, parts)[0])), axis=0)
        powers = rows.sum(lambda own: _powers(_shares(own, expected), own.cell, parts))
        return cls(low, sizes[sizes > 0].astype(float), expected, saturated(powers))

    def clustering(self, some: Sample, counts: Floats) -> Clustering:
        """If `some` of the sample's rows have these counts, and the others have none."""
        some, counts, parts = some.take(counts != 0), counts[counts != 0], len(self.low)
        part = np.searchsorted(self.low, some.prediction, side="right") - 1
        shares = _shares(Placed(some, part), self.expected)
        quiet = np.maximum(self.powers - _powers(shares, part, parts), 0)
        quiet *= np.bincount(part, minlength=parts) < self.rows  # Or rounding would be left.
        total = _summed(counts, part, parts)
        sums = _score(self.expected, total, _terms(total, quiet, shares, counts, part))
        return Clustering(*saturated(sums.sum(axis=1)).tolist())


def _ranges(sample: AnySample) -> tuple[Blocks[Placed], int]:
    """Each row's range, and how many there are. Some may be unused."""
    fine, placed = tally(sample)
    rank, cells = np.unique(fine.low, return_inverse=True)[1], len(fine)
    sizes = placed.sum(lambda own: np.bincount(own.cell, minlength=cells))
    rows = np.bincount(rank, sizes).astype(np.int64)
    part = ((np.cumsum(rows) - rows) // max(FEWEST_ROWS, len(sample) // MOST_RANGES))[rank]
    return moved(placed, part), int(part.max()) + 1


def _summed(values: Floats, part: Ints, parts: int) -> Floats:
    return np.asarray(np.bincount(part, values, parts), dtype=float)


def _shares(rows: Placed, expected: Floats) -> Floats:
    mean = rows.sample.volume * rows.sample.prediction
    return np.asarray(mean / np.where(expected > 0, expected, 1)[rows.cell])


def _powers(shares: Floats, part: Ints, parts: int) -> Floats:
    square = shares * shares
    powers = (square, square * shares, square * square)
    return np.array([_summed(power, part, parts) for power in powers])


def _totals(parts: int, rows: Placed) -> Floats:
    """Each range's expected and actual."""
    sample = rows.sample
    lines = sample.prediction, sample.outcome
    return np.array([_summed(sample.volume * line, rows.cell, parts) for line in lines])


def _sums(rows: Blocks[Placed], parts: int) -> Floats:
    """The fields of `Clustering` for each range."""
    expected, total = rows.sum(partial(_totals, parts))

    def terms(block: Placed) -> Floats:
        sample, shares = block.sample, _shares(block, expected)
        events = np.flatnonzero(sample.outcome)
        own, shares[events] = shares[events], 0
        counts = sample.volume[events] * sample.outcome[events]
        return _terms(total, _powers(shares, block.cell, parts), own, counts, block.cell[events])

    return _score(expected, total, rows.sum(terms))


def _terms(total: Floats, quiet: Floats, own: Floats, count: Floats, where: Ints) -> Floats:
    """By range, the score's terms, their squares, and the powers of the rows' shares.

    A row without an event adds only powers of its share, and `quiet` has the sums of those.
    """
    summed = partial(_summed, part=where, parts=len(total))
    terms = np.where(own > 0, (count - total[where] * own) ** 2 - count * (1 - own), 0.0)
    excess = summed(terms) + total**2 * quiet[0]
    squares = summed(terms * terms) + total**4 * quiet[2]
    return np.vstack([excess, squares, quiet + _powers(own, where, len(total))])


def _score(expected: Floats, total: Floats, terms: Floats) -> Floats:
    """Given a range's total, its counts are multinomial."""
    excess, squares, second, third, fourth = terms
    pairs = total**2 * (second - third)
    events = total * (1 - second) * (expected > 0)
    skew = 8 * total**3 * (third - fourth) + 4 * pairs
    return np.array([excess, events, 2 * pairs, skew, squares])
