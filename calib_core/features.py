"""Cutting a column into a few cells: bands of a number, or the largest levels of a text."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from calib_core.arrays import Floats, Ints
from calib_core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Frame: TypeAlias = "Mapping[str, ArrayLike] | pd.DataFrame"

QUANTILES = (0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97)
#: Rounding a cut may move this share of the rows to its other side.
ROUNDING_SLACK = 0.01
#: A column is one of numbers if this share of its values are. The others count as missing.
MOSTLY = 0.9
#: Fewer rows than this say little about a column.
FEW_ROWS = 200
#: Cells kept for levels that appear later, and the share of a period's rows that earns one.
SPARE_LEVELS = 3
NEWCOMER_SHARE = 0.005


class Column:
    """One period's values of a column, which can be read as text or as numbers."""

    def __init__(self, frame: Frame, name: str, rows: int | None, role: str = "feature") -> None:
        import pandas as pd  # It is slow to load, and only features and segments need it.

        self.name, self.title = name, f"{role} {name!r}"
        try:
            given: Any = frame[name]
        except (KeyError, IndexError, TypeError, ValueError):
            raise InputError(f"no labels for {self.title}; give one for each row") from None
        typed = isinstance(given, pd.Series | np.ndarray)
        values = given if typed else np.asarray(given, dtype=object)
        values = np.ravel(values) if values.shape[1:] == (1,) else values
        if values.ndim != 1 or rows not in (None, len(values)):
            raise InputError(
                f"{self.title} has shape {values.shape}; it must have one label for "
                + ("each row" if rows is None else f"each of the {rows:,} rows")
            )
        self.values, self.holds_times = values, values.dtype.kind in "mM"

    @cached_property
    def text(self) -> tuple[Ints, list[str]]:
        """Each row's index into a list of distinct names, or -1 where its value is missing."""
        import pandas as pd

        values = self.values
        if isinstance(values, np.ndarray) and values.dtype.kind not in "iuf":
            values = values.astype(object)
        try:
            codes, distinct = pd.factorize(values)
        except TypeError:
            raise InputError(f"{self.title} must hold text or numbers") from None
        place: dict[str, int] = {}
        merged = [place.setdefault(_name(value), len(place)) for value in distinct]
        return np.array([*merged, -1])[codes], list(place)

    @cached_property
    def numbers(self) -> Floats:
        """NaN where a value is missing or is no number."""
        import pandas as pd

        if self.values.dtype.kind in "iuf":
            return pd.Series(self.values, copy=False).to_numpy(np.float64, na_value=np.nan)
        codes, names = self.text
        parsed = pd.to_numeric(pd.Series(names, dtype=object), errors="coerce")
        return np.append(parsed.to_numpy(np.float64, na_value=np.nan), np.nan)[codes]

    @property
    def given(self) -> int:
        """The rows that have a value."""
        plain = self.values.dtype.kind in "iuf"
        return int(np.sum(~np.isnan(self.numbers) if plain else self.text[0] >= 0))

    @property
    def holds_numbers(self) -> bool:
        """Digits with a leading zero are codes."""
        if self.values.dtype.kind not in "iuf" and any(
            name[:1] == "0" and name[1:2].isdigit() for name in self.text[1]
        ):
            return False
        return bool(np.isfinite(self.numbers).sum() >= max(MOSTLY * self.given, 1))

    def largest(self) -> list[tuple[str, int]]:
        """The levels with their rows, in an order that is free of the rows' own."""
        codes, names = self.text
        counts = np.bincount(codes + 1, minlength=len(names) + 1)[1:].tolist()
        return sorted(zip(names, counts, strict=True), key=lambda each: (-each[1], each[0]))


@dataclass(frozen=True)
class Feature:
    """A number's cells are its bands, each up to and including a cut. A text's are its `slots`
    for levels, and then one for all other levels. The last cell of either holds missing values.
    """

    name: str
    #: None for a text.
    cuts: tuple[float, ...] | None = None
    whole: bool = False
    levels: tuple[str, ...] = ()
    slots: int = 0

    @classmethod
    def learn(cls, column: Column, levels: int, quantiles: Sequence[float] = QUANTILES) -> Self:
        if column.holds_times:
            raise InputError(
                f"{column.title} holds dates or durations; give a number, such as an age in "
                "years, or leave it out"
            )
        if column.holds_numbers:
            values = np.sort(column.numbers[np.isfinite(column.numbers)])
            whole = bool(np.all(values == np.rint(values)))
            return cls(column.name, _cuts(values, quantiles), whole)
        names = tuple(name for name, _ in column.largest()[:levels])
        spare = SPARE_LEVELS if column.given >= FEW_ROWS else max(SPARE_LEVELS, len(names))
        return cls(column.name, levels=names, slots=min(len(names) + spare, levels))

    @property
    def cells(self) -> int:
        return 2 + (self.slots if self.cuts is None else len(self.cuts))

    def with_newcomers(self, column: Column) -> Self:
        """Free slots go to the largest levels that have none."""
        if len(self.levels) == self.slots:
            return self
        least = NEWCOMER_SHARE * len(column.values)
        new = [name for name, rows in column.largest() if rows >= least and name not in self.levels]
        return replace(self, levels=(*self.levels, *new)[: self.slots])

    def codes(self, column: Column) -> Ints:
        """Each row's cell."""
        if self.cuts is None:
            codes, names = column.text
            place = {level: at for at, level in enumerate(self.levels)}
            cells = [place.get(name, self.slots) for name in names]
            return np.array([*cells, self.slots + 1])[codes]
        numbers, bands = column.numbers, np.zeros(len(column.values), np.uint8)
        for cut in self.cuts:  # For so few cuts, this is faster than a search.
            bands += numbers > cut
        return np.where(np.isnan(numbers), self.cells - 1, bands.astype(np.int64))

    def check(self, column: Column) -> None:
        """Refuse a number that has turned into text."""
        if self.cuts is None or (given := column.given) < 10:
            return
        if np.sum(~np.isnan(column.numbers)) < given / 2:
            raise InputError(
                f"{column.title} held numbers at first, and now holds text such as "
                f"{column.largest()[0][0]!r}; restore its numbers, or leave it out"
            )

    def words(self, first: int, stop: int) -> str:
        """A run of cells, such as "31 to 40" or "diesel"."""
        if first == self.cells - 1:
            return "missing"
        if self.cuts is None:
            return self.levels[first] if first < len(self.levels) else "other"
        if stop > len(self.cuts):
            return f"over {_figure(self.cuts[first - 1])}" if first else "any"
        high = _figure(self.cuts[stop - 1])
        if first == 0:
            return f"up to {high}"
        if not self.whole:
            return f"over {_figure(self.cuts[first - 1])} up to {high}"
        low = _figure(self.cuts[first - 1] + 1)
        return high if low == high else f"{low} to {high}"


def as_names(option: str, given: Iterable[str]) -> tuple[str, ...]:
    """One or more distinct names of columns."""
    names = tuple(given) if isinstance(given, Iterable) else ()
    names = (given,) if isinstance(given, str) else names
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"{option} is {given!r}; it must name at least one column")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"{option} names {name!r} twice; name each column once")
    return names


def _cuts(values: Floats, quantiles: Sequence[float]) -> tuple[float, ...]:
    """From sorted values. A few distinct ones get a band each."""
    distinct = np.unique(values)
    if len(distinct) <= len(quantiles) + 1:
        return tuple(distinct[: max(len(distinct) - 1, 1)].tolist())
    found = [
        _readable(values, float(values[int(share * (len(values) - 1))])) for share in quantiles
    ]
    return tuple(sorted({min(cut, float(distinct[-2])) for cut in found}))


def _readable(values: Floats, cut: float) -> float:
    """The figure with the fewest digits that parts the rows nearly as `cut` does."""
    below = np.searchsorted(values, cut, side="right")
    for digits in range(2, 12):
        rounded = float(f"{cut:.{digits}g}")
        moved = abs(np.searchsorted(values, rounded, side="right") - below)
        if moved <= ROUNDING_SLACK * len(values) + 1:
            return rounded
    return cut


def _figure(value: float) -> str:
    """Years and postcodes read best without a comma."""
    return f"{value:,.12g}" if abs(value) >= 1e5 else f"{value + 0.0:.12g}"


def _name(value: object) -> str:
    """A missing value turns a column of whole numbers into floats, which must keep their names."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)
