"""Periods that may not become evidence yet, and what people decided about them."""

from dataclasses import asdict, dataclass
from typing import Any

from sqlalchemy import Connection, insert, select, update

from calib_monitor.alerts.lifecycle import SYSTEM
from calib_monitor.numbers import counted, listing
from calib_monitor.periods import Period, now
from calib_monitor.run.open_monitor import OpenMonitor, Transaction
from calib_monitor.sources.base import Survey, Totals
from calib_monitor.store import ledger
from calib_monitor.store.ledger import Epoch
from calib_monitor.store.schema import epochs, holds
from calib_monitor.text import notices

UNDATED = "undated"
MOST_EXAMPLES = 5


@dataclass(frozen=True)
class Held:
    period: Period
    cause: str
    message: str
    totals: Totals


@dataclass(frozen=True)
class Decision:
    """It stands for the period in any epoch, but only while the data is what was decided on."""

    period: Period
    totals: Totals
    skip: bool


def decisions(connection: Connection, epoch: Epoch) -> dict[Period, Decision]:
    """The latest decision on each period."""
    query = select(holds).join(epochs).where(epochs.c.monitor_id == epoch.monitor_id)
    query = query.where(holds.c.decision.in_(["accepted", "skipped"]), holds.c.cause != UNDATED)
    found = {}
    for row in connection.execute(query.order_by(holds.c.id)):
        period = Period(row.start, epoch.settings["period"])
        if period.label == row.period:
            found[period] = Decision(period, Totals(**row.totals), row.decision == "skipped")
    return found


def current_hold(connection: Connection, epoch: Epoch) -> Any:
    return connection.execute(select(holds).filter_by(epoch_id=epoch.id, decision=None)).first()


def decide(connection: Connection, hold_id: int, decision: str, by: str, note: str | None) -> None:
    values = {"decision": decision, "decided_at": now(), "decided_by": by, "note": note}
    connection.execute(update(holds).filter_by(id=hold_id).values(**values))


def hold(transaction: Transaction, held: Held) -> None:
    """Hold a period. One that is held already for this cause raises no second alert."""
    current = current_hold(transaction.connection, transaction.epoch)
    if current and (current.period, current.cause) == (held.period.label, held.cause):
        renew = update(holds).filter_by(id=current.id)
        transaction.connection.execute(
            renew.values(message=held.message, totals=asdict(held.totals))
        )
    else:
        if current:
            decide(transaction.connection, current.id, "cleared", SYSTEM, None)
        _insert(transaction, held)
    transaction.alerts.keep_current(notices.quality(held.period, held.cause, held.message))


def pass_over(transaction: Transaction, held: Held) -> None:
    """Record a period whose rows leave nothing to test, so that it is not taken for a revision."""
    decide(transaction.connection, _insert(transaction, held), "skipped", SYSTEM, None)


def release(transaction: Transaction, through: Period) -> None:
    """The periods up to `through` have passed the gate, so a hold on one of them is over."""
    current = current_hold(transaction.connection, transaction.epoch)
    if current and (current.start <= through.start or current.cause == UNDATED):
        decide(transaction.connection, current.id, "cleared", SYSTEM, None)
        transaction.alerts.clear(
            "quality", f"The data has changed, and {current.period} is not held."
        )


def undated_hold(
    opened: OpenMonitor, epoch: Epoch, survey: Survey, upcoming: Period, recent_rows: int
) -> Held | None:
    """Rows without a time could belong to any period, so too many new ones hold the next."""
    new = survey.undated - epoch.undated
    waiting = sum(totals.rows for period, totals in survey.totals.items() if period >= upcoming)
    if new <= 0 or new <= opened.monitor.quality.max_bad_share * (new + max(waiting, recent_rows)):
        return None
    examples = [f"{row.id} ({row.reason})" for row in survey.undated_rows[:MOST_EXAMPLES]]
    message = (
        f"The source has {counted(survey.undated, 'row')} without a valid time, which may belong "
        f"to this period. For example: {listing(examples, MOST_EXAMPLES)}."
    )
    return Held(upcoming, UNDATED, message, Totals(rows=survey.undated))


def record_undated(transaction: Transaction, survey: Survey) -> None:
    if survey.undated or transaction.epoch.undated:
        ledger.replace_undated(
            transaction.connection, transaction.epoch, survey.undated, survey.undated_rows
        )


def _insert(transaction: Transaction, held: Held) -> int:
    new = insert(holds).values(
        epoch_id=transaction.epoch.id,
        start=held.period.start,
        period=held.period.label,
        cause=held.cause,
        message=held.message,
        totals=asdict(held.totals),
        held_at=now(),
    )
    return int(transaction.connection.execute(new.returning(holds.c.id)).scalar_one())
