"""The counted periods that are due an audit, read again."""

import logging
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time

from dateutil.relativedelta import relativedelta
from sqlalchemy import Connection

from calib_monitor.config import AuditConfig
from calib_monitor.detectors.audit.detector import Auditor
from calib_monitor.detectors.audit.summaries import list_audits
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
        due = due_window(list(history), audited, self.monitor.audit)
        past = past_windows(list(history), self.monitor.audit) if due and not audited else []
        self.windows = [{p: history[p] for p in window} for window in (*past, due) if window]
        self.label = epoch.monitor
        # What the run has just seen there, so that a reload which began since is noticed.
        compared = counted_periods(connection, epoch, self.monitor.quality.revision_periods)
        revised = revised_totals(connection, epoch, Topic.MAIN)
        self.look.earlier |= {period: revised.get(period, x) for period, x in compared.items()}

    def batches(self) -> Iterator[Batch]:
        if not (self.windows and (auditor := self.find(Auditor))):
            return
        for window in self.windows:
            auditor.begin(min(window).label, max(window).label, past=window is not self.windows[-1])
            rows = counted(sum(totals.rows for totals in window.values()), "row")
            log.info("%s: auditing %s (%s)", self.label, span(*auditor.window), rows)
            for period, inspection in self.look.counted_again(window):
                self.count(Turn(period, inspection))
            self.finish()
        # All in one transaction, so that the last stored audit is always the latest.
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
    return _last_window(complete, settings)


def past_windows(periods: Sequence[Period], settings: AuditConfig) -> list[list[Period]]:
    """Before the latest window, oldest first: one a year, and none shares a period with another."""
    windows = [_last_window(periods, settings)]
    while earlier := [
        period
        for period in periods
        if period < windows[0][0] and period.end <= windows[0][-1].end - relativedelta(years=1)
    ]:
        windows.insert(0, _last_window(earlier, settings))
    # The others are compared with the first, so a stub will not do.
    return windows[:-1] if 2 * len(windows[0]) >= len(windows[-1]) else windows[1:-1]


def _last_window(periods: Sequence[Period], settings: AuditConfig) -> list[Period]:
    first_day: date = (datetime.combine(periods[-1].end, time()) - settings.window.delta).date()
    return [period for period in periods if period.start >= first_day] or [periods[-1]]
