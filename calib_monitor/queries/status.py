"""Where every monitor stands, read in a number of queries that does not grow with them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from sqlalchemy import (
    ColumnElement,
    Connection,
    Table,
    and_,
    exists,
    func,
    select,
    true,
)

from calib_monitor.alerts.lifecycle import UNRESOLVED, StoredAlert
from calib_monitor.config import Config, Monitor
from calib_monitor.detectors.early.results import EarlyStatus, early_standings, early_status
from calib_monitor.findings import Finding
from calib_monitor.notices import State, Topic
from calib_monitor.numbers import log_threshold
from calib_monitor.periods import now
from calib_monitor.queries.conditions import Condition, Facts, Sums, conditions_of
from calib_monitor.queries.runs import Run
from calib_monitor.queries.schedule import Due, next_due
from calib_monitor.store.epochs import EPOCHS, Epoch
from calib_monitor.store.quality import Revision, StoredHold
from calib_monitor.store.records import Query, grouped, record
from calib_monitor.store.schema import (
    audits,
    epochs,
    holds,
    monitors,
    periods,
    pocket_searches,
    revisions,
    runs,
    segments,
)

#: How many periods the overview's small curves show.
RECENT_PERIODS = 60

_CURRENT = and_(epochs.c.monitor_id == monitors.c.id, epochs.c.ended_at.is_(None))


@dataclass(frozen=True)
class Status:
    """One monitor now. Totals and evidence are those of its current epoch."""

    name: str
    #: The worst of `conditions`, and its sentence.
    state: State
    summary: str
    conditions: tuple[Condition, ...]
    family: str
    alpha: float
    epoch: int | None
    periods: int
    last_period: str | None
    rows: int
    actual: float
    expected: float
    #: Actual / expected. None where expected totals of both signs would make it mislead.
    ratio: float | None
    #: Bounds on the true ratio, which hold at all times; see `Step`.
    ae_low: float | None
    ae_high: float | None
    ae_approximate: bool | None
    tolerance: float
    #: The title of an unresolved alert that a challenger is better.
    challenger: str | None
    log_e: float
    log_threshold: float
    alarm_period: str | None
    diagnosis: Finding | None
    held_period: str | None
    #: Open or acknowledged.
    open_alerts: int
    last_run_at: datetime | None
    due_at: datetime | None
    overdue: bool
    #: None where the epoch has no early warning.
    early: EarlyStatus | None = None

    @property
    def needs_attention(self) -> bool:
        return self.state.tone in ("alarm", "warning") or self.open_alerts > 0

    @property
    def has_finding(self) -> bool:
        """Something speaks against the model itself, and not only against its data or runs."""
        return self.state.tone == "alarm" or self.holds(State.RESOLVED)

    def holds(self, state: State) -> bool:
        return any(condition.state is state for condition in self.conditions)


def overview(
    connection: Connection,
    config: Config,
    names: Sequence[str] | None = None,
    *,
    at: datetime | None = None,
) -> list[Status]:
    """The config's monitors, or those named, worst first. Those that never ran are included."""
    chosen = config.select(list(names or ()))
    among = monitors.c.name.in_(chosen) if names else true()
    queries = (
        _epochs(among),
        _last_runs(among),
        _early(),
        _holds(),
        UNRESOLVED,
        _current(revisions),
    )
    found, ran, warned, held, raised, revised = (
        grouped(connection, query.add_columns(monitors.c.name).where(among), "name")
        for query in queries
    )
    at = at or now()
    configured_at = _written_at(config) or at
    statuses = []
    for name in chosen:
        facts = Facts(
            next(map(Epoch.of, found[name]), None),
            next((record(Sums, row) for row in found[name] if row["periods"]), Sums()),
            next((record(Run, row) for row in ran[name]), None),
            next((early_status(row, row["settings"]["alpha"]) for row in warned[name]), None),
            [record(StoredHold, row) for row in held[name]],
            [record(StoredAlert, row) for row in raised[name]],
            [record(Revision, row) for row in revised[name]],
        )
        monitor = config.monitors[name]
        statuses.append(_status(name, monitor, facts, _due(monitor, facts.run, configured_at), at))
    return sorted(statuses, key=urgency)


def recent_evidence(connection: Connection, names: Sequence[str]) -> dict[str, list[float]]:
    """By monitor, the log evidence after each of its latest periods, oldest first."""
    query = (
        select(monitors.c.name, periods.c.log_e)
        .join_from(monitors, epochs, _CURRENT)
        .join(periods)
        .where(periods.c.position > epochs.c.periods - RECENT_PERIODS, monitors.c.name.in_(names))
        .order_by(periods.c.epoch_id, periods.c.position)
    )
    curves: dict[str, list[float]] = {}
    for name, log_e in connection.execute(query):
        curves.setdefault(name, []).append(log_e)
    return curves


def _epochs(among: ColumnElement[bool]) -> Query:
    sums = (
        select(
            periods.c.epoch_id,
            func.max(periods.c.position).label("last"),
            func.min(periods.c.expected).label("least_expected"),
            *(func.sum(periods.c[name]).label(name) for name in ("rows", "actual", "expected")),
        )
        .select_from(periods.join(epochs).join(monitors))
        .where(epochs.c.ended_at.is_(None), among)
        .group_by(periods.c.epoch_id)
        .subquery()
    )
    last = and_(periods.c.epoch_id == epochs.c.id, periods.c.position == sums.c.last)
    segment_alarm = exists().where(segments.c.epoch_id == epochs.c.id, segments.c.alarmed)
    pocket_alarm = exists().where(
        pocket_searches.c.epoch_id == epochs.c.id, pocket_searches.c.alarmed
    )
    last_audit = select(audits.c.log_e).where(audits.c.epoch_id == epochs.c.id)
    return (
        EPOCHS.add_columns(
            *sums.c["rows", "actual", "expected", "least_expected"],
            *periods.c["period", "log_e", "ae_low", "ae_high", "ae_approximate"],
            segment_alarm.label("segment_alarm"),
            pocket_alarm.label("pocket_alarm"),
            last_audit.order_by(audits.c.id.desc()).limit(1).label("audit_log_e"),
        )
        .where(_CURRENT)
        .outerjoin(sums, sums.c.epoch_id == epochs.c.id)
        .outerjoin(periods, last)
    )


def _current(table: Table) -> Query:
    return select(table).join_from(monitors, epochs, _CURRENT).join(table)


def _holds() -> Query:
    return _current(holds).where(holds.c.decision.is_(None)).order_by(holds.c.topic != Topic.MAIN)


def _early() -> Query:
    query = early_standings().add_columns(epochs.c.settings)
    return query.join(epochs).join(monitors, _CURRENT)


def _last_runs(among: ColumnElement[bool]) -> Query:
    latest = (
        select(func.max(runs.c.id))
        .join_from(runs, monitors)
        .where(among)
        .group_by(runs.c.monitor_id)
    )
    return select(runs).join_from(runs, monitors).where(runs.c.id.in_(latest))


def _written_at(config: Config) -> datetime | None:
    with suppress(OSError):
        return datetime.fromtimestamp(config.path.stat().st_mtime, UTC)
    return None


def _due(monitor: Monitor, run: Run | None, configured_at: datetime) -> Due | None:
    """A monitor that never ran has been due since its config was written."""
    if monitor.schedule is None:
        return None
    if run is None:
        return next_due(monitor.schedule, monitor.timezone, configured_at)
    took = run.finished_at - run.started_at
    return next_due(monitor.schedule, monitor.timezone, run.finished_at, took)


def _status(name: str, monitor: Monitor, facts: Facts, due: Due | None, at: datetime) -> Status:
    epoch, sums = facts.epoch, facts.sums
    settings = epoch.settings if epoch else dict(monitor)
    missed = due if due and at > due.missed_after else None
    conditions = conditions_of(name, facts, missed.at if missed else None)
    return Status(
        name=name,
        state=conditions[0].state,
        summary=conditions[0].sentence,
        conditions=conditions,
        family=settings["family"],
        alpha=settings["alpha"],
        epoch=epoch.number if epoch else None,
        periods=epoch.periods if epoch else 0,
        last_period=sums.period,
        rows=int(sums.rows),
        actual=sums.actual,
        expected=sums.expected,
        ratio=sums.actual / sums.expected if sums.least_expected >= 0 < sums.expected else None,
        challenger=next((a.title for a in facts.alerts if a.kind == "challenger"), None),
        ae_low=sums.ae_low,
        ae_high=sums.ae_high,
        ae_approximate=sums.ae_approximate,
        tolerance=settings["tolerance"],
        log_e=sums.log_e,
        log_threshold=log_threshold(settings["alpha"]),
        alarm_period=epoch.alarm_period if epoch else None,
        diagnosis=epoch.diagnosis if epoch else None,
        held_period=next((x.period for x in facts.holds if x.topic is Topic.MAIN), None),
        open_alerts=len(facts.alerts),
        last_run_at=facts.run.finished_at if facts.run else None,
        due_at=due.at if due else None,
        overdue=missed is not None,
        early=facts.early,
    )


def urgency(status: Status) -> tuple[int, bool, float, str]:
    nearness = status.log_e - status.log_threshold
    return status.state.rank, not status.open_alerts, -nearness, status.name
