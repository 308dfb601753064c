"""Calendar periods in their order, up to the first that must wait. Runs and `check` share it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import groupby

from calib_monitor.config import Monitor
from calib_monitor.early.cohorts import OpenCohort, open_cohorts
from calib_monitor.early.evidence import EarlyEvidence, Pending
from calib_monitor.early.summaries import Summary, can_be_summed_up
from calib_monitor.evidence.batches import batches, require_unchanged
from calib_monitor.evidence.findings import EarlyStep
from calib_monitor.evidence.screen import Screen
from calib_monitor.periods import Period
from calib_monitor.quality import Hold
from calib_monitor.quality.holds import MANY_EVENTS, SMALL_SHARE
from calib_monitor.sources.base import BadRow, Source, Totals, Triangle
from calib_monitor.text import early as text

#: Rows that are set aside may take this share of a cohort's events with them, or this many.
LOST_SHARE = 0.05
LOST_EVENTS = 10
#: Events may rest over a long weekend. A longer silence is suspect if it should have held so many.
QUIET_DAYS = 4
MISSED_EVENTS = 7

#: Gives the source's totals for each period, at least from the given one on.
Surveyor = Callable[[Period | None], Mapping[Period, Totals]]
#: Cohorts that are read together. One that comes with a summary has only its rows with events.
_Batch = Iterator[tuple[OpenCohort, Summary | None]]


@dataclass(frozen=True)
class Wait:
    """Why a calendar period cannot count yet."""

    #: The cohort or the calendar period at fault.
    period: str
    cause: str
    message: str
    #: It will not pass by itself, so somebody must be told.
    held: bool = True

    @property
    def subject(self) -> str:
        return f"early: {self.period} {self.cause}"


@dataclass
class Progress:
    """What one batch of cohorts led to."""

    steps: dict[Period, EarlyStep] = field(default_factory=dict)
    #: By cohort, the rows that were set aside for the time of an event.
    set_aside: dict[Period, list[BadRow]] = field(default_factory=dict)
    summaries: dict[Period, Summary] = field(default_factory=dict)
    wait: Wait | None = None


def last_due(monitor: Monitor, as_of: datetime) -> Period:
    """The last calendar period that had ended, and been loaded, by then."""
    assert monitor.early is not None
    return replace(monitor.calendar, maturity=monitor.early.lag).last_closed(as_of)


def events_by_period(triangle: Triangle, first: Period, ages: int) -> dict[Period, float]:
    """In each calendar period, the events of the open cohorts from `first` on."""
    sums: dict[Period, float] = {}
    for (cohort, known), events in sorted(triangle.items(), key=lambda item: item[0][0]):
        if known and cohort >= first and 0 <= known.number - cohort.number < ages:
            sums[known] = sums.get(known, 0.0) + events
    return sums


@dataclass
class Replay:
    source: Source
    totals_since: Surveyor
    evidence: EarlyEvidence
    #: The last calendar period that may count.
    through: Period
    #: The source's events in each calendar period.
    events: Mapping[Period, float]
    #: What people decided about earlier waits, by their subjects.
    decisions: Mapping[str, str] = field(default_factory=dict)
    #: What earlier runs have kept of the open cohorts.
    summaries: Mapping[Period, Summary] = field(default_factory=dict)

    def __iter__(self) -> Iterator[Progress]:
        """One batch of cohorts is in memory at a time."""
        monitor, oldest = self.evidence.monitor, self.evidence.oldest_open
        totals = self.totals_since(oldest)
        cohorts = [cohort for cohort in totals if oldest <= cohort <= self.through]
        screen = Screen(monitor, monitor.quality.max_bad_share, newest=max(cohorts, default=None))
        for batch in self._batches(cohorts, totals):
            progress = self._take(batch, totals, screen)
            yield progress
            if progress.wait:
                return
        progress = Progress()
        self._settle(self.through, progress)
        yield progress

    def _batches(self, cohorts: list[Period], totals: Mapping[Period, Totals]) -> Iterator[_Batch]:
        def is_summed_up(period: Period) -> bool:
            return period in self.summaries and self.summaries[period].describes(totals[period])

        for summed_up, group in groupby(cohorts, is_summed_up):
            run = list(group)
            if summed_up:
                sizes = {p: Totals(int(min(totals[p].rows, abs(totals[p].outcome)))) for p in run}
                yield from (self._eventful(batch, totals) for batch in batches(run, sizes))
            else:
                yield from (self._whole(batch, totals) for batch in batches(run, totals))

    def _whole(self, batch: list[Period], totals: Mapping[Period, Totals]) -> _Batch:
        rows = self.source.read(batch, events=True)
        for cohort in open_cohorts(rows, self.evidence.monitor, batch, self.through):
            require_unchanged(cohort.period, cohort.inspection, totals[cohort.period])
            yield cohort, None

    def _eventful(self, batch: list[Period], totals: Mapping[Period, Totals]) -> _Batch:
        """Whatever a summary does not explain is judged on all of the cohort's rows."""
        rows = self.source.read_eventful(batch)
        for cohort in open_cohorts(rows, self.evidence.monitor, batch, self.through):
            summary = self.summaries[cohort.period]
            if summary.fits(cohort) and not _lost_events(cohort):
                yield cohort, summary
            else:
                yield from self._whole([cohort.period], totals)

    def _take(self, batch: _Batch, totals: Mapping[Period, Totals], screen: Screen) -> Progress:
        progress, evidence = Progress(), self.evidence
        for cohort, summary in batch:
            period, inspection = cohort.period, cohort.inspection
            if not self._settle(period.shifted(-1), progress):
                break
            if summary:
                evidence.add(cohort, summary.sums, self.through)
                screen.admit(replace(inspection, rows=summary.totals.rows))
                continue
            decision = None
            if hold := _unfit(cohort, screen):
                held = hold.cause != "partial"
                wait = Wait(period.label, hold.cause, text.held(period, hold.message), held)
                if not (decision := self.decisions.get(wait.subject)):
                    progress.wait = wait
                    break
            progress.set_aside[period] = [
                row for row in inspection.set_aside if row.reason.endswith(text.LEFT_OUT)
            ]
            if inspection.sample and decision != "skipped":
                evidence.add(cohort, sums := evidence.summed(cohort), self.through)
                screen.admit(inspection)
                stays_open = period.shifted(evidence.monitor.calendar.ages - 1) > self.through
                passed = not hold and can_be_summed_up(cohort, may_overlap=screen.looks_back)
                if stays_open and passed:
                    progress.summaries[period] = Summary(totals[period], inspection.set_aside, sums)
        return progress

    def _settle(self, last: Period, progress: Progress) -> bool:
        """Count the calendar periods up to `last`, whose cohorts have all been read."""
        for period in self.evidence.upcoming.through(last):
            wait = self._not_loaded(period, self.evidence.pending[period])
            decision = wait and self.decisions.get(wait.subject)
            if wait and not decision:
                progress.wait = wait
                return False
            progress.steps[period] = self.evidence.settle(skip=decision == "skipped")
        return True

    def _not_loaded(self, period: Period, pending: Pending) -> Wait | None:
        """Missing events would pass for good news. Those of a later period show that a load ran."""
        later = any(self.events.get(each) for each in period.shifted(1).through(self.through))
        # As many independent events as say the same.
        copies = self.evidence.warning.dispersion * self.evidence.monitor.null.overlap
        expected = pending.expected / copies
        if later:
            missing = not pending.actual and expected >= MANY_EVENTS
        else:
            missing = bool(pending.slices) and _looks_unfinished(period, pending, expected)
        if not missing:
            return None
        message = text.not_loaded(period, pending.actual, pending.expected, later=later)
        # A quiet month in a small book is no reason to call anyone.
        held = expected >= MANY_EVENTS and period < self.through
        return Wait(period.label, "not_loaded", message, held)


def _looks_unfinished(period: Period, pending: Pending, expected: float) -> bool:
    if pending.actual < SMALL_SHARE * pending.expected:
        return True
    if len(pending.days) < 2:  # The times may be whole months.
        return False
    quiet = (period.end - max(pending.days)).days - 1
    missed = expected * quiet / (period.end - period.start).days
    return bool(quiet > QUIET_DAYS and missed >= MISSED_EVENTS)


def _unfit(cohort: OpenCohort, screen: Screen) -> Hold | None:
    return (
        screen.hold(cohort.inspection, cohort.period, complete=False)
        or _lost_events(cohort)
        or screen.failed_assumption(cohort.inspection, cohort.period)
    )


def _lost_events(cohort: OpenCohort) -> Hold | None:
    lost, events = cohort.lost_events, cohort.lost_events + cohort.count.sum()
    if lost < max(LOST_EVENTS, LOST_SHARE * events):
        return None
    return Hold("lost_events", text.lost_events(lost, events, cohort.inspection.set_aside))
