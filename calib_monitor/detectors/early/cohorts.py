"""Open cohorts through the quality gate, with only the events that were known by then."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np
from numpy.typing import NDArray

from calib_core.arrays import Floats, Ints
from calib_core.blocks import Blocks
from calib_core.large import AnySample
from calib_core.sample import Sample, pool, unchecked
from calib_monitor.config import Monitor
from calib_monitor.detectors.seasons import in_season, seasoning
from calib_monitor.numbers import format_total
from calib_monitor.periods import Period
from calib_monitor.quality.causes import Cause, Hold
from calib_monitor.quality.inspection import Checked, Inspection
from calib_monitor.quality.look import Look
from calib_monitor.quality.screen import Screen
from calib_monitor.sources.rows import Events, Rows
from calib_monitor.totals import BadRow

#: Rows that are set aside may take this share of a cohort's events with them, or this many.
LOST_SHARE = 0.05
LOST_EVENTS = 10


@dataclass(frozen=True, eq=False)
class OpenCohort:
    period: Period
    #: Among the periods that were read with it.
    position: int
    #: Its outcomes are the events so far.
    inspection: Checked
    #: The kept rows, in their season, and those of them that have events. There may be none.
    sample: AnySample
    eventful: Sample
    #: For each event of a kept row: that row's position among those, its count, age and day.
    row: Ints
    count: Floats
    age: Ints
    known_on: NDArray[np.datetime64]
    #: Those of the rows that were set aside.
    lost_events: float
    #: The rows that were set aside for an event alone, which count once the cohort has closed.
    bad_events: tuple[BadRow, ...]

    def events(self, chosen: NDArray[np.bool_]) -> Floats:
        """For each row that has events, the sum of the chosen ones."""
        sums = np.bincount(self.row[chosen], self.count[chosen], len(self.eventful))
        return np.asarray(sums, dtype=float)

    @property
    def loses_events(self) -> bool:
        lost = self.lost_events
        return bool(lost >= max(LOST_EVENTS, LOST_SHARE * (lost + self.count.sum())))

    def holds(self, screen: Screen) -> Iterator[Hold]:
        yield from (unfit := list(screen.unfit(self.inspection, self.period, complete=False)))
        if self.loses_events and not unfit:
            lost, events = self.lost_events, self.lost_events + self.count.sum()
            examples = "\n".join(f"- {x.id}: {x.reason}" for x in self.inspection.set_aside[:5])
            yield Hold(
                Cause.LOST_EVENTS,
                f"Its bad rows hold {format_total(lost)} of its {format_total(events)} events, so "
                f"the rest would look too good.\nFor example:\n{examples}",
            )
        yield from screen.failed_assumptions(self.inspection, self.period)


def open_cohorts(
    look: Look, rows: Blocks[Rows], batch: Sequence[Period], through: Period
) -> Iterator[OpenCohort]:
    """As they stood at the end of the calendar period `through`."""
    monitor, rows = look.monitor, rows.through(partial(_so_far, look.monitor, through))
    inspections = look.gate(rows, batch, without_outcome_checks(monitor))
    nothing = unchecked(monitor.distribution, *np.empty((3, 0)))
    of_block = partial(_Eventful.of, bool(monitor.outcomes), str(monitor.outcome_time))
    for position, (period, inspection) in enumerate(zip(batch, inspections, strict=True)):
        parts = inspection.of_all(partial(of_block, position))
        starts = np.cumsum([0, *(len(part.rows or ()) for part in parts)])
        ends = np.array([each.end for each in period.through(through)], "datetime64[D]")
        known_on = np.concatenate([part.known_on for part in parts])
        of_events = {reason for part in parts for reason in part.faults}
        yield OpenCohort(
            period,
            position,
            inspection,
            in_season(inspection.sample or nothing, monitor, period),
            seasoning(monitor, period)(pool([x.rows for x in parts if x.rows] or [nothing])),
            np.concatenate([part.row + start for part, start in zip(parts, starts, strict=False)]),
            np.concatenate([part.count for part in parts]),
            np.searchsorted(ends, known_on, side="right"),
            known_on,
            sum(part.lost for part in parts),
            tuple(row for row in inspection.set_aside if row.reason in of_events),
        )


@dataclass(frozen=True, eq=False)
class _Eventful:
    """What one block brings to an `OpenCohort`."""

    rows: Sample | None
    row: Ints
    count: Floats
    known_on: NDArray[np.datetime64]
    lost: float
    #: Why events had their rows set aside.
    faults: set[str]

    @classmethod
    def of(cls, joined: bool, column: str, position: int, block: Inspection) -> "_Eventful":
        events, periods, merged = block.events, block.positions, list(block.netted_into)
        assert events is not None
        assert periods is not None
        place = np.full(len(periods), -1)
        place[block.kept] = np.arange(len(block.kept))
        own = periods[events.row] == position
        faults = set(_faults(events.only(own), column).values())
        if joined:  # Each transaction of a policy has brought all of its events.
            own &= ~np.isin(events.row, merged)
        place[merged] = place[list(block.netted_into.values())]
        kept = own & (place[events.row] >= 0)
        eventful, row = np.unique(place[events.row[kept]], return_inverse=True)
        return cls(
            block.sample and block.sample.take(eventful),
            row,
            events.count[kept],
            events.known_on[kept],
            float(np.nan_to_num(np.abs(events.count[own & ~kept]), nan=1).sum()),
            faults,
        )


def _known_by(events: Events, through: Period) -> Events:
    """An event without a time may have been known at any."""
    seen = ~(events.known_on >= np.datetime64(through.end))
    return Events(events.row[seen], events.count[seen], events.known_on[seen], events.row_day[seen])


def _so_far(monitor: Monitor, through: Period, rows: Rows) -> Rows:
    """A blank outcome is no fault here: it says that nothing has happened yet."""
    assert rows.events is not None
    events = _known_by(rows.events, through)
    faults = _faults(events, str(monitor.outcome_time))
    outcome = np.bincount(events.row, events.count, len(rows.period)).astype(float)
    # A joined value that cannot be read is an event, and spoils its row only once it is known.
    if "outcome" in rows.unreadable and not monitor.outcomes:
        outcome[rows.unreadable["outcome"].index] = np.nan
    numbers = rows.numbers.assign(outcome=outcome)
    return replace(rows, numbers=numbers, broken=faults | dict(rows.broken), events=events)


def _faults(events: Events, column: str) -> dict[int, str]:
    faulty = np.flatnonzero(~((events.known_on >= events.row_day) & (events.count > 0)))
    return {
        int(events.row[at]): _fault(
            column, events.known_on[at].item(), events.row_day[at].item(), events.count[at]
        )
        for at in faulty[np.argsort(events.known_on[faulty], kind="stable")]
    }


def without_outcome_checks(monitor: Monitor) -> Monitor:
    """The user's own expectations of outcomes are about complete ones."""
    outcomes = {monitor.columns.outcome, monitor.columns.outcome_time}
    kept = tuple(one for one in monitor.quality.expectations if not outcomes & set(one.columns))
    quality = monitor.quality.model_copy(update={"expectations": kept})
    return monitor.model_copy(update={"quality": quality})


def _fault(column: str, known_on: date | None, row_day: date | None, count: float) -> str:
    if known_on is None:
        fault = f"{column} of an event is missing, or no date"
    elif math.isnan(count):
        fault = f"the value of an event of {known_on} is missing, or no number"
    elif count < 0:
        fault = f"an event of {known_on} counts {count:g}"
    else:
        fault = f"{column} is {known_on}, before the row's own time of {row_day}"
    return f"{fault}, so the early warning leaves the row out"
