"""A statement's result in packed columns, whole or a piece at a time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa

from calib_core.arrays import Bools
from calib_monitor.sources import cells
from calib_monitor.sources.cells import Parts


@dataclass(frozen=True)
class Lines:
    columns: list[list[pa.Array]]
    #: The last columns, which the user's expectations name, as the driver gives them.
    extra: dict[str, list[object]]

    @classmethod
    def of_tuples(cls, chunk: Sequence[Sequence[object]], extra: Sequence[str]) -> Self:
        columns = list(zip(*chunk, strict=True))
        width = len(columns) - len(extra)
        packed = [[cells.pack(values)] for values in columns[:width]]
        return cls(packed, dict(zip(extra, map(list, columns[width:]), strict=True)))

    def __len__(self) -> int:
        return sum(map(len, self.columns[0]))

    @property
    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.extra, pd.RangeIndex(len(self)))

    def only(self, wanted: Bools) -> "Lines":
        extra = {name: list(compress(values, wanted)) for name, values in self.extra.items()}
        return Lines([only(parts, wanted) for parts in self.columns], extra)


def only(parts: Parts, wanted: Bools) -> list[pa.Array]:
    masks = np.split(wanted, np.cumsum([len(part) for part in parts]))
    return [part.filter(mask) for part, mask in zip(parts, masks, strict=False)]


def gathered(
    chunks: Iterable[Lines], width: int, extra: Sequence[str], rows: float, ids: int = 0
) -> Iterator[Lines]:
    """At least one piece, each of about so many `rows`.

    With `ids`, so many columns after the first are sorted, and lines that share them stay together.
    """
    piece, size = Lines([[] for _ in range(width)], {name: [] for name in extra}), 0
    for chunk in chunks:
        if size and size + len(chunk) > rows:
            waiting = np.full(size, bool(ids))
            for parts in piece.columns[1 : 1 + ids]:
                codes = cells.coded(parts)[1]
                waiting &= codes == codes[-1]
            waiting &= not waiting.all()
            yield piece.only(~waiting) if ids else piece
            piece, size = piece.only(waiting), int(waiting.sum())
            piece = Lines([[x for x in parts if len(x)] for parts in piece.columns], piece.extra)
        for parts, more in zip(piece.columns, chunk.columns, strict=True):
            parts += more
        for name, values in piece.extra.items():
            values += chunk.extra[name]
        size += len(chunk)
    yield piece
