"""Everything that a monitor's page and its report show."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection

from calib_monitor.config import Config, Monitor
from calib_monitor.evidence.challenger import ChallengerStep
from calib_monitor.evidence.findings import Audit, Level
from calib_monitor.evidence.swings import looks_like
from calib_monitor.numbers import INFINITE_LOG_E
from calib_monitor.periods import Period
from calib_monitor.queries import history, quality
from calib_monitor.queries.alerts import Alert, AlertFilter, count_alerts, list_alerts
from calib_monitor.queries.answers import Stability, list_comparisons, load_stability
from calib_monitor.queries.audits import AuditSummary, list_audits, load_audit
from calib_monitor.queries.early import EarlyRecord, load_early
from calib_monitor.queries.status import Status, overview

LATEST_RUNS = 10
LATEST_ALERTS = 50
LATEST_SET_ASIDE = 100


@dataclass(frozen=True)
class MonitorPage:
    """One monitor through one of its epochs, with one audit in full."""

    monitor: Monitor
    status: Status
    epoch: history.Epoch | None
    epochs: list[history.Epoch]
    periods: tuple[history.StoredPeriod, ...]
    levels: tuple[Level, ...]
    audits: tuple[AuditSummary, ...]
    window: AuditSummary | None
    audit: Audit | None
    holds: tuple[quality.Hold, ...]
    revisions: tuple[quality.Revision, ...]
    set_aside: tuple[quality.SetAside, ...]
    set_aside_count: int
    alerts: list[Alert]
    alert_count: int
    runs: tuple[history.Run, ...]
    early: EarlyRecord | None
    comparisons: tuple[ChallengerStep, ...]
    stability: Stability

    @property
    def has_evidence(self) -> bool:
        return bool(self.periods or (self.early and self.early.history))

    @property
    def ended(self) -> bool:
        return bool(self.epoch and self.epoch.ended_at)

    @property
    def looks_like(self) -> str | None:
        """What the epoch's drift could be instead, judged by all of its periods so far."""
        if not (self.epoch and self.epoch.alarm_period) or self.periods[-1].log_e >= INFINITE_LOG_E:
            return None
        steps = {Period(step.start, self.settings["period"]): step for step in self.periods}
        return looks_like(steps, self.settings)

    @property
    def settings(self) -> dict[str, Any]:
        """Those that the evidence was gathered under."""
        return self.epoch.settings if self.epoch else self.monitor.evidence_settings()


def read_monitor_page(
    connection: Connection,
    config: Config,
    name: str,
    *,
    epoch: int | None = None,
    audit: str | None = None,
) -> MonitorPage:
    """By default the current epoch and its latest audit."""
    (status,) = overview(connection, config, [name])
    chosen = history.find_epoch(connection, name, epoch)
    summaries = list_audits(connection, chosen)
    period = audit or (summaries[-1].period if summaries else None)
    return MonitorPage(
        monitor=config.monitor(name),
        status=status,
        epoch=chosen,
        epochs=history.list_epochs(connection, name),
        periods=history.list_periods(connection, chosen),
        levels=history.list_levels(connection, chosen),
        audits=summaries,
        window=next((summary for summary in summaries if summary.period == period), None),
        audit=load_audit(connection, chosen, period) if period else None,
        holds=quality.list_holds(connection, chosen),
        revisions=quality.list_revisions(connection, chosen),
        set_aside=quality.list_set_aside(connection, chosen, limit=LATEST_SET_ASIDE),
        set_aside_count=quality.count_set_aside(connection, chosen),
        alerts=list_alerts(connection, AlertFilter(name), limit=LATEST_ALERTS),
        alert_count=count_alerts(connection, AlertFilter(name)),
        runs=history.list_runs(connection, name, limit=LATEST_RUNS),
        early=load_early(connection, chosen),
        comparisons=list_comparisons(connection, chosen),
        stability=load_stability(connection, chosen),
    )
