"""Parquet, whose columns come with their types."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from calib_core.errors import InputError
from calib_monitor.config import FileFormat
from calib_monitor.files.layout import folded
from calib_monitor.files.refusals import damaged, limit_rows, limit_unpacked
from calib_monitor.files.table import Table
from calib_monitor.spelling.column import Column, trimmed

PARQUET = b"PAR1"
_BUFFER_BYTES = 2**20
_TEXT = (pa.string(), pa.large_string())


@dataclass(frozen=True)
class Choice:
    """The columns to read."""

    names: Sequence[str]
    #: Those of them that hold few distinct values.
    labels: Sequence[str] = ()
    #: Any column is read that this text mentions.
    mentions: str = ""
    every: bool = False

    def takes(self, title: str) -> bool:
        named = folded(title) in map(folded, self.names)
        return self.every or named or title.strip() in self.mentions


EVERY = Choice((), every=True)


class ParquetFile:
    """Its columns of single values, or those that are chosen. Lists, structures and raw bytes are
    left out."""

    def __init__(
        self, name: str, source: Path | bytes, format: FileFormat, choice: Choice | None = None
    ) -> None:
        self._name, self._format = name, format
        with self._readable():
            self._source = (
                pa.BufferReader(source) if isinstance(source, bytes) else pa.OSFile(str(source))
            )
            self._file = self._opened()
            self.metadata, self._fields = self._file.metadata, self._file.schema_arrow
            flat = [x for x in self._fields if not pa.types.is_nested(x.type)]
            # Only their cells tell whether bytes are text.
            self._chosen = [
                x.name for x in flat if not choice or choice.takes(x.name) or _is_bytes(x.type)
            ]
            self._flat = [x.name for x in flat]
            # Spark, Hive and Impala write instants so, and name no zone.
            self._instants = {x.path for x in self._file.schema if x.physical_type == "INT96"} & {
                *self._flat
            }
            labels = set(map(folded, choice.labels if choice else ()))
            if coded := [x.name for x in flat if x.type in _TEXT and folded(x.name) in labels]:
                self._file = self._opened(metadata=self.metadata, read_dictionary=coded)

    def _opened(self, **options: object) -> pyarrow.parquet.ParquetFile:
        # Without a buffer, each column of a row group would be held whole.
        return pyarrow.parquet.ParquetFile(
            self._source,
            coerce_int96_timestamp_unit="us",
            buffer_size=_BUFFER_BYTES,
            pre_buffer=False,
            **options,
        )

    def groups(self) -> list[tuple[int, int]]:
        """The rows of each row group, and the bytes that its chosen columns unpack to."""
        with self._readable():
            chosen = [at for at, x in enumerate(self._file.schema) if x.path in self._chosen]
            return [
                (group.num_rows, sum(group.column(at).total_uncompressed_size for at in chosen))
                for group in map(self.metadata.row_group, range(self.metadata.num_row_groups))
            ]

    def whole(self) -> Table:
        limit_rows(self._name, self.metadata.num_rows)
        limit_unpacked(self._name, sum(size for _, size in self.groups()))
        with self._readable():
            return self.table(self._file.read(self._chosen, use_threads=False), 0)

    def batches(self, groups: Sequence[int], rows: int) -> Iterator[pa.RecordBatch]:
        """Of at most so many rows. One ends after each multiple of that."""
        with self._readable():
            yield from self._file.iter_batches(rows, groups, self._chosen, use_threads=False)

    def table(self, cells: pa.Table, start: int) -> Table:
        """Of the rows that follow the first `start`."""
        read: dict[str, list[pa.Array | None]] = {}
        with self._readable():
            for field, chunks in zip(cells.schema, cells.columns, strict=True):
                instant = field.name in self._instants
                own = chunks.cast(pa.timestamp("us", "UTC")) if instant else _plain(field, chunks)
                read.setdefault(field.name, []).append(_cells(own))
        blanks = pa.nulls(len(cells))
        columns = [
            Column(title.strip(), own)
            for title in self._flat
            if (own := read[title].pop(0) if read.get(title) else blanks) is not None
        ]
        kept = {column.name for column in columns}
        others = ", ".join(title for title in self._fields.names if title.strip() not in kept)
        notes = [f"Left out the columns of lists, structures or bytes: {others}."] * bool(others)
        notes += [f"{x} holds Spark's INT96 times, read as UTC." for x in sorted(self._instants)]
        places = np.arange(start + 1, start + len(cells) + 1)
        unread = frozenset(folded(title) for title in self._flat if title not in read)
        return Table(self._name, columns, places, self._format, tuple(notes), unread=unread)

    @contextmanager
    def _readable(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError, KeyError) as error:
            raise damaged(self._name, "Parquet file", error) from None


def _is_bytes(kind: pa.DataType) -> bool:
    return "binary" in str(kind)


def _plain(field: pa.Field, chunks: pa.ChunkedArray) -> pa.ChunkedArray:
    """pandas stores a Period as a count from 1970. It stands for its first day."""
    metadata = field.metadata or {}
    # Arrow knows the type only once pandas has written or read such a file in this process.
    if getattr(field.type, "extension_name", None) == "pandas.period":
        frequency = field.type.freq
    elif metadata.get(b"ARROW:extension:name") == b"pandas.period":
        frequency = json.loads(metadata[b"ARROW:extension:metadata"])["freq"]
    else:
        return chunks
    ordinals = chunks.cast(pa.int64()).fill_null(np.iinfo(np.int64).min).to_numpy()
    starts = pd.PeriodIndex.from_ordinals(ordinals, freq=frequency).start_time
    return pa.chunked_array([pa.array(starts.to_numpy().astype("datetime64[D]"))])


def _cells(chunks: pa.ChunkedArray) -> pa.Array | None:
    if pa.types.is_dictionary(chunks.type):
        if chunks.type.value_type in _TEXT and chunks.num_chunks:
            own = [trimmed(x.dictionary).take(x.indices) for x in chunks.chunks]
            return own[0] if len(own) == 1 else pa.concat_arrays(own)
        chunks = chunks.cast(chunks.type.value_type)
    kind = chunks.type
    if isinstance(kind, pa.UuidType):
        return trimmed(pa.array([value and str(value) for value in chunks.to_pylist()]))
    if pa.types.is_primitive(kind) or pa.types.is_decimal(kind):
        return chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()
    try:
        return trimmed(chunks)
    except pa.ArrowException:
        return None
