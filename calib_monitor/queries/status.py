"""Where every monitor stands, read in a number of queries that does not grow with them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime

from sqlalchemy import (
    ColumnElement,
    Connection,
    RowMapping,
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
from calib_monitor.queries.conditions import Condition, Facts, Sums, conditions_of, own_state
from calib_monitor.queries.runs import Run
from calib_monitor.queries.schedule import Due, next_due
from calib_monitor.store.epochs import EPOCHS, Epoch
from calib_monitor.store.members import members_of
from calib_monitor.store.quality import Revision, StoredHold
from calib_monitor.store.records import Query, grouped, record
from calib_monitor.store.schema import (
    alerts,
    audits,
    early_warnings,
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

#: An epoch that has finished its periods may leave a finding to be seen.
_TELLING = epochs.c.ended_at.is_(None) | epochs.c.id.in_(
    select(alerts.c.epoch_id).where(alerts.c.state != "resolved").correlate(None)
)
_CURRENT = and_(epochs.c.monitor_id == monitors.c.id, epochs.c.ended_at.is_(None))


@dataclass(frozen=True)
class VersionStatus:
    version: str
    #: What its own test has found, whether or not it is still live.
    state: State
    live: bool
    epoch: int
    #: Of the first and the last period in which it has rows, open ones included.
    first_day: date | None
    last_day: date | None
    periods: int
    rows: int
    actual: float
    expected: float
    log_e: float


@dataclass(frozen=True)
class Status:
    """One monitor now. Totals and evidence are those of its live epoch, or of the worst one."""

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
    group: str | None = None
    version: str | None = None
    #: The live ones first.
    versions: tuple[VersionStatus, ...] = ()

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
    epoch: int | None = None,
) -> list[Status]:
    """The config's monitors, or those named, worst first. Those that never ran are included.

    A group stands for its members. `epoch` shows a monitor by that one, if it is still open.
    """
    chosen = members_of(connection, config, names)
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
        run, facts = next((record(Run, row) for row in ran[name]), None), []
        stored: Sequence[RowMapping | None] = found[name]
        for own in stored or [None]:
            warnings, holding, alerted, changed = (
                [row for row in rows[name] if row["epoch_id"] == (own and own["id"])]
                for rows in (warned, held, raised, revised)
            )
            facts.append(
                Facts(
                    Epoch.of(own) if own else None,
                    record(Sums, own) if own and own["periods"] else Sums(),
                    run,
                    next((early_status(row, row["settings"]["alpha"]) for row in warnings), None),
                    [record(StoredHold, row) for row in holding],
                    [record(StoredAlert, row) for row in alerted],
                    [record(Revision, row) for row in changed],
                )
            )
        facts.sort(key=lambda one: _precedence(one, epoch))
        due = _due(config.monitor(name), run, configured_at)
        statuses.append(_status(config, name, facts, len(raised[name]), due, at))
    return sorted(statuses, key=urgency)


def recent_evidence(connection: Connection, shown: Sequence[Status]) -> dict[str, list[float]]:
    """By monitor, the log evidence after each of its latest periods, oldest first."""
    names = {status.name: status.epoch for status in shown}
    query = (
        select(monitors.c.name, epochs.c.number, periods.c.log_e)
        .join_from(monitors, epochs, _CURRENT)
        .join(periods)
        .where(periods.c.position > epochs.c.periods - RECENT_PERIODS, monitors.c.name.in_(names))
        .order_by(periods.c.epoch_id, periods.c.position)
    )
    curves: dict[str, list[float]] = {}
    for name, number, log_e in connection.execute(query):
        if number == names[name]:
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
        .where(_TELLING, among)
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
        .where(_TELLING)
        .outerjoin(sums, sums.c.epoch_id == epochs.c.id)
        .outerjoin(periods, last)
    )


def _current(table: Table) -> Query:
    return select(table).join_from(monitors, epochs, _CURRENT).join(table)


def _holds() -> Query:
    return _current(holds).where(holds.c.decision.is_(None)).order_by(holds.c.topic != Topic.MAIN)


def _early() -> Query:
    query = early_standings().add_columns(epochs.c.settings, early_warnings.c.epoch_id)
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


def _precedence(facts: Facts, wanted: int | None) -> tuple[object, ...]:
    if (epoch := facts.epoch) is None:
        return ()
    state = own_state(facts)
    worse = state.rank if facts.live and state.tone == "alarm" else len(State)
    return epoch.number != wanted, worse, epoch.precedence


def _versions(known: Sequence[Facts]) -> Iterator[VersionStatus]:
    for facts in known:
        if (epoch := facts.epoch) and epoch.version and not epoch.ended_at:
            sums, who = facts.sums, (epoch.version, own_state(facts), facts.live, epoch.number)
            totals = int(sums.rows), sums.actual, sums.expected
            yield VersionStatus(
                *who, epoch.seen_from, epoch.seen_to, epoch.periods, *totals, sums.log_e
            )


def _status(
    config: Config,
    name: str,
    known: Sequence[Facts],
    unresolved: int,
    due: Due | None,
    at: datetime,
) -> Status:
    monitor, facts = config.monitor(name), known[0]
    epoch, sums = facts.epoch, facts.sums
    settings = epoch.settings if epoch else dict(monitor)
    missed = due if due and at > due.missed_after else None
    conditions = conditions_of(name, facts, known[1:], missed.at if missed else None)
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
        held_period=next(
            (x.period for one in known for x in one.holds if x.topic is Topic.MAIN), None
        ),
        open_alerts=unresolved,
        last_run_at=facts.run.finished_at if facts.run else None,
        due_at=due.at if due else None,
        overdue=missed is not None,
        early=facts.early,
        group=config.group_of(name),
        version=epoch.version if epoch else None,
        versions=tuple(_versions(known)),
    )


def urgency(status: Status) -> tuple[int, bool, float, str]:
    nearness = status.log_e - status.log_threshold
    return status.state.rank, not status.open_alerts, -nearness, status.name
