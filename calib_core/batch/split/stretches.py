"""One pass over the rows that sums short stretches of them, for many splits at once."""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize

from calib_core.arrays import Bools, Floats, Ints
from calib_core.batch.pava import TOTAL, VOLUME
from calib_core.batch.split.masks import ONE, Words
from calib_core.compiled import kernel
from calib_core.ranking import run_starts
from calib_core.sample import Sample

#: Splits that are summed together. They look up their sums in the same tables, which have a line
#: for each subset of a GROUP of rows. So many GROUPS fit into one word of flags.
LANES = 256
GROUP = 6
GROUPS = 64 // GROUP

#: The columns that follow TOTAL and VOLUME.
DIP, SCORE = 2, 3


class Stretches(NamedTuple):
    """Ranked rows, grouped into cells that no isotonic fit divides, and cells into stretches."""

    total: Floats
    volume: Floats
    #: The first row of each cell, and then the number of rows.
    edges: Ints
    #: The first cell of each stretch, and then the number of cells.
    cuts: Ints
    #: A guess at any split's fit on each stretch. It affects the speed, and never the fit.
    guess: Floats

    @classmethod
    def of(cls, rows: Sample) -> Self:
        """Group a sample that is in canonical order."""
        # Ties share a block, and a prediction that saw no event always joins the block before it.
        starts = run_starts(rows.prediction)
        opens = np.maximum.reduceat(rows.outcome, starts) > rows.family.outcome_range.low
        opens[0] = True
        edges = np.append(starts[opens], len(rows))
        # Longer stretches are fewer to pool, and dearer to read again. This balances the two.
        # Where most rows are cells, as with amounts, reading again also leaves more to pool.
        length = (4 if 2 * len(edges) > len(rows) else 8) * math.ceil(len(rows) ** (1 / 3) / 6)
        begins = np.append(True, np.diff(edges[:-1] // length) > 0) | (np.diff(edges) >= length)
        cuts = np.flatnonzero(np.append(begins, True))
        total = rows.volume * rows.outcome
        totals, volumes = (np.add.reduceat(each, edges[cuts[:-1]]) for each in (total, rows.volume))
        guess = optimize.isotonic_regression(totals / volumes, weights=volumes).x
        return cls(total, rows.volume, edges, cuts, guess)


@kernel
def survey(stretches: Stretches, score: Floats, training: Words) -> tuple[Floats, Floats]:
    """For each split, each stretch's training sums, and the validation rows' score.

    The sums are TOTAL, VOLUME and DIP: the least that total − guess × volume is before any cell.
    """
    totals, volumes, edges, cuts, guesses = stretches
    splits, words = np.uint64(len(training)), np.ascontiguousarray(training.T)
    found, sums = np.empty((len(training), len(guesses), 3)), np.zeros((len(training), 4))
    tables, opens = np.empty((GROUPS, 2**GROUP, 4)), np.zeros(len(totals), np.bool_)
    opens[edges[:-1]] = True
    for stretch, guess in enumerate(guesses):
        stop = edges[cuts[stretch + 1]]
        for first in range(edges[cuts[stretch]], stop, GROUPS * GROUP):
            end = min(first + GROUPS * GROUP, stop)
            groups = _tabulate(totals, volumes, score, opens, guess, first, end, tables)
            word, shift = np.uint64(first >> 6), np.uint64(first & 63)
            following = min(word + ONE, np.uint64(len(words) - 1))
            for split in range(splits):
                flags = words[word, split] >> shift
                flags |= words[following, split] << ONE << (np.uint64(63) - shift)
                total, volume = sums[split, TOTAL], sums[split, VOLUME]
                dip, held = sums[split, DIP], sums[split, SCORE]
                for group in range(groups):
                    subset = flags & np.uint64(2**GROUP - 1)
                    dip = min(dip, total - guess * volume + tables[group, subset, DIP])
                    total += tables[group, subset, TOTAL]
                    volume += tables[group, subset, VOLUME]
                    held += tables[group, subset, SCORE]
                    flags >>= np.uint64(GROUP)
                sums[split, TOTAL], sums[split, VOLUME] = total, volume
                sums[split, DIP], sums[split, SCORE] = dip, held
        for split in range(splits):
            for column in range(SCORE):
                found[split, stretch, column], sums[split, column] = sums[split, column], 0.0
    return found, sums[:, SCORE].copy()


@kernel
def _tabulate(
    totals: Floats,
    volumes: Floats,
    score: Floats,
    opens: Bools,
    guess: float,
    first: int,
    stop: int,
    tables: Floats,
) -> np.uint64:
    """For each group of these rows, the sums of each subset. Returns the number of groups."""
    groups = np.uint64((stop - first + GROUP - 1) // GROUP)
    for group in range(groups):
        tables[group, 0, TOTAL] = tables[group, 0, VOLUME] = tables[group, 0, SCORE] = 0.0
        tables[group, 0, DIP] = np.inf
        for bit in range(GROUP):
            row, size = first + np.int64(group) * GROUP + bit, np.uint64(1 << bit)
            total, volume, held, closed = 0.0, 0.0, 0.0, np.inf
            if row < stop:
                total, volume, held = totals[row], volumes[row], score[row]
                closed = 0.0 if opens[row] else np.inf
            for without in range(size):
                height = tables[group, without, TOTAL] - guess * tables[group, without, VOLUME]
                dip, within = min(tables[group, without, DIP], height + closed), without + size
                tables[group, without, DIP] = tables[group, within, DIP] = dip
                tables[group, within, TOTAL] = tables[group, without, TOTAL] + total
                tables[group, within, VOLUME] = tables[group, without, VOLUME] + volume
                tables[group, within, SCORE] = tables[group, without, SCORE]
                tables[group, without, SCORE] += held
    return groups
