"""Parquet, whose columns come with their types."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from calib_core.errors import InputError
from calib_monitor.config import FileFormat
from calib_monitor.files.refusals import damaged, limit_rows, limit_unpacked
from calib_monitor.files.table import Table
from calib_monitor.spelling.column import Column, trimmed


def read_parquet(name: str, content: bytes, format: FileFormat) -> Table:
    """All columns of single values. Lists, structures and raw bytes are left out."""
    try:
        file = pyarrow.parquet.ParquetFile(
            pa.BufferReader(content), coerce_int96_timestamp_unit="us"
        )
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        limit_rows(name, file.metadata.num_rows)
        limit_unpacked(name, sum(group.total_byte_size for group in groups))
        flat = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)]
        table = file.read(flat)
        # Spark, Hive and Impala write instants so, and name no zone.
        instants = {x.path for x in file.schema if x.physical_type == "INT96"} & {*flat}
        values = [
            cells.cast(pa.timestamp("us", "UTC")) if x.name in instants else _plain(x, cells)
            for x, cells in zip(table.schema, table.columns, strict=True)
        ]
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise damaged(name, "Parquet file", error) from None
    columns = [
        Column(title.strip(), cells)
        for title, chunks in zip(table.column_names, values, strict=True)
        if (cells := _cells(chunks)) is not None
    ]
    kept = {column.name for column in columns}
    others = ", ".join(title for title in file.schema_arrow.names if title.strip() not in kept)
    notes = [f"Left out the columns of lists, structures or bytes: {others}."] * bool(others)
    notes += [f"{title} holds Spark's INT96 times, read as UTC." for title in sorted(instants)]
    return Table(name, columns, np.arange(1, len(table) + 1), format, tuple(notes))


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
        chunks = chunks.cast(chunks.type.value_type)
    kind = chunks.type
    if isinstance(kind, pa.UuidType):
        return trimmed(pa.array([value and str(value) for value in chunks.to_pylist()]))
    if pa.types.is_primitive(kind) or pa.types.is_decimal(kind):
        return chunks.combine_chunks()
    try:
        return trimmed(chunks)
    except pa.ArrowException:
        return None
