"""A monitor's runs."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, select

from calib_monitor.store.records import Query, count_rows, records
from calib_monitor.store.schema import monitors, runs


@dataclass(frozen=True)
class Run:
    started_at: datetime
    finished_at: datetime
    as_of: datetime
    #: ok, held or failed
    outcome: str
    periods: int
    message: str | None


def list_runs(
    connection: Connection, name: str, *, limit: int | None = None, offset: int = 0
) -> tuple[Run, ...]:
    """Newest first."""
    query = _runs(name).order_by(runs.c.id.desc()).limit(limit).offset(offset)
    return records(connection, Run, query)


def count_runs(connection: Connection, name: str) -> int:
    return count_rows(connection, _runs(name))


def _runs(name: str) -> Query:
    return select(runs).join(monitors).where(monitors.c.name == name)
