"""The isotonic regression of many training sets, in one compiled loop.

An isotonic fit is the slope of the lower convex hull of cumulative total against cumulative
volume. The hull of whole stretches lies on or above the true one, so a block can begin only in a
stretch that reaches down to it. Few do, and only those are read again row by row.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from calib_core.arrays import Bools, Floats, Ints
from calib_core.batch.pava import START, TOTAL, VOLUME, pool
from calib_core.batch.split.masks import ONE, Words, holds
from calib_core.batch.split.stretches import DIP, LANES, Stretches, survey
from calib_core.compiled import kernel
from calib_core.sample import Sample

#: Fits are handed on once they hold this many blocks, which bounds the memory.
MOST_BLOCKS = 2**15


@dataclass(frozen=True, eq=False)
class SplitFits:
    """The isotonic blocks of the splits in `part`, one split after another.

    A block covers the ranked rows from `start` up to `stop`, so the fit is a step function that
    rises at the lowest training prediction of each block.
    """

    part: slice
    #: Counted from the start of `part`.
    split: Ints
    start: Ints
    stop: Ints
    training_total: Floats
    training_volume: Floats
    #: For each split, the sum of the rows' `score` over its validation set.
    validation_score: Floats

    def by_split(self, values: Floats) -> Floats:
        """Sum one value a block into one a split."""
        return np.add.reduceat(values, np.flatnonzero(self.start == 0))


class SplitFitter:
    """Fits subsets of a sample that is in canonical order."""

    def __init__(self, rows: Sample, score: Floats) -> None:
        self._stretches, self._score = Stretches.of(rows), score

    def __call__(self, training: Words) -> Iterator[SplitFits]:
        for first in range(0, len(training), LANES):
            masks = training[first : first + LANES]
            sums, scores = survey(self._stretches, self._score, masks)
            done = 0
            while done < len(masks):
                total, volume, begins = _fit(self._stretches, masks[done:], sums[done:]).T
                start = begins.astype(np.int64)
                split = np.cumsum(start == 0) - 1
                stop = np.roll(start, -1)
                stop[stop == 0] = len(self._score)
                end = done + int(split[-1]) + 1
                part = slice(first + done, first + end)
                yield SplitFits(part, split, start, stop, total, volume, scores[done:end])
                done = end


@kernel
def _fit(stretches: Stretches, training: Words, sums: Floats) -> Floats:
    """The blocks of as many splits as there is room for, and at least of one."""
    count = sums.shape[1]
    coarse, blocks = np.empty((count + 1, 3)), np.empty((len(stretches.edges) + MOST_BLOCKS, 3))
    top = 0
    for split in range(len(training)):
        for at in range(count):
            coarse[at, TOTAL], coarse[at, VOLUME] = sums[split, at, TOTAL], sums[split, at, VOLUME]
            coarse[at, START] = at
        hull = coarse[: pool(coarse, 0, count) + 1]
        hull[-1, START] = count
        pieces = _cut(stretches, training[split], sums[split], hull, blocks[top:])
        top = pool(blocks, top, top + pieces)
        if top > MOST_BLOCKS:
            break
    return blocks[:top]


@kernel
def _cut(stretches: Stretches, mask: Words, sums: Floats, hull: Floats, pieces: Floats) -> int:
    """Cut the training rows into pieces wherever they reach the hull. Returns how many."""
    totals, volumes, edges, cuts, guesses = stretches
    count, piece_total, piece_volume = np.uint64(0), 0.0, 0.0
    pieces[0, START] = 0
    for block in range(len(hull) - 1):
        slope, height = hull[block, TOTAL] / hull[block, VOLUME], 0.0
        for at in range(np.uint64(hull[block, START]), np.uint64(hull[block + 1, START])):
            total, volume = sums[at, TOTAL], sums[at, VOLUME]
            if height + sums[at, DIP] - max(slope - guesses[at], 0.0) * volume > 0:
                piece_total, piece_volume = piece_total + total, piece_volume + volume
                height += total - slope * volume
                continue
            first, stop = np.uint64(cuts[at]), np.uint64(cuts[at + ONE])
            for cell in range(first, stop):
                # Written always and counted sometimes, since no processor could predict a branch.
                begins, row = (height <= 0) & (cell > 0), np.uint64(edges[cell])
                pieces[count, TOTAL], pieces[count, VOLUME] = piece_total, piece_volume
                pieces[count + ONE, START] = edges[cell]
                count += np.uint64(begins)
                if stop > first + ONE:
                    trains = 1.0 * holds(mask, row)
                    total, volume = trains * totals[row], trains * volumes[row]
                    while (row := row + ONE) < np.uint64(edges[cell + ONE]):
                        trains = 1.0 * holds(mask, row)
                        total += trains * totals[row]
                        volume += trains * volumes[row]
                piece_total = piece_total * (1.0 - begins) + total
                piece_volume = piece_volume * (1.0 - begins) + volume
                height += total - slope * volume
    pieces[count, TOTAL], pieces[count, VOLUME] = piece_total, piece_volume
    return int(np.int64(count)) + 1


def uncertain(sample: Sample) -> Bools:
    """Rows whose prediction is not on the edge of its range."""
    limits = sample.family.prediction_range
    return (sample.prediction > limits.low) & (sample.prediction < limits.high)


def shrunk_means(rows: Sample, fits: SplitFits, dispersion: float) -> Floats:
    """Each block's training mean, kept off the edge of the range by the family's rule."""
    # Among ties, the place of a training row depends on validation outcomes; a block's ends do not.
    middle = rows.prediction[(fits.start + fits.stop - 1) // 2]
    total, volume = fits.training_total / dispersion, fits.training_volume / dispersion
    return rows.family.shrink(total, volume, middle)


class StepBet:
    """The likelihood ratio (4.5) of Delong and Wüthrich for φ = 1, from sums alone.

    Both likelihoods are measured against one constant mean, the `pivot`. The model's side is then
    a fixed score for each row, and the fit's side needs only each block's sums.
    """

    def __init__(self, rows: Sample, pivot: float) -> None:
        self._family, self._pivot = rows.family, np.array([pivot])
        score = rows.volume * rows.family.log_ratio(rows.outcome, self._pivot, rows.prediction)
        self._total_before = np.append(0, np.cumsum(rows.volume * rows.outcome))
        self._volume_before = np.append(0, np.cumsum(rows.volume))
        self.fit = SplitFitter(rows, score)
        #: About how much of a log ratio is lost where the two sides cancel.
        self.rounding = float(np.spacing(np.abs(score).sum()))

    def log_e(self, fits: SplitFits, means: Floats) -> Floats:
        """For each split, the log likelihood ratio of `means` on its validation set."""
        family, start, stop = self._family, fits.start, fits.stop
        total = self._total_before[stop] - self._total_before[start] - fits.training_total
        volume = self._volume_before[stop] - self._volume_before[start] - fits.training_volume
        # The ratio is linear in the outcome: its value at the block's mean, and the rest.
        shift = family.canonical(means) - family.canonical(self._pivot)
        at_mean = family.log_ratio(means, self._pivot, means)
        gain = volume * at_mean + (total - volume * means) * shift
        return fits.by_split(gain) - fits.validation_score
