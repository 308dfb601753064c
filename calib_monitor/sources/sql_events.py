"""When the events of rows in a database became known."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import sqlalchemy as sa
from numpy.typing import NDArray

from calib_core.arrays import Bools
from calib_monitor.sources import cells
from calib_monitor.sources.base import Events
from calib_monitor.sources.dialects import Kind, constant
from calib_monitor.sources.expressions import Select, grouped, listed
from calib_monitor.sources.relations import Column
from calib_monitor.sources.sql_join import present
from calib_monitor.sources.statements import LIST_VALUES, Statements
from calib_monitor.sources.time_column import Slots

Parts = Sequence[pa.Array]
Days = NDArray[np.datetime64]


def days_of(slots: Slots, column: Parts) -> Days:
    """The local day of each slot; NaT where it has none."""
    distinct, codes = cells.coded(column)
    return np.array([slots.day(slot) for slot in distinct.to_pylist()], "datetime64[D]")[codes]


def rows_with_events(
    statements: Statements, start: date, end: date, *, eventful: bool, quiet: Sequence[object] = ()
) -> Select:
    """As `Statements.rows`, with the slot of each row's event before the extras.

    With a join, a row comes once for each of its distinct events, and has that event's slot, value
    if any, and copies. What the join provides is then 0.

    `eventful` leaves out rows that surely have no event, as those of a `quiet` status.
    """
    join, known, zero = statements.join, statements.known, constant(0)
    assert known is not None
    origin, numbers, events = statements.scored.sql, statements.numbers, [known.sql]
    if join:
        details = [known.sql, *([statements.summand(join.value)] if join.value else [])]
        origin, columns = join.to(grouped(join.keyed(details), join.width + len(details)))
        numbers = numbers | dict.fromkeys(join.numbers, Column(zero, Kind.NUMBER))
        events, has_one = columns[join.width :], present(columns[-1])
    elif (status := statements.status) is not None:
        has_one = status.not_in(quiet[:LIST_VALUES]) if quiet else status.is_not(None)
    else:
        outcome = numbers["outcome"]
        nonzero = sa.func.coalesce(statements.summand(outcome), constant(1)) != zero
        has_one = outcome.sql.is_not(None) & nonzero
    within = statements.slots.between(start, end)
    condition = statements.dialect.among(has_one, [within]) if eventful else within
    return listed(statements.columns(numbers, events), origin, condition)


def repeats(rows: Sequence[Parts], events: Sequence[Parts]) -> Bools:
    """Which lines are not their row's first, given columns that tell apart rows, and events."""
    row, event = (_numbered(columns) for columns in (rows, events))
    return np.asarray(event != event.groupby(row).transform("min"))


def _numbered(columns: Sequence[Parts]) -> "pd.Series[int]":
    frame = pd.DataFrame({at: cells.coded(column)[1] for at, column in enumerate(columns)})
    return frame.groupby(list(frame), sort=False).ngroup()


def joined_events(
    ids: Sequence[Parts], row_days: Days, lines: Sequence[Parts], known: Slots, *, earliest: bool
) -> Events:
    """The events of the rows with these ids, from the ids, slot, value and copies of each event.

    Those with a value of 0 are among them.
    """
    size, keys = len(row_days), [f"id{i}" for i in range(len(ids))]
    codes = [cells.coded([*own, *theirs])[1] for own, theirs in zip(ids, lines, strict=False)]
    slots, *values, copies = lines[len(ids) :]
    found = pd.DataFrame(
        {key: column[size:] for key, column in zip(keys, codes, strict=True)}
        | {
            "slot": cells.coded(slots)[1],
            "count": cells.numbers(values[0])[0] if values else 1.0,
            "copies": cells.numbers(copies)[0].astype(np.int64),
        }
    )
    # Rows that share an id have each brought the same lines.
    found = found.drop_duplicates().reset_index(names="line")
    rows = pd.DataFrame({key: column[:size] for key, column in zip(keys, codes, strict=True)})
    found = rows.reset_index(names="row").merge(found, on=keys)
    row, count = found["row"].to_numpy(np.int64), found["count"].to_numpy(float)
    known_on = days_of(known, slots)[found["line"].to_numpy()]
    # As a number, NaT comes before every day.
    order = np.lexsort((known_on.view(np.int64), row))
    if earliest:
        order = order[np.unique(row[order], return_index=True)[1]]
    else:
        order = order.repeat(found["copies"].to_numpy()[order])
    return Events(row[order], count[order], known_on[order], row_days[row[order]])
