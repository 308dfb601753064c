"""The early warning's part of a run: its pattern, revisions, and each new calendar period."""

import hashlib
import logging
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from datetime import datetime
from typing import Any

from calib_monitor.alerts.lifecycle import SYSTEM
from calib_monitor.early import development
from calib_monitor.early.development import Development
from calib_monitor.early.evidence import EarlyEvidence
from calib_monitor.early.replay import Progress, Replay, Surveyor, Wait, events_by_period, last_due
from calib_monitor.early.summaries import Summary
from calib_monitor.numbers import span
from calib_monitor.periods import PERIODS_A_YEAR, Period
from calib_monitor.run.open_monitor import OpenMonitor, OvertakenError, Transaction, require_same
from calib_monitor.store import early as stored
from calib_monitor.store import ledger
from calib_monitor.text import early as text
from calib_monitor.text import notices

GROUP = "early"
#: Where more than this share of the compared events came late, new periods cannot be trusted.
BACKDATED_SHARE = 0.01

log = logging.getLogger("calibwatch")


class EarlyPass:
    """One look at the source's events, from where the early warning stands."""

    def __init__(self, opened: OpenMonitor, as_of: datetime, totals_since: Surveyor) -> None:
        self.totals_since = totals_since
        self.opened, self.monitor, self.epoch = opened, opened.monitor, opened.epoch()
        self.through, self.ages = last_due(self.monitor, as_of), self.monitor.calendar.ages
        settings = self.monitor.early_settings()
        with opened.transaction(self.epoch) as transaction:
            connection = transaction.connection
            if (row := stored.find(connection, self.epoch)) is None:
                stored.begin(connection, self.epoch, settings)
            elif row.periods:
                require_same(opened.name, _keyed(row.settings), _keyed(settings))
            elif row.settings != settings:
                stored.change(connection, self.epoch, settings=settings)
            self.row = stored.find(connection, self.epoch)
            compared = self.monitor.quality.revision_periods
            self.counted = stored.latest(connection, self.epoch, compared)
        self.periods: int = self.row.periods

    def run(self) -> None:
        known = Development(**self.row.development) if self.periods else self._develop()
        if isinstance(known, str):
            return self._wait(known)
        evidence = EarlyEvidence.of(self.monitor, known, self.row.state)
        first = known.first_cohort(self.monitor)
        oldest = min(self.counted, default=evidence.upcoming).shifted(1 - self.ages)
        events = events_by_period(self.opened.source.triangle(max(first, oldest)), first, self.ages)
        if self._note_revisions(events):
            return self._wait(text.BACKDATED)
        if evidence.upcoming > self.through:
            return self._wait(None if self.periods else text.not_due(evidence.upcoming))
        basis = hashlib.sha256(f"{self.opened.digest} {known}".encode()).hexdigest()
        with self.opened.store.reading() as connection:
            saved = stored.summaries(connection, self.epoch, basis)
        replay = Replay(
            self.opened.source,
            self.totals_since,
            evidence,
            self.through,
            events,
            self.row.decisions,
            {period: Summary.from_json(summary) for period, summary in saved.items()},
        )
        wait = None
        for progress in replay:
            self._store(evidence, progress, events, basis)
            wait = progress.wait
        return self._wait(wait)

    def _develop(self) -> Development | str:
        """The development, or what it waits for."""
        monitor, source = self.monitor, self.opened.source
        first = self.opened.first_period(self.epoch) or min(self.totals_since(None), default=None)
        if first is None:
            return "It waits for the source to have rows."
        cohorts = {}
        if self.row.settings["pattern"] == "learn":
            back = development.LEARNING_YEARS * PERIODS_A_YEAR[monitor.period] + self.ages
            cohorts = development.by_age(source.triangle(first.shifted(-back)), monitor)
        events = development.total(development.closed_by(cohorts, self.through))
        found = development.develop(monitor, cohorts, first, self.through)
        return found or text.too_few(
            events, development.events_needed(cohorts, first, self.through)
        )

    @contextmanager
    def _transaction(self) -> Iterator[Transaction]:
        with self.opened.transaction(self.epoch) as transaction:
            row = stored.find(transaction.connection, self.epoch)
            if (row.periods, row.settings) != (self.periods, self.row.settings):
                raise OvertakenError
            yield transaction

    def _store(
        self,
        evidence: EarlyEvidence,
        progress: Progress,
        events: Mapping[Period, float],
        basis: str,
    ) -> None:
        steps, alarm = progress.steps, evidence.alarm
        with self._transaction() as transaction:
            connection = transaction.connection
            for cohort, rows in progress.set_aside.items():
                ledger.add_set_aside(connection, self.epoch, cohort.label, rows)
            new = {period: summary.to_json() for period, summary in progress.summaries.items()}
            stored.keep_summaries(connection, self.epoch, basis, new, evidence.oldest_open)
            if not steps:
                return
            stored.append(connection, self.epoch, steps, events)
            stored.change(
                connection,
                self.epoch,
                development=asdict(evidence.development),
                periods=evidence.warning.periods,
                state=evidence.warning.to_json(),
                approximate=evidence.approximate,
                vintages=[asdict(vintage) for vintage in evidence.vintages],
            )
            if alarm and alarm.step in steps.values():
                settings, approximate = self.epoch.settings, evidence.approximate
                transaction.alerts.raise_alert(
                    notices.early(alarm, settings, approximate=approximate)
                )
                diagnosis = alarm.finding and asdict(alarm.finding)
                stored.change(
                    connection, self.epoch, alarm_period=alarm.period, diagnosis=diagnosis
                )
        self.periods = evidence.warning.periods
        periods = span(min(steps).label, max(steps).label)
        log.info("%s: counted the early events of %s", self.opened.name, periods)

    def _wait(self, wait: Wait | str | None) -> None:
        held = wait if isinstance(wait, Wait) and wait.held else None
        with self._transaction() as transaction:
            stored.change(
                transaction.connection,
                self.epoch,
                waiting=wait.message if isinstance(wait, Wait) else wait,
                held=held and {"period": held.period, "subject": held.subject},
            )
            if held:
                transaction.alerts.keep_current(notices.early_held(held))
            else:
                transaction.alerts.clear("quality", "The early warning is not held.", group=GROUP)

    def _note_revisions(self, events: Mapping[Period, float]) -> bool:
        """Returns whether so many events came late that the early warning must wait."""
        now = {period: events.get(period, 0.0) for period in self.counted}
        changes = {
            period: (row.events_counted, now[period])
            for period, row in self.counted.items()
            if not math.isclose(row.events_counted, now[period])
        }
        news = [p for p, row in self.counted.items() if not math.isclose(row.events_now, now[p])]
        late = sum(after - before for before, after in changes.values())
        paused = late > max(BACKDATED_SHARE * sum(now.values()), 1)
        with self._transaction() as transaction:
            alerts = transaction.alerts
            for period in news:
                stored.note_events(transaction.connection, self.counted[period].id, now[period])
            if news and changes:
                alerts.resolve(
                    "revision", by=SYSTEM, note="Replaced by a newer change.", group=GROUP
                )
                column = str(self.monitor.outcome_time)
                alerts.raise_alert(notices.early_revision(changes, column, paused=paused))
            elif news:
                alerts.clear("revision", "The source again matches what was counted.", group=GROUP)
            return paused and bool(alerts.unresolved("revision", GROUP))


def switch_off(transaction: Transaction) -> None:
    """Without `early` in the config, nothing is held for it. Its evidence stays."""
    connection, epoch = transaction.connection, transaction.epoch
    if (row := stored.find(connection, epoch)) and row.waiting != text.OFF:
        stored.change(connection, epoch, waiting=text.OFF, held=None)
        transaction.alerts.clear("quality", "The early warning is off.", group=GROUP)


def _keyed(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {f"early.{key}": value for key, value in settings.items()}
