"""Noticing that periods which were counted have since changed in the source."""

from collections.abc import Mapping
from dataclasses import asdict

from sqlalchemy import delete, insert, select

from calib_monitor.alerts.lifecycle import SYSTEM
from calib_monitor.periods import Period, now
from calib_monitor.run.open_monitor import Transaction
from calib_monitor.sources.base import Totals
from calib_monitor.store.schema import revisions
from calib_monitor.text import notices


def note_revisions(transaction: Transaction, pairs: Mapping[Period, tuple[Totals, Totals]]) -> None:
    """`pairs` has each compared period's totals as they were counted, and as they are now."""
    connection, epoch_id = transaction.connection, transaction.epoch.id
    changes = {period: pair for period, pair in pairs.items() if pair[0].differences(pair[1])}
    rows = connection.execute(select(revisions).filter_by(epoch_id=epoch_id))
    known = {
        Period(row.start, transaction.epoch.settings["period"]): Totals(**row.totals)
        for row in rows
    }
    news = {
        period: pair
        for period, pair in changes.items()
        if period not in known or known[period].differences(pair[1])
    }
    restored = (known.keys() & pairs.keys()) - changes.keys()
    for period in restored | news.keys():
        connection.execute(delete(revisions).filter_by(epoch_id=epoch_id, start=period.start))
    for period, (_, totals) in news.items():
        values = {"start": period.start, "period": period.label, "totals": asdict(totals)}
        connection.execute(insert(revisions).values(epoch_id=epoch_id, noticed_at=now(), **values))
    if news:
        transaction.alerts.resolve("revision", by=SYSTEM, note="Replaced by a newer change.")
        transaction.alerts.raise_alert(notices.revision(changes))
    elif restored and restored == known.keys():
        transaction.alerts.clear("revision", "The source again matches what was counted.")
