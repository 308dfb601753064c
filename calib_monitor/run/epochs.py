"""Which epochs a run serves: one for each version, and those that finish after a reset."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

from pydantic import ValidationError
from sqlalchemy import Connection, select

from calib_monitor.alerts.lifecycle import AlertBook
from calib_monitor.config.monitor import Monitor
from calib_monitor.config.root import Config
from calib_monitor.config.yaml_file import explain
from calib_monitor.errors import ConfigError
from calib_monitor.periods import Period
from calib_monitor.store.decisions import SYSTEM
from calib_monitor.store.epochs import (
    Epoch,
    begin_epoch,
    end_epoch,
    lock_monitor,
    of_epoch,
    open_epochs,
    require_same,
    update_epoch,
)
from calib_monitor.store.quality import current_holds
from calib_monitor.store.schema import early_periods, monitors
from calib_monitor.totals import Totals
from calib_monitor.versions import Role, version_roles


def plan_epochs(
    connection: Connection,
    name: str,
    monitor: Monitor,
    rows: Mapping[str | None, Mapping[Period, Totals]],
    today: Period,
) -> list[Epoch]:
    """The open epochs, begun where need be. `rows` has each version's totals, if they matter."""
    monitor_id, settings = lock_monitor(connection, name), monitor.evidence_settings()
    current = [epoch for epoch in open_epochs(connection, name) if not epoch.last_day]
    current = _under(connection, current, settings) or [begin_epoch(connection, name, settings)]
    first = current[0].first_period(monitor)
    seen = {
        version: known
        for version, totals in rows.items()
        if (known := {p: sums for p, sums in totals.items() if (first or p) <= p <= today})
    }
    for version in sorted(
        seen.keys() - {x.version for x in current}, key=lambda x: (min(seen[x]), x)
    ):
        if current[0].version is None:  # It was begun before any version was known.
            update_epoch(connection, current[0], version=version)
            current[0] = replace(current[0], version=version)
        else:
            why = {"reason": "version", "version": version, "first_day": current[0].first_day}
            current.append(begin_epoch(connection, name, settings, **why))
    retired_from = connection.scalar(select(monitors.c.retired_from).filter_by(id=monitor_id))
    roles = version_roles(seen, today, retired_from)
    for epoch in current:
        sizes = seen.get(epoch.version)
        role = roles.get(epoch.version, Role.RETIRED if seen or retired_from else Role.LEAD)
        days = (min(sizes).start, max(sizes).end - timedelta(days=1)) if sizes else (None, None)
        if (role, *days) != (epoch.role, epoch.seen_from, epoch.seen_to):
            update_epoch(connection, epoch, role=role, seen_from=days[0], seen_to=days[1])
    return open_epochs(connection, name)


def monitor_of(config: Config, epoch: Epoch) -> Monitor:
    """One that is finishing keeps the settings that it had."""
    monitor = config.monitor(epoch.monitor)
    try:
        return monitor.under(epoch.settings) if epoch.last_day else monitor
    except ValidationError as error:
        raise ConfigError(explain(error)) from None


def _under(connection: Connection, current: list[Epoch], settings: dict[str, Any]) -> list[Epoch]:
    """Changed settings are refused once anything has been tested, and so α has been spent."""
    changed = [epoch for epoch in current if epoch.settings != settings]
    if any(
        x.periods or connection.execute(of_epoch(early_periods, x).limit(1)).first()
        for x in changed
    ):
        require_same(changed[0], changed[0].settings, settings)
        return current
    for epoch in changed[1:]:
        end_epoch(connection, epoch)
    for epoch in changed[:1]:
        update_epoch(connection, epoch, settings=settings, version=None)
        return [replace(epoch, settings=settings, version=None)]
    return current


def end_if_finished(book: AlertBook, epoch: Epoch, last_closed: Period) -> None:
    """Its findings stay unresolved, for somebody to see."""
    unfinished = last_closed.shifted(1).end <= (epoch.last_day or date.max)
    if not unfinished and not current_holds(book.connection, epoch):
        book.resolve(SYSTEM, "The epoch has finished its periods.", kind="revision")
        end_epoch(book.connection, epoch)
