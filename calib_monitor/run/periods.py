"""From the source to the store: closed periods, the gate, the e-process, one transaction."""

import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import TypeVar

from calib_monitor.config import Config
from calib_monitor.evidence import batches
from calib_monitor.evidence.screen import RECENT_PERIODS, Screen, overdispersion
from calib_monitor.numbers import counted, span
from calib_monitor.periods import Duration, Period
from calib_monitor.quality import Hold, Inspection
from calib_monitor.run import holds
from calib_monitor.run.early import EarlyPass, switch_off
from calib_monitor.run.holds import Held
from calib_monitor.run.intervals import recall_intervals
from calib_monitor.run.open_monitor import OpenMonitor, OvertakenError, Transaction, open_monitor
from calib_monitor.run.outcome_labels import note_labels
from calib_monitor.run.revisions import note_revisions
from calib_monitor.run.stability import Stability
from calib_monitor.run.tally import Tally
from calib_monitor.sources.base import Totals
from calib_monitor.store import ledger
from calib_monitor.text import notices

#: A daily book may rest over a long weekend.
STALE_DAYS = Duration(4, "day")

Pass = TypeVar("Pass", "_Pass", EarlyPass)

log = logging.getLogger("calibwatch")


def advance(config: Config, name: str, as_of: datetime) -> None:
    """Count each period that had closed by `as_of` and is not yet counted, up to a held one.

    Then do the same for the early warning's calendar periods.
    """
    with open_monitor(config, name) as opened:
        closed = _until_done(lambda: _Pass(opened, as_of))
        if opened.monitor.early:
            _until_done(lambda: EarlyPass(opened, as_of, closed.totals_since))
        with suppress(OvertakenError):  # The run that overtook this one does the same.
            closed.stability.store(closed.epoch)


def _until_done(begin: Callable[[], Pass]) -> Pass:
    """A pass that another run has overtaken begins again, from where that one left off."""
    while True:
        with suppress(OvertakenError):
            (attempt := begin()).run()
            return attempt


class _Pass:
    """One look at the source, from where the epoch stands."""

    def __init__(self, opened: OpenMonitor, as_of: datetime) -> None:
        self.opened, self.monitor, self.as_of = opened, opened.monitor, as_of
        self.epoch = recall_intervals(opened, opened.epoch())
        compared = self.monitor.quality.revision_periods
        with opened.store.reading() as connection:
            last = max(compared, RECENT_PERIODS)
            self.counted = ledger.counted_periods(connection, self.epoch, last)
            self.decisions = holds.decisions(connection, self.epoch)
        self.sizes = [totals.rows for totals in self.counted.values()]
        self.last_counted = max(self.counted, default=None)
        since = opened.first_period(self.epoch)
        if self.last_counted and self.epoch.periods > compared:
            since = list(self.counted)[-compared] if compared else self.last_counted.shifted(1)
        self.since = since
        self.survey = opened.source.survey(since)
        calendar = self.monitor.calendar
        self.last_closed, today = calendar.last_closed(as_of), calendar.period_at(as_of)
        # Rows dated in the future show nothing about whether a load has finished.
        self.waiting = [
            period
            for period in self.survey.totals
            if period <= today and (self.last_counted is None or period > self.last_counted)
        ]
        self.screen = Screen.of_source(self.monitor, self.survey.totals, self.sizes, today)
        whole = partial(self.totals_since, opened.first_period(self.epoch))
        self.stability = Stability(opened, self.epoch, today, self.survey.totals, whole)

    def run(self) -> None:
        for remark in self.survey.notes:
            log.info("%s: %s", self.opened.name, remark)
        upcoming = next(iter(self.waiting), None) or self._first_missing()
        held = holds.undated_hold(
            self.opened, self.epoch, self.survey, upcoming, max(self.sizes[-1:], default=0)
        )
        with self.opened.transaction(self.epoch) as transaction:
            note_revisions(transaction, self._compared())
            self._note_lateness(transaction)
            if not self.monitor.early:
                switch_off(transaction)
            note_labels(transaction, self.monitor.event, self.survey.outcome_labels)
            if held:
                holds.hold(transaction, held)
                return
            holds.record_undated(transaction, self.survey)
        due = [period for period in self.waiting if period <= self.last_closed]
        if due and self.last_counted and self.screen.looks_back:
            self.screen.recall(self.opened.source.read([self.last_counted]))
        for batch in batches.batches(due, self.survey.totals):
            if not self._take(batch):
                return
        with self.opened.transaction(self.epoch) as transaction:
            holds.release(transaction, self.last_closed)

    def totals_since(self, since: Period | None) -> Mapping[Period, Totals]:
        """A survey reads the whole table, so this pass's own serves where it reaches that far."""
        if self.since and (since is None or since < self.since):
            return self.opened.source.survey(since).totals
        return self.survey.totals

    def _take(self, batch: list[Period]) -> bool:
        """Count the batch in one transaction. Returns whether all of it passed."""
        tally, held, passed, barren = Tally(self.opened, self.epoch), None, None, []
        found = batches.inspect(
            self.opened.source, self.monitor, batch, self.survey.totals, self.stability.see
        )
        for period, inspection in found.items():
            totals = self.survey.totals[period]
            decision = self.decisions.get(period)
            if decision and decision.totals.differences(totals):
                decision = None
            reason, failed = (None, None) if decision else self._judge(period, inspection)
            if reason:
                held = Held(period, reason.cause, reason.message, totals)
                break
            passed = period
            if inspection.sample is not None and not (decision and decision.skip):
                tally.count(period, inspection, totals, failed)
                self.screen.admit(inspection)
            elif not (decision and decision.skip):
                barren.append(Held(period, "barren", "No row has an outcome to test.", totals))
        with self.opened.transaction(self.epoch) as transaction:
            if passed:
                holds.release(transaction, passed)
            tally.store(transaction)
            for empty in barren:
                holds.pass_over(transaction, empty)
            if held:
                holds.hold(transaction, held)
            self.epoch = (
                ledger.current_epoch(transaction.connection, transaction.epoch.monitor_id)
                or self.epoch
            )
        self._report(tally)
        return held is None

    def _judge(self, period: Period, inspection: Inspection) -> tuple[Hold | None, Hold | None]:
        """Why the period is held, or else the failed assumption that its epoch only warns of."""
        if unfit := self.screen.hold(inspection, period):
            return unfit, None
        failed = self.screen.failed_assumption(inspection, period)
        return (
            (None, failed or overdispersion(inspection)) if self.epoch.trusting else (failed, None)
        )

    def _compared(self) -> dict[Period, tuple[Totals, Totals]]:
        """Recent periods' totals then and now. One that was passed over as empty had none."""
        if self.last_counted is None:
            return {}
        skipped = {period: d.totals for period, d in self.decisions.items() if d.skip}
        then, now = skipped | self.counted, self.survey.totals
        return {
            period: (then.get(period, Totals()), now.get(period, Totals()))
            for period in {*then, *now}
            if period <= self.last_counted and (self.since is None or period >= self.since)
        }

    def _first_missing(self) -> Period:
        """The period after the last one that has rows."""
        if latest := max(self.waiting, default=self.last_counted):
            return latest.shifted(1)
        began = min(self.epoch.started_at, self.as_of)
        return self.since or self.monitor.calendar.last_closed(began)

    def _note_lateness(self, transaction: Transaction) -> None:
        period = self.monitor.period
        usual = STALE_DAYS if period == "day" else Duration(1, period)
        missing = self._first_missing()
        closed_at = self.monitor.calendar.closes_at(missing)
        if closed_at + (self.monitor.quality.stale_after or usual).delta <= self.as_of:
            local = closed_at.astimezone(self.monitor.calendar.zone)
            transaction.alerts.keep_current(notices.stale(missing, local))
        else:
            transaction.alerts.clear("stale", "The source has recent rows again.")

    def _report(self, tally: Tally) -> None:
        if steps := [entry.step for entry in tally.entries]:
            periods = span(steps[0].period, steps[-1].period)
            rows = counted(sum(step.rows for step in steps), "row")
            log.info("%s: counted %s (%s)", self.opened.name, periods, rows)
