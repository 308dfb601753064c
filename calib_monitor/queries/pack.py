"""What a committee gets: all monitors on one day, and what has changed since another."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property

from sqlalchemy import Connection

from calib_core.errors import InputError
from calib_monitor.config import Config, Monitor
from calib_monitor.detectors.audit.summaries import list_audits
from calib_monitor.detectors.estimates import Estimate
from calib_monitor.notices import State
from calib_monitor.numbers import counted, format_excess, format_total
from calib_monitor.periods import now
from calib_monitor.queries.alerts import Alert, AlertFilter, list_alerts
from calib_monitor.queries.conditions import Condition
from calib_monitor.queries.decisions import Decision, list_decisions
from calib_monitor.queries.lights import Light
from calib_monitor.queries.past import alerts_at
from calib_monitor.queries.status import Status, overview, overview_at, urgency
from calib_monitor.store.epochs import Epoch, StoredPeriod, list_epochs, list_periods
from calib_monitor.store.members import members_of

#: A committee meets about this often.
USUAL_INTERVAL = timedelta(days=91)


@dataclass(frozen=True)
class Sheet:
    """One model's page."""

    status: Status
    monitor: Monitor
    epoch: Epoch | None
    periods: tuple[StoredPeriod, ...]
    #: Its light on the earlier day. None if it had not run.
    before: Light | None
    #: Those raised and taken since then.
    alerts: list[Alert]
    decisions: list[Decision]
    #: Each of its tests' chance of a false alert.
    chances: list[float]

    @property
    def moved(self) -> bool:
        return self.before is not self.status.light and bool(self.before or self.periods)

    def cost(self, estimate: Estimate) -> str:
        excess = estimate.actual - estimate.expected
        words = format_excess(excess, counts=self.monitor.distribution.counts)
        return words + (f", worth {format_total(abs(estimate.money))}" if estimate.money else "")


@dataclass(frozen=True)
class Pack:
    day: date
    since: date
    #: Worst first.
    sheets: list[Sheet]

    @cached_property
    def tests(self) -> int:
        return sum(len(sheet.chances) for sheet in self.sheets)

    @property
    def chance_sentence(self) -> str:
        if not self.tests:
            return "No test has begun."
        expected = sum(sum(sheet.chances) for sheet in self.sheets)
        return (
            f"These monitors have run {counted(self.tests, 'test')}. If every model were right, "
            f"they would on average have given at most {expected:.3g} false alerts between them. A "
            f"finding is marked as strong if it has {self.tests:,} times the evidence that an "
            "alert needs: right models give any such finding no more often than one test gives "
            "an alert."
        )

    @property
    def errors(self) -> list[tuple[Sheet, Estimate]]:
        return [(sheet, x) for sheet in self.sheets for x in sheet.status.estimates]

    @property
    def due(self) -> list[tuple[Sheet, Condition]]:
        """What waits for a person."""
        return [
            (sheet, condition)
            for sheet in self.sheets
            for condition in sheet.status.conditions
            if condition.state.tone in ("alarm", "warning")
            or condition.state is State.RESOLVED
            or (condition.state is State.WAITING and sheet.status.light is Light.AMBER)
        ]

    def stands_out(self, sheet: Sheet, estimate: Estimate) -> bool:
        """Its evidence passes K/α, for K tests."""
        return estimate.log_e >= sheet.status.log_threshold + math.log(max(self.tests, 1))


def read_pack(
    connection: Connection,
    config: Config,
    names: Sequence[str] | None = None,
    *,
    as_of: date | None = None,
    since: date | None = None,
) -> Pack:
    """Each day stands for its end, in UTC."""
    today = now().date()
    day = as_of or today
    if day > today:
        raise InputError(f"the pack cannot be as of {day}, which is still to come")
    since = since or max(day, date.min + USUAL_INTERVAL) - USUAL_INTERVAL
    if since > day:
        raise InputError(f"the changes cannot be since {since}, which is after {day}")
    end, start = (datetime.combine(one, time.max, UTC) for one in (day, since))
    chosen = members_of(connection, config, names)
    alerts = {name: list_alerts(connection, AlertFilter(name)) for name in chosen}
    earlier = {x.name: x for x in overview_at(connection, config, alerts, start)}
    if day < today:
        statuses = overview_at(connection, config, alerts, end)
    else:
        statuses = overview(connection, config, names)
    sheets = []
    for status in sorted(statuses, key=lambda status: (status.light.rank, urgency(status))):
        name, monitor = status.name, config.monitor(status.name)
        begun = [epoch for epoch in list_epochs(connection, name) if epoch.started_at <= end]
        shown = next((epoch for epoch in begun if epoch.number == status.epoch), None)
        running = [epoch for epoch in begun if not (epoch.ended_at and epoch.ended_at <= end)]
        sheet = Sheet(
            status,
            monitor,
            shown,
            list_periods(connection, shown, until=end),
            earlier[name].light if earlier[name].last_run_at else None,
            [alert for alert in alerts_at(alerts[name], end) if alert.raised_at > start],
            [x for x in list_decisions(connection, [name]) if start < x.at <= end],
            [x for epoch in running for x in _chances(connection, monitor, epoch, end)],
        )
        sheets.append(sheet)
    return Pack(day, since, sheets)


def _chances(connection: Connection, monitor: Monitor, epoch: Epoch, end: datetime) -> list[float]:
    """The whole book, each further detector that can raise a finding, and each audit."""
    further = (epoch.settings["segments"], monitor.features, monitor.early)
    audits = [audit.alpha for audit in list_audits(connection, epoch) if audit.stored_at <= end]
    return [epoch.settings["alpha"]] * (1 + sum(map(bool, further))) + audits
