"""A large Parquet file in pieces."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from calib_monitor.config import FileFormat
from calib_monitor.files.folder import Part
from calib_monitor.files.parquet import Choice, ParquetFile
from calib_monitor.files.pieces import Cut, piece_rows
from calib_monitor.files.refusals import limit_streamed
from calib_monitor.files.table import WITNESSES, Table

#: Where cells are longer than this for each row, a piece has fewer rows.
_ROW_BYTES = 128


@dataclass
class _Cursor:
    """Within some row groups, which can only be read from their beginning."""

    groups: range
    batches: Iterator[pa.RecordBatch]
    row: int = 0


class LargeParquet:
    """A piece is a row group, a stretch of a large one, or several tiny ones."""

    def __init__(self, part: Part, wanted: Choice, format: FileFormat) -> None:
        self._part, self._format, self._wanted, self.skipped = part, format, wanted, 0
        self._file = self._opened(wanted)
        self._cursor: _Cursor | None = None
        self._groups = self._file.groups()
        self._rows, size = self._file.metadata.num_rows, sum(size for _, size in self._groups)
        limit_streamed(part.name, max(part.size, size), self._rows)
        self.is_large = self._rows > 1 and max(self._rows, size // _ROW_BYTES) > piece_rows()

    def pieces(self, choice: Choice) -> Iterator[tuple[Cut, Table]]:
        file, self._cursor = self._opened(choice), None
        try:
            for cut in self._cuts():
                yield cut, self._read(file, cut)
        finally:
            self._cursor = None

    def piece(self, cut: Cut) -> Table:
        return self._read(self._file, cut)

    def head(self) -> Table:
        file = self._opened(None)
        first = next(file.batches(range(len(self._groups)), WITNESSES))
        return file.table(pa.Table.from_batches([first]), 0)

    def _opened(self, choice: Choice | None) -> ParquetFile:
        return ParquetFile(self._part.name, self._part.path, self._format, choice)

    def _cuts(self) -> Iterator[Cut]:
        before = 0
        for groups in _runs([max(rows, size // _ROW_BYTES) for rows, size in self._groups]):
            rows, size = map(sum, zip(*(self._groups[at] for at in groups), strict=True))
            count = -(-max(rows, size // _ROW_BYTES, 1) // piece_rows())
            step = max(-(-rows // count), 1)
            for start in range(0, rows, step):
                yield groups.start, groups.stop, before, step, start, min(start + step, rows), rows
            before += rows

    def _read(self, file: ParquetFile, cut: Cut) -> Table:
        first, last, before, step, start, stop, rows = cut
        groups, cursor, taken = range(first, last), self._cursor, []
        if not cursor or cursor.groups != groups or cursor.row > start:
            cursor = _Cursor(groups, file.batches(groups, step))
        self._cursor = None
        self.skipped += start - cursor.row
        for batch in cursor.batches:
            cursor.row += len(batch)
            taken += [batch] * (cursor.row > start)
            if cursor.row >= stop:
                break
        self._cursor = cursor if stop < rows else None
        table = file.table(pa.Table.from_batches(taken), before + start)
        return replace(table, ends=before + stop == self._rows)


def _runs(sizes: Sequence[int]) -> Iterator[range]:
    """Tiny row groups are taken together, since each piece has a cost of its own."""
    first = total = 0
    for at, size in enumerate(sizes):
        if at > first and total + size > piece_rows() // 4:
            yield range(first, at)
            first, total = at, 0
        total += size
    yield range(first, len(sizes))
