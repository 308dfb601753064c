"""A file's table, and its columns as numbers, days or labels."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NoReturn, Self
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from calib_core.arrays import Bools, Floats, Ints
from calib_core.errors import InputError
from calib_monitor.config import FileFormat, near_miss
from calib_monitor.files.layout import data_rows, folded
from calib_monitor.files.refusals import AmbiguityError, ambiguous, option
from calib_monitor.spelling.column import Column, as_mask, matches, trimmed
from calib_monitor.spelling.dates import Days, Doubt, Orders, evident_order, parse_days
from calib_monitor.spelling.guesses import Guesses
from calib_monitor.spelling.numbers import Marks, decimal_mark, parse_numbers, zero_dashes
from calib_monitor.spelling.times import first_fiscal, joined, without_fiscal

#: Rows of the other columns that are asked for the decimal mark.
WITNESSES = 10_000


@dataclass(frozen=True)
class Table:
    """Columns are found whatever their letter case and spaces, and read only when asked for."""

    #: The file's name, for messages.
    name: str
    columns: Sequence[Column]
    #: Each row's number as a spreadsheet shows it.
    places: Ints
    format: FileFormat
    #: What was assumed or left out.
    notes: tuple[str, ...] = ()
    #: Between the fields of a text file.
    separator: str | None = None
    #: By position, the rows whose fields do not fit the header, so that values may have slipped.
    slipped: Mapping[int, str] = field(default_factory=dict)
    #: For a folder, each row's file.
    files: "pd.Categorical | None" = None
    #: Some earlier rows of the same folder, which settle what these leave in doubt.
    precedent: "Callable[[], Table | None]" = lambda: None
    #: Shared by the pieces of one table. Without them, this is all of it.
    guesses: Guesses | None = None
    #: Whether the last row of all is here.
    ends: bool = True
    #: The folded names of the columns that nobody asked for, whose cells are all blank here.
    unread: frozenset[str] = frozenset()
    #: The first rows with all columns, where these are not.
    head: "Callable[[], Table] | None" = None

    @classmethod
    def of_frame(cls, name: str, frame: pd.DataFrame) -> Self:
        """Rows from a database, to be looked at as a file's are."""
        columns = [
            Column(str(title), trimmed(pa.array(frame[title].map(str, na_action="ignore"))))
            for title in frame
        ]
        return cls(name, columns, np.arange(1, len(frame) + 1), FileFormat(decimal="."))

    def tidied(self) -> Self:
        """The table without the rows that are no data, and the columns that are nothing."""
        keep, notes = data_rows(self.columns, self.places)
        columns = [c for c in self.columns if c.name or c.cells.null_count < len(c.cells)]
        table = replace(self, columns=columns, notes=(*self.notes, *notes))
        return table if keep.all() else table.only(keep)

    def spread(self, most: int) -> Self:
        """At most so many rows, from all over the table."""
        return self.only(np.arange(len(self)) % (len(self) // most + 1) == 0)

    def only(self, keep: Bools) -> Self:
        position = np.cumsum(keep) - 1
        return replace(
            self,
            columns=[column.keep(keep) for column in self.columns],
            places=self.places[keep],
            slipped={int(position[row]): why for row, why in self.slipped.items() if keep[row]},
            files=None if self.files is None else self.files[keep],
        )

    def __len__(self) -> int:
        return len(self.places)

    @property
    def bytes(self) -> int:
        """What the cells take in memory."""
        return sum(int(column.cells.nbytes) for column in self.columns)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns if column.name]

    def has(self, name: str) -> bool:
        return folded(name) in map(folded, self.names)

    def guesses_on(self, name: str) -> Guesses:
        return (self.guesses or Guesses()).about(folded(name))

    def place(self, row: int) -> str:
        """The file and the row in it, for messages."""
        return f"{self.name if self.files is None else self.files[row]}, row {self.places[row]}"

    def column(self, name: str) -> Column:
        alike = [c for c in self.columns if c.name and folded(c.name) == folded(name)]
        found = [column for column in alike if column.name == name.strip()] or alike
        if not found:
            raise InputError(f"{self.name} has no column {name!r}; {near_miss(name, self.names)}")
        if not all(column.cells.equals(found[0].cells) for column in found[1:]):
            spelled = " and ".join(repr(column.name) for column in found)
            raise InputError(f"{self.name} has the columns {spelled}, which differ; rename one")
        return found[0]

    def labels(self, name: str) -> "pd.Series[str]":
        """The text as it was typed, so that NA and 007 stay. Only a blank is missing."""
        return pd.Series(self.column(name).text, dtype="str")

    def numbers(self, name: str, *, words: bool = False, dashes: bool = True) -> Floats:
        """NaN where a cell is blank or no number. `words` allows yes and no, `dashes` - for 0."""
        column = self.column(name)

        def refuse(row: int) -> NoReturn:
            cause = f"{self._cell(column, row)}, where the mark may separate decimals or thousands"
            raise ambiguous(cause, "decimal", ".,")

        marks = Marks(self.format.decimal, partial(self._decimal, column), refuse)
        values = parse_numbers(column, marks, guesses := self.guesses_on(name), words=words)
        return zero_dashes(column, values, guesses) if dashes else values

    def unreadable(self, name: str, numbers: Floats) -> "pd.Series[str]":
        """By row, the text of the cells that are not blank and gave no number."""
        column = self.column(name)
        if not (rows := np.isnan(numbers)).any():
            return pd.Series(index=np.empty(0, np.int64), dtype="str")
        rows &= as_mask(pc.invert(column.cells.is_null(nan_is_null=True)))
        text = column.keep(rows).text.to_pylist()
        return pd.Series(text, index=np.flatnonzero(rows), dtype="str")

    def days(self, name: str, zone: ZoneInfo) -> Days:
        """NaT where a cell is blank or no date."""
        return self._days(self.column(name), zone)

    def times(self, names: Sequence[str], zone: ZoneInfo, year_starts: int | None) -> Days:
        """The same for the rows' own time, which may take several columns or be a fiscal year."""
        columns, guesses = [*map(self.column, names)], self.guesses_on(names[0])
        column = joined(columns, guesses) if names[1:] else columns[0]
        if year_starts:
            return self._days(without_fiscal(column, year_starts, guesses), zone)
        days = self._days(column, zone)
        if np.isnat(days).any() and (row := first_fiscal(column)) is not None:
            raise InputError(
                f"{self._cell(column, row)}, a fiscal year. Say in which month it begins, as in "
                "--year-starts 4 (in a config, year_starts: 4)"
            )
        return days

    def _days(self, column: Column, zone: ZoneInfo) -> Days:
        def refuse(doubt: Doubt, row: int) -> NoReturn:
            if doubt.short:
                cause = f"{self._cell(column, row)}, which may lack the day or the year"
                cure = option("date_order", *map(repr, doubt.readings))
                raise AmbiguityError(f"{cause}. If it is a month of a year, {cure}")
            days = " or ".join(f"{day.day} {day:%B %Y}" for day in doubt.readings.values())
            cause = f"{self._cell(column, row)}, which may be {days}"
            raise ambiguous(cause, "date_order", list(doubt.readings))

        orders = Orders(self.format.date_order, refuse, partial(self._usual_order, column.name))
        return parse_days(column, zone, orders, self.guesses_on(column.name))

    def values(self, name: str) -> pd.Series:
        """Numbers if the column holds little else and no code such as 007, or else labels."""
        column = self.column(name)
        if not column.is_text:
            return pd.Series(column.cells.to_pandas())
        guesses = self.guesses_on(name)
        if guesses.anywhere("codes", lambda: matches(column.cells, r"0\d(?s:.*)").any()):
            return self.labels(name)
        numbers, filled = self.numbers(name), len(self) - column.cells.null_count
        guesses.note("numbers", lambda: {"lead": 2 * int(np.isfinite(numbers).sum()) - filled})
        mostly = guesses.guess("numbers", lambda evidence: evidence["lead"] > 0)
        return pd.Series(numbers) if mostly else self.labels(name)

    def _usual_order(self, name: str) -> str | None:
        precedent = self.precedent()
        if precedent is None or not precedent.has(name):
            return None
        return evident_order(precedent.column(name).spelled)

    def _decimal(self, column: Column, has_commas: bool) -> str | None:
        head = self.head() if self.head else self
        own = head.column(column.name)
        mark = decimal_mark(x.spelled[:WITNESSES] for x in head.columns if x is not own)
        if not mark and (precedent := self.precedent()):
            mark = decimal_mark(other.spelled for other in precedent.columns)
        # Where commas part the fields, a point is the decimal mark.
        return mark or ("." if self.separator == "," and not has_commas else None)

    def _cell(self, column: Column, row: int) -> str:
        return f"{self.place(row)}: {column.name} is {column.text[row].as_py()!r}"
