"""What the store has on each monitor now, in a number of queries that does not grow with them."""

from collections.abc import Sequence

from sqlalchemy import ColumnElement, Connection, RowMapping, Table, and_, exists, func, select

from calib_monitor.alerts.lifecycle import UNRESOLVED, StoredAlert
from calib_monitor.detectors.early.results import early_standings, early_status
from calib_monitor.detectors.estimates import read_estimates
from calib_monitor.notices import Topic
from calib_monitor.queries.conditions import Facts, Sums
from calib_monitor.queries.runs import Run
from calib_monitor.store.epochs import EPOCHS, Epoch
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

#: The facts of a monitor's epochs, of which there is at least one, and its unresolved alerts.
Known = tuple[list[Facts], int]

#: An epoch that has finished its periods may leave a finding to be seen.
_TELLING = epochs.c.ended_at.is_(None) | epochs.c.id.in_(
    select(alerts.c.epoch_id).where(alerts.c.state != "resolved").correlate(None)
)
CURRENT = and_(epochs.c.monitor_id == monitors.c.id, epochs.c.ended_at.is_(None))


def facts_now(
    connection: Connection, names: Sequence[str], among: ColumnElement[bool]
) -> dict[str, Known]:
    """`among` chooses at least those monitors."""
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
    estimates, known = read_estimates(connection, among), {}
    for name in names:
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
                    [x for x in estimates[name] if own and x.epoch == own["number"]],
                )
            )
        known[name] = facts, len(raised[name])
    return known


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
    return select(table).join_from(monitors, epochs, CURRENT).join(table)


def _holds() -> Query:
    return _current(holds).where(holds.c.decision.is_(None)).order_by(holds.c.topic != Topic.MAIN)


def _early() -> Query:
    query = early_standings().add_columns(epochs.c.settings, early_warnings.c.epoch_id)
    return query.join(epochs).join(monitors, CURRENT)


def _last_runs(among: ColumnElement[bool]) -> Query:
    latest = (
        select(func.max(runs.c.id))
        .join_from(runs, monitors)
        .where(among)
        .group_by(runs.c.monitor_id)
    )
    return select(runs).join_from(runs, monitors).where(runs.c.id.in_(latest))
