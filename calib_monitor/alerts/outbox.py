"""Working off the outbox: what is due, to which channel, and what is still undelivered."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, func, select, update

from calib_monitor.alerts import messages
from calib_monitor.alerts.channels import Channel, channels_for
from calib_monitor.alerts.lifecycle import UNRESOLVED, StoredAlert, queue
from calib_monitor.alerts.messages import Outgoing
from calib_monitor.alerts.sending import Delivery, list_pending, send_all
from calib_monitor.config import Config
from calib_monitor.errors import ConfigError
from calib_monitor.periods import now
from calib_monitor.store import open_store
from calib_monitor.store.members import members_of
from calib_monitor.store.records import records
from calib_monitor.store.schema import alerts, deliveries

MOST_CHANNELS_AT_ONCE = 32

Channels = Mapping[str, Mapping[str, Channel]]  # By monitor, then by name.


@dataclass(frozen=True)
class Undelivered:
    channel: str
    title: str
    cause: str

    def __str__(self) -> str:
        return f"{self.channel} did not get {self.title!r} ({self.cause}); the next run tries again"


def deliver(
    config: Config, names: Sequence[str], *, retry: bool = True, before: datetime | None = None
) -> list[Undelivered]:
    """Send what these monitors have pending, as one message for each monitor or group and channel.

    Without `retry`, only what was never tried goes. With `before`, only what was queued earlier.
    """
    channels = {}
    with open_store(config, create=False) as store:
        with store.writing() as connection:
            for name in _with_members(connection, config, names):
                # The run reports a monitor's wrong channels; the others' alerts must still go.
                with suppress(ConfigError):
                    channels[name] = {one.name: one for one in channels_for(config, name)}
            _readdress(connection, channels)
            if before is None:
                _remind(connection, config, channels)
            pending = [
                row
                for row in _pending(connection, channels)
                if (retry or not row.attempts) and (before is None or row.queued_at < before)
            ]
        by_address = defaultdict(list)
        for delivery in _bundled(config, channels, pending):
            by_address[delivery.channel.address].append(delivery)
        with ThreadPoolExecutor(MOST_CHANNELS_AT_ONCE) as pool:
            left = list(pool.map(lambda batch: send_all(store, batch), by_address.values()))
    return [
        Undelivered(delivery.channel.name, messages.compose(config, delivery.alerts).title, cause)
        for failed in left
        for delivery, cause in failed
    ]


def announce(config: Config, names: Sequence[str], tell: Callable[[StoredAlert], None]) -> None:
    """Hand each new alert to `tell` at least once, unless it is resolved by now."""
    with open_store(config, create=False) as store, store.writing() as connection:
        wanted = _with_members(connection, config, names)
        new = UNRESOLVED.where(alerts.c.announced_at.is_(None))
        for alert in records(connection, StoredAlert, new.with_for_update(of=alerts)):
            if alert.monitor in wanted:
                tell(alert)
                connection.execute(update(alerts).filter_by(id=alert.id).values(announced_at=now()))


def send_trial(config: Config, names: Sequence[str]) -> list[tuple[str, str | None]]:
    """A trial to each channel of these monitors, once. Returns each name, and why it failed."""
    channels = {x.address: x for name in names for x in channels_for(config, name)}
    message = messages.trial(config)
    with ThreadPoolExecutor(MOST_CHANNELS_AT_ONCE) as pool:
        return list(pool.map(lambda one: (one.name, one.send(message)), channels.values()))


def _with_members(connection: Connection, config: Config, names: Sequence[str]) -> set[str]:
    groups = [name for name in names if config.is_group(name)]
    return {*names, *(members_of(connection, config, groups) if groups else ())}


def _pending(connection: Connection, channels: Channels) -> list[Outgoing]:
    return [row for row in list_pending(connection) if row.monitor in channels]


def _bundled(config: Config, channels: Channels, pending: Sequence[Outgoing]) -> list[Delivery]:
    """What has failed before stays apart, so that a message that is refused holds up no other."""
    bundles: dict[tuple[str, Channel, int], list[Outgoing]] = defaultdict(list)
    for row in pending:
        if row.channel in channels[row.monitor]:
            group = config.group_of(row.monitor) or row.monitor
            bundles[group, channels[row.monitor][row.channel], row.attempts].append(row)
    return [Delivery(config, channel, rows) for (_, channel, _), rows in bundles.items()]


def _readdress(connection: Connection, channels: Channels) -> None:
    """A message for a channel that has left the config goes to those that have not had it."""
    for row in _pending(connection, channels):
        present = channels[row.monitor]
        if row.channel in present or not present:
            continue
        drop = update(deliveries).filter_by(id=row.delivery_id, state="pending")
        if not connection.execute(drop.values(state="dropped")).rowcount:
            continue
        same = select(deliveries.c.channel).filter_by(alert_id=row.id, occasion=row.queued_for)
        served = set(connection.scalars(same.where(deliveries.c.state != "dropped")))
        for channel in present.values():
            if channel.wants(row.kind) and channel.name not in served:
                queue(connection, row.id, channel.name, row.queued_for)


def _remind(connection: Connection, config: Config, channels: Channels) -> None:
    intervals = {name: config.monitor(name).remind or config.remind for name in channels}
    if not any(intervals.values()):
        return
    waiting = UNRESOLVED.where(alerts.c.state == "open")
    for alert in records(connection, StoredAlert, waiting.with_for_update(of=alerts)):
        interval = intervals.get(alert.monitor)
        if not (interval and interval.count and alert.live):
            continue
        own = deliveries.c
        latest = connection.scalar(select(func.max(own.queued_at)).filter_by(alert_id=alert.id))
        if (latest or alert.raised_at) + interval.delta > now():
            continue
        behind = select(own.channel).filter_by(alert_id=alert.id, state="pending")
        for name in sorted(channels[alert.monitor].keys() - set(connection.scalars(behind))):
            if channels[alert.monitor][name].wants(alert.kind):
                queue(connection, alert.id, name, "reminder")
