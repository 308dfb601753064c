"""The customers who have been met, by the hashes of their ids."""

from collections.abc import Callable

import numpy as np

from calib_core.arrays import Bools
from calib_monitor.shelf import Shelf
from calib_monitor.sources.hashes import Hashes


class SeenCustomers:
    """They wait on a shelf. A block's hashes lie in one range, so it meets few of the others."""

    def __init__(self) -> None:
        self.count, self._shelf = 0, Shelf()
        self._parts: list[tuple[np.uint64, np.uint64, Callable[[], Hashes]]] = []

    def among(self, ids: Hashes) -> Bools:
        order = np.argsort(ids)
        ids, known = ids[order], np.zeros(len(ids), bool)
        for low, high, fetch in self._parts:
            span = slice(np.searchsorted(ids, low), np.searchsorted(ids, high, side="right"))
            if span.stop > span.start:
                seen = fetch()
                known[order[span]] |= seen[np.searchsorted(seen, ids[span])] == ids[span]
        return known

    def add(self, ids: Hashes) -> None:
        if len(ids):
            self.count += len(ids)
            self._parts.append((ids.min(), ids.max(), self._shelf.put(np.sort(ids))))
