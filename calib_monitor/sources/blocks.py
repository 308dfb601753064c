"""Reading a batch of periods: small ones together, and a large one in blocks on a shelf.

The rows of one id go to one block, so that the gate can tell block by block whether ids are unique.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from calib_core.arrays import Floats, Ints
from calib_core.blocks import Blocks, InMemory, by_key
from calib_core.errors import InputError
from calib_monitor import limits
from calib_monitor.errors import SourceChangedError
from calib_monitor.periods import Period
from calib_monitor.shelf import Shelf, Shelved
from calib_monitor.sources.base import Mode, Source, row_name
from calib_monitor.sources.batches import batches, is_large
from calib_monitor.sources.cells import as_text
from calib_monitor.sources.hashes import id_hashes
from calib_monitor.sources.rows import Rows, joined, totals_of
from calib_monitor.totals import Totals

#: A block of so many times its due size is swollen by a few ids that repeat.
SWOLLEN = 3


@dataclass(frozen=True)
class Read:
    blocks: Blocks[Rows]
    #: Of each period, as it was read.
    totals: list[Totals]


def read_batch(
    source: Source, batch: Sequence[Period], surveyed: Mapping[Period, Totals], mode: Mode = "rows"
) -> Read:
    period, totals = batch[0], surveyed[batch[0]]
    if is_large(totals):
        return source.stream(period, mode, partial(deal, period, totals))
    rows = source.read(batch, events=mode == "events")
    return Read(InMemory(rows), rows.totals(len(batch)))


def read_blocks(
    source: Source, periods: Sequence[Period], surveyed: Mapping[Period, Totals]
) -> Iterator[tuple[list[Period], Rows]]:
    """Each block, after the periods that its rows name by position."""
    for batch in batches(periods, surveyed):
        for rows in read_batch(source, batch, surveyed).blocks:
            yield batch, rows


def deal(period: Period, surveyed: Totals, pieces: Iterator[Rows]) -> Read:
    shelf, count = Shelf(), math.ceil(surveyed.rows / limits.BLOCK_ROWS)
    sizes, sums = np.zeros(count, np.int64), []

    def dealt(piece: Rows) -> dict[int, Callable[[], Rows]]:
        block = _block_of(piece, count)
        own = np.bincount(block, minlength=count)
        sizes[:] += own
        sums.append(piece.sums(1))
        if sizes.sum() > 2 * surveyed.rows:
            raise SourceChangedError(f"the source grew while {period} was read")
        if sizes.max() > SWOLLEN * limits.BLOCK_ROWS + 100:
            raise _crowded(period, piece.take(np.flatnonzero(block == sizes.argmax())))
        members = np.split(np.argsort(block, kind="stable"), np.cumsum(own)[:-1])
        return {at: shelf.put(piece.take(rows)) for at, rows in enumerate(members) if len(rows)}

    found = by_key(map(dealt, pieces))
    before = (np.cumsum(sizes) - sizes).tolist()
    blocks = Shelved([partial(_joined, found[at], before[at]) for at in sorted(found)])
    total: Floats = np.sum(sums, axis=0)
    return Read(blocks, totals_of(total, [surveyed]) if found else [Totals()])


def _block_of(rows: Rows, count: int) -> Ints:
    """Each block takes one range of hashes. Rows without an id go round in turn."""
    block = np.arange(len(rows.period)) % count
    if len(rows.ids.columns):
        high = (id_hashes(rows.ids) >> np.uint64(32)).astype(np.int64)
        block = np.where(rows.ids.isna().any(axis=1), block, (high * count) >> 32)
    return block.astype(np.min_scalar_type(count))


def _joined(pieces: Sequence[Callable[[], Rows]], before: int) -> Rows:
    return replace(joined([fetch() for fetch in pieces]), before=before)


def _crowded(period: Period, rows: Rows) -> InputError:
    commonest = rows.ids.value_counts().reset_index().iloc[0, :-1]
    return InputError(
        f"columns.id: a large part of {period} has the id {row_name(map(as_text, commonest))}; "
        "name the columns that tell each row of a period from the others"
    )
