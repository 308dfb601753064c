"""A monitor's rows in a file, with their outcomes there or in a second one."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from calib_core.arrays import Ints
from calib_monitor.config import FileFormat, Monitor
from calib_monitor.errors import ConfigError
from calib_monitor.files import Table, read_table
from calib_monitor.periods import Period
from calib_monitor.sources.base import OUTCOME_LABELS, UNDATED_ROWS, Rows, Survey, Totals, Triangle
from calib_monitor.sources.file_join import OutcomeTable, join_outcomes
from calib_monitor.sources.file_rows import (
    divide,
    eventful,
    events_of,
    outcome_labels,
    reading_remarks,
    rows_of,
    take,
    undated_rows,
)


class FileSource:
    """The files are read once, so that a survey and its rows agree even if they change."""

    def __init__(
        self, monitor: Monitor, table: Table | None = None, outcomes: OutcomeTable | None = None
    ) -> None:
        """A folder gives some of its rows as `table`, with the `outcomes` that all share."""
        columns, zone = monitor.columns, monitor.calendar.zone
        if table is None:
            assert monitor.source.file is not None
            outcomes = read_outcomes(monitor)
            table = read_table(monitor.source.file, wanted_columns(monitor), monitor.source)
        extra = [n for e in monitor.quality.expectations for n in e.columns_among(table.names)]
        rows = rows_of(table, columns.id, columns.numbers, monitor.segments, extra, monitor.event)
        periods, position = divide(table.days(columns.time, zone), monitor.period)
        rows = replace(rows, period=position)
        remarks = reading_remarks(table, rows, columns.numbers, columns.time, monitor.period)
        self._notes = (*table.notes, *remarks)
        if outcomes:
            rows = join_outcomes(rows, periods, table, outcomes, monitor)
            self._notes += tuple(f"{outcomes.table.name}: {note}" for note in outcomes.table.notes)
        elif columns.outcome_time:
            timed = events_of(table, rows, columns.time, columns.outcome_time, zone)
            rows = replace(rows, events=timed)
        #: By period, the rows of each outcome label.
        self.labels: dict[Period, Counter[str]] = {}
        if monitor.event and columns.outcome:
            found = outcome_labels(table, columns.outcome, position)
            self.labels = {period: found[at] for at, period in enumerate(periods)}
        self._rows, self._kind = rows, monitor.period
        self._undated = undated_rows(rows, table, columns.time)
        members = pd.Series(position).groupby(position).indices
        self._members: Mapping[Period, Ints] = {
            period: np.asarray(members[n]) for n, period in enumerate(periods)
        }
        _, *terms = rows.summed()
        self._totals = {
            period: Totals(len(own), *(math.fsum(line[own].tolist()) for line in terms))
            for period, own in self._members.items()
        }

    def survey(self, since: Period | None) -> Survey:
        totals = {p: found for p, found in self._totals.items() if since is None or p >= since}
        first = sorted(self._undated, key=lambda row: row.id)[:UNDATED_ROWS]
        labels = sum((self.labels[p] for p in totals if p in self.labels), Counter[str]())
        commonest = dict(labels.most_common(OUTCOME_LABELS))
        return Survey(totals, len(self._undated), tuple(first), commonest, self._notes)

    def triangle(self, since: Period | None) -> Triangle:
        if (events := self._rows.events) is None:
            return {}
        cohorts, cohort = divide(events.row_day, self._kind)
        periods, known = divide(events.known_on, self._kind)
        cells = pd.Series(events.count).groupby([cohort, known]).sum()
        return {
            (cohorts[row], periods[column] if column >= 0 else None): count
            for (row, column), count in zip(cells.index, cells.tolist(), strict=True)
            if row >= 0 and (since is None or cohorts[row] >= since)
        }

    def read(self, periods: Sequence[Period], *, events: bool = False) -> Rows:
        rows = self._rows if events else replace(self._rows, events=None)
        none = np.empty(0, dtype=np.int64)
        members = [self._members.get(period, none) for period in periods]
        position = np.repeat(np.arange(len(members)), [len(own) for own in members])
        surveyed = [self._totals.get(period, Totals()) for period in periods]
        found = take(rows, np.concatenate([none, *members]))
        return replace(found, period=position, surveyed=surveyed)

    def read_eventful(self, periods: Sequence[Period]) -> Rows:
        return eventful(self.read(periods, events=True))


def wanted_columns(monitor: Monitor) -> list[str]:
    columns = monitor.columns
    wanted = [*columns.id, columns.time, *columns.numbers.values(), *monitor.segments]
    return [*wanted, *filter(None, [columns.outcome_time])]


def read_outcomes(monitor: Monitor) -> OutcomeTable | None:
    if not (outcomes := monitor.outcomes):
        return None
    if monitor.event:
        raise ConfigError(
            "event names labels of columns.outcome; to count only some outcomes, leave the others "
            "out of outcomes.file"
        )
    assert outcomes.file is not None
    wanted = [*outcomes.key, *filter(None, [outcomes.value, outcomes.time])]
    return OutcomeTable(read_table(outcomes.file, wanted, _inherited(outcomes, monitor.source)))


def _inherited(outcomes: FileFormat, source: FileFormat) -> FileFormat:
    """The outcomes are spelled like the source unless they say otherwise."""
    keys = set(FileFormat.model_fields)
    own = outcomes.model_dump(include=keys, exclude_none=True)
    return FileFormat(**source.model_dump(include=keys - {"sheet"}) | own)
