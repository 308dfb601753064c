"""Whether counts vary more than Poisson's do, judged about a fit to their own period."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from calib_core.arrays import Floats, Ints
from calib_core.bets.cells import LARGEST_SUM, saturated, tally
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
    def of(cls, sample: Sample) -> Self:
        return cls(*saturated(_sums(sample, _ranges(sample)).sum(axis=1)).tolist())

    @classmethod
    def of_levels(cls, sample: Sample, level: Ints) -> list[Self]:
        """The same for each of several small samples, whose rows are numbered from 0."""
        order, sizes = np.lexsort((sample.prediction, level)), np.bincount(level)
        prediction, own = sample.prediction[order], level[order]
        first = np.append(True, (prediction[1:] != prediction[:-1]) | (own[1:] != own[:-1]))
        offsets = np.cumsum(sizes) - sizes
        below = np.maximum.accumulate(np.where(first, np.arange(len(own)), 0)) - offsets[own]
        part = offsets[own] + below // np.maximum(FEWEST_ROWS, sizes // MOST_RANGES)[own]
        sums = np.add.reduceat(_sums(sample.take(order), part, len(own)), offsets, axis=1)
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
    def of(cls, sample: Sample) -> Self:
        part = _ranges(sample)
        part = (np.cumsum(np.bincount(part) > 0) - 1)[part]
        rows, mean = np.bincount(part), sample.volume * sample.prediction
        low, expected = np.full(len(rows), np.inf), saturated(_summed(mean, part))
        np.minimum.at(low, part, sample.prediction)
        powers = _powers(_shares(mean, expected, part), part, len(rows))
        return cls(low, rows.astype(float), expected, saturated(powers))

    def clustering(self, some: Sample, counts: Floats) -> Clustering:
        """If `some` of the sample's rows have these counts, and the others have none."""
        some, counts, parts = some.take(counts != 0), counts[counts != 0], len(self.low)
        part = np.searchsorted(self.low, some.prediction, side="right") - 1
        shares = _shares(some.volume * some.prediction, self.expected, part)
        quiet = np.maximum(self.powers - _powers(shares, part, parts), 0)
        quiet *= np.bincount(part, minlength=parts) < self.rows  # Or rounding would be left.
        sums = _score(self.expected, quiet, shares, counts, part)
        return Clustering(*saturated(sums.sum(axis=1)).tolist())


def _ranges(sample: Sample) -> Ints:
    """Each row's range. Some numbers may be unused."""
    fine, index = tally(sample)
    rank = np.unique(fine.low, return_inverse=True)[1]
    rows = np.bincount(rank, np.bincount(index)).astype(np.int64)
    part = ((np.cumsum(rows) - rows) // max(FEWEST_ROWS, len(sample) // MOST_RANGES))[rank]
    return np.asarray(part[index])


def _summed(values: Floats, part: Ints, parts: int = 0) -> Floats:
    return np.asarray(np.bincount(part, values, parts), dtype=float)


def _shares(mean: Floats, expected: Floats, part: Ints) -> Floats:
    return np.asarray(mean / np.where(expected > 0, expected, 1)[part])


def _powers(shares: Floats, part: Ints, parts: int) -> Floats:
    square = shares * shares
    powers = (square, square * shares, square * square)
    return np.array([_summed(power, part, parts) for power in powers])


def _sums(sample: Sample, part: Ints, parts: int = 0) -> Floats:
    """The fields of `Clustering` for each range."""
    parts, mean = max(parts, int(part.max()) + 1), sample.volume * sample.prediction
    expected, rows = _summed(mean, part, parts), np.flatnonzero(sample.outcome)
    shares = _shares(mean, expected, part)
    own, shares[rows] = shares[rows], 0
    counts = sample.volume[rows] * sample.outcome[rows]
    return _score(expected, _powers(shares, part, parts), own, counts, part[rows])


def _score(expected: Floats, quiet: Floats, own: Floats, count: Floats, where: Ints) -> Floats:
    """The same from the rows with events. Given a range's total, its counts are multinomial.

    A row without an event adds only powers of its share, and `quiet` has the sums of those.
    """
    summed = partial(_summed, part=where, parts=len(expected))
    total = summed(count)
    terms = np.where(own > 0, (count - total[where] * own) ** 2 - count * (1 - own), 0.0)
    second, third, fourth = quiet + _powers(own, where, len(expected))
    pairs = total**2 * (second - third)
    excess = summed(terms) + total**2 * quiet[0]
    squares = summed(terms * terms) + total**4 * quiet[2]
    events = total * (1 - second) * (expected > 0)
    skew = 8 * total**3 * (third - fourth) + 4 * pairs
    return np.array([excess, events, 2 * pairs, skew, squares])
