"""Sending one channel's messages: at least once each, and by one run at a time."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from sqlalchemy import ColumnElement, Connection, select, update

from calib_monitor.alerts.channels import SEND_SECONDS, Channel
from calib_monitor.alerts.lifecycle import ALERTS
from calib_monitor.alerts.messages import Outgoing, compose
from calib_monitor.config import Config
from calib_monitor.periods import now
from calib_monitor.store import Store
from calib_monitor.store.records import records
from calib_monitor.store.schema import alert_changes, alerts, deliveries

#: Seconds before each try of one message.
PAUSES = (0, 0.5, 1.5)
#: Seconds that a failing channel may cost a run.
PATIENCE = 8
#: A claim outlasts one try, then lapses, so that a killed run leaves nothing locked.
CLAIM = timedelta(seconds=SEND_SECONDS + 5)


@dataclass(frozen=True)
class Delivery:
    """What one channel is due about one monitor, which goes as one message."""

    config: Config
    channel: Channel
    alerts: Sequence[Outgoing]


def list_pending(connection: Connection, *where: ColumnElement[bool]) -> Sequence[Outgoing]:
    """The outbox, oldest first."""
    own, changes = deliveries.c, alert_changes.c
    resolution = select(changes.note).where(
        changes.alert_id == alerts.c.id, changes.state == "resolved"
    )
    query = ALERTS.join(deliveries).add_columns(
        own.id.label("delivery_id"),
        own.occasion.label("queued_for"),
        *own["channel", "attempts", "queued_at"],
        resolution.order_by(changes.id).limit(1).label("note"),
    )
    return records(
        connection, Outgoing, query.where(own.state == "pending", *where).order_by(own.id)
    )


def send_all(store: Store, due: Sequence[Delivery]) -> list[tuple[Delivery, str]]:
    """Send in order. Returns each delivery that is left for a later run, with the cause."""
    failed: list[tuple[Delivery, str]] = []
    wasted = 0.0
    error = None
    for delivery in due:
        if error is None or wasted < PATIENCE:
            # Once one message has failed all its tries, the others get one each.
            for pause in PAUSES[:1] if failed else PAUSES:
                time.sleep(pause)
                error, seconds = _try(store, delivery)
                wasted += pause + (seconds if error else 0)
                if error is None or wasted >= PATIENCE:
                    break
        if error:
            failed.append((delivery, error))
    return failed


def _try(store: Store, delivery: Delivery) -> tuple[str | None, float]:
    if not (due := _claim(store, [alert.delivery_id for alert in delivery.alerts])):
        return None, 0.0
    start, ids = time.monotonic(), [alert.delivery_id for alert in due]
    error = delivery.channel.send(compose(delivery.config, due))
    seconds = time.monotonic() - start
    outcome = {} if error else {"state": "sent", "sent_at": now()}
    with store.writing() as connection:
        _lock(connection, ids)
        connection.execute(
            update(deliveries)
            .where(deliveries.c.id.in_(ids))
            .values(attempts=deliveries.c.attempts + 1, error=error, claimed_until=None, **outcome)
        )
    return error, seconds


def _claim(store: Store, ids: Sequence[int]) -> Sequence[Outgoing]:
    """Wait until those that no other run has sent are all ours, and give them as they now are."""
    while True:
        with store.writing() as connection:
            pending = [row for row in _lock(connection, ids) if row.state == "pending"]
            claims = [row.claimed_until for row in pending if row.claimed_until]
            # A claim far in the future comes from a wrong clock, and must not be waited for.
            if not any(now() < until <= now() + 2 * CLAIM for until in claims):
                ours = [row.id for row in pending]
                claim = update(deliveries).where(deliveries.c.id.in_(ours))
                connection.execute(claim.values(claimed_until=now() + CLAIM))
                return list_pending(connection, deliveries.c.id.in_(ours))
        time.sleep(0.25)


def _lock(connection: Connection, ids: Sequence[int]) -> Sequence[Any]:
    """In one order, so that two runs cannot each wait for the other."""
    rows = select(deliveries).where(deliveries.c.id.in_(ids)).order_by(deliveries.c.id)
    return connection.execute(rows.with_for_update()).all()
