"""Times that are spread over several columns, or named by a fiscal year."""

import re
from collections.abc import Sequence
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from calib_monitor.periods import Period, is_quarter_name
from calib_monitor.spelling.column import Column, matches
from calib_monitor.spelling.guesses import Evidence, Guesses

_YEAR = r"\d{4}|\d\d"
_FISCAL = re.compile(
    rf"(?:q(?P<before>[1-4])[-/ ]*)?(?P<mark>fy|gj)?[-' ]*(?:(?P<first>{_YEAR}) ?[-/] ?)?"
    rf"(?P<year>{_YEAR})(?:[-/ ]*q(?P<after>[1-4]))?",
    re.IGNORECASE,
)
_MARKED = r"(?:q\d[-/ ]*)?(?:fy|gj)[-' ]*\d.*"
_SPAN = r"\d{4} ?/ ?\d\d(?:\d\d)?(?:[-/ ]*q\d)?"


def joined(columns: Sequence[Column], guesses: Guesses) -> Column:
    """A year with its quarter, or its month and perhaps day; or else a day with its clock."""
    parts = [pc.replace_substring_regex(column.text, r"^(\d+)\.0*$", r"\1") for column in columns]
    if is_quarter_name(columns[-1].name):
        parts[-1] = pc.replace_substring_regex(parts[-1], r"^(\d)$", r"Q\1")
    clock = guesses.anywhere("clock", lambda: matches(parts[-1], r"\d\d?:\d\d.*").any())
    gap = " " if clock else "-"
    text = pc.binary_join_element_wise(*parts, pa.scalar(gap, pa.large_string()))
    return Column(" and ".join(column.name for column in columns), text)


def first_fiscal(column: Column) -> int | None:
    """The position of the first cell that is marked as a fiscal year."""
    marked = matches(column.spelled, _MARKED)
    return int(marked.argmax()) if marked.any() else None


def without_fiscal(column: Column, year_starts: int, guesses: Guesses) -> Column:
    """With the first day of each fiscal year or quarter. FY2024 ends in 2024, as 2023/24 does."""
    if not column.is_text:
        return column
    marked = guesses.anywhere("fiscal", lambda: matches(column.spelled, _MARKED).any())
    if not (marked or guesses.anywhere("spans", lambda: matches(column.spelled, _SPAN).any())):
        return column
    coded = column.cells.dictionary_encode()
    texts = coded.dictionary.to_pylist()

    def mostly(seen: Evidence) -> bool:
        """Among other months, 2011/12 is a December."""
        return 2 * sum(bool(_first_day(text, year_starts)) for text in seen) > len(seen)

    guesses.note("years", lambda: () if marked else texts)
    if not (marked or guesses.guess("years", mostly)):
        return column
    days = [_first_day(text, year_starts) for text in texts]
    spelled = [day.isoformat() if day else text for day, text in zip(days, texts, strict=True)]
    return Column(column.name, pa.array(spelled, pa.large_string()).take(coded.indices))


def _first_day(text: str, year_starts: int) -> date | None:
    if not (match := _FISCAL.fullmatch(text)) or not (match["mark"] or match["first"]):
        return None
    year = int(match["year"])
    if first := match["first"]:
        if (year - int(first)) % 100 != 1:
            return None
        year = int(first) + 1
    year += 0 if year >= 100 else 1900 if year >= 70 else 2000
    if not 1900 < year < 2200:
        return None
    start = Period.containing(date(year, 1, 1), "year", year_starts).start
    return Period(start, "quarter").shifted(int(match["before"] or match["after"] or 1) - 1).start
