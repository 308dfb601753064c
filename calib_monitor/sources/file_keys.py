"""Finding scored rows among the keys of a file of outcomes, which are indexed once."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from calib_core.arrays import Ints
from calib_monitor.config import Monitor
from calib_monitor.files import Table
from calib_monitor.spelling.guesses import Guesses

#: A spreadsheet makes 7 of 007, and a program 7.0 of 7.
_PADDINGS = (r"^(\d+)\.0+$", r"^0+(\d+)$")
#: Arrow indexes the keys anew for each search, and is still faster up to so many for each row.
_REINDEXED = 4


class _KeyColumn:
    """One part of the outcomes' key, in one spelling."""

    def __init__(self, values: pd.Series) -> None:
        self._values = values
        self.codes, self.distinct = pd.factorize(values)
        self._unpadded: dict[str, _KeyColumn] = {}

    def unpadded(self, padding: str) -> "_KeyColumn":
        """Itself, if none has that padding."""
        if padding not in self._unpadded:
            bare = _without(padding, self._values)
            self._unpadded[padding] = self if bare is self._values else _KeyColumn(bare)
        return self._unpadded[padding]

    def find(self, own: pd.Series) -> Ints:
        """Each one's position among the distinct values, or -1."""
        if own.dtype.kind == "M":
            return np.asarray(self.distinct.get_indexer(pd.Index(own)), np.int64)
        if own.dtype.kind == "i" and self._integers is not None:
            return np.asarray(self._integers.get_indexer(pd.Index(own)), np.int64)
        if len(self.distinct) <= _REINDEXED * len(own):
            text, known = (
                pa.array(x, pa.large_string()) for x in (own.astype("str"), self.distinct)
            )
            return np.asarray(pc.index_in(text, known).fill_null(-1), np.int64)
        texts = pd.Index(own.astype("str").to_numpy(object), dtype=object)
        return np.asarray(self._texts.get_indexer(texts), np.int64)

    @cached_property
    def _texts(self) -> pd.Index:
        """Only an index of objects keeps its hash table from one search to the next."""
        return self.distinct.astype(object)

    @cached_property
    def _integers(self) -> pd.Index | None:
        text = pa.array(self.distinct, pa.large_string())
        with suppress(pa.ArrowInvalid):
            if (whole := text.cast(pa.int64())).cast(text.type).equals(text):
                integers: pd.Index = pd.Index(whole.to_numpy())
                return integers
        return None


class Lookup:
    """A number for each distinct key of the outcomes. It is -1 where a part is missing."""

    def __init__(self, parts: Sequence[_KeyColumn]) -> None:
        self._widths = [len(part.distinct) for part in parts]
        self._pairs: list[pd.Index] = []
        self.codes, self.size = np.asarray(parts[0].codes, np.int64), self._widths[0]
        for part, width in zip(parts[1:], self._widths[1:], strict=True):
            pairs = _paired(self.codes, part.codes, width)
            self._pairs.append(known := pd.Index(np.unique(pairs[pairs >= 0])))
            self.codes, self.size = np.asarray(known.get_indexer(pd.Index(pairs))), len(known)

    def combined(self, parts: Sequence[Ints]) -> Ints:
        codes = parts[0]
        for own, width, known in zip(parts[1:], self._widths[1:], self._pairs, strict=True):
            codes = np.asarray(known.get_indexer(pd.Index(_paired(codes, own, width))))
        return codes


class OutcomeKeys:
    def __init__(self, outcomes: Table, monitor: Monitor) -> None:
        assert monitor.outcomes is not None
        self._time, self._zone = monitor.columns.time, monitor.calendar.zone
        self._parts = {
            own: _KeyColumn(
                pd.Series(outcomes.days(theirs, self._zone))
                if own == self._time
                else outcomes.labels(theirs)
            )
            for own, theirs in zip(monitor.columns.id, monitor.outcomes.key, strict=True)
        }
        self._lookups: dict[tuple[_KeyColumn, ...], Lookup] = {}

    def find(self, scored: Table) -> tuple[Lookup, Ints]:
        """The outcomes' keys in the spelling of these rows, and each row's number there."""
        parts, codes = zip(*(self._part(scored, name) for name in self._parts), strict=True)
        if parts not in self._lookups:
            self._lookups[parts] = Lookup(parts)
        return self._lookups[parts], self._lookups[parts].combined(codes)

    def _part(self, scored: Table, name: str) -> tuple[_KeyColumn, Ints]:
        theirs, cells = self._parts[name], scored.column(name).cells
        if name == self._time:
            return theirs, theirs.find(pd.Series(scored.days(name, self._zone)))
        whole = pa.types.is_signed_integer(cells.type) and not cells.null_count
        own = pd.Series(cells.to_numpy()) if whole else scored.labels(name)
        for padding in _PADDINGS:
            own, theirs = _comparable(own, theirs, padding, scored.guesses_on(f"{padding} {name}"))
        return theirs, theirs.find(own)


def _comparable(
    own: pd.Series, theirs: _KeyColumn, padding: str, guesses: Guesses
) -> tuple[pd.Series, _KeyColumn]:
    """Where both files keep a padding, it is part of the key. Nor may two ids become one."""
    left, right = _without(padding, own), theirs.unpadded(padding)
    padded = guesses.anywhere("padded", lambda: left is not own)
    if padded == (right is not theirs):
        return own, theirs

    def spellings() -> dict[str, int]:
        """Of the ids that would get outcomes, which are few enough to compare across pieces."""
        return dict.fromkeys(own[right.find(left) >= 0].tolist(), 1)

    def merge(seen: Sequence[str]) -> bool:
        return not _without(padding, pd.Series(seen, dtype="str")).is_unique

    if padded:
        guesses.note("merging", spellings)
        here = guesses.anywhere("merging here", lambda: left.nunique() != own.nunique())
        if here or guesses.guess("merging", lambda seen: merge(list(seen))):
            return own, theirs
    return left, right


def _without(padding: str, keys: pd.Series) -> pd.Series:
    """The same object if nothing changes."""
    if keys.dtype.kind == "i" or not keys.str.match(padding.replace("(", "(?:")).any():
        return keys
    return keys.str.replace(padding, r"\1", regex=True)


def _paired(first: Ints, second: Ints, width: int) -> Ints:
    return np.where((first < 0) | (second < 0), -1, first * width + second)
