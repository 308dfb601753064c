"""The early warning's calendar periods in their order, each once its open cohorts are read."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import cached_property

from sqlalchemy import Connection, select, update

from calib_monitor.detectors.early import development
from calib_monitor.detectors.early.cohorts import OpenCohort
from calib_monitor.detectors.early.detector import CalendarTurn, Early
from calib_monitor.detectors.early.development import last_due
from calib_monitor.detectors.early.evidence import EarlyEvidence, Pending
from calib_monitor.detectors.early.reading import CohortReader
from calib_monitor.detectors.early.results import KNOWN_TIME
from calib_monitor.detectors.early.summaries import (
    Summary,
    can_be_summed_up,
    keep_summaries,
    load_summaries,
    summary_basis,
)
from calib_monitor.feeds.base import Batch, Compared, Feed
from calib_monitor.notices import Notice, Topic
from calib_monitor.numbers import format_total, listing, span
from calib_monitor.periods import PERIODS_A_YEAR, Period
from calib_monitor.quality.causes import Cause, Hold
from calib_monitor.quality.decisions import Held, Seen
from calib_monitor.quality.holds import MANY_EVENTS, SMALL_SHARE
from calib_monitor.quality.look import Look
from calib_monitor.quality.screen import Screen
from calib_monitor.sources.base import Totals
from calib_monitor.store.epochs import Epoch, of_epoch
from calib_monitor.store.schema import early_periods, early_warnings

#: Where more than this share of the compared events came late, new periods cannot be trusted.
BACKDATED_SHARE = 0.01
#: Events may rest over a long weekend. A longer silence is suspect if it should have held so many.
QUIET_DAYS = 4
MISSED_EVENTS = 7


class CalendarPeriods(Feed):
    name, topic = "calendar", Topic.EARLY

    def __init__(self, look: Look) -> None:
        super().__init__(look)
        self.early = self.find(Early)
        #: What the next calendar period waits for.
        self.waiting: str | None = None
        #: The source's events in each calendar period, and in the latest as they were counted.
        self.events: dict[Period, float] = defaultdict(float)
        self._counted: dict[Period, float] = {}
        self._summaries: dict[Period, Summary] = {}
        self._unsaved: dict[Period, Summary] = {}
        self._was_on = False

    @property
    def evidence(self) -> EarlyEvidence:
        assert self.early is not None
        assert self.early.evidence is not None
        return self.early.evidence

    @cached_property
    def through(self) -> Period:
        """The last calendar period that may count."""
        return last_due(self.monitor, self.look.as_of)

    def resume(self, connection: Connection, epoch: Epoch) -> None:
        super().resume(connection, epoch)
        query = select(early_warnings.c.waiting).filter_by(epoch_id=epoch.id)
        self._was_on = bool(row := connection.execute(query).first())
        self.waiting = row.waiting if row else None
        if self.early and self.early.evidence:
            latest = of_epoch(early_periods, epoch).order_by(early_periods.c.start.desc())
            rows = connection.execute(latest.limit(self.monitor.quality.revision_periods))
            self._counted = {epoch.period(row.start): row.events_counted for row in rows}
            self._summaries = load_summaries(connection, epoch, self._basis)

    def save(self, connection: Connection, epoch: Epoch) -> None:
        super().save(connection, epoch)
        own = update(early_warnings).filter_by(epoch_id=epoch.id)
        connection.execute(own.values(waiting=self.waiting))
        if self.early and self.early.evidence:
            keep_summaries(connection, epoch, self._basis, self._unsaved, self.evidence.oldest_open)
            self._unsaved = {}

    def batches(self) -> Iterator[Batch]:
        if self.early is None:
            self.waiting = "It is switched off in the config."  # Its evidence stays.
            yield from [Batch(passed=date.max)] * self._was_on
            return
        if not self.early.evidence and not self._develop(self.early):
            yield Batch(passed=date.max)
            return
        evidence, ages = self.evidence, self.monitor.calendar.ages
        first = evidence.development.first_cohort(self.monitor)
        oldest = min(self._counted, default=evidence.upcoming).shifted(1 - ages)
        reader = CohortReader(self.look, max(first, oldest), self.through, self._summaries)
        for (cohort, known), events in sorted(reader.triangle.items(), key=lambda item: item[0][0]):
            if known and 0 <= known.number - cohort.number < ages:
                self.events[known] += events
        compared = {
            period: (Totals(outcome=then), Totals(outcome=self.events[period]))
            for period, then in self._counted.items()
        }
        yield Batch(compared=compared)
        if self.revised and self._is_backdated:
            self.waiting = (
                "Events have been booked into calendar periods that were already counted. It goes "
                "on once that revision alert is resolved."
            )
            yield Batch()
        elif evidence.upcoming > self.through:
            begun = evidence.warning.periods
            self.waiting = (
                None if begun else f"It waits for {evidence.upcoming} to end and be loaded."
            )
            yield Batch()
        else:
            yield from self._replay(reader)

    def hold_notice(self, held: Held) -> Notice:
        notice = super().hold_notice(held)
        subject, title = f"early: {notice.subject}", "the early warning is held"
        return replace(
            notice, subject=subject, title=title, lines=[held.hold.message], topic=self.topic
        )

    def revision_notice(self, changes: Compared) -> Notice:
        moved = [
            f"{period} ({format_total(then.outcome)} → {format_total(present.outcome)})"
            for period, (then, present) in sorted(changes.items())
        ]
        lines = [
            f"The events known in these calendar periods have changed: {listing(moved, 6)}.",
            KNOWN_TIME.format(column=self.monitor.outcome_time),
            "If the time is right and only the load is late, lengthen `early.lag`.",
            "The early warning waits until this alert is resolved." * self._is_backdated,
        ]
        title = f"the events known in {span(min(changes).label, max(changes).label)} have changed"
        return replace(
            super().revision_notice(changes), subject="early: events", title=title, lines=lines
        )

    @property
    def _basis(self) -> str:
        return summary_basis(self.monitor, self.evidence.development)

    @property
    def _is_backdated(self) -> bool:
        present = sum(self.events[period] for period in self._counted)
        return present - sum(self._counted.values()) > max(BACKDATED_SHARE * present, 1)

    def _develop(self, early: Early) -> bool:
        """Fix the pattern, or say what that waits for."""
        monitor, cohorts = self.monitor, {}
        given = None if monitor.columns.version else self.first  # A version begins with its rows.
        if not (first := given or min(self.look.totals(self.first), default=None)):
            self.waiting = "It waits for the source to have rows."
            return False
        if monitor.early and monitor.early.pattern == "learn":
            back = (
                development.LEARNING_YEARS * PERIODS_A_YEAR[monitor.period] + monitor.calendar.ages
            )
            cohorts = development.by_age(self.look.whole.triangle(first.shifted(-back)), monitor)
        if found := development.develop(monitor, cohorts, first, self.through):
            early.evidence = EarlyEvidence.of(monitor, found)
        else:
            self.waiting = development.too_few(cohorts, first, self.through)
        return bool(found)

    def _replay(self, reader: CohortReader) -> Iterator[Batch]:
        """One batch of cohorts is in memory at a time."""
        monitor, oldest, self.waiting = self.monitor, self.evidence.oldest_open, None
        cohorts = [cohort for cohort in self.look.totals(oldest) if cohort <= self.through]
        screen = Screen(monitor, monitor.quality.max_bad_share, newest=max(cohorts, default=None))
        for read in reader.batches(cohorts):
            batch = Batch()
            for cohort, totals, summary in read:
                if not self._settle(cohort.period.shifted(-1), batch):
                    break
                if summary:
                    self.evidence.add(cohort, summary.sums, self.through)
                    screen.admit(replace(cohort.inspection, rows=summary.totals.rows))
                elif not self._admit(cohort, totals, screen, batch):
                    break
            yield batch
            if self.waiting:
                return
        self._settle(self.through, batch := Batch(passed=date.max))
        yield batch

    def _admit(self, cohort: OpenCohort, totals: Totals, screen: Screen, batch: Batch) -> bool:
        """Add a cohort that was read whole, unless it must wait."""
        period, inspection, evidence = cohort.period, cohort.inspection, self.evidence
        found = list(cohort.holds(screen))
        held, skip = self.judge(
            period, found, Seen.of(totals, inspection.set_aside, cohort.bad_events)
        )
        if held:
            message = f"It waits for the open cohort {period}. {held.hold.message}"
            held = replace(held, hold=replace(held.hold, message=message))
            return self._wait(held, batch, passes=held.hold.cause is Cause.PARTIAL)
        batch.set_aside[period] = cohort.bad_events
        if inspection.sample and not skip:
            evidence.add(cohort, sums := evidence.summed(cohort), self.through)
            screen.admit(inspection)
            stays_open = period.shifted(self.monitor.calendar.ages - 1) > self.through
            if stays_open and not found and can_be_summed_up(cohort, may_overlap=screen.looks_back):
                self._unsaved[period] = Summary(
                    totals, inspection.set_aside, cohort.bad_events, sums
                )
        return True

    def _settle(self, last: Period, batch: Batch) -> bool:
        """Count the calendar periods up to `last`, whose cohorts have all been read."""
        for period in self.evidence.upcoming.through(last):
            pending = self.evidence.pending[period]
            # As many independent events as say the same.
            expected = (
                pending.expected / self.evidence.warning.dispersion / self.monitor.null.overlap
            )
            seen = Seen(Totals(outcome=self.events[period]))
            held, skip = self.judge(period, self._not_loaded(period, pending, expected), seen)
            if held:
                # A quiet month in a small book is no reason to call anyone.
                return self._wait(
                    held, batch, passes=expected < MANY_EVENTS or period >= self.through
                )
            self.count(CalendarTurn(period, self.events[period], skip))
            batch.counted.append(period)
        return True

    def _wait(self, held: Held, batch: Batch, *, passes: bool) -> bool:
        """What `passes` by itself is not held, and nobody is told."""
        self.waiting, batch.passed, batch.held = (
            held.hold.message,
            date.max,
            None if passes else held,
        )
        return False

    def _not_loaded(self, period: Period, pending: Pending, expected: float) -> Iterator[Hold]:
        """Missing events would pass for good news. Those of a later period show that a load ran."""
        if later := any(self.events[each] for each in period.shifted(1).through(self.through)):
            missing = not pending.actual and expected >= MANY_EVENTS
        else:
            missing = bool(pending.slices) and _looks_unfinished(period, pending, expected)
        if missing:
            message = (
                f"It waits for the events of {period}, which may not all be loaded: there are "
                f"{format_total(pending.actual)}, where {format_total(pending.expected)} were "
                "expected."
            )
            hope = " The period counts once it has filled up, or a later one has events."
            yield Hold(Cause.NOT_LOADED, message + hope * (not later))


def _looks_unfinished(period: Period, pending: Pending, expected: float) -> bool:
    if pending.actual < SMALL_SHARE * pending.expected:
        return True
    if len(pending.days) < 2:  # The times may be whole months.
        return False
    quiet = (period.end - max(pending.days)).days - 1
    missed = expected * quiet / (period.end - period.start).days
    return bool(quiet > QUIET_DAYS and missed >= MISSED_EVENTS)
