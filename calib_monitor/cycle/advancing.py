"""From the source to the store: closed periods, the gate, the e-process, one transaction."""

import logging
from contextlib import suppress
from datetime import datetime

from calib_monitor.alerts import notices
from calib_monitor.config import Config
from calib_monitor.cycle import holding, reading
from calib_monitor.cycle.counting import Tally
from calib_monitor.cycle.holding import Held
from calib_monitor.cycle.revising import note_revisions
from calib_monitor.cycle.watch import Books, OvertakenError, Watch, open_watch
from calib_monitor.figures import counted
from calib_monitor.periods import Duration, Period
from calib_monitor.quality import Inspection, hold_reason
from calib_monitor.sources.base import Totals
from calib_monitor.store import ledger
from calib_monitor.wording import span

#: Periods whose sizes say whether the newest one is only half loaded.
RECENT_PERIODS = 12
#: A daily book may rest over a long weekend.
STALE_DAYS = Duration(4, "day")

log = logging.getLogger("calibwatch")


def advance(config: Config, name: str, as_of: datetime) -> None:
    """Count each period that had closed by `as_of` and is not yet counted, up to a held one."""
    with open_watch(config, name) as watch:
        while True:
            with suppress(OvertakenError):
                return _Pass(watch, as_of).run()


class _Pass:
    """One look at the source, from where the epoch stands."""

    def __init__(self, watch: Watch, as_of: datetime) -> None:
        self.watch, self.monitor, self.as_of = watch, watch.monitor, as_of
        self.epoch = watch.epoch()
        compared = self.monitor.quality.revision_periods
        with watch.store.reading() as connection:
            last = max(compared, RECENT_PERIODS)
            self.counted = ledger.counted_periods(connection, self.epoch, last)
            self.decisions = holding.decisions(connection, self.epoch)
        self.sizes = [totals.rows for totals in self.counted.values()]
        self.last_counted = max(self.counted, default=None)
        since = watch.first_period(self.epoch)
        if self.last_counted and self.epoch.periods > compared:
            since = list(self.counted)[-compared] if compared else self.last_counted.shifted(1)
        self.since = since
        self.survey = watch.source.survey(since)
        calendar = self.monitor.calendar
        self.last_closed, today = calendar.last_closed(as_of), calendar.period_at(as_of)
        # Rows dated in the future show nothing about whether a load has finished.
        self.waiting = [
            period
            for period in self.survey.totals
            if period <= today and (self.last_counted is None or period > self.last_counted)
        ]

    def run(self) -> None:
        upcoming = next(iter(self.waiting), None) or self._first_missing()
        held = holding.undated_hold(
            self.watch, self.epoch, self.survey, upcoming, max(self.sizes[-1:], default=0)
        )
        with self.watch.books(self.epoch) as books:
            note_revisions(books, self._compared())
            self._note_lateness(books)
            if held:
                holding.hold(books, held)
                return
            holding.record_undated(books, self.survey)
        due = [period for period in self.waiting if period <= self.last_closed]
        for batch in reading.batches(due, self.survey.totals):
            if not self._take(batch):
                return
        with self.watch.books(self.epoch) as books:
            holding.release(books, self.last_closed)

    def _take(self, batch: list[Period]) -> bool:
        """Count the batch in one transaction. Returns whether all of it passed."""
        tally, held, passed, barren = Tally(self.monitor, self.epoch), None, None, []
        for period, inspection in reading.inspect(self.watch, batch, self.survey.totals).items():
            totals = self.survey.totals[period]
            decision = self.decisions.get(period)
            if decision and decision.totals.differences(totals):
                decision = None
            if not decision and (held := self._hold(period, inspection)):
                break
            passed = period
            if inspection.sample is not None and not (decision and decision.skip):
                tally.count(period, inspection.sample, inspection, totals)
                self.sizes.append(totals.rows)
            elif not (decision and decision.skip):
                barren.append(Held(period, "barren", "No row has an outcome to test.", totals))
        with self.watch.books(self.epoch) as books:
            if passed:
                holding.release(books, passed)
            tally.store(books)
            for empty in barren:
                holding.pass_over(books, empty)
            if held:
                holding.hold(books, held)
            self.epoch = (
                ledger.current_epoch(books.connection, books.epoch.monitor_id) or self.epoch
            )
        self._report(tally)
        return held is None

    def _hold(self, period: Period, inspection: Inspection) -> Held | None:
        reason = hold_reason(
            inspection,
            max_bad_share=self.monitor.quality.max_bad_share,
            recent_rows=self.sizes[-RECENT_PERIODS:],
            newest=period == self.waiting[-1],
        )
        if reason is None:
            return None
        return Held(period, reason.cause, reason.message, self.survey.totals[period])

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

    def _note_lateness(self, books: Books) -> None:
        period = self.monitor.period
        usual = STALE_DAYS if period == "day" else Duration(1, period)
        missing = self._first_missing()
        closed_at = self.monitor.calendar.closes_at(missing)
        if closed_at + (self.monitor.quality.stale_after or usual).delta <= self.as_of:
            local = closed_at.astimezone(self.monitor.calendar.zone)
            books.alerts.keep_current(notices.stale(missing, local))
        else:
            books.alerts.clear("stale", "The source has recent rows again.")

    def _report(self, tally: Tally) -> None:
        if steps := [entry.step for entry in tally.entries]:
            periods = span(steps[0].period, steps[-1].period)
            rows = counted(sum(step.rows for step in steps), "row")
            log.info("%s: counted %s (%s)", self.watch.name, periods, rows)
