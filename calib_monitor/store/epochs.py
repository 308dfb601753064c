"""A monitor's epochs and the periods counted in them."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import date, datetime
from functools import cached_property
from typing import Any, Self

from sqlalchemy import Connection, RowMapping, Table, insert, select, update
from sqlalchemy.dialects import postgresql, sqlite

from calib_core.errors import InputError
from calib_monitor.config import Model, Monitor
from calib_monitor.config.fields import near_miss
from calib_monitor.errors import ConfigError
from calib_monitor.findings import Finding, Step, as_finding
from calib_monitor.periods import Period, now
from calib_monitor.store.records import Query, record, records
from calib_monitor.store.schema import epochs, monitors, periods
from calib_monitor.totals import Totals
from calib_monitor.versions import Role


class NotFoundError(InputError):
    """The store has no such epoch, audit or alert."""


def model_of(settings: Mapping[str, Any]) -> Model:
    """The model's part of an epoch's stored settings."""
    keys = settings.keys() & Model.model_fields
    return Model.model_validate({key: settings[key] for key in keys})


@dataclass(frozen=True)
class Epoch:
    """One test, as far as it has run. Its settings, not the config's, describe its evidence."""

    id: int
    monitor_id: int
    monitor: str
    number: int
    #: first, version, reset or rebuild
    reason: str
    started_at: datetime
    started_by: str | None
    note: str | None
    ended_at: datetime | None
    first_day: date | None
    settings: dict[str, Any]
    periods: int
    #: How often it has moved on. A run that finds another number was overtaken.
    commits: int
    alarm_period: str | None
    diagnosis: Finding | None
    #: The guarantee rests on an estimated dispersion.
    approximate: bool
    #: Rows without a valid time.
    undated: int
    #: The first period whose rows are overdue.
    stale_period: str | None
    #: Of the model, where the monitor has a column for that.
    version: str | None
    role: Role
    #: After a reset it only finishes the periods that end by this day.
    last_day: date | None
    #: The first and the last day of the periods in which its version has rows.
    seen_from: date | None
    seen_to: date | None

    @classmethod
    def of(cls, row: RowMapping) -> Self:
        return record(cls, row, diagnosis=as_finding(row["diagnosis"]))

    @cached_property
    def model(self) -> Model:
        return model_of(self.settings)

    @property
    def precedence(self) -> tuple[bool, bool, int, int]:
        return bool(self.ended_at), bool(self.last_day), list(Role).index(self.role), -self.number

    @property
    def qualifier(self) -> str:
        """What tells its findings from those of the monitor's other epochs."""
        version = [f"version {self.version}"] * bool(self.version)
        words = ", ".join(version + ["no longer live"] * (self.role is Role.RETIRED))
        return words and f" ({words})"

    def period(self, start: date) -> Period:
        return Period(start, self.settings["period"], self.settings.get("year_starts") or 1)

    def first_period(self, monitor: Monitor) -> Period | None:
        """The first whole period from the day on which the epoch, or the monitor, starts."""
        day = max(filter(None, (self.first_day, monitor.start)), default=None)
        return Period.first_from(day, monitor.period, monitor.calendar.year_starts) if day else None


@dataclass(frozen=True)
class StoredPeriod(Step):
    start: date
    set_aside: int


EPOCHS = select(
    monitors.c.name.label("monitor"),
    *(epochs.c[x.name] for x in fields(Epoch) if x.name != "monitor"),
).join_from(epochs, monitors)


def lock_monitor(connection: Connection, name: str) -> int:
    """The monitor's id, made if need be. Other writers wait until this transaction ends."""
    locked = select(monitors.c.id).filter_by(name=name).with_for_update(key_share=True)
    if (found := connection.scalar(locked)) is not None:
        return int(found)
    dialect: Any = postgresql if connection.dialect.name == "postgresql" else sqlite
    new = dialect.insert(monitors).values(name=name, created_at=now())
    connection.execute(new.on_conflict_do_nothing())
    return int(connection.execute(locked).scalar_one())


def list_epochs(connection: Connection, name: str) -> list[Epoch]:
    """Newest first."""
    query = EPOCHS.where(monitors.c.name == name).order_by(epochs.c.number.desc())
    return [Epoch.of(row) for row in connection.execute(query).mappings()]


def find_epoch(
    connection: Connection, name: str, number: int | None = None, version: str | None = None
) -> Epoch | None:
    """The epoch of that number or version, or else the one that leads. None before any run."""
    known = list_epochs(connection, name)
    if version is not None:
        versions = sorted({epoch.version for epoch in known if epoch.version})
        if version not in versions:
            cure = near_miss(version, versions) if versions else "it has none"
            raise NotFoundError(f"{name} has no version {version!r}; {cure}")
        known = [epoch for epoch in known if epoch.version == version]
    if number is None:
        return min(known, key=lambda epoch: epoch.precedence, default=None)
    for epoch in known:
        if epoch.number == number:
            return epoch
    cure = f"its latest is {known[0].number}" if known else "it has not run yet"
    raise NotFoundError(f"{name} has no epoch {number}; {cure}")


def reread(connection: Connection, epoch: Epoch) -> Epoch:
    return Epoch.of(connection.execute(EPOCHS.where(epochs.c.id == epoch.id)).mappings().one())


def open_epochs(connection: Connection, name: str) -> list[Epoch]:
    """The one that leads comes first."""
    found = [epoch for epoch in list_epochs(connection, name) if epoch.ended_at is None]
    return sorted(found, key=lambda epoch: epoch.precedence)


def begin_epoch(connection: Connection, name: str, settings: dict[str, Any], **why: Any) -> Epoch:
    last = next(iter(list_epochs(connection, name)), None)
    values = {
        "monitor_id": lock_monitor(connection, name),
        "number": last.number + 1 if last else 1,
    }
    fresh = {"reason": "first", "undated": 0, "periods": 0, "approximate": False, "recounted": True}
    connection.execute(
        insert(epochs).values(settings=settings, started_at=now(), **values, **fresh | why)
    )
    return list_epochs(connection, name)[0]


def end_epoch(connection: Connection, epoch: Epoch) -> None:
    """It stays in the store."""
    update_epoch(connection, epoch, ended_at=now(), role=Role.RETIRED)


def update_epoch(connection: Connection, epoch: Epoch, **values: Any) -> None:
    connection.execute(update(epochs).filter_by(id=epoch.id).values(**values))


def epoch_value(connection: Connection, epoch: Epoch, column: str) -> Any:
    """One that `Epoch` leaves out, such as a detector's state."""
    return connection.scalar(select(epochs.c[column]).filter_by(id=epoch.id))


def of_epoch(table: Table, epoch: Epoch | None) -> Query:
    return select(table).filter_by(epoch_id=epoch and epoch.id)


def insert_rows(
    connection: Connection, table: Table, epoch: Epoch, rows: Sequence[Mapping[str, Any]]
) -> None:
    if rows:
        connection.execute(insert(table).values(epoch_id=epoch.id), rows)


def counted_periods(
    connection: Connection, epoch: Epoch, last: int | None = None
) -> dict[Period, Totals]:
    """The epoch's periods, or its `last` few, oldest first, with the totals of their rows."""
    query = select(periods.c.start, periods.c.totals).filter_by(epoch_id=epoch.id)
    rows = connection.execute(query.order_by(periods.c.position.desc()).limit(last)).all()
    return {epoch.period(row.start): Totals(**row.totals) for row in reversed(rows)}


def list_periods(
    connection: Connection, epoch: Epoch | None, until: datetime | None = None
) -> tuple[StoredPeriod, ...]:
    """Oldest first: all, or those that were counted by a moment."""
    query = of_epoch(periods, epoch).order_by(periods.c.position)
    counted = query.where(periods.c.stored_at <= until) if until else query
    return records(connection, StoredPeriod, counted)


def require_same(
    epoch: Epoch, stored: dict[str, Any], wanted: dict[str, Any], section: str = ""
) -> None:
    name = shlex.quote(epoch.monitor)
    changes = [
        f"{section}{key} from {_shown(stored.get(key))} to {_shown(wanted.get(key))}"
        for key in stored | wanted
        if _effect(key, stored.get(key)) != _effect(key, wanted.get(key))
    ]
    if changes:
        raise ConfigError(
            f"the config changes {', and '.join(changes)}, but the evidence so far depends on "
            f"that. Change it back, or begin a new epoch: `calibwatch reset {name}` starts afresh "
            f"from the next period, and `calibwatch rebuild {name}` replays the history"
        )


def _effect(key: str, value: object) -> object:
    """A setting at its neutral value changes no evidence, and an older epoch may not know it."""
    neutral = {"shock": 0, "correlation": 0, "precision": 0, "overlap": 1}
    return None if value in ([], neutral.get(key)) else value


def _shown(value: object) -> str:
    return "none" if value in (None, []) else str(value)
