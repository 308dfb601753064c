"""Everything that a monitor's page and its report show."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection

from calib_monitor.alerts.kinds import KINDS
from calib_monitor.config import Config, Model, Monitor
from calib_monitor.detectors.audit.detector import load_audit
from calib_monitor.detectors.audit.results import Audit
from calib_monitor.detectors.audit.summaries import AuditSummary, list_audits
from calib_monitor.detectors.challenger.steps import ChallengerStep, list_comparisons
from calib_monitor.detectors.drift.lookalikes import Lookalike, looks_like
from calib_monitor.detectors.early.results import EarlyRecord, load_early
from calib_monitor.detectors.pockets.results import PocketRecord, load_pockets
from calib_monitor.detectors.segments.levels import SegmentLevel, list_levels
from calib_monitor.detectors.stability.indices import StabilityRecord, load_stability
from calib_monitor.queries.alerts import Alert, AlertFilter, list_alerts
from calib_monitor.queries.decisions import Decision, list_decisions
from calib_monitor.queries.runs import Run, list_runs
from calib_monitor.queries.status import Status, overview
from calib_monitor.store.epochs import Epoch, StoredPeriod, find_epoch, list_epochs, list_periods
from calib_monitor.store.members import one_monitor
from calib_monitor.store.quality import (
    Revision,
    SetAside,
    StoredHold,
    count_set_aside,
    list_holds,
    list_revisions,
    list_set_aside,
)

LATEST_RUNS = 10
LATEST_SET_ASIDE = 100


@dataclass(frozen=True)
class MonitorPage:
    """One monitor through one of its epochs, with one audit in full."""

    monitor: Monitor
    status: Status
    epoch: Epoch | None
    epochs: list[Epoch]
    periods: tuple[StoredPeriod, ...]
    levels: tuple[SegmentLevel, ...]
    pockets: PocketRecord | None
    audits: tuple[AuditSummary, ...]
    window: AuditSummary | None
    audit: Audit | None
    holds: tuple[StoredHold, ...]
    revisions: tuple[Revision, ...]
    set_aside: tuple[SetAside, ...]
    set_aside_count: int
    #: All of the epoch's and all that are unresolved, the weightiest kind first.
    alerts: list[Alert]
    decisions: tuple[Decision, ...]
    runs: tuple[Run, ...]
    early: EarlyRecord | None
    comparisons: tuple[ChallengerStep, ...]
    stability: StabilityRecord

    @property
    def has_evidence(self) -> bool:
        return bool(self.periods or (self.early and self.early.history))

    @property
    def own_alerts(self) -> list[Alert]:
        return [alert for alert in self.alerts if self.epoch and alert.epoch == self.epoch.number]

    @property
    def findings(self) -> list[Alert]:
        """The epoch's alerts that are about the model, and not about its data."""
        return [alert for alert in self.own_alerts if KINDS[alert.kind].promise]

    @property
    def ended(self) -> bool:
        return bool(self.epoch and self.epoch.ended_at)

    @property
    def looks_like(self) -> Lookalike | None:
        """What the epoch's drift could be instead, judged by all of its periods so far."""
        if not (self.epoch and self.epoch.alarm_period):
            return None
        return looks_like({self.epoch.period(x.start): x for x in self.periods}, self.model)

    @property
    def model(self) -> Model:
        return self.epoch.model if self.epoch else self.monitor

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
    (status,) = overview(connection, config, [one_monitor(connection, config, name)], epoch=epoch)
    chosen = find_epoch(connection, name, status.epoch if epoch is None else epoch)
    summaries = list_audits(connection, chosen)
    period = audit or (summaries[-1].period if summaries else None)
    raised = list_alerts(connection, AlertFilter(name, epoch_id=chosen.id if chosen else None))
    return MonitorPage(
        monitor=config.monitor(name),
        status=status,
        epoch=chosen,
        epochs=list_epochs(connection, name),
        periods=list_periods(connection, chosen),
        levels=list_levels(connection, chosen),
        pockets=load_pockets(connection, chosen),
        audits=summaries,
        window=next((summary for summary in summaries if summary.period == period), None),
        audit=load_audit(connection, chosen, period) if period else None,
        holds=list_holds(connection, chosen),
        revisions=list_revisions(connection, chosen),
        set_aside=list_set_aside(connection, chosen, limit=LATEST_SET_ASIDE),
        set_aside_count=count_set_aside(connection, chosen),
        alerts=sorted(raised, key=lambda alert: (list(KINDS).index(alert.kind), alert.id)),
        decisions=list_decisions(connection, [name]),
        runs=list_runs(connection, name, limit=LATEST_RUNS),
        early=load_early(connection, chosen),
        comparisons=list_comparisons(connection, chosen),
        stability=load_stability(connection, chosen),
    )
