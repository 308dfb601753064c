"""One pass over the rows that sums short stretches of them for many splits at once."""

import numpy as np

from calib_core.arrays import Floats, Ints
from calib_core.batch.masks import ONE, Words
from calib_core.compiled import kernel

#: Splits that are summed side by side, which the compiler turns into vector instructions.
LANES = 64

TOTAL, VOLUME, DIP, SCORE = range(4)


@kernel
def survey(
    training: Words, edges: Ints, cuts: Ints, slope: Floats, rows: Floats
) -> tuple[Floats, Floats]:
    """For up to LANES splits: the training sums of each stretch, and the validation score.

    Cell c is the rows from `edges[c]` up to the next edge, and stretch s the cells from `cuts[s]`
    up to the next cut. The columns of `rows` are total, volume and score. A stretch's DIP is the
    lowest that its running total − slope × volume is where a cell begins.
    """
    by_word = np.zeros((training.shape[1], LANES), dtype=np.uint64)
    by_word[:, : len(training)] = training.T
    stretches = np.empty((len(training), len(slope), 3))
    # Flat, so that the compiler can see that the four sums do not overlap.
    sums = np.zeros(4 * LANES)
    for stretch in range(len(slope)):
        sums[: SCORE * LANES] = 0.0
        for cell in range(cuts[stretch], cuts[stretch + 1]):
            for lane in range(LANES):
                height = sums[TOTAL * LANES + lane] - slope[stretch] * sums[VOLUME * LANES + lane]
                sums[DIP * LANES + lane] = min(sums[DIP * LANES + lane], height)
            for row in range(edges[cell], edges[cell + 1]):
                total, volume, score = rows[row, 0], rows[row, 1], rows[row, 2]
                word, bit = np.uint64(row >> 6), ONE << np.uint64(row & 63)
                for lane in range(LANES):
                    trains = by_word[word, lane] & bit
                    sums[TOTAL * LANES + lane] += total if trains else 0.0
                    sums[VOLUME * LANES + lane] += volume if trains else 0.0
                    sums[SCORE * LANES + lane] += 0.0 if trains else score
        for lane in range(len(training)):
            for column in range(3):
                stretches[lane, stretch, column] = sums[column * LANES + lane]
    return stretches, sums[SCORE * LANES :][: len(training)]
