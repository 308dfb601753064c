"""Finding the table among a title, notes, empty rows and totals."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, pairwise

import numpy as np
import pyarrow.compute as pc

from calib_core.arrays import Bools, Ints
from calib_monitor.numbers import counted
from calib_monitor.spelling.column import Column, as_mask, matches

#: The header is sought among this many rows.
HEAD_ROWS = 200

_WORD = re.compile(r"[^\W\d]")
_NUMBER = re.compile(r"\W*\d")
_PADDED = re.compile(r"0\d")
_RULE = r"[-=+| ]{3,}|```|\x1a|\(\d+ rows?( affected)?\)"
_UNIT = re.compile(r"(?i)|-|[(\[].*[)\]]|(in )?(%|[€$£¥]|eur|usd|gbp|chf|years?|days?|count)")
_TOTAL = r"(grand |sub)?(totals?|sum|summe|gesamt\w*|totale?|totaal|somme)\W*"


@dataclass(frozen=True)
class Header:
    #: Counted from 0 among the rows that were searched.
    position: int
    names: list[str]
    #: How many of the wanted columns it names, and how many of its cells are words.
    fit: tuple[int, int]


@lru_cache(4096)
def folded(name: str) -> str:
    """A column's name without what people vary: letter case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_\-\0\ufeff\u200b]+", "", unicodedata.normalize("NFKC", name).casefold())


def find_header(rows: Sequence[Sequence[str]], wanted: Sequence[str]) -> Header:
    """The row that names most of the wanted columns, and of those the one with most words."""
    sought = set(map(folded, wanted))
    best = Header(0, [], (0, 0))
    for position, row in enumerate(rows):
        names = [cell.strip() for cell in row]
        words = {name for name in names if _WORD.search(name) and not _NUMBER.match(name)}
        fit = (len(sought & set(map(folded, names))), len(words))
        if fit > best.fit:
            best = Header(position, names, fit)
    return best


def has_row_names(
    names: Sequence[str], rows: Sequence[Sequence[str]], separator: str, *, quoted: bool
) -> bool:
    """Whether each row begins with a name that has no header, as R's write.table writes it.

    A separator within a value also gives each row one field too many, and must not pass for this.
    `quoted` says whether the first row's first field is.
    """
    rows = [row for row in rows if row]
    if not rows or any(len(row) != len(names) + 1 for row in rows):
        return False
    columns = list(zip(*rows, strict=True))
    if not any(columns[-1]) or not _distinct(columns[0]):
        return False
    if folded(names[0]).endswith("id") and not _distinct(columns[1]):
        return False
    # 0,25 and 12,05 are each one number with a decimal comma.
    split = separator == "," and any(
        _digits(whole) and _digits(rest) and (set(whole) == {"0"} or any(map(_PADDED.match, rest)))
        for whole, rest in pairwise(columns)
    )
    return not split and (quoted or _digits(columns[0]))


def _distinct(cells: Sequence[str]) -> bool:
    return len(set(cells)) == len(cells)


def _digits(cells: Sequence[str]) -> bool:
    return all(cell.strip().removeprefix("-").isdigit() for cell in cells)


def data_rows(columns: Sequence[Column], places: Ints) -> tuple[Bools, list[str]]:
    """Which of the rows below the header are data, and notes on those that held something else."""
    keep, repeated = filled_rows(columns)
    rows, left_out = np.flatnonzero(keep), {}
    if len(rows) > 1:
        for row, what, test in ((rows[0], "units", is_units), (rows[-1], "totals", is_totals)):
            if test(columns, int(row)):
                keep[row], left_out[what] = False, int(places[row])
    return keep, notes_on(repeated, left_out)


def filled_rows(columns: Sequence[Column]) -> tuple[Bools, int]:
    """Those that are neither empty, nor ruled lines, nor headers; and how many are headers."""
    filled = np.zeros(len(columns[0].cells), dtype=np.int64)
    for column in columns:
        filled += as_mask(column.cells.is_valid()) if column.cells.null_count else 1
    repeated = _repeated_headers(columns)
    return (filled > 0) & ~_rules(columns, filled) & ~repeated, int(repeated.sum())


def notes_on(repeated: int, left_out: Mapping[str, int]) -> list[str]:
    """`left_out` has the places of rows by what they hold."""
    notes = [f"Left out {counted(repeated, 'row')} repeating the header."] * bool(repeated)
    return notes + [f"Left out row {row}, which holds {what}." for what, row in left_out.items()]


def _rules(columns: Sequence[Column], filled: Ints) -> Bools:
    """The lines and counts that a database's console draws around its rows."""
    rules = matches(columns[0].cells, _RULE)
    if not rules.any():
        return rules
    return np.asarray(sum(matches(column.cells, _RULE).astype(int) for column in columns) == filled)


def _repeated_headers(columns: Sequence[Column]) -> Bools:
    """Files that were joined end to end keep their headers."""
    same = np.ones(len(columns[0].cells), dtype=bool)
    for column in columns:
        if column.name and same.any():
            same &= as_mask(pc.equal(pc.utf8_ltrim(column.cells, "\ufeff"), column.name))
    return same


def is_units(columns: Sequence[Column], row: int) -> bool:
    return all(_UNIT.fullmatch(column.cells[row].as_py() or "") for column in columns)


def is_totals(
    columns: Sequence[Column], row: int, earlier: Iterable[Sequence[Column]] = ()
) -> bool:
    """Its first cell says so, and no other row has that word, as a total loss might."""
    at = next(at for at, column in enumerate(columns) if column.cells[row].is_valid)
    cells = columns[at].cells
    if not matches(cells[row : row + 1], _TOTAL)[0]:
        return False
    alike = (as_mask(pc.equal(x[at].cells, cells[row])).sum() for x in chain([columns], earlier))
    return bool(sum(alike) == 1)
