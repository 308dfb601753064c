"""What the store had on a monitor at an earlier moment, rebuilt from the times of its records."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime

from sqlalchemy import Connection, select

from calib_monitor.detectors.audit.summaries import list_audits
from calib_monitor.detectors.estimates import Estimate
from calib_monitor.findings import as_finding
from calib_monitor.queries.alerts import Alert
from calib_monitor.queries.conditions import Facts, Sums
from calib_monitor.queries.facts import Known
from calib_monitor.queries.runs import Run
from calib_monitor.store.epochs import StoredPeriod, list_epochs, list_periods
from calib_monitor.store.quality import list_holds, list_revisions
from calib_monitor.store.records import record
from calib_monitor.store.schema import monitors, runs
from calib_monitor.versions import Role


def alerts_at(alerts: Iterable[Alert], moment: datetime) -> list[Alert]:
    """Those raised by then, in the state that they had."""
    found = []
    for alert in alerts:
        changes = tuple(change for change in alert.changes if change.changed_at <= moment)
        if alert.raised_at <= moment:
            state = changes[-1].state if changes else "open" if alert.changes else alert.state
            found.append(replace(alert, state=state, changes=changes))
    return sorted(found, key=lambda alert: alert.id)


def facts_at(connection: Connection, name: str, alerts: Iterable[Alert], moment: datetime) -> Known:
    """`alerts` are all that the monitor has had."""
    ran = select(runs).join(monitors).where(monitors.c.name == name, runs.c.finished_at <= moment)
    row = connection.execute(ran.order_by(runs.c.id.desc()).limit(1)).mappings().first()
    run, left = (record(Run, row), row["epochs"] or {}) if row else (None, {})
    raised = alerts_at(alerts, moment)
    unresolved = [alert for alert in raised if alert.state != "resolved"]
    facts = []
    begun = [epoch for epoch in list_epochs(connection, name) if epoch.started_at <= moment]
    for epoch in begun:
        if epoch.ended_at and epoch.ended_at <= moment:
            continue
        then = left.get(str(epoch.number), {})
        steps = list_periods(connection, epoch, until=moment)
        own = [alert for alert in unresolved if alert.epoch == epoch.number]
        kinds = {alert.kind for alert in raised if alert.epoch == epoch.number}
        audits = [audit for audit in list_audits(connection, epoch) if audit.stored_at <= moment]
        sums = replace(
            _sums(steps),
            segment_alarm="segment" in kinds,
            pocket_alarm="pocket" in kinds,
            audit_log_e=audits[-1].log_e if audits else None,
        )
        finishing = epoch.last_day and any(x.first_day == epoch.last_day for x in begun)
        earlier = replace(
            epoch,
            ended_at=None,
            periods=len(steps),
            alarm_period=epoch.alarm_period if "drift" in kinds else None,
            diagnosis=as_finding(then.get("diagnosis")),
            stale_period=then.get("stale_period"),
            last_day=epoch.last_day if finishing else None,
            role=Role.RETIRED if finishing else Role(then.get("role", Role.LEAD)),
        )
        holds = [
            hold
            for hold in list_holds(connection, epoch)
            if hold.held_at <= moment and not (hold.decided_at and hold.decided_at <= moment)
        ]
        revised = [x for x in list_revisions(connection, epoch) if x.noticed_at <= moment]
        estimates = [Estimate(**document) for document in then.get("estimates", ())]
        facts.append(Facts(earlier, sums, run, None, holds, own, revised, estimates))
    return facts or [Facts(None, Sums(), run, None, (), (), (), ())], len(unresolved)


def _sums(steps: tuple[StoredPeriod, ...]) -> Sums:
    if not steps:
        return Sums()
    last = steps[-1]
    return Sums(
        sum(step.rows for step in steps),
        sum(step.actual for step in steps),
        sum(step.expected for step in steps),
        min(step.expected for step in steps),
        *(last.period, last.log_e, last.ae_low, last.ae_high, last.ae_approximate),
    )
