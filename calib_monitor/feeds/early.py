"""What both feeds of the early warning share: calendar periods, their revisions and waits."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import cached_property

from sqlalchemy import Connection, select, update

from calib_monitor.detectors.early.detector import Early
from calib_monitor.detectors.early.development import last_due
from calib_monitor.detectors.early.results import KNOWN_TIME
from calib_monitor.feeds.base import Batch, Compared, Feed
from calib_monitor.notices import Notice, Topic
from calib_monitor.numbers import format_total, listing, span
from calib_monitor.periods import Period
from calib_monitor.quality.decisions import Held
from calib_monitor.quality.look import Look
from calib_monitor.store.epochs import Epoch, of_epoch
from calib_monitor.store.schema import early_periods, early_warnings
from calib_monitor.totals import Totals

#: Where more than this share of the compared events came late, new periods cannot be trusted.
BACKDATED_SHARE = 0.01


class EarlyFeed(Feed):
    name, topic = "calendar", Topic.EARLY

    def __init__(self, look: Look) -> None:
        super().__init__(look)
        self.early = self.find(Early)
        #: What the next calendar period waits for.
        self.waiting: str | None = None
        #: The source's events in each calendar period, and in the latest as they were counted.
        self.events: dict[Period, float] = defaultdict(float)
        self.counted: dict[Period, float] = {}
        self._was_on = False

    @abstractmethod
    def _develop(self, early: Early) -> bool:
        """Fix what the evidence is measured against, or say what that waits for."""

    @abstractmethod
    def _known(self) -> Iterator[tuple[Period, float]]:
        """The source's events or costs, each with the calendar period in which it became known."""

    @abstractmethod
    def _replay(self) -> Iterator[Batch]:
        """Count the calendar periods that are due."""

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
            self.counted = {epoch.period(row.start): row.events_counted for row in rows}

    def save(self, connection: Connection, epoch: Epoch) -> None:
        super().save(connection, epoch)
        own = update(early_warnings).filter_by(epoch_id=epoch.id)
        connection.execute(own.values(waiting=self.waiting))

    def batches(self) -> Iterator[Batch]:
        if self.early is None:
            self.waiting = "It is switched off in the config."  # Its evidence stays.
            yield from [Batch(passed=date.max)] * self._was_on
            return
        if not self.early.evidence and not self._develop(self.early):
            yield Batch(passed=date.max)
            return
        evidence = self.early.evidence
        assert evidence is not None
        for known, events in self._known():
            self.events[known] += events
        compared = {
            period: (Totals(outcome=then), Totals(outcome=self.events[period]))
            for period, then in self.counted.items()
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
            yield from self._replay()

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
    def _is_backdated(self) -> bool:
        present = sum(self.events[period] for period in self.counted)
        return present - sum(self.counted.values()) > max(BACKDATED_SHARE * present, 1)

    def _wait(self, held: Held, batch: Batch, *, passes: bool) -> bool:
        """What `passes` by itself is not held, and nobody is told."""
        self.waiting, batch.passed, batch.held = (
            held.hold.message,
            date.max,
            None if passes else held,
        )
        return False
