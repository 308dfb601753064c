"""Raising alerts and changing their state, always inside the caller's transaction."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Literal

from sqlalchemy import Connection, case, exists, insert, select, true, update

from calib_core.errors import InputError
from calib_monitor.alerts.kinds import KINDS, NO_LONGER_LIVE, advice_for, for_monitor, promise
from calib_monitor.config import AlertKind
from calib_monitor.notices import AllClear, Notice, Topic
from calib_monitor.periods import now
from calib_monitor.store.decisions import NOTE_LENGTH, SYSTEM, Action, Signature, record_decision
from calib_monitor.store.epochs import lock_monitor
from calib_monitor.store.records import records
from calib_monitor.store.schema import (
    LARGEST_ID,
    alert_changes,
    alerts,
    deliveries,
    epochs,
    holds,
    monitors,
)
from calib_monitor.versions import Role

if TYPE_CHECKING:  # Apprise is slow to import, and changing a state does not need it.
    from calib_monitor.alerts.channels import Channel

AlertState = Literal["open", "acknowledged", "resolved"]
AlertAction = Literal["acknowledge", "resolve", "reopen"]
STATE_AFTER: dict[AlertAction, AlertState] = {
    "acknowledge": "acknowledged",
    "resolve": "resolved",
    "reopen": "open",
}


@dataclass(frozen=True)
class StoredAlert:
    id: int
    monitor: str
    kind: AlertKind
    state: AlertState
    topic: Topic
    cause: str | None
    subject: str
    period: str | None
    title: str
    body: str
    raised_at: datetime
    epoch: int | None
    version: str | None
    #: False once its model is retired.
    live: bool

    @property
    def promise(self) -> str:
        return promise(self.kind)

    @property
    def advice(self) -> str:
        if KINDS[self.kind].promise and not self.live:
            return NO_LONGER_LIVE
        return for_monitor(advice_for(self.kind, self.topic, self.cause), self.monitor)

    def moves_to(self, state: AlertState) -> bool:
        """Only reopening leaves `resolved`, and nothing else leads back to `open`."""
        return state != self.state and (self.state == "resolved") == (state == "open")


ALERTS = (
    select(
        alerts,
        monitors.c.name.label("monitor"),
        epochs.c.number.label("epoch"),
        epochs.c.version,
        epochs.c.role.is_distinct_from(Role.RETIRED).label("live"),
    )
    .join_from(alerts, monitors)
    .outerjoin(epochs, epochs.c.id == alerts.c.epoch_id)
)
UNRESOLVED = ALERTS.where(alerts.c.state != "resolved").order_by(alerts.c.id)


def lock_alert(connection: Connection, alert_id: int) -> StoredAlert:
    """It takes its monitor's lock, under which runs and resets change alerts too."""
    query = ALERTS.where(alerts.c.id == alert_id)
    if not (found := 0 < alert_id <= LARGEST_ID and records(connection, StoredAlert, query)):
        raise InputError(f"there is no alert {alert_id}; `calibwatch alerts` lists them")
    lock_monitor(connection, found[0].monitor)
    return records(connection, StoredAlert, query.with_for_update(of=alerts))[0]


def change_state(
    connection: Connection, alert_id: int, state: AlertState, *, by: str, note: str | None = None
) -> StoredAlert:
    """A person acknowledges, resolves or reopens an alert. Returns it as it was.

    Where that is done already or comes too late, only the note is added.
    """
    signed, alert = Signature(by, (note or "").strip() or None), lock_alert(connection, alert_id)
    action: Action = "note"
    if alert.moves_to(state):
        if state == "open":
            require_reopenable(connection, alert_id)
        _set_state(connection, alert_id, state, by, signed.note)
        action = next(key for key, after in STATE_AFTER.items() if after == state)
    elif signed.note:
        _record(connection, alert_id, alert.state, by, signed.note)
    elif alert.state == "resolved" != state:
        raise InputError(f"alert {alert_id} is resolved already")
    else:
        return alert
    monitor_id = connection.execute(select(alerts.c.monitor_id).filter_by(id=alert_id)).scalar_one()
    record_decision(connection, monitor_id, action, f"alert {alert_id}: {alert.title}", signed)
    return alert


def require_reopenable(connection: Connection, alert_id: int) -> None:
    if reason := closed_for_good(connection, [alert_id]).get(alert_id):
        raise InputError(f"alert {alert_id} cannot be reopened, since {reason}")


def closed_for_good(connection: Connection, ids: Sequence[int]) -> dict[int, str]:
    """Those of these alerts that would say something untrue if reopened, each with the reason."""
    own, twin, change = alerts.c, alerts.alias().c, alert_changes.c
    reason = case(
        (epochs.c.ended_at.is_not(None), "its epoch has ended"),
        (
            exists().where(
                change.alert_id == own.id, change.state == "resolved", change.changed_by == SYSTEM
            ),
            "a run found its cause gone or changed",
        ),
        (
            exists().where(
                twin.state != "resolved",
                twin.epoch_id.is_not_distinct_from(own.epoch_id),
                *(twin[key] == own[key] for key in ("monitor_id", "kind", "subject")),
            ),
            "a newer alert says the same",
        ),
        (
            (own.kind == "quality")
            & own.cause.is_not(None)
            & ~exists().where(
                holds.c.decision.is_(None),
                *(holds.c[key] == own[key] for key in ("epoch_id", "topic", "cause")),
            ),
            "its period is no longer held",
        ),
    )
    query = ALERTS.with_only_columns(own.id, reason).where(own.id.in_(ids), own.state == "resolved")
    return {alert_id: words for alert_id, words in connection.execute(query) if words}


def queue(connection: Connection, alert_id: int, channel: str, occasion: str) -> None:
    """Put one message in the outbox."""
    new = insert(deliveries).values(alert_id=alert_id, channel=channel, occasion=occasion)
    connection.execute(new.values(state="pending", attempts=0, queued_at=now()))


@dataclass(frozen=True)
class AlertBook:
    """One epoch's alerts, or with None all of a monitor's, in a transaction that holds its lock."""

    connection: Connection
    monitor_id: int
    epoch_id: int | None
    channels: "Sequence[Channel]" = ()
    #: It follows the title of each new alert.
    qualifier: str = ""

    def unresolved(self, **where: object) -> Sequence[StoredAlert]:
        """Those that have these values, such as a `kind` and a `topic`."""
        where |= {"epoch_id": self.epoch_id} if self.epoch_id else {}
        matches = (alerts.c[key] == value for key, value in where.items())
        query = UNRESOLVED.where(alerts.c.monitor_id == self.monitor_id, *matches)
        return records(self.connection, StoredAlert, query.with_for_update(of=alerts))

    def take(self, notice: Notice | AllClear) -> None:
        if isinstance(notice, AllClear):
            for alert in self.unresolved(kind=notice.kind, topic=notice.topic):
                _set_state(self.connection, alert.id, "resolved", SYSTEM, notice.note)
                self._queue(alert.id, alert.kind, "resolved")
            return
        for alert in (
            self.unresolved(kind=notice.kind, topic=notice.topic) if notice.replaces else ()
        ):
            if alert.subject == notice.subject:
                self.connection.execute(
                    update(alerts).filter_by(id=alert.id).values(body=notice.body)
                )
            else:
                self.resolve(SYSTEM, f"Replaced by a newer alert: {notice.title}.", id=alert.id)
        self.raise_alert(notice)

    def raise_alert(self, notice: Notice) -> None:
        """Store the alert and queue its messages, unless it is there already."""
        identity: dict[str, object] = {"monitor_id": self.monitor_id, "epoch_id": self.epoch_id}
        identity |= {"kind": notice.kind, "subject": notice.subject}
        there = true() if notice.once else alerts.c.state != "resolved"
        same = select(alerts.c.id).filter_by(
            **{key: x for key, x in identity.items() if x is not None}
        )
        if self.connection.scalar(same.where(there)):
            return
        own = {key: getattr(notice, key) for key in ("period", "body", "topic", "cause")}
        new = insert(alerts).values(
            title=notice.title + self.qualifier, state="open", raised_at=now()
        )
        alert_id = self.connection.execute(
            new.values(**identity, **own).returning(alerts.c.id)
        ).scalar_one()
        _record(self.connection, alert_id, "open", SYSTEM, None)
        self._queue(alert_id, notice.kind, "raised")

    def resolve(self, by: str, note: str, **where: object) -> None:
        """Without a message."""
        for alert in self.unresolved(**where):
            _set_state(self.connection, alert.id, "resolved", by, note[:NOTE_LENGTH])

    def _queue(self, alert_id: int, kind: str, occasion: str) -> None:
        for channel in self.channels:
            if channel.wants(kind):
                queue(self.connection, alert_id, channel.name, occasion)


def _set_state(
    connection: Connection, alert_id: int, state: str, by: str, note: str | None
) -> None:
    connection.execute(update(alerts).filter_by(id=alert_id).values(state=state))
    _record(connection, alert_id, state, by, note)
    reminders = update(deliveries).filter_by(
        alert_id=alert_id, occasion="reminder", state="pending"
    )
    connection.execute(reminders.values(state="dropped"))


def _record(connection: Connection, alert_id: int, state: str, by: str, note: str | None) -> None:
    change = insert(alert_changes).values(alert_id=alert_id, state=state, changed_at=now())
    connection.execute(change.values(changed_by=by, note=note or None))
