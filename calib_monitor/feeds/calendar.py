"""The early warning's calendar periods in their order, each once its open cohorts are read."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import cached_property

from sqlalchemy import Connection

from calib_monitor.detectors.early import development
from calib_monitor.detectors.early.cohorts import OpenCohort
from calib_monitor.detectors.early.detector import CalendarTurn, Early
from calib_monitor.detectors.early.evidence import EarlyEvidence, Pending
from calib_monitor.detectors.early.reading import CohortReader
from calib_monitor.detectors.early.summaries import (
    Summary,
    can_be_summed_up,
    keep_summaries,
    load_summaries,
    summary_basis,
)
from calib_monitor.feeds.base import Batch
from calib_monitor.feeds.early import EarlyFeed
from calib_monitor.numbers import format_total
from calib_monitor.periods import PERIODS_A_YEAR, Period
from calib_monitor.quality.causes import Cause, Hold
from calib_monitor.quality.decisions import Seen
from calib_monitor.quality.holds import MANY_EVENTS, SMALL_SHARE
from calib_monitor.quality.look import Look
from calib_monitor.quality.screen import Screen
from calib_monitor.store.epochs import Epoch
from calib_monitor.totals import Totals

#: Events may rest over a long weekend. A longer silence is suspect if it should have held so many.
QUIET_DAYS = 4
MISSED_EVENTS = 7


class CalendarPeriods(EarlyFeed):
    def __init__(self, look: Look) -> None:
        super().__init__(look)
        self._summaries: dict[Period, Summary] = {}
        self._unsaved: dict[Period, Summary] = {}

    @property
    def evidence(self) -> EarlyEvidence:
        assert self.early is not None
        assert isinstance(self.early.evidence, EarlyEvidence)
        return self.early.evidence

    def resume(self, connection: Connection, epoch: Epoch) -> None:
        super().resume(connection, epoch)
        if self.early and self.early.evidence:
            self._summaries = load_summaries(connection, epoch, self._basis)

    def save(self, connection: Connection, epoch: Epoch) -> None:
        super().save(connection, epoch)
        if self.early and self.early.evidence:
            keep_summaries(connection, epoch, self._basis, self._unsaved, self.evidence.oldest_open)
            self._unsaved = {}

    @cached_property
    def _reader(self) -> CohortReader:
        first = self.evidence.development.first_cohort(self.monitor)
        oldest = min(self.counted, default=self.evidence.upcoming)
        oldest = oldest.shifted(1 - self.monitor.calendar.ages)
        return CohortReader(self.look, max(first, oldest), self.through, self._summaries)

    def _known(self) -> Iterator[tuple[Period, float]]:
        ages, cells = self.monitor.calendar.ages, self._reader.triangle.items()
        for (cohort, known), events in sorted(cells, key=lambda item: item[0][0]):
            if known and 0 <= known.number - cohort.number < ages:
                yield known, events

    @property
    def _basis(self) -> str:
        return summary_basis(self.monitor, self.evidence.development)

    def _develop(self, early: Early) -> bool:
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

    def _replay(self) -> Iterator[Batch]:
        """One batch of cohorts is in memory at a time."""
        monitor, oldest, self.waiting = self.monitor, self.evidence.oldest_open, None
        cohorts = [cohort for cohort in self.look.totals(oldest) if cohort <= self.through]
        screen = Screen(monitor, monitor.quality.max_bad_share, newest=max(cohorts, default=None))
        for read in self._reader.batches(cohorts):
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
