"""What a monitor's files held when they were read, a few files at a time."""

import math
import pickle
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import IO

import numpy as np
import pandas as pd

from calib_core.arrays import Ints
from calib_monitor.config import Monitor
from calib_monitor.errors import OperationalError
from calib_monitor.files import Table
from calib_monitor.periods import Period, now
from calib_monitor.sources import base, file_rows
from calib_monitor.sources.base import BadRow, Key, Rows, Survey, Totals
from calib_monitor.sources.file_join import OutcomeTable, join_outcomes

#: The most notes of a folder that is read in several chunks.
_NOTES = 10


@dataclass
class _Part:
    """What the rows with one key add up to."""

    totals: dict[Period, Totals] = field(default_factory=dict)
    labels: dict[Period, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    undated: int = 0
    undated_rows: list[BadRow] = field(default_factory=list)

    def survey(self, since: Period | None, notes: tuple[str, ...]) -> Survey:
        totals = {p: self.totals[p] for p in sorted(self.totals) if since is None or p >= since}
        labels = sum((self.labels[period] for period in totals), Counter[str]())
        commonest = dict(labels.most_common(base.OUTCOME_LABELS))
        return Survey(totals, self.undated, tuple(self.undated_rows), commonest, notes)


class Contents:
    """The latest chunk of rows is in memory. The others wait by period in a temporary file that
    has no name, so that nobody else can open it, and not even a killed run leaves it behind."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self.notes: dict[str, None] = {}
        self.repeated_claim: str | None = None
        self.triangles: dict[Key, dict[tuple[Period, Period | None], float]] = defaultdict(
            lambda: defaultdict(float)
        )
        self._parts: dict[Key, _Part] = defaultdict(_Part)
        self._totals: dict[Period, Totals] = {}
        self._latest: Rows | None = None
        #: The positions of each period's rows there.
        self._members: dict[Period, Ints] = {}
        self._shelf: IO[bytes] | None = None
        self._offsets: dict[Period, list[int]] = defaultdict(list)

    def close(self) -> None:
        if self._shelf:
            self._shelf.close()

    def add(self, table: Table, outcomes: OutcomeTable | None) -> tuple[Rows, list[Period]]:
        """Returns all of its rows, and the periods that they name by position.

        A table that can be read in two ways raises before any of it is counted. One without
        times is taken as today's.
        """
        self._shelve()
        monitor, columns, zone = self._monitor, self._monitor.columns, self._monitor.calendar.zone
        extra = [n for e in monitor.quality.expectations for n in e.columns_among(table.names)]
        roles, times = columns.numbers, columns.times
        rows = file_rows.rows_of(
            table, columns.id, roles, monitor.label_columns, extra, monitor.event
        )
        if times:
            days = table.times(times, zone, monitor.year_starts)
        else:
            days = np.full(len(table), np.datetime64(now().date()))
        periods, position = file_rows.divide(days, monitor.calendar)
        keys = pd.DataFrame({at: table.labels(name) for at, name in enumerate(monitor.split_by)})
        rows = replace(rows, period=position, keys=keys if monitor.split_by else None)
        time = None if columns.time_parts else columns.time
        notes = [*table.notes, *file_rows.reading_remarks(table, rows, roles, time, monitor.period)]
        if outcomes:
            rows = join_outcomes(rows, periods, table, days, outcomes, monitor)
            self.repeated_claim = outcomes.repeated_claim
            notes += [f"{outcomes.table.name}: {note}" for note in outcomes.table.notes]
        elif columns.outcome_time:
            own, known_on = (
                rows.numbers["outcome"].to_numpy(),
                table.days(columns.outcome_time, zone),
            )
            events = base.own_events(
                own, base.countable(own), known_on, days, all_rows=monitor.settles
            )
            rows = replace(rows, events=events)
        self.notes |= dict.fromkeys(notes)
        self._count(table, rows, periods)
        return rows, periods

    def _count(self, table: Table, rows: Rows, periods: Sequence[Period]) -> None:
        monitor, terms, self._latest = self._monitor, rows.summed()[1:], rows
        self._members = _by_period(rows.period, periods)
        times, outcome = monitor.columns.times, monitor.columns.outcome
        undated = file_rows.undated_rows(rows, table, times) if times else {}
        labels = table.labels(outcome) if monitor.event and outcome else None
        numbers, keys = np.zeros(len(rows.period), np.int64), rows.by_key()
        for number, (key, members) in enumerate(keys.items()):
            part, numbers[members], position = self._parts[key], number, rows.period[members]
            for period, among in (_by_period(position, periods) if key else self._members).items():
                own = members[among]
                new = Totals(len(own), *(math.fsum(line[own].tolist()) for line in terms))
                for totals in (part.totals, self._totals):
                    totals[period] = Totals.of_all([totals.get(period, Totals()), new])
                for label, count in (
                    () if labels is None else labels.iloc[own].value_counts().items()
                ):
                    part.labels[period][base.label_of(str(label))] += count
            lost = [undated[row] for row in members[position < 0].tolist()]
            part.undated += len(lost)
            part.undated_rows = sorted(part.undated_rows + lost, key=lambda row: row.id)[
                : base.UNDATED_ROWS
            ]
        if events := rows.events:
            (later, known), names = file_rows.divide(events.known_on, monitor.calendar), list(keys)
            cells = (
                pd.Series(events.count)
                .groupby([numbers[events.row], rows.period[events.row], known])
                .sum()
            )
            for (number, row, column), events_there in zip(
                cells.index, cells.tolist(), strict=True
            ):
                if row >= 0:
                    cell = periods[row], later[column] if column >= 0 else None
                    self.triangles[names[number]][cell] += events_there

    def _shelve(self) -> None:
        try:
            for period in self._members:
                self._shelf = self._shelf or tempfile.TemporaryFile()  # noqa: SIM115 (See `close`.)
                self._offsets[period].append(self._shelf.tell())
                pickle.dump(self._in_memory([period]), self._shelf, pickle.HIGHEST_PROTOCOL)
                self._shelf.flush()
        except OSError as error:
            raise OperationalError(
                f"cannot sort the folder's rows in {tempfile.gettempdir()}: {error.strerror}; "
                "set TMPDIR to a folder with more room"
            ) from None
        self._latest, self._members = None, {}

    def surveys(self, since: Period | None) -> dict[Key, Survey]:
        notes = tuple(self.notes)[: _NOTES if self._shelf else None]
        return {
            key: replace(part.survey(since, notes), repeated_claim=self.repeated_claim)
            for key, part in self._parts.items()
        }

    def survey(self, since: Period | None) -> Survey:
        return Survey.of_all(self.surveys(since).values())

    def rows(self, periods: Sequence[Period], *, eventful: bool = False) -> Rows:
        pieces = [_eventful(piece) if eventful else piece for piece in self._pieces(periods)]
        surveyed = [self._totals.get(period, Totals()) for period in periods]
        return replace(base.joined(pieces), surveyed=surveyed)

    def _pieces(self, periods: Sequence[Period]) -> Iterator[Rows]:
        for position, period in enumerate(periods):
            for offset in self._offsets[period]:
                assert self._shelf is not None
                self._shelf.seek(offset)
                piece: Rows = pickle.load(self._shelf)
                yield replace(piece, period=piece.period + position)
        yield self._in_memory(periods)

    def _in_memory(self, periods: Sequence[Period]) -> Rows:
        assert self._latest is not None
        none = np.empty(0, dtype=np.int64)
        members = [self._members.get(period, none) for period in periods]
        position = np.repeat(np.arange(len(members)), [len(own) for own in members])
        return replace(self._latest.take(np.concatenate([none, *members])), period=position)


def _by_period(position: Ints, periods: Sequence[Period]) -> dict[Period, Ints]:
    found = pd.Series(position).groupby(position).indices
    return {periods[at]: np.asarray(found[at]) for at in range(len(periods)) if at in found}


def _eventful(rows: Rows) -> Rows:
    """Those that have an event, or an outcome that cannot be read."""
    assert rows.events is not None
    unreadable = rows.unreadable.get("outcome", pd.Series()).index.to_numpy(np.int64)
    return rows.take(np.union1d(rows.events.row, unreadable))
