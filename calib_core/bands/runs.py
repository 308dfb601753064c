"""Sums over runs of consecutive points, and the outline and hull of their running sums' path."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from calib_core.arrays import Floats, Ints
from calib_core.compiled import kernel

#: Noise leaves few corners. Without it there may be so many that the general search is quicker.
MOST_CORNERS_A_POINT = 200


class RunSums:
    """Sums over any run, by additions alone.

    A difference of running sums would round a tiny gamma outcome to 0, and its upper bound too.
    """

    def __init__(self, values: Floats) -> None:
        self._levels = [values]
        while len(values) > 1:
            values = np.add.reduceat(values, np.arange(0, len(values), 2))
            self._levels.append(values)

    def over(self, first: Ints, last: Ints) -> Floats:
        """The sums from `first` to `last`, both included."""
        sums, start, stop = np.zeros(len(first)), first, last + 1
        for level in self._levels:
            # An odd end has no partner within the run, so it is added at this level.
            unfinished = start < stop
            sums += level.take(start, mode="clip") * (start & unfinished)
            sums += level.take(stop - 1, mode="clip") * (stop & unfinished)
            start, stop = (start + 1) >> 1, stop >> 1
        return sums


@dataclass(frozen=True, eq=False)
class Outline:
    """For each block of a path, a chord that has the whole block on one side.

    `size` and `total` have two rows: the chords' first ends, and their last ends.
    """

    size: Floats
    total: Floats

    @classmethod
    def of(cls, size: Floats, total: Floats, width: int, *, under: bool) -> Self:
        """The chords `under` the blocks of `width` points, or else over them."""
        first = np.arange(0, len(size), width)
        ends = np.stack((first, np.minimum(first + width, len(size)) - 1))
        run, rise = np.diff(size[ends], axis=0)[0], np.diff(total[ends], axis=0)[0]
        slope = np.divide(rise, run, out=np.zeros(len(run)), where=run > 0)
        block = np.arange(len(size)) // width
        gap = total - total[first][block] - slope[block] * (size - size[first][block])
        shift = (np.minimum if under else np.maximum).reduceat(gap, first)
        return cls(size[ends], total[ends] + shift)


def hull_bounds(outcome: Floats, size: Floats, margin: float) -> tuple[Floats, Floats] | None:
    """The lower and upper bounds from all pairs, or None if there are too many corners.

    It serves where a bound is the run's mean plus margin / √size, as for normal outcomes. Whether a
    run beats a bound is then a concave function of its size and total. So of the runs from one
    point, the best ends at a corner of the path's lower convex hull: the end of an isotonic block.
    """
    most = MOST_CORNERS_A_POINT * len(size)
    upper = _upper_bounds(outcome * size, size.copy(), margin, most)
    lower = -_upper_bounds(-(outcome * size)[::-1], size[::-1].copy(), margin, most)[::-1]
    return (lower, upper) if len(lower) and len(upper) else None


@kernel
def _upper_bounds(totals: Floats, sizes: Floats, margin: float, most: int) -> Floats:
    """It keeps the isotonic blocks of the points from `first` on, with the nearest on top."""
    bounds, blocks = np.empty(len(sizes)), np.empty((len(sizes), 2))
    top, best = 0, np.inf
    for first in range(len(sizes) - 1, -1, -1):
        total, size = totals[first], sizes[first]
        while top and total / size >= blocks[top - 1, 0] / blocks[top - 1, 1]:
            top -= 1
            total, size = total + blocks[top, 0], size + blocks[top, 1]
        blocks[top, 0], blocks[top, 1] = total, size
        top += 1
        total = size = 0.0
        for block in range(top - 1, -1, -1):
            total, size = total + blocks[block, 0], size + blocks[block, 1]
            # The means rise from here on.
            if total / size >= best:
                break
            best = min(best, total / size + margin / math.sqrt(size))
            most -= 1
        if most < 0:
            return bounds[:0]
        bounds[first] = best
    return bounds
