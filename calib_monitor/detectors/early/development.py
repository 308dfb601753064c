"""How a book's events become known: as given, or as learned from the cohorts that have closed."""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import Any, Self

import numpy as np
import scipy

from calib_core.arrays import Floats
from calib_core.sequential.envelope import Envelope
from calib_monitor.config import Monitor
from calib_monitor.detectors.swings import Swings, find_swings
from calib_monitor.numbers import counted, format_total, span
from calib_monitor.periods import PERIODS_A_YEAR, Period
from calib_monitor.totals import Triangle

#: With fewer, the envelope would be too wide to be of use.
FEWEST_EVENTS = 100
#: While cohorts from before the start are still closing, it is worth waiting for this many.
AMPLE_EVENTS = 300
#: Only the latest closed cohorts are learned from.
LEARNING_YEARS = 5
#: A year lies outside the envelope only if chance explains it less often than this, at each age.
OUTSIDE_TAIL = 0.005
#: For each cohort, its events at each age.
Ages = dict[Period, Floats]


@dataclass(frozen=True)
class Development:
    """The null's part on time. It is fixed for the epoch."""

    #: The first day of the first cohort that is tested.
    first: str
    low: list[float]
    pattern: list[float]
    high: list[float]
    #: Of the calendar periods.
    seasons: list[float]
    #: For a learned pattern: its first and last cohort, their events, and the calendar period by
    #: whose end it could be learned.
    learned_from: list[str] | None = None
    events: float | None = None
    learned_in: str | None = None

    @classmethod
    def of(cls, first: Period, envelope: Envelope, seasons: Any, **learned: Any) -> Self:
        shares = (envelope.low, envelope.pattern, envelope.high)
        low, pattern, high = (each.tolist() for each in shares)
        return cls(first.start.isoformat(), low, pattern, high, list(seasons or ()), **learned)

    @property
    def envelope(self) -> Envelope:
        return Envelope(np.array(self.low), np.array(self.pattern), np.array(self.high))

    def first_cohort(self, monitor: Monitor) -> Period:
        return monitor.calendar.period_of(date.fromisoformat(self.first))

    def __str__(self) -> str:
        seasons = self.seasons
        seasonal = (
            f" Calendar seasons run from {min(seasons):.2f} to {max(seasons):.2f}."
            if seasons
            else ""
        )
        if not self.learned_from:
            return f"The pattern is as given.{seasonal}"
        return (
            f"The pattern was learned from {counted(round(self.events or 0), 'event')} of the "
            f"closed periods {span(*self.learned_from)}, which are not tested.{seasonal}"
        )


def by_age(triangle: Triangle, monitor: Monitor) -> Ages:
    """Oldest first. Events without a time, or outside their cohort's open life, are left out.

    Where windows overlap, each cohort gets its share of an event, which is then counted once.
    """
    ages, copies = monitor.calendar.ages, monitor.null.overlap
    found: Ages = defaultdict(lambda: np.zeros(ages))
    for (cohort, known), events in triangle.items():
        if known and 0 <= known.number - cohort.number < ages and events > 0:
            found[cohort][known.number - cohort.number] += events / copies
    return dict(sorted(found.items()))


def closed_by(cohorts: Ages, period: Period) -> Ages:
    """The latest cohorts whose last age had ended by the end of this calendar period."""
    span = LEARNING_YEARS * PERIODS_A_YEAR[period.kind]
    return {
        cohort: events
        for cohort, events in cohorts.items()
        if 0 <= period.number - cohort.number - len(events) + 1 < span
    }


def total(cohorts: Ages) -> float:
    return float(sum(events.sum() for events in cohorts.values()))


def events_needed(cohorts: Ages, first: Period, period: Period) -> int:
    """By the end of this calendar period, to learn from."""
    closing = any(
        cohort < first and cohort.shifted(len(events) - 1) > period
        for cohort, events in cohorts.items()
        if cohort <= period and events[: period.number - cohort.number + 1].any()
    )
    return AMPLE_EVENTS if closing else FEWEST_EVENTS


def develop(monitor: Monitor, cohorts: Ages, first: Period, due: Period) -> Development | None:
    """None while there is too little to learn from, by the end of the calendar period `due`.

    It is learned as soon as it could have been, so that one backfill equals many runs. A cohort
    that it is learned from is not tested.
    """
    early = monitor.early
    assert early is not None
    if early.pattern != "learn":
        return Development.of(first, Envelope.around(early.pattern, early.margin), early.seasons)
    for period in first.through(due):
        if total(closed := closed_by(cohorts, period)) >= events_needed(cohorts, first, period):
            swings = calendar_swings(closed) if early.seasons is None else None
            return Development.of(
                max(first, max(closed).shifted(1)),
                Envelope.learned(np.sum(list(closed.values()), axis=0), early.margin),
                swings.seasons if swings else early.seasons,
                learned_from=[min(closed).label, max(closed).label],
                events=total(closed),
                learned_in=period.label,
            )
    return None


def too_few(cohorts: Ages, first: Period, due: Period) -> str:
    return (
        f"It learns its pattern once closed periods have {events_needed(cohorts, first, due)} "
        f"events, and they have {format_total(total(closed_by(cohorts, due)))}. To begin at once, "
        "give the pattern."
    )


def calendar_swings(closed: Ages) -> Swings | None:
    """How the calendar periods' events move about what each cohort's own total implies."""
    if not total(closed):
        return None
    shares = np.sum(list(closed.values()), axis=0) / total(closed)
    first = min(closed)
    sums = np.zeros((2, max(closed).number - first.number + len(shares)))
    for cohort, events in closed.items():
        at = cohort.number - first.number
        sums[:, at : at + len(shares)] += events, events.sum() * shares
    # At both ends a calendar period has only a few of the ages.
    kept = np.flatnonzero(sums[1] >= np.median(sums[1]) / 2)
    actual, expected = sums[:, kept]
    with np.errstate(all="ignore"):
        return find_swings([first.shifted(int(at)) for at in kept], actual, expected, expected)


@dataclass(frozen=True)
class YearFit:
    """How well the closed cohorts of one year stay inside the envelope."""

    year: int
    events: float
    #: The largest factor by which their odds differ from the pattern's, beyond chance.
    odds: float
    #: The ages at which they lie outside, beyond chance.
    outside: tuple[int, ...]


def yearly_fit(closed: Ages, envelope: Envelope) -> tuple[YearFit, ...]:
    years: dict[int, list[Floats]] = defaultdict(list)
    for cohort, events in closed.items():
        years[cohort.start.year].append(events)
    return tuple(_fit(year, np.sum(lines, axis=0), envelope) for year, lines in years.items())


def _fit(year: int, events: Floats, envelope: Envelope) -> YearFit:
    own = Envelope.learned(events, 0, OUTSIDE_TAIL)
    outside = (own.low > envelope.high) | (own.high < envelope.low)
    nearest = np.clip(envelope.pattern, own.low, own.high)
    shares = np.clip([nearest, envelope.pattern], 1e-4, 1 - 1e-4)
    odds = float(np.exp(np.abs(np.diff(scipy.special.logit(shares), axis=0)).max()))
    return YearFit(year, float(events.sum()), odds, tuple(np.flatnonzero(outside).tolist()))


def last_due(monitor: Monitor, as_of: datetime) -> Period:
    """The last calendar period that had ended, and been loaded, by then."""
    assert monitor.early is not None
    return replace(monitor.calendar, maturity=monitor.early.lag).last_closed(as_of)
