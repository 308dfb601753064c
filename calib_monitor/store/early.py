"""An epoch's early warning, the calendar periods counted in it, and its open cohorts."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from sqlalchemy import Connection, delete, insert, select, update

from calib_monitor.evidence.findings import EarlyStep
from calib_monitor.periods import Period, now
from calib_monitor.store.ledger import Epoch
from calib_monitor.store.schema import early_periods, early_warnings, open_cohorts


def find(connection: Connection, epoch: Epoch) -> Any:
    return connection.execute(select(early_warnings).filter_by(epoch_id=epoch.id)).first()


def begin(connection: Connection, epoch: Epoch, settings: dict[str, Any]) -> None:
    fresh = {"periods": 0, "approximate": False, "decisions": {}}
    connection.execute(insert(early_warnings).values(epoch_id=epoch.id, settings=settings, **fresh))


def change(connection: Connection, epoch: Epoch, **values: Any) -> None:
    connection.execute(update(early_warnings).filter_by(epoch_id=epoch.id).values(**values))


def append(
    connection: Connection,
    epoch: Epoch,
    steps: Mapping[Period, EarlyStep],
    events: Mapping[Period, float],
) -> None:
    """The unique key refuses a period that another run has stored."""
    shared = {"epoch_id": epoch.id, "stored_at": now()}
    rows = [
        asdict(step)
        | shared
        | {"start": period.start}
        | dict.fromkeys(("events_counted", "events_now"), events.get(period, 0.0))
        for period, step in steps.items()
    ]
    connection.execute(insert(early_periods), rows)


def latest(connection: Connection, epoch: Epoch, last: int) -> dict[Period, Any]:
    """The last few calendar periods, oldest first."""
    query = select(early_periods).filter_by(epoch_id=epoch.id)
    rows = connection.execute(query.order_by(early_periods.c.start.desc()).limit(last)).all()
    return {Period(row.start, epoch.settings["period"]): row for row in reversed(rows)}


def note_events(connection: Connection, period_id: int, events: float) -> None:
    connection.execute(update(early_periods).filter_by(id=period_id).values(events_now=events))


def summaries(connection: Connection, epoch: Epoch, basis: str) -> dict[Period, str]:
    rows = connection.execute(select(open_cohorts).filter_by(epoch_id=epoch.id, basis=basis))
    return {Period(row.start, epoch.settings["period"]): row.summary for row in rows}


def keep_summaries(
    connection: Connection, epoch: Epoch, basis: str, new: Mapping[Period, str], oldest: Period
) -> None:
    """Those from before the `oldest` open cohort go."""
    start = open_cohorts.c.start
    outdated = (start < oldest.start) | start.in_([period.start for period in new])
    connection.execute(delete(open_cohorts).filter_by(epoch_id=epoch.id).where(outdated))
    if new:
        rows = [{"start": period.start, "summary": saved} for period, saved in new.items()]
        connection.execute(insert(open_cohorts).values(epoch_id=epoch.id, basis=basis), rows)
