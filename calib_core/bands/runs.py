"""Sums over runs of consecutive points, and outlines of the path that their running sums trace."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from calib_core.arrays import Floats, Ints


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
