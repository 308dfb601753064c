"""The audit of a monitor's recent window: when one is due, its rows, and its record."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from datetime import date, datetime, time

import numpy as np
from sqlalchemy import insert, select

from calib_monitor.config import AuditConfig, Config
from calib_monitor.evidence.audit import is_falling, pooled, run_audit
from calib_monitor.evidence.batches import counted_again
from calib_monitor.evidence.findings import Audit
from calib_monitor.numbers import counted, span
from calib_monitor.periods import Period, now
from calib_monitor.run.open_monitor import OpenMonitor, OvertakenError, Transaction, open_monitor
from calib_monitor.sources.base import Totals
from calib_monitor.store import ledger
from calib_monitor.store.schema import audits, bands, curves, prudence
from calib_monitor.text import notices

log = logging.getLogger("calibwatch")


def audit_window(config: Config, name: str) -> None:
    """Run the latest audit that is due, if it is not stored yet."""
    if config.monitor(name).audit.every == "never":
        return
    # A run that overtakes this one audits a window at least as recent.
    with open_monitor(config, name) as opened, suppress(OvertakenError):
        epoch = opened.epoch()
        with opened.store.reading() as connection:
            history = ledger.counted_periods(connection, epoch)
            audited = set(connection.scalars(select(audits.c.period).filter_by(epoch_id=epoch.id)))
        window = due_window(list(history), audited, opened.monitor.audit)
        if window and (found := _audit(opened, {period: history[period] for period in window})):
            with opened.transaction(epoch) as transaction:
                _store(transaction, window, found)


def due_window(periods: Sequence[Period], audited: set[str], settings: AuditConfig) -> list[Period]:
    """The periods to audit. An epoch's first audit is at once, later ones follow the calendar."""
    if not periods or settings.every == "never":
        return []
    latest = next((period for period in reversed(periods) if period.label in audited), None)
    boundary = Period.containing(periods[-1].end, settings.every).start
    complete = [period for period in periods if latest is None or period.end <= boundary]
    if not complete or (latest and complete[-1] <= latest):
        return []
    first_day: date = (datetime.combine(complete[-1].end, time()) - settings.window.delta).date()
    return [period for period in complete if period.start >= first_day] or complete[-1:]


def _audit(opened: OpenMonitor, window: Mapping[Period, Totals]) -> Audit | None:
    monitor = opened.monitor
    samples, amounts = [], []
    for period, inspection in counted_again(opened.source, monitor, window):
        assert inspection.sample is not None
        samples.append((period, inspection.sample))
        amounts += [] if inspection.amount is None else [inspection.amount]
    if not samples:
        return None
    unsure = "maturity" not in monitor.model_fields_set
    falling = unsure and is_falling(monitor, [(part.actual, part.expected) for _, part in samples])
    sample, numbers = pooled(monitor, samples)
    del samples
    periods = span(min(window).label, max(window).label)
    log.info("%s: auditing %s (%s)", opened.name, periods, counted(len(sample), "row"))
    amount = np.concatenate(amounts) if amounts else None
    return run_audit(sample, monitor, monitor.audit, amount=amount, period=numbers, falling=falling)


def _store(transaction: Transaction, window: Sequence[Period], found: Audit) -> None:
    connection, first, last = transaction.connection, window[0].label, window[-1].label
    key = {"epoch_id": transaction.epoch.id, "period": last}
    if connection.scalar(select(audits.c.id).filter_by(**key)):
        return
    values = asdict(found)
    parts = {
        bands: values.pop("band"),
        curves: values.pop("curve"),
        prudence: values.pop("prudence"),
    }
    new = insert(audits).values(first_period=first, stored_at=now(), **key, **values)
    audit_id = connection.execute(new.returning(audits.c.id)).scalar_one()
    for table, rows in parts.items():
        if rows:
            connection.execute(insert(table), [row | {"audit_id": audit_id} for row in rows])
    if found.rejects:
        transaction.alerts.keep_current(
            notices.audit(first, last, found, transaction.epoch.settings)
        )
