"""Periods that an earlier release counted from other rows than those whose totals it stored."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from sqlalchemy import Connection

from calib_monitor.feeds.base import Batch, Compared, Feed
from calib_monitor.notices import Notice, Topic
from calib_monitor.periods import Period
from calib_monitor.store.epochs import (
    Epoch,
    counted_periods,
    epoch_value,
    list_periods,
    update_epoch,
)
from calib_monitor.totals import Totals


class Miscounts(Feed):
    """It compares what was counted with those totals, and feeds no detector."""

    name, topic = "miscounts", Topic.MISCOUNT

    def resume(self, connection: Connection, epoch: Epoch) -> None:
        self.totals = counted_periods(connection, epoch)
        self.steps = {epoch.period(step.start): step for step in list_periods(connection, epoch)}
        self.recounted = epoch_value(connection, epoch, "recounted")

    def batches(self) -> Iterator[Batch]:
        actuals, unsure = {}, {}
        for period, step in self.steps.items():
            if not math.isclose(
                step.actual, self.totals[period].outcome, rel_tol=1e-7, abs_tol=1e-7
            ):
                netted = self.monitor.columns.exposure and step.rows < self.totals[period].rows
                omitted = self.monitor.in_default == "omit"
                if step.set_aside or step.cut or netted or omitted or self.monitor.columns.weight:
                    unsure[period] = self.totals[period]
                else:
                    actuals[period] = self.totals[period].outcome
        if unsure and not self.recounted:
            actuals |= self._recount(unsure)
        if actuals or not self.recounted:
            pairs = ((p, (self.steps[p].actual, actual)) for p, actual in actuals.items())
            yield Batch(compared={p: (Totals(outcome=a), Totals(outcome=b)) for p, (a, b) in pairs})

    def save(self, connection: Connection, epoch: Epoch) -> None:
        update_epoch(connection, epoch, recounted=True)

    def revision_notice(self, changes: Compared) -> Notice:
        notice = super().revision_notice(changes)
        cause = (
            "The source was changing while these periods were counted, so the evidence is wrong."
        )
        title = "some periods were counted during a reload"
        return replace(notice, subject="miscount", title=title, lines=[cause, *notice.lines])

    def _recount(self, unsure: Mapping[Period, Totals]) -> dict[Period, float]:
        """Totals include bad rows and leave out weights, so only the rows can tell here."""
        return {
            period: sample.actual
            for period, inspection in self.look.counted_again(unsure)
            if (sample := inspection.sample)
            and not unsure[period].differences(self.look.totals(period)[period])
            and len(sample) == self.steps[period].rows
            and not math.isclose(
                sample.actual, self.steps[period].actual, rel_tol=1e-7, abs_tol=1e-7
            )
        }
