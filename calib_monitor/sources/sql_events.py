"""When the events of rows in a database became known: row by row, and counted by period.

Only Python knows a slot's period. So to count them, the events' distinct slots are fetched first,
and the statement that counts is told which ranges of them make each period.
"""

from collections import defaultdict
from collections.abc import Container, Sequence
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
import sqlalchemy as sa

from calib_core.arrays import Bools
from calib_monitor.periods import Period
from calib_monitor.sources import cells
from calib_monitor.sources.base import plain
from calib_monitor.sources.cells import Parts
from calib_monitor.sources.database import Database
from calib_monitor.sources.dialects import Sql, constant
from calib_monitor.sources.relations import Select, grouped, listed, whole
from calib_monitor.sources.rows import Days, Events, Key, paired_events
from calib_monitor.sources.sql_join import present
from calib_monitor.sources.statements import Statements
from calib_monitor.sources.time_column import Slots
from calib_monitor.totals import Triangle

#: The branches of one CASE. They are nested, so that a slot meets few of them.
BRANCHES = 16

#: The first and the last of some neighbouring slots, and the number of their period.
_Range = tuple[object, object, int]


def days_of(slots: Slots, column: Parts) -> Days:
    """The local day of each slot; NaT where it has none."""
    distinct, codes = cells.coded(column)
    return np.array([slots.day(slot) for slot in distinct.to_pylist()], "datetime64[D]")[codes]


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
    """The events of the rows with these ids, from the ids, slot, value and copies of each event."""
    both = [[*own, *theirs] for own, theirs in zip(ids, lines, strict=False)]
    keys = np.asarray(_numbered(both), np.int64)
    own, theirs = keys[: len(row_days)], keys[len(row_days) :]
    slots, *values, copies = lines[len(ids) :]
    count = cells.numbers(values[0])[0] if values else np.ones(len(theirs))
    # Rows that share an id have each brought the same lines.
    first = np.flatnonzero(~_numbered(lines).duplicated())
    each = first.repeat(cells.numbers(copies)[0][first].astype(np.int64))
    known_on = days_of(known, slots)[each]
    return paired_events(own, theirs[each], count[each], known_on, row_days, earliest=earliest)


class _Numbering:
    """The periods of a time column, numbered from the oldest."""

    def __init__(self, database: Database, slots: Slots, origin: sa.FromClause, *where: Sql):
        column = listed([slots.sql], origin, *where).subquery().c[0]
        found = [row[0] for row in database.rows(sa.select(column).distinct().order_by(column))]
        runs = [(period, list(run)) for period, run in groupby(found, slots.period)]
        self._periods = sorted({period for period, _ in runs if period})
        numbers = {period: number for number, period in enumerate(self._periods)}
        self._ranges = [(run[0], run[-1], numbers[period]) for period, run in runs if period]

    def number(self, slot: Sql) -> Sql:
        """The number of a slot's period; null if it has none."""
        return _search(slot, self._ranges) if self._ranges else sa.cast(sa.null(), sa.Integer())

    def period(self, number: Any) -> Period | None:
        return None if number is None else self._periods[int(number)]


def _search(slot: Sql, ranges: Sequence[_Range]) -> Sql:
    if len(ranges) <= BRANCHES:
        return sa.case(*((slot.between(_bound(a), _bound(b)), constant(n)) for a, b, n in ranges))
    size = -(-len(ranges) // BRANCHES)
    parts = [ranges[i : i + size] for i in range(0, len(ranges), size)]
    return sa.case(*((slot <= _bound(part[-1][1]), _search(slot, part)) for part in parts))


def _bound(slot: object) -> Sql:
    """Written out, since there may be more than can be bound. Not all dialects write a zone."""
    return sa.literal(slot, literal_execute=getattr(slot, "tzinfo", None) is None)


def count_triangle(
    database: Database, statements: Statements, since: Period | None, event: Container[str]
) -> dict[Key, Triangle]:
    """`event` has the plain labels that count."""
    earliest = statements.earliest
    join, scored = statements.join, statements.scored.sql
    assert statements.known is not None
    recent = statements.since(since.start if since else None)
    timed = statements.dialect.among(statements.known.time.is_not(None), recent)
    origin, where = (join.outcomes.sql, []) if join else (scored, [timed])
    known = _Numbering(database, statements.known, origin, *where)
    lines = _earliest(statements, known, recent) if earliest else _each(statements, recent)
    width = len(statements.keys)
    keys = 2 + width + len(statements.statuses)
    # Grouped first, so that each slot is worked out once, and not in every branch.
    by_slot = grouped(lines, keys).subquery()
    slot, time, *rest = by_slot.c
    numbers = [slot, time if earliest else known.number(time)]
    by_period = grouped(listed([*numbers, *rest[: keys - 2], rest[-1]], by_slot), keys)
    found: dict[Key, dict[tuple[Period, Period | None], float]] = {}
    written = cache(statements.slots.period)
    for first, second, *labels, _, events in database.rows(by_period):
        period = written(first)
        counts = all(plain(cells.as_text(label) or "") in event for label in labels[width:])
        if period and not (since and period < since) and counts:
            triangle = found.setdefault(cells.key_of(labels[:width]), defaultdict(float))
            triangle[period, known.period(second)] += float(events)
    return {key: dict(triangle) for key, triangle in found.items()}


def _each(statements: Statements, recent: Sequence[Sql]) -> Select:
    """A row's slot, its events' slot, its key, and then their number, or else the row's status."""
    join, slot, scored = statements.join, statements.slots.sql, statements.scored.sql
    assert statements.known is not None
    known, zero, among = statements.known.sql, constant(0), statements.dialect.among
    if join:
        values = [statements.summand(join.value)] if join.value else []
        events = join.keyed([known, *values]).where(*(value != zero for value in values))
        origin, columns = join.to(grouped(events, join.width + 1))
        time, count, *_ = columns[join.width :]
        return listed(
            [slot, time, *statements.keys, columns[-1]], origin, among(present(count), recent)
        )
    if statements.status is not None:
        return listed([slot, known, *statements.keys, statements.status], scored, *recent)
    outcome = statements.summand(statements.numbers["outcome"])
    return listed([slot, known, *statements.keys, outcome], scored, among(outcome != zero, recent))


def _earliest(statements: Statements, known: _Numbering, recent: Sequence[Sql]) -> Select:
    """For each row with events, its slot, the number of the period of the first, and its key."""
    join = statements.join
    assert join is not None
    assert statements.known is not None
    times = grouped(join.keyed([statements.known.sql]), join.width + 1).subquery()
    *keys, time, _ = times.c
    numbered = listed([*keys, known.number(time)], times)
    origin, (*_, count, first) = join.to(grouped(numbered, join.width, whole(sa.func.min)))
    condition = statements.dialect.among(present(count), recent)
    return listed([statements.slots.sql, first, *statements.keys], origin, condition)
