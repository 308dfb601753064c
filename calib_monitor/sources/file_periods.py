"""A period's rows, from only those pieces of the files that hold any."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from calib_monitor import limits
from calib_monitor.periods import Period
from calib_monitor.shelf import Shelf
from calib_monitor.sources.file_chunks import Chunk, Chunks, Loaded
from calib_monitor.sources.file_contents import by_position
from calib_monitor.sources.rows import Rows, joined

#: A chunk is sorted on a shelf once so many times its rows have been read in vain.
_WASTE = 1.5


class PeriodReader:
    """Files in the order of time are read where they lie. Others would be read whole for each
    period, so once that has cost as much as sorting them, they are sorted."""

    def __init__(self, files: Chunks, chunks: Sequence[Chunk]) -> None:
        self._files, self._chunks = files, chunks
        #: By period and chunk, the pieces that hold it.
        self._holders: dict[Period, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        self._sizes, self._wasted = Counter[int](), Counter[int]()
        for number, chunk in enumerate(chunks):
            for piece, held in enumerate(chunk.holdings):
                self._sizes[number] += sum(held.values())
                for period in held:
                    self._holders[period][number].append(piece)
        self._sorted: dict[int, dict[Period, list[Callable[[], Rows]]]] = {}

    @cached_property
    def _shelf(self) -> Shelf:
        return Shelf()

    def pieces(self, periods: Sequence[Period]) -> Iterator[Rows]:
        """Within a period in the order of the files. `period` is its position among these."""
        positions = {period: at for at, period in enumerate(periods)}
        for number in sorted({number for x in periods for number in self._holders[x]}):
            if number not in self._sorted and self._wasted[number] > _WASTE * self._sizes[number]:
                self._sort(number)
            if number in self._sorted:
                for period, at in positions.items():
                    for fetch in self._sorted[number][period]:
                        yield _at(fetch(), at)
                continue
            held = sorted({x for period in periods for x in self._holders[period].get(number, ())})
            for loaded, unpacked in self._files.load(self._chunks[number], held):
                self._wasted[number] += unpacked
                for period, rows in _by_period(loaded, positions):
                    self._wasted[number] -= len(rows.period)
                    yield _at(rows, positions[period])

    def none(self) -> Rows:
        """No rows, but all columns."""
        chunk = next((x for x in self._chunks if any(x.holdings)), self._chunks[0])
        (rows, _), _ = next(self._files.load(chunk, [chunk.last]))
        return rows.take(np.empty(0, np.int64))

    def _sort(self, number: int) -> None:
        chunk, found = self._chunks[number], defaultdict(list)
        for loaded, _ in self._files.load(
            chunk, [x for x, own in enumerate(chunk.holdings) if own]
        ):
            for period, rows in _by_period(loaded, loaded[1]):
                found[period].append(self._shelf.put(rows))
        self._sorted[number] = found


def _at(rows: Rows, position: int) -> Rows:
    return replace(rows, period=np.full(len(rows.period), position))


def _by_period(loaded: Loaded, wanted: Iterable[Period]) -> Iterator[tuple[Period, Rows]]:
    (rows, periods), wanted = loaded, set(wanted)
    size, most = len(rows.period), limits.BLOCK_ROWS
    for at, own in by_position(rows.period):
        if at >= 0 and periods[at] in wanted:
            members = np.arange(*own.indices(size)) if isinstance(own, slice) else own
            for start in range(0, len(members), most):
                some = members[start : start + most]
                yield periods[at], rows if len(some) == size else rows.take(some)


def gathered(pieces: Iterable[Rows]) -> Iterator[Rows]:
    """Small pieces are joined, since each has a cost of its own to whoever takes it."""
    waiting: list[Rows] = []
    size = 0
    for rows in pieces:
        if waiting and size + len(rows.period) > limits.BLOCK_ROWS // 2:
            whole, waiting, size = joined(waiting), [], 0
            yield whole
        waiting.append(rows)
        size += len(rows.period)
    if waiting:
        yield joined(waiting)


def eventful(rows: Rows) -> Rows:
    """Those that have an event, or an outcome that cannot be read."""
    eventful = rows.events.row if rows.events else np.flatnonzero(rows.numbers["outcome"])
    unreadable = rows.unreadable.get("outcome", pd.Series()).index.to_numpy(np.int64)
    return rows.take(np.union1d(eventful, unreadable))
