"""More rows than memory holds, met again in the order of a key."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calib_core.blocks import Blocks
from calib_monitor import limits
from calib_monitor.shelf import Shelf, Shelved

#: A range holds so many of the keys that were noted at even steps through each part.
LANDMARKS = 1024


class SortedRows:
    """Frames whose index is the key. Each waits on a shelf, sorted."""

    def __init__(self) -> None:
        self._shelf, self._step = Shelf(), max(limits.BLOCK_ROWS // LANDMARKS, 1)
        self._parts: list[tuple[NDArray[Any], Callable[[], pd.DataFrame]]] = []

    def __bool__(self) -> bool:
        return bool(self._parts)

    def add(self, frame: pd.DataFrame) -> None:
        if len(frame):
            keys = (frame := frame.sort_index(kind="stable")).index.to_numpy()
            self._parts.append((np.append(keys[:: self._step], keys[-1]), self._shelf.put(frame)))

    def ranges(self) -> Blocks[pd.DataFrame]:
        """Rising ranges of keys, of about a block each. Within one, rows come part by part."""
        marks = np.sort(np.concatenate([own for own, _ in self._parts]))
        every = limits.BLOCK_ROWS // self._step
        starts = np.unique(marks[::every]).tolist()
        return Shelved([partial(self._between, *ends) for ends in pairwise([*starts, None])])

    def _between(self, low: Any, high: Any) -> pd.DataFrame:
        found = []
        for marks, fetch in self._parts:
            if marks[-1] >= low and (high is None or marks[0] < high):
                keys, key = (frame := fetch()).index.to_numpy(), marks.dtype.type
                stop = None if high is None else keys.searchsorted(key(high))
                found.append(frame.iloc[keys.searchsorted(key(low)) : stop].copy())
        return pd.concat(found)
