"""A monitor's rows in a database."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import chain, groupby
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from calib_core.arrays import Ints
from calib_monitor import limits
from calib_monitor.config import Monitor
from calib_monitor.errors import ConfigError
from calib_monitor.periods import Period
from calib_monitor.sources import base, cells
from calib_monitor.sources.arrow import NoArrowError, read_arrow
from calib_monitor.sources.base import Mode, Survey, T, row_name
from calib_monitor.sources.cells import Parts
from calib_monitor.sources.claims import claim_column
from calib_monitor.sources.database import Chunks, Database
from calib_monitor.sources.dialects import Kind
from calib_monitor.sources.relations import Select
from calib_monitor.sources.rows import Key, Rows, countable, own_events
from calib_monitor.sources.sql_events import count_triangle, days_of, joined_events, repeats
from calib_monitor.sources.sql_pieces import Lines, gathered, only
from calib_monitor.sources.statements import Statements
from calib_monitor.sources.time_column import FIRST_DAY
from calib_monitor.totals import BadRow, Totals, Triangle

#: From this size on, a read is worth a second connection.
ARROW_ROWS = 20_000


class _DoubtError(Exception):
    """The rows must be read again, with the summands of more roles."""


class SqlSource:
    def __init__(self, database: Database, monitor: Monitor) -> None:
        self._database, self._monitor = database, monitor
        self._statements = Statements(database, monitor)
        self._slots = self._statements.slots
        self._surveyed: dict[Period, Totals] = {}
        #: The statuses that the survey found and that are no event, as the database spells them.
        self._quiet: set[object] = set()
        self._event = set(map(base.plain, monitor.event))
        probe = self._statements.rows(FIRST_DAY, FIRST_DAY).limit(0)
        place = "source and outcomes" if monitor.outcomes else "source"
        database.use(lambda connection: connection.execute(probe).close(), place, ConfigError)

    def survey(self, since: Period | None) -> Survey:
        return Survey.of_all(self.surveys(since).values())

    def surveys(self, since: Period | None) -> Mapping[Key, Survey]:
        self._refuse_ambiguity()
        statements, rows, width = self._statements, self._database.rows, len(self._statements.keys)
        groups: dict[Key, dict[Period, list[Sequence[Any]]]] = defaultdict(
            lambda: defaultdict(list)
        )
        undated: dict[Key, Counter[object]] = defaultdict(Counter)
        labels: dict[Key, Counter[str]] = defaultdict(Counter)
        period_of = cache(self._slots.period)
        for slot, *line in rows(statements.totals(since.start if since else None)):
            key, group = cells.key_of(line[:width]), line[width:]
            spelled = group.pop(0) if statements.statuses else None
            status = "" if spelled is None else base.label_of(cells.as_text(spelled) or "")
            is_event = bool(status) and base.plain(status) in self._event
            if spelled is not None and not is_event:
                self._quiet.add(spelled)
            if (period := period_of(slot)) is None:
                undated[key][slot] += group[0]
            elif not (since and period < since):
                groups[key][period].append((is_event, *group))
                labels[key][status] += group[0] * bool(status)
        for slot, *values, count in rows(statements.counts_before(since.start)) if since else ():
            if period_of(slot) is None:
                undated[cells.key_of(values)][slot] += count
        examples = self._undated_rows({slot for slots in undated.values() for slot in slots})
        found = {
            key: Survey(
                {period: self._added(groups[key][period]) for period in sorted(groups[key])},
                undated[key].total(),
                tuple(examples[key]),
                dict((+labels[key]).most_common(base.OUTCOME_LABELS)),
                repeated_claim=self._repeated_claim,
            )
            for key in {*groups, *undated}
        }
        self._surveyed |= Survey.of_all(found.values()).totals
        return found

    @cached_property
    def _repeated_claim(self) -> str | None:
        join = self._statements.join
        name = claim_column(self._monitor, join.outcomes.kinds) if join else None
        return name if join and name and join.repeats(name) else None

    def _added(self, groups: Sequence[Sequence[Any]]) -> Totals:
        is_event, counts, *parts = zip(*groups, strict=True)
        sums = {
            role: math.fsum(value or 0 for value in part)
            for role, part in zip(self._statements.summed, parts, strict=True)
        }
        outcome = sums.get("outcome", float(np.dot(is_event, counts)))
        volume = sums.get("exposure", sums.get("weight", float(sum(counts))))
        return Totals(sum(counts), sums["prediction"], outcome, volume)

    def _undated_rows(self, slots: set[object]) -> Mapping[Key, list[BadRow]]:
        found, width = defaultdict(list), len(self._statements.keys)
        sought = sorted(slots - {None}, key=str)[: self._database.dialect.most_values]
        query = self._statements.undated(sought, base.UNDATED_ROWS)
        for *values, time in self._database.rows(query) if slots else ():
            column = " and ".join(self._monitor.columns.times)
            reason = base.undated_reason(column, time, self._slots.example)
            name = row_name(map(cells.as_text, values[width:]))
            found[cells.key_of(values[:width])].append(BadRow(name, reason))
        return found

    def _refuse_ambiguity(self) -> None:
        """Outcomes must not count twice. An id that repeats within a period is left to the gate."""
        if (join := self._statements.join) is None:
            return

        def check(chunks: Chunks) -> None:
            for _, copies in groupby(chain.from_iterable(chunks), key=itemgetter(0)):
                claimants = {
                    (period, row_name(map(cells.as_text, ids)))
                    for _, slot, *ids in copies
                    if (period := self._slots.period(slot))
                }
                if len(claimants) > 1:
                    raise _ambiguous(join.title, *sorted(claimants)[:2])

        self._database.stream(self._statements.recurring(), check)

    def triangle(self, since: Period | None) -> Triangle:
        return base.joint_triangle(self.triangles(since).values())

    def triangles(self, since: Period | None) -> Mapping[Key, Triangle]:
        if self._statements.known is None:
            return {}
        return count_triangle(self._database, self._statements, since, self._event)

    def read(self, periods: Sequence[Period], *, events: bool = False) -> Rows:
        return self._stream(periods, "events" if events else "rows", next, math.inf)

    def read_eventful(self, periods: Sequence[Period]) -> Rows:
        return self._stream(periods, "eventful", next, math.inf)

    def stream(self, period: Period, mode: Mode, consume: Callable[[Iterator[Rows]], T]) -> T:
        return self._stream([period], mode, consume, limits.BLOCK_ROWS)

    def _stream(
        self,
        periods: Sequence[Period],
        mode: Mode,
        consume: Callable[[Iterator[Rows]], T],
        size: float,
    ) -> T:
        statements, eventful = self._statements, mode == "eventful"
        events = mode != "rows" and bool(statements.known)
        quiet, extra = sorted(self._quiet, key=str) if eventful else [], list(statements.extra)
        span = (periods[0].start, periods[-1].end) if periods else (FIRST_DAY, FIRST_DAY)
        select = statements.rows_with_events if events else statements.rows
        statement = select(*span, eventful=eventful, quiet=quiet)
        # A row has a line for each of its events, and they must come in one piece.
        ids = len(statements.ids) if events and statements.join and size < math.inf else 0
        statement = statement.order_by(*statement.selected_columns[1 : 1 + ids])

        def in_pieces(chunks: Iterator[Lines]) -> T:
            width = len(statement.selected_columns) - len(extra)
            pieces = gathered(chunks, width, extra, size, ids)
            return consume(self._parsed(piece, periods, events=events) for piece in pieces)

        rows = sum(self._surveyed.get(period, Totals()).rows for period in periods)
        try:
            # Statuses are the user's text, which must be bound.
            if (not self._surveyed or rows >= ARROW_ROWS) and not (quiet or extra):
                with suppress(NoArrowError):
                    return read_arrow(
                        self._database, statement, lambda x: in_pieces(map(self._unpacked, x))
                    )
            return self._fetch(statement, in_pieces)
        except _DoubtError:
            return self._stream(periods, mode, consume, size)

    def _parsed(self, fetched: Lines, periods: Sequence[Period], *, events: bool) -> Rows:
        statements, packed, extra = self._statements, list(fetched.columns), fetched.frame
        surveyed = [self._surveyed.get(period, Totals()) for period in periods]
        distinct, codes = cells.coded(packed[0])
        places: dict[Period | None, int] = {period: i for i, period in enumerate(periods)}
        lookup = [places.get(self._slots.period(slot), -1) for slot in distinct.to_pylist()]
        position = np.array(lookup, np.int64)[codes]
        wanted, lines = position >= 0, []
        if events and statements.join:
            details = [packed.pop() for _ in range(3 if statements.join.value else 2)][::-1]
            matched = wanted & (cells.numbers(details[-1])[0] > 0)
            # The slot, the ids and the prediction.
            row = [only(parts, matched) for parts in packed[: len(statements.ids) + 2]]
            details = [only(parts, matched) for parts in details]
            wanted[matched], lines = ~repeats(row, details), [*row[1:-1], *details]
        if not wanted.all():
            packed = [only(parts, wanted) for parts in packed]
            position, extra = position[wanted], extra[wanted].reset_index(drop=True)
        fields = iter(packed)
        slots = next(fields)
        ids: dict[str, Parts] = {name: next(fields) for name in statements.ids}
        rows = replace(self._rows(position, ids, fields, extra), surveyed=surveyed)
        if more := _in_doubt(rows, statements, packed[1 + len(ids) :]):
            statements.doubtful += more
            raise _DoubtError
        if not (events and (known := statements.known)):
            return rows
        days, outcome = days_of(self._slots, slots), rows.numbers["outcome"].to_numpy()
        if not statements.join:
            counted = rows.summands.get("outcome", countable(outcome))
            known_on = days_of(known, next(fields))
            own = own_events(outcome, counted, known_on, days, all_rows=self._monitor.settles)
            return replace(rows, events=own)
        found = joined_events([*ids.values()], days, lines, known, earliest=statements.earliest)
        rows.numbers["outcome"] += np.bincount(found.row, found.count, len(days))
        if self._monitor.counts_claims:
            rows.numbers["exposure"] += np.bincount(found.row, minlength=len(days))
        return replace(rows, events=found.only((found.count != 0) | self._monitor.settles))

    def _rows(
        self, position: Ints, ids: dict[str, Parts], fields: Iterator[Parts], extra: pd.DataFrame
    ) -> Rows:
        """It takes the `fields` from the numbers to the keys."""
        statements, index = self._statements, pd.RangeIndex(len(position))
        read = {r: cells.numbers(next(fields), words=r == "outcome") for r in statements.numbers}
        numbers = {role: values for role, (values, _) in read.items()}
        summands = {role: cells.numbers(next(fields))[0] for role in statements.doubtful}
        if event := self._monitor.event:
            numbers["outcome"] = base.event_outcomes(cells.labels(next(fields)), event)
        labels = {name: cells.labels(next(fields)) for name in statements.labels}
        keys = {at: cells.labels(next(fields)) for at in range(len(statements.keys))}
        return Rows(
            keys=pd.DataFrame(keys, index, copy=False) if keys else None,
            ids=pd.DataFrame({name: cells.ids(ids[name]) for name in ids}, index, copy=False),
            period=position,
            numbers=pd.DataFrame(numbers, copy=False),
            unreadable={role: texts for role, (_, texts) in read.items() if len(texts)},
            labels=pd.DataFrame(labels, index, copy=False),
            extra=extra,
            summands=summands,
        )

    def _unpacked(self, batch: pa.RecordBatch) -> Lines:
        types = batch.schema.types[1 + len(self._statements.ids) :]
        for column, found in zip(self._statements.numbers.values(), types, strict=False):
            # Numbers that SQLite mixed with text have been rounded on their way into text.
            if column.kind is Kind.ANY and not pa.types.is_primitive(found):
                raise NoArrowError
        return Lines([[column] for column in batch.columns], {})

    def _fetch(self, statement: Select, consume: Callable[[Iterator[Lines]], T]) -> T:
        packed = partial(Lines.of_tuples, extra=list(self._statements.extra))
        return self._database.stream(statement, lambda chunks: consume(map(packed, chunks)))


def _in_doubt(rows: Rows, statements: Statements, numbers: Sequence[Parts]) -> list[str]:
    """The roles for which only the values show that SQLite may add up other numbers than these."""
    return [
        role
        for (role, column), parts in zip(statements.numbers.items(), numbers, strict=False)
        if column.kind is Kind.ANY and role in {*statements.summed} - {*statements.doubtful}
        if any(part.type == pa.string() for part in parts)
        or (rows.numbers[role].abs() == limits.LARGEST).any()
    ]


def _ambiguous(outcomes: str, first: tuple[Period, str], second: tuple[Period, str]) -> ConfigError:
    if first[1] == second[1]:
        cause = f"id {first[1]} is in both {first[0]} and {second[0]}"
        cure = "give columns.id and outcomes.key a further column, such as the policy year"
    else:
        cause = f"the database takes the ids {first[1]!r} and {second[1]!r} for one"
        cure = "give both keys one type, and a collation that tells them apart"
    return ConfigError(
        f"outcomes.key: the join is ambiguous: {cause}, so rows in {outcomes} could belong to "
        f"either; {cure}"
    )
