"""What the quality gate did in an epoch: holds, revisions and rows set aside."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import date, datetime
from typing import Any

from sqlalchemy import Connection, func, select, update

from calib_monitor.notices import Topic
from calib_monitor.periods import Period, now
from calib_monitor.quality.causes import Cause
from calib_monitor.quality.decisions import Decision, Held, Seen
from calib_monitor.store.epochs import Epoch, insert_rows, of_epoch
from calib_monitor.store.records import count_rows, records
from calib_monitor.store.schema import epochs, holds, revisions, set_aside
from calib_monitor.totals import BadRow, Totals


@dataclass(frozen=True)
class StoredHold:
    id: int
    topic: Topic
    start: date
    period: str
    cause: Cause
    message: str
    totals: dict[str, Any]
    bad_rows: str | None
    bad_events: str | None
    held_at: datetime
    #: None while held; then cleared, accepted, skipped, or abandoned with its epoch.
    decision: str | None
    decided_at: datetime | None
    decided_by: str | None
    note: str | None


@dataclass(frozen=True)
class Revision:
    topic: Topic
    start: date
    period: str
    #: As the source has them now.
    totals: dict[str, Any]
    noticed_at: datetime


@dataclass(frozen=True)
class SetAside:
    #: None for a row without a valid time.
    period: str | None
    row_id: str
    reason: str


def list_holds(connection: Connection, epoch: Epoch | None) -> tuple[StoredHold, ...]:
    """Newest first."""
    return records(connection, StoredHold, of_epoch(holds, epoch).order_by(holds.c.id.desc()))


def current_holds(connection: Connection, epoch: Epoch) -> dict[Topic, StoredHold]:
    """Each feed has at most one. That of the closed periods comes first."""
    query = of_epoch(holds, epoch).filter_by(decision=None).order_by(holds.c.topic != Topic.MAIN)
    return {hold.topic: hold for hold in records(connection, StoredHold, query)}


def hold_values(held: Held) -> dict[str, Any]:
    why = {"cause": held.hold.cause, "message": held.hold.message}
    return {"start": held.period.start, "period": held.period.label, **why, **asdict(held.seen)}


def end_hold(
    connection: Connection, hold: StoredHold, decision: str, by: str, note: str | None = None
) -> None:
    values = {"decision": decision, "decided_at": now(), "decided_by": by, "note": note}
    connection.execute(update(holds).filter_by(id=hold.id).values(**values))


def standing_decisions(connection: Connection, epoch: Epoch) -> list[Decision]:
    """Those on the monitor's periods in all epochs of this one's version, oldest first."""
    query = select(holds).join(epochs).where(epochs.c.monitor_id == epoch.monitor_id)
    query = query.where(epochs.c.version == epoch.version)
    query = query.where(holds.c.decision.in_(["accepted", "skipped"]))
    return [
        Decision(
            epoch.period(hold.start),
            hold.cause,
            Seen(Totals(**hold.totals), hold.bad_rows, hold.bad_events) if hold.totals else None,
            hold.topic,
            hold.decision == "skipped",
        )
        for hold in records(connection, StoredHold, query.order_by(holds.c.id))
        if epoch.period(hold.start).label == hold.period
    ]


def list_revisions(connection: Connection, epoch: Epoch | None) -> tuple[Revision, ...]:
    return records(connection, Revision, of_epoch(revisions, epoch).order_by(revisions.c.start))


def revised_totals(connection: Connection, epoch: Epoch, topic: Topic) -> dict[Period, Totals]:
    found = list_revisions(connection, epoch)
    return {epoch.period(one.start): Totals(**one.totals) for one in found if one.topic is topic}


def add_set_aside(
    connection: Connection, epoch: Epoch, period: str | None, rows: Sequence[BadRow]
) -> None:
    """An open cohort is read in many runs, so rows that are on record are not added again."""
    if rows:
        query = select(*set_aside.c["row_id", "reason"]).filter_by(epoch_id=epoch.id, period=period)
        known = {BadRow(*row) for row in connection.execute(query)}
        new = [
            {"period": period, "row_id": x.id, "reason": x.reason} for x in rows if x not in known
        ]
        insert_rows(connection, set_aside, epoch, new)


def list_set_aside(
    connection: Connection, epoch: Epoch | None, *, limit: int, offset: int = 0
) -> tuple[SetAside, ...]:
    """The latest period's first."""
    order = func.coalesce(set_aside.c.period, "").desc(), set_aside.c.id
    query = of_epoch(set_aside, epoch).order_by(*order).limit(limit).offset(offset)
    return records(connection, SetAside, query)


def count_set_aside(connection: Connection, epoch: Epoch | None) -> int:
    return count_rows(connection, of_epoch(set_aside, epoch))
