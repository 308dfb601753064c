"""What one batch of any feed leaves in the store: evidence, holds, revisions and alerts."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import date

from sqlalchemy import Connection, delete, update

from calib_monitor.alerts.channels import Channel
from calib_monitor.alerts.lifecycle import AlertBook
from calib_monitor.feeds.base import Batch, Compared, Feed
from calib_monitor.notices import AllClear, Topic
from calib_monitor.periods import now
from calib_monitor.quality.causes import Cause
from calib_monitor.quality.decisions import Held
from calib_monitor.store.decisions import SYSTEM
from calib_monitor.store.epochs import Epoch, insert_rows, update_epoch
from calib_monitor.store.quality import (
    StoredHold,
    add_set_aside,
    current_holds,
    end_hold,
    hold_values,
    revised_totals,
)
from calib_monitor.store.schema import holds, revisions


def commit(
    connection: Connection, epoch: Epoch, feed: Feed, batch: Batch, channels: Sequence[Channel]
) -> None:
    book = AlertBook(connection, epoch.monitor_id, epoch.id, channels, epoch.qualifier)
    if batch.compared:
        _note_revisions(book, epoch, feed, batch.compared)
        feed.revised = bool(book.unresolved(kind="revision", topic=feed.topic))
    feed.save(connection, epoch)
    for period, rows in batch.set_aside.items():
        add_set_aside(connection, epoch, period.label, rows)
    for notice in feed.take_notices():
        book.take(notice)
    _settle_holds(book, epoch, feed, batch)
    if batch.counted or batch.passed_over or batch.moved:
        update_epoch(connection, epoch, commits=epoch.commits + 1)


def _settle_holds(book: AlertBook, epoch: Epoch, feed: Feed, batch: Batch) -> None:
    connection, held, topic = book.connection, batch.held, feed.topic
    standing = current_holds(connection, epoch)
    if (
        held
        and (closed := standing.get(Topic.MAIN))
        and topic is not Topic.MAIN
        and _is(closed, held)
    ):
        # The same rows hold the closed periods, and one decision releases both.
        book.resolve(
            SYSTEM, f"Replaced by the alert on {closed.period}.", kind="quality", topic=topic
        )
        held = None
    current = standing.get(topic)
    if current and held and _is(current, held):
        connection.execute(update(holds).filter_by(id=current.id).values(hold_values(held)))
    else:
        # Rows without a time hold whichever period is next.
        over = (
            current
            and (current.start if current.cause != Cause.UNDATED else date.min) < batch.passed
        )
        if current and (held or over):
            end_hold(connection, current, "cleared", SYSTEM)
        if current and over and not held:
            book.take(AllClear("quality", f"{current.period} is no longer held.", topic))
        if held:
            new = hold_values(held) | {"topic": topic, "held_at": now()}
            insert_rows(connection, holds, epoch, [new])
    if held:
        book.take(feed.hold_notice(held))
    skipped = {"decision": "skipped", "decided_by": SYSTEM, "decided_at": now(), "held_at": now()}
    insert_rows(connection, holds, epoch, [hold_values(x) | skipped for x in batch.passed_over])


def _is(stored: StoredHold, held: Held) -> bool:
    return (stored.start, stored.cause) == (held.period.start, held.hold.cause)


def _note_revisions(book: AlertBook, epoch: Epoch, feed: Feed, pairs: Compared) -> None:
    """Each change raises one alert, which takes the place of the last."""
    connection, topic = book.connection, feed.topic
    changes = {period: pair for period, pair in pairs.items() if pair[0].differences(pair[1])}
    known = revised_totals(connection, epoch, topic)
    news = {
        p: new for p, (_, new) in changes.items() if p not in known or known[p].differences(new)
    }
    restored = (known.keys() & pairs.keys()) - changes.keys()
    for period in restored | news.keys():
        connection.execute(
            delete(revisions).filter_by(epoch_id=epoch.id, topic=topic, start=period.start)
        )
    shared = {"topic": topic, "noticed_at": now()}
    rows = [
        {"start": p.start, "period": p.label, "totals": asdict(x)} | shared for p, x in news.items()
    ]
    insert_rows(connection, revisions, epoch, rows)
    if news:
        book.resolve(SYSTEM, "Replaced by a newer change.", kind="revision", topic=topic)
        book.take(feed.revision_notice(changes))
    elif restored and restored == known.keys():
        book.take(AllClear("revision", "The source again matches what was counted.", topic))
