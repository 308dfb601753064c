"""The isotonic regression of many training sets, in one compiled loop."""

from dataclasses import dataclass

import numpy as np

from calib_core.arrays import Floats, Ints
from calib_core.batch.masks import Words, holds
from calib_core.batch.ranking import run_starts
from calib_core.compiled import kernel
from calib_core.sample import Sample


@dataclass(frozen=True, eq=False)
class SplitFits:
    """The isotonic blocks of several splits, one split after another.

    A block covers the ranked rows from `start` up to `stop`, so the fit is a step function that
    rises at the lowest training prediction of each block. `last` is its last training row.
    """

    split: Ints
    start: Ints
    stop: Ints
    last: Ints
    training_total: Floats
    training_volume: Floats
    validation_total: Floats
    validation_volume: Floats
    #: For each split, the sum of the rows' `score` over its validation set.
    validation_score: Floats

    def by_split(self, values: Floats) -> Floats:
        """Sum one value a block into one a split."""
        return np.asarray(np.bincount(self.split, values), dtype=np.float64)


class SplitFitter:
    """Fits subsets of a sample that is in canonical order."""

    def __init__(self, rows: Sample, score: Floats) -> None:
        self._columns = (rows.volume * rows.outcome, rows.volume, score)
        # Ties share a block, and a prediction that saw no event always joins the block before
        # it. So a block can only begin at a few edges, and the rows between them are just summed.
        starts = run_starts(rows.prediction)
        opens = np.maximum.reduceat(rows.outcome, starts) > rows.family.outcome_range.low
        opens[0] = True
        self.edges = np.append(starts[opens], len(rows))

    def __call__(self, training: Words) -> SplitFits:
        places, sums, scores = _fit(training, self.edges, *self._columns)
        split, start, stop, last = places.T
        total, volume, held_total, held_volume = sums.T
        return SplitFits(split, start, stop, last, total, volume, held_total, held_volume, scores)


@kernel
def _fit(
    training: Words, edges: Ints, total: Floats, volume: Floats, score: Floats
) -> tuple[Ints, Floats, Floats]:
    room = len(training) * (len(edges) - 1)
    places, sums = np.empty((room, 4), dtype=np.int64), np.empty((room, 4))
    scores = np.empty(len(training))
    used = 0
    for split, mask in enumerate(training):
        count, scores[split] = _pool(mask, edges, total, volume, score, places[used:], sums[used:])
        for place in places[used : used + count]:
            last = place[2] - 1
            while not holds(mask, last):
                last -= 1
            place[0], place[3] = split, last
        used += count
    return places[:used].copy(), sums[:used].copy(), scores


@kernel
def _pool(
    mask: Words,
    edges: Ints,
    total: Floats,
    volume: Floats,
    score: Floats,
    places: Ints,
    sums: Floats,
) -> tuple[int, float]:
    """Pool adjacent violators for one training set. `places` and `sums` are the stack."""
    top, held_score = 0, 0.0
    for cell in range(len(edges) - 1):
        start, stop = edges[cell], edges[cell + 1]
        own_total = own_volume = held_total = held_volume = 0.0
        for row in range(np.uint64(start), np.uint64(stop)):
            # Multiplying by 0 or 1 avoids a branch that no processor could predict.
            own = 1.0 * holds(mask, row)
            held = 1.0 - own
            own_total += own * total[row]
            own_volume += own * volume[row]
            held_total += held * total[row]
            held_volume += held * volume[row]
            held_score += held * score[row]
        # Cross-multiplied, so that a stretch with no training row joins its neighbour too.
        while top > 0 and own_total * sums[top - 1, 1] <= sums[top - 1, 0] * own_volume:
            top -= 1
            start = places[top, 1]
            own_total += sums[top, 0]
            own_volume += sums[top, 1]
            held_total += sums[top, 2]
            held_volume += sums[top, 3]
        places[top, 1], places[top, 2] = start, stop
        sums[top, 0], sums[top, 1] = own_total, own_volume
        sums[top, 2], sums[top, 3] = held_total, held_volume
        top += 1
    return top, held_score
