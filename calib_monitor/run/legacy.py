"""All that only the epochs of release 0.1.0 need. They go on with the method they began with."""

import json
import math
from collections.abc import Iterator
from dataclasses import replace

from sqlalchemy import Connection, update

from calib_core import EProcess
from calib_core.bets.clustering import Clustering
from calib_core.bets.design import BOOK
from calib_core.sequential.ratio import Total
from calib_monitor.detectors.base import Turn
from calib_monitor.detectors.drift.interval import interval_fields
from calib_monitor.feeds.base import Feed
from calib_monitor.feeds.closed import ClosedPeriods
from calib_monitor.notices import Notice, Topic
from calib_monitor.periods import Period
from calib_monitor.quality.causes import Cause, Hold
from calib_monitor.quality.inspection import Checked
from calib_monitor.store.epochs import Epoch, epoch_value, of_epoch, update_epoch
from calib_monitor.store.schema import periods

#: Stands for a number of trials that was not stored. More can only widen the interval.
_MANY_TRIALS = 1e15


def adapt(connection: Connection, epoch: Epoch, feed: type[Feed]) -> type[Feed]:
    """The feed that serves this epoch in place of the given one."""
    if feed is not ClosedPeriods or not predates_assumption_checks(epoch):
        return feed
    state = epoch_value(connection, epoch, "state")
    if state and json.loads(state)["version"] == 1:
        update_epoch(connection, epoch, state=_with_intervals(connection, epoch, state))
    return LenientPeriods


def predates_assumption_checks(epoch: Epoch) -> bool:
    return "overlap" not in epoch.settings


class LenientPeriods(ClosedPeriods):
    """A failed assumption holds nothing here, and is told once."""

    def holds(self, period: Period, inspection: Checked) -> Iterator[Hold]:
        return self.screen.unfit(inspection, period)

    def count(self, turn: Turn) -> None:
        super().count(turn)
        found = self.screen.failed_assumptions(turn.inspection, turn.period)
        if not (failed := next(found, None) or _overdispersion(turn.inspection)):
            return
        lines = [
            failed.message,
            "This epoch goes on with its old method, so it may raise false alerts.",
        ]
        told = Notice(
            "quality", "assumption: failed", turn.period.label, "an assumption has failed", lines
        )
        self.notices.append(replace(told, topic=Topic.ASSUMPTION, cause=failed.cause, once=True))
        if turn.drift_notice:
            turn.drift_notice.lines.append(f"This alert may be false. {lines[0].splitlines()[0]}")


def _overdispersion(inspection: Checked) -> Hold | None:
    """For an epoch whose bets trust Poisson's variance, whatever the counts show."""
    sample = inspection.sample
    if sample is None or not sample.dispersion_assumed:
        return None
    clustering = Clustering.of(sample)
    if clustering.surprise < BOOK.proven_clustering:
        return None
    return Hold(
        Cause.DISPERSION,
        f"The counts vary {clustering.dispersion:.2g} times as much as Poisson counts do.\n"
        "A new epoch allows for that by itself, as does `dispersion: estimate`.",
    )


def _with_intervals(connection: Connection, epoch: Epoch, state: str) -> str:
    """The state with an interval, from the stored periods if they allow one."""
    stored = connection.execute(of_epoch(periods, epoch).order_by(periods.c.position)).all()
    family = epoch.model.distribution
    process, totals = EProcess.from_json(state), []
    for row in stored:
        # The source's own volume counts the rows that were set aside too.
        volume = row.totals["volume"] if not row.set_aside else row.rows
        if row.set_aside and family.counts_trials and family.takes_volume:
            volume = _MANY_TRIALS
        own = row.variance / row.dispersion if row.dispersion else math.nan
        totals.append(Total(max(volume, 1e-300), row.actual, row.expected, own))
    if all(math.isfinite(total.own) for total in totals):
        for row, interval in zip(stored, process._recall(totals), strict=True):
            fields = interval_fields(interval)
            connection.execute(update(periods).filter_by(id=row.id).values(**fields))
    return process.to_json()
