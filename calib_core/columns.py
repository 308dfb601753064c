"""A period's features and segment columns: those of one block, and what all blocks show."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from calib_core.arrays import Floats, Ints
from calib_core.blocks import Blocks, InMemory
from calib_core.errors import InputError
from calib_core.order import Ordered
from calib_core.sample import Sample

if TYPE_CHECKING:
    import pandas as pd

Frame: TypeAlias = "Mapping[str, ArrayLike] | pd.DataFrame"

#: A column is one of numbers if this share of its values are. The others count as missing.
MOSTLY = 0.9
#: Only so many of a block's levels are counted. Smaller ones could not be among the largest.
LEVELS_COUNTED = 20_000


class Column:
    """One block's values of a column, which can be read as text or as numbers."""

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
        if isinstance(distinct.dtype, pd.StringDtype):
            return np.asarray(codes, np.int64), distinct.tolist()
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
    def has_codes(self) -> bool:
        """Digits with a leading zero are no numbers."""
        plain = self.values.dtype.kind in "iuf"
        return not plain and any(x[:1] == "0" and x[1:2].isdigit() for x in self.text[1])


@dataclass(frozen=True, eq=False)
class Labelled:
    """A block's rows, with their columns and the money at stake in each."""

    sample: Sample
    frame: Frame
    amount: Floats | None = None
    _read: dict[str, Column] = field(default_factory=dict)

    def column(self, name: str, role: str) -> Column:
        if name not in self._read:
            column = Column(self.frame, name, len(self.sample), role)
            self.sample.check_order(column.title, column.values)
            self._read[name] = column
        return self._read[name]


class WholeColumn:
    """A column over all of a period's blocks. Each figure is worked out when it is first needed."""

    def __init__(self, blocks: Blocks[Column]) -> None:
        self._blocks = blocks

    @classmethod
    def of(cls, period: Blocks[Labelled], name: str, role: str) -> Self:
        return cls(period.through(lambda block: block.column(name, role)))

    @classmethod
    def single(cls, column: Column) -> Self:
        return cls(InMemory(column))

    @cached_property
    def _outline(self) -> tuple[str, str, bool, int]:
        found = list(self._blocks.map(lambda x: (x.name, x.title, x.holds_times, len(x.values))))
        return *found[0][:3], sum(own[3] for own in found)

    @property
    def name(self) -> str:
        return self._outline[0]

    @property
    def title(self) -> str:
        return self._outline[1]

    @property
    def holds_times(self) -> bool:
        return self._outline[2]

    @property
    def rows(self) -> int:
        return self._outline[3]

    @cached_property
    def given(self) -> int:
        """The rows that have a value."""
        return self._blocks.sum(lambda own: own.given)

    @cached_property
    def numeric(self) -> int:
        """The rows whose value is a number."""
        return self._blocks.sum(lambda own: int(np.sum(~np.isnan(own.numbers))))

    @cached_property
    def numbers(self) -> Ordered:
        """The finite ones."""
        return Ordered(self._blocks.through(lambda own: own.numbers[np.isfinite(own.numbers)]))

    @cached_property
    def holds_numbers(self) -> bool:
        if any(self._blocks.map(lambda own: own.has_codes)):
            return False
        return len(self.numbers) >= max(MOSTLY * self.given, 1)

    @cached_property
    def largest(self) -> list[tuple[str, int]]:
        """The levels with their rows, in an order that is free of the rows' own."""
        counts = self._blocks.sum(lambda own: largest_levels(*own.text, LEVELS_COUNTED))
        return sorted(counts.items(), key=lambda each: (-each[1], each[0]))


def largest_levels(codes: Ints, names: Sequence[str], most: int) -> Counter[str]:
    """The rows of the `most` largest levels. A code of -1 is none."""
    sizes = np.bincount(codes + 1, minlength=len(names) + 1)[1:]
    present = np.flatnonzero(sizes)
    if len(present) > most:
        spelled = np.array(names, np.dtypes.StringDType())[present]
        present = present[np.argsort(spelled, kind="stable")]
        present = present[np.argsort(-sizes[present], kind="stable")[:most]]
    counts = Counter[str]()
    for at, size in zip(present.tolist(), sizes[present].tolist(), strict=True):
        counts[names[at]] += size
    return counts


def _name(value: object) -> str:
    """A missing value turns a column of whole numbers into floats, which must keep their names."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)
