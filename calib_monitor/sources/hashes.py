"""Numbers that are as good as random, and that depend on a row's id alone."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from calib_core.compiled import kernel

Hashes = NDArray[np.uint64]

HIGHEST = 2**64 - 1


def id_hashes(ids: pd.DataFrame) -> Hashes:
    """7, 7.0 and "7" are one id, since a column's type may differ from one read to the next."""
    hashes = np.zeros(len(ids), np.uint64)
    for _, column in ids.items():
        hashes = mixed(hashes + _numbers(column))
    return hashes


def mixed(values: Hashes) -> Hashes:
    """The finaliser of SplitMix64. No two values give the same result."""
    values = values + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        values ^= values >> np.uint64(shift)
        values *= np.uint64(factor)
    values ^= values >> np.uint64(31)
    return values


def highest_lot(share: float) -> np.uint64:
    """That share of all hashes are no higher."""
    return np.uint64(min(int(share * HIGHEST), HIGHEST))


def _numbers(column: "pd.Series[Any]") -> Hashes:
    if column.dtype.kind in "iu" and not column.hasnans:
        return column.to_numpy().astype(np.int64, copy=False).view(np.uint64)
    if column.dtype.kind == "f":
        values = column.to_numpy(np.float64, na_value=np.nan)
        whole = (values == np.rint(values)) & (np.abs(values) < 2**63)
        integers = np.where(whole, values, 0).astype(np.int64)
        return np.where(whole, integers, values.view(np.int64)).view(np.uint64)
    if column.dtype.kind == "M":
        return column.to_numpy("datetime64[us]").view(np.uint64)
    text = pa.array(column.astype("str"), pa.large_string())
    text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    _, ends, letters = text.buffers()
    starts = np.frombuffer(ends, np.int64)[text.offset : text.offset + len(text) + 1]
    return _of_text(starts, np.frombuffer(letters or b"", np.uint8))


@kernel
def _of_text(starts: NDArray[np.int64], letters: NDArray[np.uint8]) -> Hashes:
    """A whole number stands for itself. Other text gets its FNV-1a hash."""
    found = np.empty(len(starts) - 1, np.uint64)
    for row in range(len(found)):
        first, stop = starts[row], starts[row + 1]
        code, number = np.uint64(0xCBF29CE484222325), np.uint64(0)
        begin = first + (stop - first > 1 and letters[first] == 45)
        whole = 0 < stop - begin < 20 and (letters[begin] != 48 or stop - first == 1)
        for at in range(first, stop):
            code = (code ^ np.uint64(letters[at])) * np.uint64(0x100000001B3)
            if at >= begin:
                whole = whole and 48 <= letters[at] <= 57
                number = number * np.uint64(10) + np.uint64(letters[at] & 15)
        found[row] = code if not whole else number if begin == first else np.uint64(0) - number
    return found
