"""The join of scored rows with outcomes that are kept in a relation of their own."""

import math
from collections.abc import Sequence
from dataclasses import replace

import sqlalchemy as sa
from sqlalchemy import case, func

from calib_monitor.config import Monitor, Outcomes
from calib_monitor.sources.claims import REPEATING
from calib_monitor.sources.dialects import Dialect, Kind, Sql, constant
from calib_monitor.sources.relations import (
    Column,
    Relation,
    Select,
    find_relation,
    grouped,
    listed,
    whole,
)


class Join:
    """Outcomes are summed by key before the join, so that it neither drops nor doubles a row."""

    def __init__(self, scored: Relation, section: Outcomes, monitor: Monitor) -> None:
        self._scored, self._dialect = scored, scored.database.dialect
        self.title = section.table or "outcomes.query"
        outcomes = find_relation(scored.database, section, "outcomes")
        self.outcomes = outcomes = _by_claim(outcomes, section) if section.claim else outcomes
        self._pairs: list[tuple[Sql, Sql]] = []
        for own, key in zip(monitor.columns.id, section.key, strict=True):
            left, right = _key(scored, own, "columns.id"), _key(outcomes, key, "outcomes.key")
            if own == monitor.columns.time and left.kind is right.kind is Kind.ANY:
                left, right = _without_midnight(left), _without_midnight(right)
            self._pairs += _comparable(self._dialect, left, right)
        #: How many columns the key has in a statement.
        self.width = len(self._pairs)
        self.value = outcomes.numeric(section.value, "outcomes.value") if section.value else None
        values = [self._dialect.number(self.value.sql, self.value.kind)] if self.value else []
        roles = ["outcome"] * len(values)
        if values and monitor.cap:
            capped = _capped(values[0], *monitor.cap_ends)
            cut = case((capped != values[0], constant(1)), else_=constant(0))
            roles, values = ["cut", "excess", "outcome"], [cut, values[0] - capped, capped]
            self.value = Column(capped, Kind.NUMBER)
        # To skip a missing amount would understate the outcome.
        self.sql, columns = self.to(grouped(self.keyed(values), self.width, whole(func.sum)))
        self.keys, events = columns[: self.width], columns[self.width]
        self.matched = present(events)
        totals = {"outcome": constant(1) if section.aggregate == "any" else events}
        totals |= zip(roles, columns[self.width + 1 :], strict=True)
        #: The numeric roles that the join provides.
        self.numbers = {
            role: Column(case((events.is_(None), constant(0)), else_=total), Kind.NUMBER)
            for role, total in totals.items()
        }
        if monitor.counts_claims:
            self.numbers["exposure"] = Column(func.coalesce(events, constant(0)), Kind.NUMBER)

    def repeats(self, name: str) -> bool:
        """Whether many lines share their key and this column."""
        claim = self.outcomes.column(name, "outcomes").sql
        claims = grouped(self.keyed([claim]).where(claim.is_not(None)), self.width + 1).subquery()
        counts = listed([func.count(), func.sum(claims.c[self.width + 1])], claims)
        distinct, lines = self.outcomes.database.rows(counts)[0]
        return bool(distinct < (1 - REPEATING) * float(lines or 0))

    def keyed(self, columns: Sequence[Sql]) -> Select:
        """For each outcome its key, and these columns."""
        return listed([*(key for _, key in self._pairs), *columns], self.outcomes.sql)

    def to(self, groups: Select) -> tuple[sa.FromClause, list[Sql]]:
        """Every scored row with the groups that begin with its key, and the groups' columns."""
        joined = groups.subquery("joined")
        # The grouped side comes first: in SQLite its collation then decides what is equal.
        equal = (joined.c[i] == self._dialect.sought(own) for i, (own, _) in enumerate(self._pairs))
        return self._scored.sql.outerjoin(joined, sa.and_(*equal)), list(joined.c)


def _by_claim(payments: Relation, section: Outcomes) -> Relation:
    """One line for each claim. It is known from its first payment, and settled with its last."""
    dialect = payments.database.dialect
    found = {name: payments.column(name, "outcomes.key") for name in section.key}
    claim = payments.column(str(section.claim), "outcomes.claim")
    # The exact forms keep apart what a collation takes for one.
    texts = (x.sql for x in (*found.values(), claim) if x.kind is Kind.TEXT)
    keys = [x.sql for x in (*found.values(), claim)] + [*map(dialect.verbatim, texts)]
    totals = {}
    if section.value:
        value = payments.numeric(section.value, "outcomes.value")
        found[section.value] = Column(dialect.number(value.sql, value.kind), Kind.NUMBER)
        totals[section.value] = whole(func.sum)
    if section.time:
        found[section.time] = payments.column(section.time, "outcomes.time")
        totals[section.time] = whole(func.max if section.value else func.min)
    lines = listed([*keys, *(found[name].sql for name in totals)], payments.sql).subquery()
    by, others = list(lines.c)[: len(keys)], list(lines.c)[len(keys) :]
    sums = (total(column) for total, column in zip(totals.values(), others, strict=True))
    columns = zip(found, [*by[: len(section.key)], *sums], strict=True)
    named = sa.select(*(sql.label(sa.quoted_name(name, True)) for name, sql in columns))
    kinds = {name: column.kind for name, column in found.items()}
    return replace(payments, sql=named.group_by(*by).subquery("claims"), kinds=kinds)


def _capped(value: Sql, low: float, high: float) -> Sql:
    floor = [(value < constant(low), constant(low))] if math.isfinite(low) else []
    return case((value > constant(high), constant(high)), *floor, else_=value)


def present(count: Sql) -> Sql:
    """Whether a row met a group. An inner join may scan all of SQLite's rows for each outcome."""
    return func.coalesce(count, constant(0)) > constant(0)


def _key(relation: Relation, name: str, place: str) -> Column:
    """The column, under the kind of its first value if it has none of its own."""
    column = relation.column(name, place)
    first = relation.first_kind(column.sql) if column.kind is Kind.ANY else None
    return Column(column.sql, Kind.NUMBER) if first and first.numeric else column


def _without_midnight(time: Column) -> Column:
    """In SQLite a day is text, to which some writers add 00:00:00 and others do not."""
    midnight = func.ltrim(func.substr(time.sql, constant(11)), constant("T 0:.")) == constant("")
    day = func.substr(time.sql, constant(1), constant(10))
    return Column(case((midnight, day), else_=time.sql), time.kind)


def _comparable(dialect: Dialect, own: Column, key: Column) -> list[tuple[Sql, Sql]]:
    """Both keys under one type. Left to the database, "7" and "007" would both join 7."""
    left, right = own.sql, key.sql
    if own.kind.numeric != key.kind.numeric:
        return [(left, dialect.exact(right)) if own.kind.numeric else (dialect.exact(left), right)]
    if Kind.TEXT not in (own.kind, key.kind):
        return [(left, right)]
    if own.kind is not key.kind:
        left, right = dialect.text(left), dialect.text(right)
    return list(zip(dialect.text_keys(left), dialect.text_keys(right), strict=True))
