"""Cutting a column into a few cells: bands of a number, or the largest levels of a text."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from calib_core.arrays import Ints
from calib_core.columns import Column, WholeColumn
from calib_core.errors import InputError
from calib_core.order import Ordered

QUANTILES = (0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97)
#: Rounding a cut may move this share of the rows to its other side.
ROUNDING_SLACK = 0.01
#: Fewer rows than this say little about a column.
FEW_ROWS = 200
#: Cells kept for levels that appear later, and the share of a period's rows that earns one.
SPARE_LEVELS = 3
NEWCOMER_SHARE = 0.005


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
    def learn(
        cls, column: WholeColumn, levels: int, quantiles: Sequence[float] = QUANTILES
    ) -> Self:
        if column.holds_times:
            raise InputError(
                f"{column.title} holds dates or durations; give a number, such as an age in "
                "years, or leave it out"
            )
        if column.holds_numbers:
            return cls(column.name, _cuts(column.numbers, quantiles), column.numbers.are_whole)
        names = tuple(name for name, _ in column.largest[:levels])
        spare = SPARE_LEVELS if column.given >= FEW_ROWS else max(SPARE_LEVELS, len(names))
        return cls(column.name, levels=names, slots=min(len(names) + spare, levels))

    @property
    def cells(self) -> int:
        return 2 + (self.slots if self.cuts is None else len(self.cuts))

    def with_newcomers(self, column: WholeColumn) -> Self:
        """Free slots go to the largest levels that have none."""
        if len(self.levels) == self.slots:
            return self
        least = NEWCOMER_SHARE * column.rows
        new = [name for name, rows in column.largest if rows >= least and name not in self.levels]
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

    def check(self, column: WholeColumn) -> None:
        """Refuse a number that has turned into text."""
        if self.cuts is None or (given := column.given) < 10:
            return
        if column.numeric < given / 2:
            raise InputError(
                f"{column.title} held numbers at first, and now holds text such as "
                f"{column.largest[0][0]!r}; restore its numbers, or leave it out"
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


def _cuts(values: Ordered, quantiles: Sequence[float]) -> tuple[float, ...]:
    """A few distinct values get a band each."""
    distinct = values.highest(len(quantiles) + 2)
    if len(distinct) <= len(quantiles) + 1:
        return tuple(distinct[: max(len(distinct) - 1, 1)].tolist())
    found = [_readable(values, values.quantile(share)) for share in quantiles]
    return tuple(sorted({min(cut, float(distinct[-2])) for cut in found}))


def _readable(values: Ordered, cut: float) -> float:
    """The figure with the fewest digits that parts the rows nearly as `cut` does."""
    below = values.up_to(cut)
    for digits in range(2, 12):
        rounded = float(f"{cut:.{digits}g}")
        moved = abs(values.up_to(rounded) - below)
        if moved <= ROUNDING_SLACK * len(values) + 1:
            return rounded
    return cut


def _figure(value: float) -> str:
    """Years and postcodes read best without a comma."""
    return f"{value:,.12g}" if abs(value) >= 1e5 else f"{value + 0.0:.12g}"
