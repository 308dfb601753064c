"""The periods that have closed: through the gate and the screen, in their order."""

import logging
from collections.abc import Iterator
from datetime import date
from functools import cached_property
from typing import Any

from sqlalchemy import Connection, delete

from calib_monitor.detectors.base import Turn
from calib_monitor.feeds.base import Batch, Compared, Feed
from calib_monitor.notices import AllClear, Notice, Topic
from calib_monitor.numbers import counted
from calib_monitor.periods import Duration, Period
from calib_monitor.quality import outcome_labels as labels
from calib_monitor.quality.causes import Cause, Hold
from calib_monitor.quality.decisions import Held, Seen
from calib_monitor.quality.inspection import Checked
from calib_monitor.quality.look import Look
from calib_monitor.quality.maturity import develops
from calib_monitor.quality.recording import payments_hold
from calib_monitor.quality.screen import RECENT_PERIODS, Screen
from calib_monitor.sources.base import Survey, plain
from calib_monitor.sources.batches import batches
from calib_monitor.store.epochs import Epoch, counted_periods, epoch_value, update_epoch
from calib_monitor.store.quality import add_set_aside
from calib_monitor.store.schema import set_aside
from calib_monitor.totals import Totals
from calib_monitor.versions import Role

#: A daily book may rest over a long weekend.
STALE_DAYS = Duration(4, "day")
MOST_EXAMPLES = 5

log = logging.getLogger("calibwatch")


class ClosedPeriods(Feed):
    name = "closed"

    def __init__(self, look: Look) -> None:
        super().__init__(look)
        self.epoch: Epoch | None = None
        #: The latest periods, oldest first.
        self.counted: dict[Period, Totals] = {}
        self._labels: list[str] | None = None
        #: What has become known of the source, for the epoch to keep.
        self._learned: dict[str, Any] = {}

    def resume(self, connection: Connection, epoch: Epoch) -> None:
        super().resume(connection, epoch)
        last = max(self.monitor.quality.revision_periods, RECENT_PERIODS)
        self.epoch, self.counted = epoch, counted_periods(connection, epoch, last)
        self._labels = epoch_value(connection, epoch, "outcome_labels")

    @cached_property
    def since(self) -> Period | None:
        """The first period that is compared with the source, or is still to count."""
        compared = self.monitor.quality.revision_periods
        if self.epoch is None or self.epoch.periods <= compared:
            return self.first
        return list(self.counted)[-compared] if compared else max(self.counted).shifted(1)

    @cached_property
    def survey(self) -> Survey:
        return self.look.survey(self.since)

    @cached_property
    def waiting(self) -> list[Period]:
        """Rows dated in the future show nothing about whether a load has finished."""
        last = max(self.counted, default=None)
        return [p for p in self.survey.totals if p <= self.look.today and not (last and p <= last)]

    @cached_property
    def due(self) -> list[Period]:
        return [period for period in self.waiting if period <= self.look.last_closed]

    @cached_property
    def screen(self) -> Screen:
        sizes = [totals.rows for totals in self.counted.values()]
        screen = Screen.of_source(self.monitor, self.survey.totals, sizes, self.look.today)
        if column := self.survey.repeated_claim:
            screen.doubts.append((None, payments_hold(column)))
        if develops(self.monitor):
            triangle = self.look.source.triangle(None)
            screen.look_at_costs(self.monitor, triangle, self.due, self.look.today)
        return screen

    def batches(self) -> Iterator[Batch]:
        if self.epoch:
            for remark in self.survey.notes:
                log.info("%s: %s", self.epoch.monitor, remark)
        self._note_lateness()
        self._note_labels()
        yield (batch := Batch(compared=self._compared(), held=self.undated_hold()))
        if self.due and self.counted and self.screen.looks_back and not batch.held:
            self.screen.recall(self.look.source, last := max(self.counted), self.counted[last].rows)
        for periods in () if batch.held else batches(self.due, self.survey.totals):
            yield (batch := self._take(periods))
            if batch.held:
                break
        self.finish()
        yield Batch(passed=date.min if batch.held else self.look.last_closed.end)

    def holds(self, period: Period, inspection: Checked) -> Iterator[Hold]:
        yield from self.screen.unfit(inspection, period)
        yield from self.screen.failed_assumptions(inspection, period)

    def save(self, connection: Connection, epoch: Epoch) -> None:
        super().save(connection, epoch)
        if "undated" in self._learned:
            connection.execute(delete(set_aside).filter_by(epoch_id=epoch.id, period=None))
            add_set_aside(connection, epoch, None, self.survey.undated_rows)
        if self._learned:
            update_epoch(connection, epoch, **self._learned)
            self._learned = {}

    def undated_hold(self) -> Held | None:
        """Rows without a time could belong to any period, so too many new ones hold the next."""
        survey, known = self.survey, self.epoch.undated if self.epoch else 0
        upcoming, new = (
            next(iter(self.waiting), None) or self._first_missing(),
            survey.undated - known,
        )
        waiting = sum(totals.rows for period, totals in survey.totals.items() if period >= upcoming)
        recent = self.counted[max(self.counted)].rows if self.counted else 0
        if new <= 0 or new <= self.monitor.quality.max_bad_share * (new + max(waiting, recent)):
            self._learned |= {"undated": survey.undated} if survey.undated or known else {}
            return None
        examples = [f"{row.id} ({row.reason})" for row in survey.undated_rows[:MOST_EXAMPLES]]
        message = (
            f"The source has {counted(survey.undated, 'row')} without a valid time, which may "
            f"belong to this period. For example: {', '.join(examples)}."
        )
        return Held(upcoming, Hold(Cause.UNDATED, message), Seen(Totals(rows=survey.undated)))

    def _take(self, periods: list[Period]) -> Batch:
        batch, (rows, found) = Batch(), self.look.inspect(periods)
        for position, (inspection, totals) in enumerate(found):
            period, seen = periods[position], Seen.of(totals, inspection.set_aside)
            batch.held, skip = self.judge(period, self.holds(period, inspection), seen)
            if batch.held:
                break
            batch.passed = period.end
            if inspection.sample and not skip:
                self.count(Turn(period, inspection, totals, rows, position))
                self.screen.admit(inspection)
                batch.counted.append(period)
                batch.rows += len(inspection.sample)
                batch.set_aside[period] = inspection.set_aside
            elif not self.judge(period, (), seen).skip:
                why = "It was left out while open." if skip else "No row has an outcome to test."
                batch.passed_over.append(Held(period, Hold(Cause.BARREN, why), seen))
        return batch

    def _compared(self) -> Compared:
        """A period that was passed over as empty had no rows."""
        latest = {one.period: one for one in self.decisions if one.topic is self.topic}
        then = {
            p: one.seen.totals for p, one in latest.items() if one.skip and one.seen
        } | self.counted
        return {
            period: (then.get(period, Totals()), self.survey.totals.get(period, Totals()))
            for period in {*then, *self.survey.totals}
            if self.counted and (self.since or period) <= period <= max(self.counted)
        }

    def _first_missing(self) -> Period:
        """The period after the last one that has rows."""
        if latest := max([*self.counted, *self.waiting], default=None):
            return latest.shifted(1)
        began = min(self.epoch.started_at, self.look.as_of) if self.epoch else self.look.as_of
        return self.since or self.monitor.calendar.last_closed(began)

    def _note_lateness(self) -> None:
        monitor, missing = self.monitor, self._first_missing()
        usual = STALE_DAYS if monitor.period == "day" else Duration(1, monitor.period)
        closed_at = monitor.calendar.closes_at(missing)
        stale = closed_at + (monitor.quality.stale_after or usual).delta <= self.look.as_of
        stale &= self.epoch is None or self.epoch.role is Role.LEAD
        if (label := missing.label if stale else None) != (self.epoch and self.epoch.stale_period):
            self._learned["stale_period"] = label
        day = closed_at.astimezone(monitor.calendar.zone).date()
        lines = [f"{missing} closed on {day}, and the source has no rows from it onwards."]
        self.notices.append(
            Notice("stale", label, label, f"no data for {missing}", lines, replaces=True)
            if label
            else AllClear("stale", "The source has recent rows again.")
        )

    def _note_labels(self) -> None:
        """The first run's labels are taken as meant, unless one looks like a misspelt event."""
        event, found, known = self.monitor.event, self.survey.outcome_labels, self._labels
        if not event or not found:
            return
        if known is None:
            new = {label: found[label] for label in labels.misspelt(event, found).values()}
        else:
            new = labels.without(found, [*known, *event])
        if (met := sorted({*(known or ()), *map(plain, found)})) != known:
            self._learned["outcome_labels"] = met
        if new:
            subject, title = f"labels: {min(new)[:100]}", "an unknown outcome counts as 0"
            line = f"These outcomes are not under `event`, so they count as 0: {labels.named(new)}."
            self.notices.append(Notice("quality", subject, None, title, [line], topic=Topic.LABELS))
