"""What the quality gate did in an epoch: holds, revisions and rows set aside."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, func, select

from calib_monitor.queries.history import Epoch
from calib_monitor.queries.records import count, records
from calib_monitor.store.schema import holds, revisions, set_aside


@dataclass(frozen=True)
class Hold:
    period: str
    message: str
    held_at: datetime
    #: None while held; then cleared, accepted or skipped.
    decision: str | None
    decided_at: datetime | None
    decided_by: str | None
    note: str | None


@dataclass(frozen=True)
class Revision:
    period: str
    noticed_at: datetime


@dataclass(frozen=True)
class SetAside:
    #: None for a row without a valid time.
    period: str | None
    row_id: str
    reason: str


def list_holds(connection: Connection, epoch: Epoch | None) -> tuple[Hold, ...]:
    """Newest first."""
    query = select(holds).where(holds.c.epoch_id == _id(epoch)).order_by(holds.c.id.desc())
    return records(connection, Hold, query)


def list_revisions(connection: Connection, epoch: Epoch | None) -> tuple[Revision, ...]:
    query = select(revisions).where(revisions.c.epoch_id == _id(epoch))
    return records(connection, Revision, query.order_by(revisions.c.start))


def list_set_aside(
    connection: Connection, epoch: Epoch | None, *, limit: int, offset: int = 0
) -> tuple[SetAside, ...]:
    """The latest period's first."""
    latest_first = func.coalesce(set_aside.c.period, "").desc()
    query = select(set_aside).where(set_aside.c.epoch_id == _id(epoch))
    query = query.order_by(latest_first, set_aside.c.id).limit(limit).offset(offset)
    return records(connection, SetAside, query)


def count_set_aside(connection: Connection, epoch: Epoch | None) -> int:
    return count(connection, select(set_aside.c.id).where(set_aside.c.epoch_id == _id(epoch)))


def _id(epoch: Epoch | None) -> int | None:
    return epoch.id if epoch else None
