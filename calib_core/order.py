"""Exact order statistics of values in blocks."""

import numpy as np

from calib_core.arrays import Floats, Ints
from calib_core.blocks import Blocks

#: Every so many of a block's sorted values is a landmark.
STRIDE = 1024


class Ordered:
    """The values as if they were sorted in one array. None may be NaN."""

    def __init__(self, values: Blocks[Floats]) -> None:
        self._sorted = values.kept(np.sort)
        self._size = self._sorted.sum(len)

    def __len__(self) -> int:
        return self._size

    def up_to(self, values: Floats | float) -> Ints:
        """How many are at most each of these."""
        return np.asarray(self._sorted.sum(lambda own: np.searchsorted(own, values, side="right")))

    def at(self, rank: int) -> float:
        """The least has rank 0."""
        if len(self._sorted) == 1:
            return next(self._sorted.map(lambda own: float(own[rank])))
        marks = np.unique(np.concatenate(list(self._sorted.map(_landmarks))))
        reached = self.up_to(marks)
        above = int(np.searchsorted(reached, rank, side="right"))
        if above == 0:
            return float(marks[0])
        low, high = marks[above - 1], marks[above]

        def between(own: Floats) -> Floats:
            return own[np.searchsorted(own, low, side="right") : np.searchsorted(own, high)].copy()

        near = np.append(np.sort(np.concatenate(list(self._sorted.map(between)))), high)
        return float(near[min(rank - reached[above - 1], len(near) - 1)])

    def quantile(self, share: float) -> float:
        """The lower of the two values that it lies between."""
        return self.at(int(share * (len(self) - 1)))

    @property
    def are_whole(self) -> bool:
        return all(self._sorted.map(lambda own: bool(np.all(own == np.rint(own)))))

    def highest(self, most: int) -> Floats:
        """The `most` highest distinct values, or all there are, rising."""
        tops = self._sorted.map(lambda own: own[np.diff(own, prepend=np.nan) != 0][-most:].copy())
        return np.unique(np.concatenate(list(tops)))[-most:]


def _landmarks(values: Floats) -> Floats:
    return np.append(values[::STRIDE], values[-1:])
