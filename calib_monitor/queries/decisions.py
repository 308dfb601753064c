"""Who decided what."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, select

from calib_monitor.config import Config
from calib_monitor.store.decisions import Action
from calib_monitor.store.members import members_of
from calib_monitor.store.records import Query, count_rows, records
from calib_monitor.store.schema import decisions, monitors


@dataclass(frozen=True)
class Decision:
    at: datetime
    by: str
    monitor: str
    action: Action
    #: The alert, the period, the epoch or the setting, in words.
    subject: str
    note: str | None


def monitors_named(connection: Connection, config: Config, names: Sequence[str]) -> list[str]:
    """With each group's members. A monitor that has left the config keeps its record."""
    stored = set(connection.scalars(select(monitors.c.name)))
    present = [name for name in names if config.knows(name) or name not in stored]
    return [*names, *(members_of(connection, config, present) if present else ())]


def list_decisions(
    connection: Connection, names: Sequence[str] = (), *, limit: int | None = None, offset: int = 0
) -> tuple[Decision, ...]:
    """Of these monitors, or else of all. Newest first."""
    query = _of(names).order_by(decisions.c.at.desc(), decisions.c.id.desc())
    return records(connection, Decision, query.limit(limit).offset(offset))


def count_decisions(connection: Connection, names: Sequence[str] = ()) -> int:
    return count_rows(connection, _of(names))


def _of(names: Sequence[str]) -> Query:
    query = select(decisions, monitors.c.name.label("monitor")).join(monitors)
    return query.where(monitors.c.name.in_(names)) if names else query
