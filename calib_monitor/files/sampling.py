"""Some rows of a file or a folder that is too large to be read whole."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from calib_monitor import limits
from calib_monitor.config import FileFormat
from calib_monitor.files.folder import Part, find_folder, stack, with_partition
from calib_monitor.files.parquet import EVERY
from calib_monitor.files.pieces import piece_rows
from calib_monitor.files.reading import large_file, read_file, read_table
from calib_monitor.files.table import Table

#: A folder is large if it has more bytes on disk than this for each row of a block.
_ROW_BYTES = 8
_NOTES = 10


def large_head(path: Path, wanted: Sequence[str], format: FileFormat) -> Table | None:
    """The first rows with all columns, or None if it is to be read whole."""
    folder = find_folder(path)
    parts = folder.parts if folder else [Part.at(path, path.name)] if _is_file(path) else []
    many = len(parts) > 1 and sum(part.size for part in parts) > _ROW_BYTES * limits.BLOCK_ROWS
    if not (many or any(large_file(part, EVERY, wanted, format) for part in parts)):
        return None
    for part in parts:
        file = large_file(part, EVERY, wanted, format)
        if len(head := file.head() if file else read_file(part.path, part.name, wanted, format)):
            break
    return stack(folder.name, [with_partition(head, part.partition)], wanted) if folder else head


def spread_rows(path: Path, format: FileFormat) -> Table:
    """All rows, or of a large table at most a piece of them, from all over it."""
    if (head := large_head(path, (), format)) is None:
        return read_table(path, format=format)
    rng, share = np.random.default_rng(0), 1.0
    kept: list[Table] = []
    names: list[str] = []
    for number, table in enumerate(_pieces(path, format)):
        kept.append(replace(table.only(rng.random(len(table)) < share), name=str(number)))
        names.append(table.name)
        while sum(map(len, kept)) > piece_rows():
            kept, share = [own.only(rng.random(len(own)) < 0.5) for own in kept], share / 2
    found = stack(head.name, kept, ())
    notes = [*dict.fromkeys(note for own in kept for note in own.notes)][:_NOTES]
    notes.append(f"It is large, so the columns were guessed from {len(found):,} of its rows.")
    assert found.files is not None
    files = found.files.map(lambda number: names[int(number)], na_action=None)
    return replace(found, notes=tuple(notes), files=pd.Categorical(files), ends=False)


def _pieces(path: Path, format: FileFormat) -> Iterator[Table]:
    folder = find_folder(path)
    for part in folder.parts if folder else [Part.at(path, path.name)]:
        if file := large_file(part, EVERY, (), format):
            tables: Iterable[Table] = (table for _, table in file.pieces(EVERY))
        else:
            tables = [read_file(part.path, part.name, (), format)]
        yield from (with_partition(own, part.partition) if folder else own for own in tables)


def _is_file(path: Path) -> bool:
    """Reading tells what is wrong with a path."""
    return os.path.isfile(path)  # noqa: PTH113 (Path.is_file raises where access is denied.)
