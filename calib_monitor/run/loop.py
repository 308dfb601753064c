"""The one loop: each member's epochs, their feeds, and each batch in one transaction."""

import logging
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime

from sqlalchemy import Connection, select

from calib_core.errors import CalibwatchError
from calib_monitor.alerts.channels import Channel, channels_for
from calib_monitor.alerts.lifecycle import AlertBook
from calib_monitor.config.root import Config
from calib_monitor.errors import ConfigError, TransientError
from calib_monitor.feeds.base import Feed
from calib_monitor.feeds.closed import ClosedPeriods
from calib_monitor.feeds.early import EarlyFeed
from calib_monitor.feeds.miscounts import Miscounts
from calib_monitor.feeds.settled import early_feed
from calib_monitor.feeds.window import AuditWindow
from calib_monitor.numbers import counted, span
from calib_monitor.periods import Period, now
from calib_monitor.quality.look import Look, Spread, steadily
from calib_monitor.run import legacy
from calib_monitor.run.commit import commit
from calib_monitor.run.epochs import end_if_finished, monitor_of, plan_epochs
from calib_monitor.run.members import enrol
from calib_monitor.secrets import presentable
from calib_monitor.sources.parts import Selection, Sources, version_totals
from calib_monitor.store.connection import Store, open_store, store_url
from calib_monitor.store.epochs import Epoch, lock_monitor, open_epochs, reread
from calib_monitor.store.members import member_value
from calib_monitor.store.schema import monitors
from calib_monitor.totals import Totals
from calib_monitor.versions import Role

log = logging.getLogger("calibwatch")

#: By member.
Errors = dict[str, CalibwatchError]


class _OvertakenError(Exception):
    """Another run, or a person, moved the epoch on after this run had read it."""


def advance(config: Config, name: str, as_of: datetime, spread: Spread | None = None) -> Errors:
    """Count what had closed, or become known, by `as_of` and is not yet counted."""
    feeds = ClosedPeriods, Miscounts, early_feed(config.monitor(name))
    return _Run(config, as_of, feeds, spread).through(name)


def audit_window(config: Config, name: str, spread: Spread | None = None) -> Errors:
    """Run the latest audit that is due, if it is not stored yet."""
    entry = config.monitors.get(name)
    settings = [config.monitor(name), *(entry.overrides.values() if entry else ())]
    if all(monitor.audit.every == "never" for monitor in settings):
        return {}
    return _Run(config, now(), (AuditWindow,), spread).through(name)


@dataclass
class _Run:
    config: Config
    as_of: datetime
    feeds: Sequence[type[Feed]]
    spread: Spread | None
    #: By epoch, what the first look saw.
    _earlier: dict[int, dict[Period, Totals]] = field(default_factory=dict)

    @property
    def _advances(self) -> bool:
        """An audit follows such a run, and takes the members and epochs as that has left them."""
        return ClosedPeriods in self.feeds

    def through(self, name: str) -> Errors:
        """The failure of a group's member is returned, and stops no other."""
        config, monitor = self.config, self.config.monitor(name)
        channels_for(config, name)
        store_url(config)
        done: set[str] = set()
        errors: Errors = {}

        def work(sources: Sources) -> None:
            sources.remember = True
            # Before the store, which a mistake in the config leaves as it was.
            shared = sources.shared(monitor) if self._advances else None
            found = list(shared.members) if shared and monitor.each else []
            with open_store(config) as store:
                for member in (
                    enrol(store, config, name, found if shared else None)
                    if monitor.each
                    else [name]
                ):
                    try:
                        while member not in done:
                            with suppress(_OvertakenError):
                                self._serve(sources, store, member)
                                done.add(member)
                    except Exception as error:
                        if member == name or isinstance(error, TransientError):
                            raise
                        errors[member] = presentable(error)

        steadily(monitor, config.folder, work)
        return errors

    def _serve(self, sources: Sources, store: Store, name: str) -> None:
        channels, member = channels_for(self.config, name), member_value(self.config, name)
        for epoch in self._epochs(sources, store, name):
            with _naming(epoch):
                monitor = monitor_of(self.config, epoch)
                look = Look.at(
                    sources, monitor, Selection(member, epoch.version, epoch.last_day), self.as_of
                )
                look.earlier = self._earlier.setdefault(epoch.id, {})
                look.retired, look.spread = epoch.role is Role.RETIRED, self.spread
                for kind in self.feeds:
                    if not (epoch.last_day and issubclass(kind, EarlyFeed)):
                        epoch = _count(store, epoch, kind, look, channels)
            if epoch.last_day and self._advances:
                with _transaction(store, epoch) as connection:
                    end_if_finished(
                        AlertBook(connection, epoch.monitor_id, epoch.id), epoch, look.last_closed
                    )

    def _epochs(self, sources: Sources, store: Store, name: str) -> list[Epoch]:
        with store.reading() as connection:
            if not self._advances:
                return open_epochs(connection, name)
            retired = connection.scalar(select(monitors.c.retired_from).filter_by(name=name))
        monitor, member = self.config.monitor(name), member_value(self.config, name)
        rows = (
            version_totals(sources, monitor, member) if retired or monitor.columns.version else {}
        )
        with store.writing() as connection:
            return plan_epochs(
                connection, name, monitor, rows, monitor.calendar.period_at(self.as_of)
            )


def _count(
    store: Store, epoch: Epoch, kind: type[Feed], look: Look, channels: list[Channel]
) -> Epoch:
    """Returns the epoch as the feed has left it."""
    with _transaction(store, epoch) as connection:
        feed = legacy.adapt(connection, epoch, kind)(look)
        feed.resume(connection, epoch)
    for batch in feed.batches():
        with _transaction(store, epoch) as connection:
            commit(connection, epoch, feed, batch, channels)
            epoch = reread(connection, epoch)
        if batch.counted:
            periods = span(batch.counted[0].label, batch.counted[-1].label)
            rows = f"{periods} ({counted(batch.rows, 'row')})"
            what = rows if batch.rows else f"the early events of {periods}"
            log.info("%s%s: counted %s", epoch.monitor, epoch.qualifier, what)
    return epoch


@contextmanager
def _transaction(store: Store, epoch: Epoch) -> Iterator[Connection]:
    """It happens only if the epoch still stands where this run saw it."""
    with store.writing() as connection:
        lock_monitor(connection, epoch.monitor)
        if _position(reread(connection, epoch)) != _position(epoch):
            raise _OvertakenError
        yield connection


def _position(epoch: Epoch) -> object:
    return epoch.commits, epoch.settings, epoch.version, epoch.last_day, epoch.ended_at


@contextmanager
def _naming(epoch: Epoch) -> Iterator[None]:
    """The config no longer shows what an epoch needs that is finishing under its old settings."""
    try:
        yield
    except ConfigError as error:
        if not epoch.last_day:
            raise
        raise ConfigError(
            f"epoch {epoch.number} cannot finish its periods: {error}. To give them up, run "
            f"`calibwatch retire {shlex.quote(epoch.monitor)} --epoch {epoch.number}`"
        ) from None
