"""One column of a file, before anything is made of it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from calib_core.arrays import Bools, Floats


@dataclass(frozen=True)
class Column:
    name: str
    #: Trimmed text with nulls for blanks or, from Parquet, values of any type.
    cells: pa.Array
    #: From a workbook, the cells that hold a number and so have no spelling. NaN elsewhere.
    stored: Floats | None = None

    @property
    def is_text(self) -> bool:
        return bool(pa.types.is_large_string(self.cells.type))

    @property
    def spelled(self) -> pa.Array:
        """The cells that someone wrote out as text, and nulls for the others."""
        if not self.is_text:
            return pa.nulls(len(self.cells), pa.large_string())
        if self.stored is None:
            return self.cells
        return pc.if_else(pd.isna(self.stored), self.cells, None)

    @property
    def text(self) -> pa.Array:
        return self.cells if self.is_text else pc.cast(self.cells, pa.large_string())

    def series(self) -> pd.Series:
        """The cells as the file holds them: numbers where it stores nothing else."""
        if self.stored is not None and self.spelled.null_count == len(self.cells):
            return pd.Series(self.stored).convert_dtypes()
        return pd.Series(
            self.cells, dtype="str" if self.is_text else pd.ArrowDtype(self.cells.type)
        )

    def keep(self, rows: Bools) -> "Column":
        stored = None if self.stored is None else self.stored[rows]
        return Column(self.name, self.cells.filter(rows), stored)


def trimmed(cells: pa.Array) -> pa.Array:
    """Text without the space around it, and null where nothing is left."""
    text = pc.cast(cells, pa.large_string())
    if isinstance(text, pa.ChunkedArray):
        text = text.chunk(0) if text.num_chunks == 1 else text.combine_chunks()
    if _is_trim(text):
        return text
    text = pc.utf8_trim_whitespace(text)
    if pc.any(pc.match_substring(text, "\0")).as_py():
        # At the ends a NUL is padding. Within, not every database could store it.
        text = pc.replace_substring(pc.utf8_trim(text, "\0 "), "\0", "\N{REPLACEMENT CHARACTER}")
    blank = pc.equal(text, "")
    return pc.if_else(blank, None, text) if pc.any(blank).as_py() else text


def _is_trim(text: pa.Array) -> bool:
    """A quick look at the bytes. Most ids and numbers are ASCII without any space."""
    if not len(text) or text.buffers()[2] is None:
        return False
    ends = np.frombuffer(text.buffers()[1], np.int64, len(text) + 1, 8 * text.offset)
    letters = np.frombuffer(text.buffers()[2], np.int8)[ends[0] : ends[-1]]
    return bool(letters.min(initial=127) > ord(" ") and (ends[1:] > ends[:-1]).all())


def matches(text: pa.Array, pattern: str) -> Bools:
    """Which cells match the whole of `pattern`, in any letter case."""
    return as_mask(pc.match_substring_regex(text, f"^(?:{pattern})$", ignore_case=True))


def as_mask(flags: pa.Array) -> Bools:
    mask: Bools = flags.fill_null(False).to_numpy(zero_copy_only=False, writable=True)
    return mask
