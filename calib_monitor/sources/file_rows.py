"""From a file's table to the rows that the quality gate takes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from calib_core.arrays import Floats, Ints
from calib_monitor.files import Days, Table
from calib_monitor.files.layout import folded
from calib_monitor.periods import PERIODS_A_YEAR, Calendar, Period, PeriodKind
from calib_monitor.sources import base
from calib_monitor.sources.base import row_name
from calib_monitor.sources.rows import Rows
from calib_monitor.spelling.column import matches
from calib_monitor.spelling.guesses import Evidence
from calib_monitor.spelling.numbers import dashes
from calib_monitor.totals import BadRow

#: With fewer rows, the last could equal the sum of the others by chance.
_ROWS_TO_TELL_TOTALS = 10
_ROWS_TO_TELL_TIMES = 1000
_COARSE_TIMES: tuple[tuple[str, str, PeriodKind], ...] = (
    ("bare years", r"\d{4}(?:\.0*)?", "year"),
    ("fiscal years", r"(?:fy|gj)[\d\W]+", "year"),
    ("half-years", r"[\d\W_]*(?:h[jy]?|s)[\d\W_]+", "year"),
    ("quarters", r"(?:fy)?[\d\W_]*q[\d\W_]+", "quarter"),
)


def rows_of(
    table: Table,
    ids: Sequence[str],
    roles: Mapping[str, str],
    labels: Mapping[str, str] | None = None,
    extra: Sequence[str] = (),
    event: Sequence[str] = (),
) -> Rows:
    """All rows, as one period. `roles` gives the column for each numeric role.

    `event` names the outcomes that count as 1, where they are labels.
    """
    index = pd.RangeIndex(len(table))
    values = {role: _numbers(table, role, name, event) for role, name in roles.items()}
    unreadable = {role: table.unreadable(name, values[role]) for role, name in roles.items()}
    numbers = pd.DataFrame(values, index, copy=False)
    broken = dict(table.slipped)
    if _ends_in_totals(table, values):
        broken[index[-1]] = "the row is the sum of the others"
    if broken:
        numbers.loc[list(broken)] = np.nan
    return Rows(
        ids=pd.DataFrame({x: _ids(table, x) for x in ids if _is_read(table, x)}, index, copy=False),
        period=np.zeros(len(table), dtype=np.int64),
        numbers=numbers,
        unreadable={role: text for role, text in unreadable.items() if len(text)},
        labels=pd.DataFrame(
            {x: _labels(table, x, key) for x, key in (labels or {}).items() if _is_read(table, x)},
            index,
            copy=False,
        ),
        extra=pd.DataFrame({name: table.values(name) for name in extra}, index),
        places=table.places,
        broken=broken,
        files=table.files,
    )


def _is_read(table: Table, name: str) -> bool:
    """A survey needs neither ids nor segments, but they must be there."""
    return folded(table.column(name).name) not in table.unread


def _ids(table: Table, name: str) -> pd.Series:
    """Whole numbers stay so, since they are far cheaper than text."""
    cells = table.column(name).cells
    if pa.types.is_signed_integer(cells.type) and not cells.null_count:
        return pd.Series(cells.to_numpy().astype(np.int64), copy=False)
    return table.labels(name)


def _labels(table: Table, name: str, key: str) -> "pd.Series[str]":
    """A feature's numbers get one spelling, whatever the file's. A segment's stay as typed."""
    text = table.labels(name)
    if key == "features" and table.guesses_on(name).anywhere(
        "spelled",
        lambda: table.column(name).is_text and text.str.contains(r"^-?\d[\d. ]*(?:,\d|%)").any(),
    ):
        numbers = pd.Series(table.numbers(name, dashes=False))
        return numbers.astype("str").where(numbers.notna(), text)
    return text


def _numbers(table: Table, role: str, name: str, event: Sequence[str]) -> Floats:
    if role == "outcome" and event:
        return base.event_outcomes(table.labels(name), event)
    predicted = role in ("prediction", "challenger")
    # No model predicts a dash: there it stands for a prediction that is missing.
    return table.numbers(name, words=role == "outcome", dashes=not predicted)


def reading_remarks(
    table: Table, rows: Rows, roles: Mapping[str, str], time: str | None, kind: PeriodKind
) -> list[str]:
    """What was taken for something that the file does not quite say."""
    remarks = [
        f"The dashes in {name} were read as 0."
        for role, name in roles.items()
        if table.column(name).is_text
        and dashes(table.column(name).keep(rows.numbers[role].to_numpy() == 0)).any()
    ]
    some = np.arange(0, len(table), len(table) // _ROWS_TO_TELL_TIMES + 1)
    text = table.column(time).cells.take(some).cast(pa.large_string()).drop_null() if time else ()
    for what, pattern, fitting in _COARSE_TIMES if len(text) else ():
        if PERIODS_A_YEAR[kind] > PERIODS_A_YEAR[fitting] and matches(text, pattern).mean() > 0.9:
            return [
                *remarks,
                f"{time} holds {what}, so all rows of each count in its first {kind}, which closes "
                f"too early. Give --period {fitting} (in a config, period: {fitting}).",
            ]
    return remarks


def place_of(rows: Rows, row: int) -> str:
    """What a file's row is called where it has no id."""
    assert rows.places is not None
    return f"{'' if rows.files is None else f'{rows.files[row]}, '}row {rows.places[row]}"


def _ends_in_totals(table: Table, numbers: Mapping[str, Floats]) -> bool:
    """A row of totals with no word to say so would pass for one enormous policy."""
    guesses, others = table.guesses_on(""), max(len(table) - table.ends, 0)

    def sums() -> dict[str, float]:
        with np.errstate(all="ignore"):
            plain = {role: float(values[:others].sum()) for role, values in numbers.items()}
            gaps = {x: float(np.nansum(numbers[x][:others])) for x in plain if np.isnan(plain[x])}
        return plain | gaps | {"rows": others}

    guesses.note("totals", sums)
    if others == len(table):
        return False
    last = {role: values[-1] for role, values in numbers.items() if not np.isnan(values[-1])}

    def adds_up(seen: Evidence) -> bool:
        own, enough = np.array([*last.values()]), seen["rows"] >= _ROWS_TO_TELL_TOTALS
        with np.errstate(all="ignore"):
            close = np.allclose(own, [seen[role] for role in last], rtol=1e-3, atol=0)
        return bool(enough and np.count_nonzero(own) > 1 and close)

    return guesses.guess("totals", adds_up)


def divide(days: Days, calendar: Calendar) -> tuple[list[Period], Ints]:
    """The periods that have rows, oldest first, and each row's position there; -1 if undated."""
    counts = days.view(np.int64)
    # A piece of a sorted file mostly lies within one period.
    ends = [counts.min(), counts.max()] if len(days) else []
    span: list[Any] = np.array(ends, np.int64).view(days.dtype).tolist()
    if span and span[0] and (only := calendar.period_of(span[0])) == calendar.period_of(span[1]):
        return [only], np.zeros(len(days), np.int64)
    codes, distinct = pd.factorize(counts)
    dates: list[Any] = distinct.view(days.dtype).tolist()
    owners = [day and calendar.period_of(day) for day in dates]
    periods = sorted(set(filter(None, owners)))
    positions = {period: n for n, period in enumerate(periods)}
    return periods, np.array([positions.get(owner, -1) for owner in owners], np.int64)[codes]


def undated_reasons(table: Table, names: Sequence[str], position: Ints) -> dict[int, str]:
    """For each row that `divide` gave no period, the reason."""
    rows = np.flatnonzero(position < 0)
    cells = zip(
        *(
            table.column(name).cells.take(rows).cast(pa.large_string()).to_pylist()
            for name in names
        ),
        strict=True,
    )
    return {
        row: base.undated_reason(" and ".join(names), " ".join(filter(None, texts)))
        for row, texts in zip(rows.tolist(), cells, strict=True)
    }


def undated_rows(rows: Rows, table: Table, names: Sequence[str]) -> dict[int, BadRow]:
    reasons = undated_reasons(table, names, rows.period)
    ids = rows.ids.iloc[list(reasons)].astype("str").fillna("").to_numpy(dtype=object)
    return {
        row: BadRow(row_name(key) if any(key) else place_of(rows, row), rows.broken.get(row, why))
        for (row, why), key in zip(reasons.items(), ids, strict=True)
    }
