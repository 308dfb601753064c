"""Alerts with their changes and deliveries."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from sqlalchemy import Connection, RowMapping, exists, func, select

from calib_core.errors import InputError
from calib_monitor.alerts.kinds import KINDS
from calib_monitor.alerts.lifecycle import ALERTS, AlertState, StoredAlert
from calib_monitor.config import near_miss
from calib_monitor.config.root import Config
from calib_monitor.store.epochs import NotFoundError
from calib_monitor.store.members import members_of
from calib_monitor.store.records import Query, count_rows, grouped, record
from calib_monitor.store.schema import (
    LARGEST_ID,
    alert_changes,
    alerts,
    deliveries,
    monitors,
)

StateChoice = Literal[AlertState, "unresolved"]


@dataclass(frozen=True)
class Change:
    state: AlertState
    changed_at: datetime
    changed_by: str
    note: str | None


@dataclass(frozen=True)
class Delivery:
    channel: str
    #: raised, reminder or resolved
    occasion: str
    #: pending, sent or dropped
    state: str
    attempts: int
    error: str | None
    sent_at: datetime | None


@dataclass(frozen=True)
class Alert(StoredAlert):
    #: Its raising was sent, and no channel still waits for it.
    delivered: bool
    changes: tuple[Change, ...]
    deliveries: tuple[Delivery, ...]

    @property
    def waiting(self) -> bool:
        return any(delivery.state == "pending" for delivery in self.deliveries)


@dataclass(frozen=True)
class AlertFilter:
    """None matches everything."""

    monitor: str | None = None
    kind: str | None = None
    state: StateChoice | None = None
    id: int | None = None
    #: Of the `monitor`, if it is a group.
    members: Sequence[str] = ()
    #: With it come the monitor's unresolved alerts of any epoch.
    epoch_id: int | None = None

    def __post_init__(self) -> None:
        if self.kind is not None and self.kind not in KINDS:
            cure = near_miss(self.kind, list(KINDS))
            raise InputError(f"there is no kind of alert {self.kind!r}; {cure}")


@dataclass(frozen=True)
class AlertTally:
    """One monitor's unresolved alerts of one kind and state."""

    monitor: str
    kind: str
    state: AlertState
    alerts: int
    undelivered: int


def filter_for(
    connection: Connection,
    config: Config,
    monitor: str | None,
    kind: str | None,
    state: StateChoice | None,
) -> AlertFilter:
    """A group's name takes in its members."""
    members = (
        members_of(connection, config, [monitor]) if monitor and config.is_group(monitor) else []
    )
    return AlertFilter(monitor, kind, state, members=members)


def list_alerts(
    connection: Connection,
    wanted: AlertFilter | None = None,
    *,
    limit: int | None = None,
    offset: int = 0,
) -> list[Alert]:
    """The unresolved before the resolved, and then the newest first."""
    order = (alerts.c.state == "resolved", alerts.c.id.desc())
    query = _matching(wanted).order_by(*order).limit(limit).offset(offset)
    ids = query.with_only_columns(alerts.c.id)
    changes, sendings = (
        grouped(
            connection,
            select(table).where(table.c.alert_id.in_(ids)).order_by(table.c.id),
            "alert_id",
        )
        for table in (alert_changes, deliveries)
    )
    return [
        record(
            Alert,
            row,
            delivered=_delivered(sendings[row["id"]]),
            changes=tuple(record(Change, change) for change in changes[row["id"]]),
            deliveries=tuple(record(Delivery, sending) for sending in sendings[row["id"]]),
        )
        for row in connection.execute(query).mappings()
    ]


def find_alert(connection: Connection, alert_id: int) -> Alert:
    found = 0 < alert_id <= LARGEST_ID and list_alerts(connection, AlertFilter(id=alert_id))
    if not found:
        raise NotFoundError(f"there is no alert {alert_id}")
    return found[0]


def count_alerts(connection: Connection, wanted: AlertFilter | None = None) -> int:
    return count_rows(connection, _matching(wanted))


def tally_alerts(connection: Connection) -> list[AlertTally]:
    waiting = exists().where(deliveries.c.alert_id == alerts.c.id, deliveries.c.state == "pending")
    keys = (monitors.c.name, alerts.c.kind, alerts.c.state)
    query = (
        select(*keys, func.count(), func.count().filter(waiting))
        .join_from(alerts, monitors)
        .where(alerts.c.state != "resolved")
        .group_by(*keys)
    )
    return [AlertTally(*row) for row in connection.execute(query)]


def _matching(wanted: AlertFilter | None) -> Query:
    wanted = wanted or AlertFilter()
    query = ALERTS
    if wanted.state == "unresolved":
        query = query.where(alerts.c.state != "resolved")
    elif wanted.state:
        query = query.where(alerts.c.state == wanted.state)
    if wanted.monitor is not None:
        members = monitors.c.name.in_(wanted.members)
        query = query.where((monitors.c.name == wanted.monitor) | members)
    if wanted.epoch_id is not None:
        query = query.where((alerts.c.epoch_id == wanted.epoch_id) | (alerts.c.state != "resolved"))
    for column, value in (
        (alerts.c.kind, wanted.kind),
        (alerts.c.id, wanted.id),
    ):
        if value is not None:
            query = query.where(column == value)
    return query


def _delivered(sendings: list[RowMapping]) -> bool:
    states = {row["state"] for row in sendings if row["occasion"] == "raised"}
    return "sent" in states and "pending" not in states
