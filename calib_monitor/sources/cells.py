"""A database's values as numbers and labels. In SQLite one column may mix every type."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from calib_core.arrays import Floats, Ints
from calib_monitor.sources.rows import Key

#: One column's values.
Parts = Sequence[pa.Array]

YES_WORDS = ("true", "t", "yes", "y")
NO_WORDS = ("false", "f", "no", "n")

_WORDS = dict.fromkeys(YES_WORDS, 1.0) | dict.fromkeys(NO_WORDS, 0.0)


def as_text(value: object) -> str | None:
    """One spelling for each value, so that 7, 7.0 and "7" name the same row or segment."""
    if value is None or value is pd.NA or value != value:
        return None
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        return str(int(value))
    return str(value)


def key_of(values: Sequence[object]) -> Key:
    """As `labels` spells each."""
    return tuple((as_text(value) or "").strip() or None for value in values)


def _texts(values: Sequence[object]) -> pa.Array:
    return pa.array([as_text(value) for value in values], pa.string())


def pack(values: Sequence[object]) -> pa.Array:
    """Python's values in a compact form: as they are if they share a plain type, else as text."""
    try:
        array = pa.array(values)
    except (pa.ArrowException, OverflowError):
        return _texts(values)
    plain = pa.types.is_primitive(array.type) or array.type in (pa.string(), pa.null())
    return array if plain else _texts(values)


def unite(parts: Sequence[pa.Array]) -> pa.ChunkedArray:
    """The parts of one column, under one type."""
    types = {part.type for part in parts} - {pa.null()}
    if len(types) > 1:
        parts, types = [_texts(part.to_pylist()) for part in parts], set()
    kind = types.pop() if types else pa.string()
    return pa.chunked_array([part.cast(kind) for part in parts], kind)


def coded(parts: Sequence[pa.Array]) -> tuple[pa.Array, Ints]:
    """A column's distinct values, null among them, and each row's position there."""
    column = unite(parts).combine_chunks().dictionary_encode(null_encoding="encode")
    return column.dictionary, column.indices.to_numpy()


def numbers(parts: Sequence[pa.Array], *, words: bool = False) -> tuple[Floats, "pd.Series[str]"]:
    """A column as floats, and by row the text of what is no number. `words` allows yes and no."""
    values = np.empty(sum(map(len, parts)))
    unreadable: dict[int, str] = {}
    start = 0
    for part in parts:
        place = values[start : start + len(part)]
        if part.type == pa.string():
            found = _parse(part, place, _WORDS if words else {})
            unreadable |= {start + row: text for row, text in found.items()}
        else:
            place[:] = part.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        start += len(part)
    return values, pd.Series(unreadable, dtype="str")


def _parse(texts: pa.Array, values: Floats, words: Mapping[str, float]) -> dict[int, str]:
    try:
        values[:] = texts.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        pass
    else:
        return {}
    unreadable = {}
    for row, text in enumerate(texts.to_pylist()):
        word = (text or "").strip().lower() or "nan"
        try:
            values[row] = words[word] if word in words else float(word.replace("_", "?"))
        except ValueError:
            values[row], unreadable[row] = np.nan, text.strip()
    return unreadable


def labels(parts: Sequence[pa.Array]) -> "pd.Series[str]":
    """A column as text without the space around it, and with nulls for blanks."""
    distinct, codes = coded(parts)
    return pd.Series(_trimmed(_texts(distinct.to_pylist())).take(codes).to_pandas(), dtype="str")


def ids(parts: Sequence[pa.Array]) -> "pd.Series[int] | pd.Series[str]":
    """A column of ids. Whole numbers stay so, since they are far cheaper than text."""
    column = unite(parts)
    if column.null_count and pa.types.is_integer(column.type):
        column = column.cast(pa.string())  # Floats would round long ids.
    return pd.Series((_trimmed(column) if column.type == pa.string() else column).to_pandas())


def _trimmed(texts: pa.Array) -> pa.Array:
    texts = pc.utf8_trim_whitespace(texts)
    return pc.if_else(pc.equal(texts, ""), None, texts)
