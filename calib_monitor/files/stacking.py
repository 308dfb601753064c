"""The tables of a folder's files, one below the other."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from calib_core.arrays import Floats
from calib_core.errors import InputError
from calib_monitor.files.column import Column, trimmed
from calib_monitor.files.layout import folded
from calib_monitor.files.numbers import decimal_mark, typed_numbers
from calib_monitor.files.table import Table
from calib_monitor.numbers import counted, listing

#: The most notes of single files that a folder repeats.
_NOTES = 5
#: Rows of each file that are asked for its decimal mark.
_WITNESSES = 200


def with_partition(table: Table, partition: Mapping[str, str | None]) -> Table:
    """The table with a column for each key of its path, unless the file has that column."""
    added = [
        Column(key, trimmed(pa.repeat(pa.scalar(value, pa.large_string()), len(table))))
        for key, value in partition.items()
        if key and not table.has(key)
    ]
    return replace(table, columns=[*table.columns, *added])


def stack(name: str, tables: Sequence[Table], wanted: Sequence[str]) -> Table:
    """Columns are matched by name. One that is not wanted is blank in the files that lack it."""
    tables = [table for table in tables if len(table)] or tables[:1]
    _require_columns(tables, wanted)
    separators = {table.separator for table in tables} - {None}
    if len(separators) > 1:
        _require_one_decimal_mark(tables)
    by_name = [_by_name(table) for table in tables]
    keys = dict.fromkeys(key for columns in by_name for key in columns)
    sizes = [len(table) for table in tables]
    starts = np.cumsum([0, *sizes]).tolist()
    files: pd.Index[Any] = pd.Index([table.name for table in tables])
    return Table(
        name,
        [_stacked([columns.get(key) for columns in by_name], sizes) for key in keys],
        np.concatenate([table.places for table in tables]),
        tables[0].format,
        _notes(tables),
        separators.pop() if len(separators) == 1 else None,
        {
            start + row: why
            for table, start in zip(tables, starts, strict=False)
            for row, why in table.slipped.items()
        },
        pd.Categorical.from_codes(np.repeat(np.arange(len(tables)), sizes), files),
    )


def _require_columns(tables: Sequence[Table], wanted: Sequence[str]) -> None:
    for name in wanted:
        having = next((table for table in tables if table.has(name)), None)
        lacking = next((table for table in tables if not table.has(name)), None)
        if having and lacking:
            raise InputError(
                f"{lacking.name} has no column {name!r}, which {having.name} has; move it out of "
                "the folder, or choose the files with a pattern such as 'book/scored-*.csv'"
            )


def _require_one_decimal_mark(tables: Sequence[Table]) -> None:
    """The other files would decide what 1,234 means in this one."""
    marks = {
        decimal_mark(column.spelled[:_WITNESSES] for column in table.columns): table.name
        for table in tables
    }
    if "." in marks and "," in marks:
        raise InputError(
            f"{marks['.']} has decimal points, but {marks[',']} has decimal commas; "
            "export all files of the folder in one way"
        )


def _by_name(table: Table) -> dict[tuple[str, int], Column]:
    """A name that occurs twice stays two columns."""
    found: dict[tuple[str, int], Column] = {}
    for column in table.columns:
        name = folded(column.name)
        found[name, sum(name == other for other, _ in found)] = column
    return found


def _stacked(parts: Sequence[Column | None], sizes: Sequence[int]) -> Column:
    """Types are kept where the files agree on them. Otherwise all is text, as in a workbook."""
    name = next(part.name for part in parts if part)
    filled = [part if part and part.cells.null_count < len(part.cells) else None for part in parts]
    kinds = {part.cells.type for part in filled if part}
    kind = kinds.pop() if len(kinds) == 1 else pa.large_string()
    cells = [
        pc.cast(part.cells, kind) if part else pa.nulls(size, kind)
        for part, size in zip(filled, sizes, strict=True)
    ]
    spelled = all(part.is_text and part.stored is None for part in filled if part)
    if spelled or not pa.types.is_large_string(kind):
        return Column(name, pa.concat_arrays(cells))
    stored = [_stored(part, size) for part, size in zip(filled, sizes, strict=True)]
    return Column(name, pa.concat_arrays(cells), np.concatenate(stored))


def _stored(column: Column | None, size: int) -> Floats:
    if column and not column.is_text:
        return typed_numbers(column)
    return np.full(size, np.nan) if column is None or column.stored is None else column.stored


def _notes(tables: Sequence[Table]) -> tuple[str, ...]:
    files: dict[str, list[str]] = {}
    for table in tables:
        for note in table.notes:
            files.setdefault(note, []).append(table.name)
    notes = [f"{listing(names, 1)}: {note}" for note, names in files.items()]
    if len(notes) > _NOTES:
        notes[_NOTES:] = [f"And {counted(len(notes) - _NOTES, 'more remark')} on single files."]
    return tuple(notes)
