"""A file's table as a monitor's rows, and what such rows add up to."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from calib_core.arrays import Floats, Ints
from calib_monitor.config import Monitor
from calib_monitor.files import Table
from calib_monitor.limits import LARGEST
from calib_monitor.periods import Period, now
from calib_monitor.sources import base, file_rows
from calib_monitor.sources.base import Survey
from calib_monitor.sources.file_join import OutcomeTable
from calib_monitor.sources.rows import Key, Rows, countable, own_events
from calib_monitor.totals import BadRow, Totals, Triangle

#: Fewer terms are added one by one.
_FEW = 500


@dataclass
class Share:
    """What the rows with one key add up to."""

    totals: dict[Period, Totals] = field(default_factory=dict)
    labels: dict[Period, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    undated: int = 0
    undated_rows: list[BadRow] = field(default_factory=list)
    triangle: dict[tuple[Period, Period | None], float] = field(
        default_factory=lambda: defaultdict(float)
    )

    def include(self, other: "Share") -> None:
        for period, new in other.totals.items():
            self.totals[period] = Totals.of_all([self.totals.get(period, Totals()), new])
        for period, labels in other.labels.items():
            self.labels[period].update(labels)
        for cell, events in other.triangle.items():
            self.triangle[cell] += events
        self.undated += other.undated
        both = sorted(self.undated_rows + other.undated_rows, key=lambda row: row.id)
        self.undated_rows = both[: base.UNDATED_ROWS]

    def survey(self, since: Period | None, notes: tuple[str, ...]) -> Survey:
        totals = {p: self.totals[p] for p in sorted(self.totals) if since is None or p >= since}
        labels = sum((self.labels[period] for period in totals), Counter[str]())
        commonest = dict(labels.most_common(base.OUTCOME_LABELS))
        return Survey(totals, self.undated, tuple(self.undated_rows), commonest, notes)


def monitored_rows(
    table: Table, monitor: Monitor, outcomes: OutcomeTable | None
) -> tuple[Rows, list[Period]]:
    """All of its rows, and the periods that they name by position.

    A table without times is taken as today's.
    """
    columns, zone = monitor.columns, monitor.calendar.zone
    extra = [n for e in monitor.quality.expectations for n in e.columns_among(table.names)]
    rows = file_rows.rows_of(
        table, columns.id, columns.numbers, monitor.label_columns, extra, monitor.event
    )
    if columns.times:
        days = table.times(columns.times, zone, monitor.year_starts)
    else:
        days = np.full(len(table), np.datetime64(now().date()))
    periods, position = file_rows.divide(days, monitor.calendar)
    keys = pd.DataFrame({at: table.labels(name) for at, name in enumerate(monitor.split_by)})
    rows = replace(rows, period=position, keys=keys if monitor.split_by else None)
    if outcomes:
        rows = outcomes.join(rows, periods, table, days)
    elif columns.outcome_time:
        own, known_on = rows.numbers["outcome"].to_numpy(), table.days(columns.outcome_time, zone)
        events = own_events(own, countable(own), known_on, days, all_rows=monitor.settles)
        rows = replace(rows, events=events)
    return rows, periods


class Contents:
    """The sums of some tables. It keeps none of their rows."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self.notes: dict[str, None] = {}
        self.repeated_claim: str | None = None
        self.shares: dict[Key, Share] = defaultdict(Share)

    @property
    def triangles(self) -> dict[Key, Triangle]:
        return {key: share.triangle for key, share in self.shares.items() if share.triangle}

    def add(self, table: Table, outcomes: OutcomeTable | None) -> tuple[Rows, list[Period]]:
        """Returns its `monitored_rows`. One that can be read in two ways raises, uncounted."""
        monitor, columns = self._monitor, self._monitor.columns
        rows, periods = monitored_rows(table, monitor, outcomes)
        time = None if columns.time_parts else columns.time
        remarks = file_rows.reading_remarks(table, rows, columns.numbers, time, monitor.period)
        notes = [*table.notes, *remarks]
        if outcomes:
            self.repeated_claim = outcomes.repeated_claim
            notes += [f"{outcomes.table.name}: {note}" for note in outcomes.table.notes]
        self.notes |= dict.fromkeys(notes)
        self._count(table, rows, periods)
        return rows, periods

    def include(self, other: "Contents") -> None:
        self.notes |= other.notes
        self.repeated_claim = other.repeated_claim
        for key, share in other.shares.items():
            self.shares[key].include(share)

    def _count(self, table: Table, rows: Rows, periods: Sequence[Period]) -> None:
        monitor, keys = self._monitor, rows.by_key()
        times, outcome = monitor.columns.times, monitor.columns.outcome
        undated = file_rows.undated_rows(rows, table, times) if times else {}
        labels = table.labels(outcome) if monitor.event and outcome else None
        volume = next((role for role in ("exposure", "weight") if role in rows.numbers), None)
        terms = [rows.numbers[x].to_numpy() for x in ("prediction", "outcome", volume) if x]
        for key, members in keys.items():
            share = Share()
            for at, among in by_position(rows.period[members] if key else rows.period):
                own = members[among] if key else among
                if at < 0:
                    share.undated_rows = [undated[row] for row in members[among].tolist()]
                    share.undated = len(share.undated_rows)
                    continue
                size, sums = len(members[among]), [_sum(line[own]) for line in terms]
                share.totals[periods[at]] = Totals(size, *sums, *[float(size)] * (not volume))
                for label, n in () if labels is None else labels.iloc[own].value_counts().items():
                    share.labels[periods[at]][base.label_of(str(label))] += int(n)
            self.shares[key].include(share)
        if events := rows.events:
            numbers, shares = np.zeros(len(table), np.int64), [self.shares[key] for key in keys]
            for number, members in enumerate(keys.values()):
                numbers[members] = number
            later, known = file_rows.divide(events.known_on, monitor.calendar)
            by = [numbers[events.row], rows.period[events.row], known]
            cells = pd.Series(events.count).groupby(by).sum()
            for (number, row, column), there in zip(cells.index, cells.tolist(), strict=True):
                if row >= 0:
                    cell = periods[row], later[column] if column >= 0 else None
                    shares[number].triangle[cell] += there

    def surveys(self, since: Period | None) -> dict[Key, Survey]:
        return {
            key: replace(share.survey(since, tuple(self.notes)), repeated_claim=self.repeated_claim)
            for key, share in self.shares.items()
        }

    def survey(self, since: Period | None) -> Survey:
        return Survey.of_all(self.surveys(since).values())


def by_position(position: Ints) -> Iterator[tuple[int, Ints | slice]]:
    """Each position from -1 on that occurs, and the rows that have it."""
    if not len(position):
        return
    order = None
    if (position[1:] < position[:-1]).any():
        # NumPy sorts short integers in linear time.
        order = np.argsort(position.astype(np.min_scalar_type(-position.max() - 1)), kind="stable")
        position = position[order]
    ends = np.searchsorted(position, np.arange(-1, position[-1] + 2)).tolist()
    for at, (start, stop) in enumerate(pairwise(ends), -1):
        if start < stop:
            yield at, slice(start, stop) if order is None else order[start:stop]


def _sum(values: Floats) -> float:
    """Of those that are countable, as `math.fsum` gives it but for a rare last digit."""
    if len(values) < _FEW or not (low := values.min()) >= 0 or not (high := values.max()) < LARGEST:
        values = np.nan_to_num(countable(values), copy=False)
        low, high = values.min(), values.max()
    # The leading digits add up without any rounding, and the others are too small to matter.
    grid = 2.0 ** (math.frexp(max(high, -low))[1] + len(values).bit_length() + 1)
    leading = values + grid
    leading -= grid
    first = float(leading.sum())
    total = first + float(np.subtract(values, leading, out=leading).sum())
    if len(values) < _FEW or (low < 0 and abs(total) < 1e-9 * grid):
        return math.fsum(values.tolist())
    return total
