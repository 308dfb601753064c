"""The counted periods that are due an audit, read again."""

import logging
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time

from sqlalchemy import Connection

from calib_monitor.config import AuditConfig
from calib_monitor.detectors.audit.detector import Auditor, list_audits
from calib_monitor.detectors.base import Turn
from calib_monitor.feeds.base import Batch, Feed
from calib_monitor.notices import Topic
from calib_monitor.numbers import counted, span
from calib_monitor.periods import Period
from calib_monitor.store.epochs import Epoch, counted_periods
from calib_monitor.store.quality import revised_totals

log = logging.getLogger("calibwatch")


class AuditWindow(Feed):
    name = "window"

    def resume(self, connection: Connection, epoch: Epoch) -> None:
        super().resume(connection, epoch)
        history = counted_periods(connection, epoch)
        audited = {audit.period for audit in list_audits(connection, epoch)}
        self.window = {
            p: history[p] for p in due_window(list(history), audited, self.monitor.audit)
        }
        self.label = epoch.monitor
        # What the run has just seen there, so that a reload which began since is noticed.
        compared = counted_periods(connection, epoch, self.monitor.quality.revision_periods)
        revised = revised_totals(connection, epoch, Topic.MAIN)
        self.look.earlier |= {period: revised.get(period, x) for period, x in compared.items()}

    def batches(self) -> Iterator[Batch]:
        if self.window and (auditor := self.find(Auditor)):
            auditor.window = min(self.window).label, max(self.window).label
            rows = counted(sum(totals.rows for totals in self.window.values()), "row")
            log.info("%s: auditing %s (%s)", self.label, span(*auditor.window), rows)
            for period, inspection in self.look.counted_again(self.window):
                self.count(Turn(period, inspection))
            self.finish()
            yield Batch(moved=True)


def due_window(periods: Sequence[Period], audited: set[str], settings: AuditConfig) -> list[Period]:
    """The periods to audit. An epoch's first audit is at once, later ones follow the calendar."""
    if not periods or settings.every == "never":
        return []
    latest = next((period for period in reversed(periods) if period.label in audited), None)
    boundary = Period.containing(periods[-1].end, settings.every, periods[-1].year_starts).start
    complete = [period for period in periods if latest is None or period.end <= boundary]
    if not complete or (latest and complete[-1] <= latest):
        return []
    first_day: date = (datetime.combine(complete[-1].end, time()) - settings.window.delta).date()
    return [period for period in complete if period.start >= first_day] or complete[-1:]
