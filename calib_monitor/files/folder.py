"""The files that a folder or a glob stands for, and their tables one below the other."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from calib_core.arrays import Floats
from calib_core.errors import CalibwatchError, InputError
from calib_monitor.errors import TransientError
from calib_monitor.files.layout import folded
from calib_monitor.files.refusals import limit_files
from calib_monitor.files.table import Table
from calib_monitor.numbers import counted, listing
from calib_monitor.spelling.column import Column, trimmed
from calib_monitor.spelling.numbers import decimal_mark, typed_numbers

_GLOB = re.compile(r"[*?[]")
#: Hive names its files 000000_0, with no suffix.
_TABLE = re.compile(
    r"(?i).*\.(csv|tsv|parquet|parq|pq|xls[xmb]?|ods|sas7bdat|xpt)(\.gz|\.zip)?|[^.]*\d[^.]*(\.gz)?"
)
#: These may be notes beside the tables, so they count only where there is nothing else.
_TEXT = re.compile(r"(?i)(?!readme).*\.(txt|dat|tab|psv|gz|zip)")
#: Spark's markers and work in progress, hidden files, and a spreadsheet's locks.
_HIDDEN = re.compile(r"_[^=]*$|\.|~\$")
#: These formats keep replaced and deleted rows in their folders.
_VERSIONED = {"_delta_log": "Delta Lake", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}
_NULL = "__HIVE_DEFAULT_PARTITION__"
#: The most notes of single files that a folder repeats.
_NOTES = 5
#: Rows of each file that are asked for its decimal mark.
_WITNESSES = 200


@dataclass(frozen=True)
class Part:
    """One file of a folder."""

    path: Path
    #: Its path from the folder on, for messages.
    name: str
    size: int
    #: Its place on the disk and the times of its last change. No program can set the second.
    version: tuple[int, int, int]

    @classmethod
    def at(cls, path: Path, name: str) -> Self:
        try:
            status = path.stat()
        except OSError as error:
            raise _unreadable(path, error) from None
        version = status.st_ino, status.st_mtime_ns, status.st_ctime_ns
        return cls(path, name, status.st_size, version)

    @property
    def changed(self) -> float:
        """In seconds, as `time.time` counts them."""
        return self.version[-1] / 1e9

    @property
    def partition(self) -> dict[str, str | None]:
        """The columns in a path such as year=2024/month=3/0.parquet, which gives a date too."""
        pairs = (folder.partition("=") for folder in self.path.parent.parts if "=" in folder)
        values = {unquote(key): None if text == _NULL else unquote(text) for key, _, text in pairs}
        lower = {key.lower(): value for key, value in values.items()}
        if {"year", "month"} <= lower.keys() and "date" not in lower:
            parts = [lower[key] for key in ("year", "month", "day") if key in lower]
            values["date"] = "-".join(filter(None, parts)) if all(parts) else None
        return values


@dataclass(frozen=True)
class Folder:
    name: str
    #: In the order of their paths.
    parts: list[Part]
    notes: tuple[str, ...]


def find_folder(path: Path) -> Folder | None:
    """The files in a folder and below it, or those that match a glob. None for one file."""
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises where access is denied.)
        root, name, matches = path, path.absolute().name, [path]
    elif not os.path.exists(path) and (split := _split_glob(path)):  # noqa: PTH110
        root, name = split
        matches = _matches(root, name)
    else:
        return None
    found: dict[Path, Path] = {}
    for file in _files(matches):
        found.setdefault(file.resolve(), file)
        limit_files(name, len(found))
    files = sorted(found.values())
    tables = [file for file in files if _TABLE.fullmatch(file.name)]
    tables = tables or [file for file in files if _TEXT.fullmatch(file.name)]
    if not tables and not any(match.is_dir() for match in matches):
        tables = files
    parts = [Part.at(file, file.relative_to(root).as_posix()) for file in tables]
    # A job that had no rows to write leaves an empty file.
    if not (parts := [part for part in parts if part.size]):
        raise InputError(f"{path} holds no CSV or Parquet file; name a file, or a folder of them")
    others = [file.relative_to(root).as_posix() for file in sorted({*files} - {*tables})]
    notes = (f"Left out the files that are no tables: {listing(others, 5)}.",) if others else ()
    return Folder(name, parts, notes)


def _split_glob(path: Path) -> tuple[Path, str] | None:
    """The deepest folder that exists, whose own name may hold brackets, and the pattern below."""
    root = next((folder for folder in path.parents if os.path.isdir(folder)), None)  # noqa: PTH112
    pattern = path.relative_to(root).as_posix() if root else ""
    return (root, pattern) if root and _GLOB.search(pattern) else None


def _matches(root: Path, pattern: str) -> list[Path]:
    _refuse_versions(root)
    try:
        found = sorted(root.glob(pattern))
    except ValueError:
        raise InputError(f"{pattern} is no valid pattern; write ** as in book/**/*.csv") from None
    except OSError as error:
        raise _unreadable(Path(error.filename or root), error) from None
    # As in a shell, hidden names match only where the pattern asks for them.
    if not any(map(_HIDDEN.match, pattern.split("/"))):
        found = [m for m in found if not any(map(_HIDDEN.match, m.relative_to(root).parts))]
    if not found:
        raise InputError(f"no file matches {root / pattern}")
    return found


def _files(paths: Iterable[Path]) -> Iterator[Path]:
    waiting, seen = list(paths), set()
    while waiting:
        path = waiting.pop()
        try:
            if not path.is_dir():
                yield path
            elif (real := path.resolve()) not in seen:
                seen.add(real)
                _refuse_versions(path)
                waiting += [entry for entry in path.iterdir() if not _HIDDEN.match(entry.name)]
        except OSError as error:
            raise _unreadable(path, error) from None


def _unreadable(path: Path, error: OSError) -> CalibwatchError:
    if isinstance(error, FileNotFoundError) and not path.is_symlink():
        return TransientError(f"{path} vanished while it was read; try again once it is written")
    return InputError(f"cannot read {path}: {error.strerror}")


def _refuse_versions(folder: Path) -> None:
    for marker, kind in _VERSIONED.items():
        if any(folder.glob(marker)):
            raise InputError(
                f"{folder} is a {kind} table, whose files include deleted rows; "
                "export it as plain Parquet, or read it through its database"
            )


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
        pd.Categorical.from_codes(np.repeat(np.arange(len(tables), dtype=np.int32), sizes), files),
        unread=frozenset().union(*(table.unread for table in tables)),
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
    if all(part is None or part.cells.type == pa.null() for part in parts):
        return Column(name, pa.nulls(sum(sizes)))
    if len(parts) == 1 and parts[0] and parts[0].cells.null_count < sizes[0]:
        return parts[0]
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
