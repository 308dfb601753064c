"""The one loop: each feed's batches, each in one transaction with its evidence and alerts."""

import logging
from dataclasses import replace
from datetime import datetime

from sqlalchemy import Connection

from calib_monitor.alerts.channels import Channel, channels_for
from calib_monitor.config import Config, Monitor
from calib_monitor.feeds.base import Feed
from calib_monitor.feeds.calendar import CalendarPeriods
from calib_monitor.feeds.closed import ClosedPeriods
from calib_monitor.feeds.miscounts import Miscounts
from calib_monitor.feeds.window import AuditWindow
from calib_monitor.numbers import counted, span
from calib_monitor.periods import now
from calib_monitor.quality.look import Look, looking
from calib_monitor.run import legacy
from calib_monitor.run.commit import commit
from calib_monitor.store import Store, open_store, store_url
from calib_monitor.store.epochs import (
    Epoch,
    begin_epoch,
    find_epoch,
    list_epochs,
    lock_monitor,
    of_epoch,
    require_same,
    update_epoch,
)
from calib_monitor.store.schema import early_periods

log = logging.getLogger("calibwatch")


def advance(config: Config, name: str, as_of: datetime) -> None:
    """Count what had closed, or become known, by `as_of` and is not yet counted."""
    _run(config, name, as_of, ClosedPeriods, Miscounts, CalendarPeriods)


def audit_window(config: Config, name: str) -> None:
    """Run the latest audit that is due, if it is not stored yet."""
    if config.monitor(name).audit.every != "never":
        _run(config, name, now(), AuditWindow)


def _run(config: Config, name: str, as_of: datetime, *feeds: type[Feed]) -> None:
    monitor, channels = config.monitor(name), channels_for(config, name)
    store_url(config)

    def work(look: Look) -> None:
        if ClosedPeriods in feeds:
            _ = look.source  # Before the store, which a mistake in the config leaves as it was.
        with open_store(config) as store:
            for kind in feeds:
                # One that another run has overtaken begins again, from where that one left off.
                while not _count(store, name, channels, look, kind):
                    pass

    looking(monitor, config.folder, as_of, work)


def _count(store: Store, name: str, channels: list[Channel], look: Look, kind: type[Feed]) -> bool:
    """Returns whether the epoch stood, at each commit, where this run had left it."""
    with store.writing() as connection:
        epoch = _open_epoch(connection, name, look.monitor)
        feed = legacy.adapt(connection, epoch, kind)(look)
        feed.resume(connection, epoch)
    for batch in feed.batches():
        with store.writing() as connection:
            lock_monitor(connection, name)
            if _position(find_epoch(connection, name)) != _position(epoch):
                return False
            commit(connection, epoch, feed, batch, channels)
            epoch = list_epochs(connection, name)[0]
        if batch.counted:
            periods = span(batch.counted[0].label, batch.counted[-1].label)
            what = (
                f"{periods} ({counted(batch.rows, 'row')})"
                if batch.rows
                else f"the early events of {periods}"
            )
            log.info("%s: counted %s", name, what)
    return True


def _open_epoch(connection: Connection, name: str, monitor: Monitor) -> Epoch:
    """The current epoch, begun if need be. It is refused if its settings have changed."""
    lock_monitor(connection, name)
    settings, epoch = monitor.evidence_settings(), find_epoch(connection, name)
    if epoch is None:
        return begin_epoch(connection, name, settings)
    if epoch.periods or connection.execute(of_epoch(early_periods, epoch).limit(1)).first():
        require_same(epoch, epoch.settings, settings)
    elif epoch.settings != settings:
        # Nothing has been tested yet, so no α has been spent.
        update_epoch(connection, epoch := replace(epoch, settings=settings), settings=settings)
    return epoch


def _position(epoch: Epoch | None) -> object:
    return epoch and (epoch.id, epoch.commits, epoch.settings)
