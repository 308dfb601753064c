"""What a monitor's files held when they were read, a few files at a time."""

import math
import pickle
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import astuple, replace
from typing import IO

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from calib_core.arrays import Ints
from calib_monitor.config import Monitor
from calib_monitor.errors import OperationalError
from calib_monitor.files import Table
from calib_monitor.periods import Period, now
from calib_monitor.sources import base, file_rows
from calib_monitor.sources.base import BadRow, Events, Rows, Survey, Totals
from calib_monitor.sources.file_join import OutcomeTable, join_outcomes

#: The most notes of a folder that is read in several chunks.
_NOTES = 10


class Contents:
    """The latest chunk of rows is in memory. The others wait by period in a temporary file that
    has no name, so that nobody else can open it, and not even a killed run leaves it behind."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self.notes: dict[str, None] = {}
        self.triangle: dict[tuple[Period, Period | None], float] = defaultdict(float)
        self._totals: dict[Period, Totals] = {}
        self._labels: dict[Period, Counter[str]] = defaultdict(Counter)
        self._undated = 0
        self._undated_rows: list[BadRow] = []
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
        roles, time = columns.numbers, columns.time
        rows = file_rows.rows_of(table, columns.id, roles, monitor.segments, extra, monitor.event)
        days = table.days(time, zone) if time else np.full(len(table), np.datetime64(now().date()))
        periods, position = file_rows.divide(days, monitor.period)
        rows = replace(rows, period=position)
        notes = [*table.notes, *file_rows.reading_remarks(table, rows, roles, time, monitor.period)]
        if outcomes:
            rows = join_outcomes(rows, periods, table, outcomes, monitor)
            notes += [f"{outcomes.table.name}: {note}" for note in outcomes.table.notes]
        elif columns.outcome_time:
            own, known_on = (
                rows.numbers["outcome"].to_numpy(),
                table.days(columns.outcome_time, zone),
            )
            rows = replace(rows, events=base.own_events(own, base.countable(own), known_on, days))
        if monitor.event and columns.outcome:
            found = file_rows.outcome_labels(table, columns.outcome, position)
            for at, period in enumerate(periods):
                self._labels[period] += found[at]
        self.notes |= dict.fromkeys(notes)
        undated = file_rows.undated_rows(rows, table, time) if time else []
        self._undated += len(undated)
        both = sorted([*self._undated_rows, *undated], key=lambda row: row.id)
        self._undated_rows = both[: base.UNDATED_ROWS]
        self._count(rows, periods)
        return rows, periods

    def _count(self, rows: Rows, periods: Sequence[Period]) -> None:
        members, terms = pd.Series(rows.period).groupby(rows.period).indices, rows.summed()[1:]
        self._latest = rows
        for position, period in enumerate(periods):
            own = self._members[period] = np.asarray(members[position])
            count, *sums = astuple(self._totals.get(period, Totals()))
            added = (
                [so_far, *line[own].tolist()] for so_far, line in zip(sums, terms, strict=True)
            )
            self._totals[period] = Totals(count + len(own), *map(math.fsum, added))
        if events := rows.events:
            later, known = file_rows.divide(events.known_on, self._monitor.period)
            cells = pd.Series(events.count).groupby([rows.period[events.row], known]).sum()
            for (row, column), count in zip(cells.index, cells.tolist(), strict=True):
                if row >= 0:
                    self.triangle[periods[row], later[column] if column >= 0 else None] += count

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

    def survey(self, since: Period | None) -> Survey:
        totals = {p: self._totals[p] for p in sorted(self._totals) if since is None or p >= since}
        labels = sum((self._labels[period] for period in totals), Counter[str]())
        commonest = dict(labels.most_common(base.OUTCOME_LABELS))
        notes = tuple(self.notes)[: _NOTES if self._shelf else None]
        return Survey(totals, self._undated, tuple(self._undated_rows), commonest, notes)

    def rows(self, periods: Sequence[Period], *, eventful: bool = False) -> Rows:
        pieces = [_eventful(piece) if eventful else piece for piece in self._pieces(periods)]
        pieces = [piece for piece in pieces if len(piece.period)] or pieces[:1]
        surveyed = [self._totals.get(period, Totals()) for period in periods]
        return replace(_joined(pieces) if pieces[1:] else pieces[0], surveyed=surveyed)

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
        return replace(_take(self._latest, np.concatenate([none, *members])), period=position)


def _take(rows: Rows, chosen: Ints) -> Rows:
    """The rows at these positions, numbered afresh."""
    renumbered = np.full(len(rows.period), -1)
    renumbered[chosen] = np.arange(len(chosen))

    def part(frame: pd.DataFrame) -> pd.DataFrame:
        return frame.take(chosen).reset_index(drop=True)

    texts = {role: text.set_axis(renumbered[text.index]) for role, text in rows.unreadable.items()}
    return Rows(
        ids=part(rows.ids),
        period=rows.period[chosen],
        numbers=part(rows.numbers),
        unreadable={role: text[text.index >= 0] for role, text in texts.items()},
        labels=part(rows.labels),
        extra=part(rows.extra),
        places=None if rows.places is None else rows.places[chosen],
        broken={int(renumbered[n]): why for n, why in rows.broken.items() if renumbered[n] >= 0},
        events=rows.events and _renumbered(rows.events, renumbered),
        files=None if rows.files is None else rows.files[chosen],
    )


def _renumbered(events: Events, positions: Ints) -> Events:
    events = replace(events, row=positions[events.row])
    events = events.only(events.row >= 0)
    return events.only(np.argsort(events.row, kind="stable"))


def _eventful(rows: Rows) -> Rows:
    """Those that have an event, or an outcome that cannot be read."""
    assert rows.events is not None
    unreadable = rows.unreadable.get("outcome", pd.Series()).index.to_numpy(np.int64)
    return _take(rows, np.union1d(rows.events.row, unreadable))


def _joined(pieces: Sequence[Rows]) -> Rows:
    starts = np.cumsum([0, *(len(piece.period) for piece in pieces[:-1])]).tolist()
    placed = list(zip(starts, pieces, strict=True))

    def frame(name: str) -> pd.DataFrame:
        frames: list[pd.DataFrame] = [getattr(piece, name) for piece in pieces]
        return pd.concat(frames, ignore_index=True)

    unreadable = defaultdict(list)
    for start, piece in placed:
        for role, text in piece.unreadable.items():
            unreadable[role].append(text.set_axis(text.index + start))
    timed = [replace(p.events, row=p.events.row + start) for start, p in placed if p.events]
    columns = zip(*(vars(events).values() for events in timed), strict=True)
    return Rows(
        ids=frame("ids"),
        period=np.concatenate([piece.period for piece in pieces]),
        numbers=frame("numbers"),
        unreadable={role: pd.concat(texts) for role, texts in unreadable.items()},
        labels=frame("labels"),
        extra=frame("extra"),
        places=np.concatenate([piece.places for piece in pieces if piece.places is not None]),
        broken={start + row: why for start, piece in placed for row, why in piece.broken.items()},
        events=Events(*map(np.concatenate, columns)) if timed else None,
        files=union_categoricals([piece.files for piece in pieces if piece.files is not None]),
    )
