"""What people decide: to accept a held period, to start afresh, or to replay corrected data."""

from collections.abc import Callable
from datetime import date
from typing import Literal

from sqlalchemy import Connection

from calib_core.errors import InputError
from calib_monitor.alerts.lifecycle import SYSTEM, AlertBook
from calib_monitor.config import Config
from calib_monitor.run import holds
from calib_monitor.run.open_monitor import open_monitor
from calib_monitor.store import Store, early, ledger, open_store
from calib_monitor.store.ledger import Epoch

#: Shows what is about to happen, and raises if that is not wanted.
Confirm = Callable[[str], None]


def accept(
    config: Config, name: str, *, skip: bool, by: str, note: str | None, confirm: Confirm
) -> str:
    """Release the held period, to be counted without its bad rows or else skipped. Returns it."""
    config.monitor(name)
    with open_store(config, create=False) as store:
        with store.reading() as connection:
            epoch = _epoch(connection, name)
            held = holds.current_hold(connection, epoch)
        if held is None:
            return _accept_early(store, name, epoch, skip=skip, by=by, note=note, confirm=confirm)
        undated = held.cause == holds.UNDATED
        if skip and undated:
            raise InputError("rows without a time are in no period to skip; leave out --skip")
        plan = "It will be left out." if skip else "Its good rows will become evidence."
        confirm(f"{name}: {held.period} is held.\n{held.message}\n{plan}")
        with store.writing() as connection:
            ledger.lock_monitor(connection, name)
            if holds.current_hold(connection, epoch) != held:
                raise InputError(f"a run has just changed what is held for {name}; try again")
            decision = "skipped" if skip else "accepted"
            holds.decide(connection, held.id, decision, by, note)
            if undated:
                ledger.update_epoch(connection, epoch, undated=held.totals["rows"])
            alerts = AlertBook(connection, epoch.monitor_id, epoch.id, ())
            alerts.resolve(
                "quality", by=by, note=_with_note(f"{held.period} was {decision}.", note), group=""
            )
    return str(held.period)


def _accept_early(
    store: Store,
    name: str,
    epoch: Epoch,
    *,
    skip: bool,
    by: str,
    note: str | None,
    confirm: Confirm,
) -> str:
    with store.reading() as connection:
        warning = early.find(connection, epoch)
    if not (warning and warning.held):
        raise InputError(f"{name} has no held period")
    period, decision = warning.held["period"], "skipped" if skip else "accepted"
    plan = "It will leave that period out." if skip else "It will take the period as it stands."
    confirm(f"{name}: the early warning is held.\n{warning.waiting}\n{plan}")
    with store.writing() as connection:
        ledger.lock_monitor(connection, name)
        if early.find(connection, epoch) != warning:
            raise InputError(f"a run has just changed what is held for {name}; try again")
        decisions = warning.decisions | {warning.held["subject"]: decision}
        early.change(connection, epoch, decisions=decisions, held=None, waiting=None)
        AlertBook(connection, epoch.monitor_id, epoch.id, ()).resolve(
            "quality", by=by, note=_with_note(f"{period} was {decision}.", note), group="early"
        )
    return str(period)


def new_epoch(
    config: Config,
    name: str,
    reason: Literal["reset", "rebuild"],
    *,
    first_day: date | None = None,
    by: str,
    note: str | None,
    confirm: Confirm,
) -> Epoch:
    """Begin a new test under the config's settings, and resolve the old one's alerts.

    Unless `first_day` is given, a reset begins after the last counted period, and a rebuild where
    the old epoch did.
    """
    config.monitor(name)
    with open_store(config, create=False) as store, store.reading() as connection:
        old = _epoch(connection, name)
        last = max(ledger.counted_periods(connection, old, 1), default=None)
    first_day = first_day or (last.end if reason == "reset" and last else old.first_day)
    with open_monitor(config, name) as opened:
        confirm(
            f"{name}: epoch {old.number} will end and be kept, and its alerts will be resolved. "
            f"Epoch {old.number + 1} will test the predictions made "
            f"{f'from {first_day} on' if first_day else 'from the start'}, as a new test."
        )
        with opened.store.writing() as connection:
            monitor_id = ledger.lock_monitor(connection, name)
            present = _epoch(connection, name)
            if (present.id, present.periods) != (old.id, old.periods):
                raise InputError(f"a run has just counted more of {name}; try again")
            if held := holds.current_hold(connection, old):
                holds.decide(connection, held.id, "cleared", SYSTEM, None)
            alerts = AlertBook(connection, monitor_id, old.id, ())
            alerts.resolve(None, by=by, note=_with_note(f"The epoch ended with a {reason}.", note))
            settings = opened.monitor.evidence_settings()
            return ledger.begin_epoch(
                connection,
                monitor_id,
                settings,
                reason=reason,
                first_day=first_day,
                by=by,
                note=note,
            )


def _epoch(connection: Connection, name: str) -> Epoch:
    known = ledger.find_monitor(connection, name)
    epoch = None if known is None else ledger.current_epoch(connection, known.id)
    if epoch is None:
        raise InputError(f"{name} has not run yet; start it with `calibwatch run`")
    return epoch


def _with_note(sentence: str, note: str | None) -> str:
    return f"{sentence} {note or ''}".strip()
