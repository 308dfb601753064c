"""Noticing an outcome label that the epoch has not met before, and that counts as 0."""

from collections.abc import Mapping, Sequence

from sqlalchemy import select

from calib_monitor.quality import outcome_labels as words
from calib_monitor.run.open_monitor import Transaction
from calib_monitor.store import ledger
from calib_monitor.store.schema import epochs
from calib_monitor.text.notices import Notice


def note_labels(transaction: Transaction, event: Sequence[str], labels: Mapping[str, int]) -> None:
    """The first run's labels are taken as meant, unless one looks like a misspelt event."""
    if not event or not labels:
        return
    connection, epoch = transaction.connection, transaction.epoch
    known = connection.scalar(select(epochs.c.outcome_labels).filter_by(id=epoch.id))
    if known is None:
        new = {label: labels[label] for label in words.misspelt(event, labels).values()}
    else:
        new = words.without(labels, [*known, *event])
    if (met := sorted({*(known or ()), *map(words.plain, labels)})) != known:
        ledger.update_epoch(connection, epoch, outcome_labels=met)
    if new:
        subject, title = f"labels: {min(new)[:100]}", "an unknown outcome counts as 0"
        transaction.alerts.raise_alert(Notice("quality", subject, None, title, words.unseen(new)))
