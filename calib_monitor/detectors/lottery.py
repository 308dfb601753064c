"""A sample of bounded size from some periods' rows, chosen by id and never by outcome."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from calib_core.arrays import Floats, Ints
from calib_core.blocks import Blocks
from calib_core.sample import Sample, pool
from calib_monitor.config import Monitor
from calib_monitor.detectors.base import Turn
from calib_monitor.detectors.seasons import seasoning
from calib_monitor.quality.inspection import Inspection
from calib_monitor.sources.hashes import Hashes, highest_lot, id_hashes, mixed

#: So many standard deviations more rows stay in the draw than are wanted in the end.
MARGIN = 8


@dataclass(frozen=True, eq=False)
class Drawn:
    """Rows in their season, with their amounts and any of their label columns."""

    sample: Sample
    amount: Floats | None
    labels: pd.DataFrame

    @classmethod
    def pooled(cls, parts: Sequence[Self]) -> Self:
        amounts = [part.amount for part in parts if part.amount is not None]
        return cls(
            pool([part.sample for part in parts]),
            np.concatenate(amounts) if amounts else None,
            pd.concat([part.labels for part in parts], ignore_index=True),
        )

    def take(self, rows: Ints) -> Self:
        amount = None if self.amount is None else self.amount[rows]
        labels = self.labels.take(rows).reset_index(drop=True)
        return type(self)(self.sample.take(rows), amount, labels)


#: Rows that have not drawn yet, with their ids if they have any.
_Entered = tuple[Drawn, pd.DataFrame | None]


class Lottery:
    """Beyond `most` rows, each row draws a lot, and those with the lowest lots stay."""

    def __init__(self, monitor: Monitor, most: int, columns: Sequence[str] = ()) -> None:
        self._monitor, self._most, self._columns = monitor, most, columns
        #: Of all periods so far.
        self.rows = 0
        self._drawn: list[tuple[Drawn, Hashes]] = []
        #: The later periods. Few rows never have to draw.
        self._entered: list[Blocks[_Entered]] = []

    @property
    def is_full(self) -> bool:
        """Whether only some rows will stay."""
        return self.rows > self._most

    def add(self, turn: Turn) -> None:
        season, columns = seasoning(self._monitor, turn.period), self._columns

        def entered(block: Inspection) -> _Entered:
            labels = {name: block.labels[name].array for name in columns}
            frame = pd.DataFrame(labels, pd.RangeIndex(len(block.kept)))
            rows = Drawn(season(block.tested), block.amount, frame)
            return rows, block.kept_ids if block.unique else None

        self.rows += len(turn.inspection.sample or ())
        self._entered.append(turn.inspection.blocks.through(entered))
        if not self.is_full:
            return
        highest = highest_lot((self._most + MARGIN * math.sqrt(self._most)) / self.rows)
        self._drawn = [_up_to(highest, *own) for own in self._drawn]
        for blocks in self._entered:
            seed = self._monitor.audit.seed, len(self._drawn)
            parts, lots = zip(*blocks.map(partial(_drawn, seed, highest)), strict=True)
            self._drawn.append((Drawn.pooled(parts), np.concatenate(lots)))
        self._entered = []

    def release(self) -> list[Drawn]:
        """Hand over each period's rows that stay. A period may have none."""
        drawn, entered, self._drawn, self._entered = self._drawn, self._entered, [], []
        if not drawn:
            return [Drawn.pooled([rows for rows, _ in blocks]) for blocks in entered]
        lots = np.concatenate([own for _, own in drawn])
        lots.partition(last := min(self._most, len(lots)) - 1)
        kept = (_up_to(lots[last], *own) for own in drawn)
        return [rows.take(np.argsort(own)) for rows, own in kept]


def _up_to(highest: np.uint64, rows: Drawn, lots: Hashes) -> tuple[Drawn, Hashes]:
    chosen = np.flatnonzero(lots <= highest)
    return rows.take(chosen), lots[chosen]


def _drawn(seed: tuple[int, int], highest: np.uint64, block: _Entered) -> tuple[Drawn, Hashes]:
    """The lots depend neither on the order of the rows nor on their outcomes."""
    (rows, ids), rng = block, np.random.default_rng(seed)
    # Salted anew in each period, or the sample would hold the same few accounts in all.
    salt = rng.integers(2**64, dtype=np.uint64)
    if ids is not None:
        return _up_to(highest, rows, mixed(id_hashes(ids) ^ salt))
    # Sorting undoes the source's order. The lots are random, so any order gives equal chances.
    sample = rows.sample
    keys = (rows.amount, sample.outcome, sample.volume, sample.prediction)
    order = np.lexsort([key for key in keys if key is not None])
    # Blocks that hold other predictions draw other lots.
    salt ^= mixed(sample.prediction.view(np.uint64)).sum()
    lots = np.empty(len(sample), np.uint64)
    lots[order] = mixed(np.arange(len(sample), dtype=np.uint64) ^ salt)
    return _up_to(highest, rows, lots)
