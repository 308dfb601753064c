"""The statements that read one monitor's rows and totals."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import sqlalchemy as sa
from sqlalchemy import func

from calib_monitor.config import Monitor
from calib_monitor.errors import ConfigError
from calib_monitor.sources.database import Database
from calib_monitor.sources.dialects import Kind, Sql, constant
from calib_monitor.sources.relations import Column, Select, find_relation, grouped, listed
from calib_monitor.sources.sql_join import Join, present
from calib_monitor.sources.time_column import Slots, time_slots

#: Oracle takes no longer list.
LIST_VALUES = 1000


class Statements:
    """Building them checks each name in the config against the database."""

    def __init__(self, database: Database, monitor: Monitor) -> None:
        self.dialect = database.dialect
        self.scored = scored = find_relation(database, monitor.source, "source")
        columns, outcomes, calendar = monitor.columns, monitor.outcomes, monitor.calendar
        self.ids = {name: self._label(scored.column(name, "columns.id")) for name in columns.id}
        self.slots = time_slots(scored, columns.time, "columns.time", calendar, columns.time_parts)
        roles = columns.numbers
        #: The outcome as a label, where `event` says which labels count.
        self.status: Sql | None = None
        if monitor.event and outcomes:
            raise ConfigError(
                "event: in a database it names labels of columns.outcome; to count only some "
                "outcomes, select them in outcomes.query"
            )
        if monitor.event:
            self.status = self._status(scored.column(roles.pop("outcome"), "columns.outcome"))
        self.numbers = {
            role: scored.numeric(name, f"columns.{role}") for role, name in roles.items()
        }
        self.labels = {
            name: self._label(scored.column(name, key))
            for name, key in monitor.label_columns.items()
        }
        #: What the monitor is `split_by`.
        self.keys = [
            self._status(scored.column(name, "each" if name in monitor.each else "columns.version"))
            for name in monitor.split_by
        ]
        # A database that keeps its names in capitals takes them in small letters too.
        names = [*scored.kinds, *(name.lower() for name in scored.kinds if name.isupper())]
        self.extra = {
            name: scored.column(name, "quality.expectations")
            for expectation in monitor.quality.expectations
            for name in expectation.columns_among(names)
        }
        self.join = Join(scored, outcomes, monitor) if outcomes else None
        self._joined = self.join.sql if self.join else scored.sql
        self.numbers |= self.join.numbers if self.join else {}
        #: The roles whose summands are fetched too, since the database reads text in its own way.
        self.doubtful = [role for role in self.summed if self.numbers[role].kind is Kind.TEXT]
        #: When the events became known, if the config says.
        self.known: Slots | None = None
        #: A row counts once, when the first of its events became known.
        self.earliest = outcomes is not None and outcomes.aggregate == "any"
        if self.join and outcomes and outcomes.time:
            self.known = time_slots(self.join.outcomes, outcomes.time, "outcomes.time", calendar)
        elif columns.outcome_time and not self.join:
            self.known = time_slots(scored, columns.outcome_time, "columns.outcome_time", calendar)

    @property
    def statuses(self) -> list[Sql]:
        return [] if self.status is None else [self.status]

    def rows(
        self, start: date, end: date, *, eventful: bool = False, quiet: Sequence[object] = ()
    ) -> Select:
        """The slot, ids, numbers, summands, status, labels, keys and extras.

        `eventful` leaves out rows that surely have no event, as those of a `quiet` status.
        """
        within = self.slots.between(start, end)
        condition = self.dialect.among(self._has_outcome(quiet), [within]) if eventful else within
        return listed(self._columns(self.numbers), self._joined, condition)

    def _has_outcome(self, quiet: Sequence[object]) -> Sql:
        if (status := self.status) is not None:
            return status.not_in(quiet[:LIST_VALUES]) if quiet else status.is_not(None)
        outcome = self.numbers["outcome"]
        nonzero = sa.func.coalesce(self.summand(outcome), constant(1)) != constant(0)
        return outcome.sql.is_not(None) & nonzero

    def rows_with_events(
        self, start: date, end: date, *, eventful: bool, quiet: Sequence[object] = ()
    ) -> Select:
        """As `rows`, with the slot of each row's event before the extras.

        With a join, a row comes once for each of its distinct events, and has that event's slot,
        value if any, and copies. What the join provides is then 0.
        """
        join, known, zero = self.join, self.known, constant(0)
        assert known is not None
        origin, numbers, events = self.scored.sql, self.numbers, [known.sql]
        if join:
            details = [known.sql, *([self.summand(join.value)] if join.value else [])]
            origin, columns = join.to(grouped(join.keyed(details), join.width + len(details)))
            numbers = numbers | dict.fromkeys(join.numbers, Column(zero, Kind.NUMBER))
            events, has_one = columns[join.width :], present(columns[-1])
        else:
            has_one = self._has_outcome(quiet)
        within = self.slots.between(start, end)
        condition = self.dialect.among(has_one, [within]) if eventful else within
        return listed(self._columns(numbers, events), origin, condition)

    def _columns(self, numbers: Mapping[str, Column], events: Sequence[Sql] = ()) -> list[Sql]:
        return [
            self.slots.sql,
            *self.ids.values(),
            *map(self._value, numbers.values()),
            *(self.summand(numbers[role]) for role in self.doubtful),
            *self.statuses,
            *self.labels.values(),
            *self.keys,
            *events,
            *(self._value(c) if c.kind is Kind.NUMBER else c.sql for c in self.extra.values()),
        ]

    def since(self, start: date | None) -> list[Sql]:
        return [self.slots.from_about(start)] if start else []

    def totals(self, start: date | None) -> Select:
        """For each slot, key and status: those, their rows, and a sum for each `summed` role."""
        keys = [self.slots.sql, *self.keys, *self.statuses]
        sums = [self.summand(self.numbers[role]) for role in self.summed]
        return grouped(listed([*keys, *sums], self._joined, *self.since(start)), len(keys))

    @property
    def summed(self) -> list[str]:
        roles = ("prediction", "outcome", "exposure" if "exposure" in self.numbers else "weight")
        return [role for role in roles if role in self.numbers]

    def counts_before(self, start: date) -> Select:
        """By slot and key, the rows that `totals` leaves out and whose time may be unreadable."""
        keys, before = [self.slots.sql, *self.keys], self.slots.undated_before(start)
        return grouped(listed(keys, self.scored.sql, before), len(keys))

    def undated(self, slots: Sequence[object], most: int) -> Select:
        """The key, ids and time of the first rows that have no slot, or one of these."""
        columns = [
            *self.keys,
            *self.ids.values(),
            self.dialect.text(self.slots.time),
            self.slots.sql,
        ]
        rows = listed(columns, self.scored.sql).subquery()
        *shown, slot = rows.c
        lists = (slots[i : i + LIST_VALUES] for i in range(0, len(slots), LIST_VALUES))
        among = sa.or_(slot.is_(None), *(slot.in_(values) for values in lists))
        return listed(shown, rows, among).order_by(*shown).limit(most)

    def recurring(self) -> Select:
        """Rows that share their outcomes with another: a number for each group, slot and ids."""
        assert self.join is not None
        # Some dialects drop the brackets of a function without arguments.
        rank: Any = sa.literal_column("dense_rank()")
        group = sa.over(rank, order_by=self.join.keys)
        copies = func.count().over(partition_by=self.join.keys)
        columns = [group, self.slots.sql, *self.ids.values(), copies]
        rows = listed(columns, self._joined, self.join.matched).subquery()
        *shown, count = rows.c
        return listed(shown, rows, count > constant(1)).order_by(*shown[:2])

    def summand(self, column: Column) -> Sql:
        return self.dialect.summand(column.sql, column.kind)

    def _label(self, column: Column) -> Sql:
        return self.dialect.label(column.sql, column.kind)

    def _status(self, column: Column) -> Sql:
        """Python compares the labels, since databases differ on what a capital or a blank is."""
        if column.kind is Kind.NUMBER:
            return self._value(column)
        label = self._label(column)
        return self.dialect.verbatim(label) if column.kind is Kind.TEXT else label

    def _value(self, column: Column) -> Sql:
        """Text comes as it is, so that a value that is no number can be quoted."""
        return column.sql if column.kind.textual else self.dialect.number(column.sql, column.kind)
