"""What people decide: to accept a held period, to start afresh, or to replay corrected data."""

from datetime import date
from typing import Literal, Protocol

from sqlalchemy import Connection, func, select

from calib_core.errors import InputError
from calib_monitor.alerts.channels import channels_for
from calib_monitor.alerts.kinds import for_monitor
from calib_monitor.alerts.lifecycle import AlertBook
from calib_monitor.config import Config
from calib_monitor.config.monitor import Monitor
from calib_monitor.detectors.early.results import load_early
from calib_monitor.notices import Topic
from calib_monitor.quality.causes import Cause
from calib_monitor.sources import open_source
from calib_monitor.store import open_store
from calib_monitor.store.decisions import Signature, record_decision
from calib_monitor.store.epochs import Epoch, begin_epoch, find_epoch, lock_monitor, update_epoch
from calib_monitor.store.quality import StoredHold, current_holds, end_hold
from calib_monitor.store.schema import early_periods, epochs, periods


class Confirm(Protocol):
    def __call__(self, plan: str, /, *, risky: bool = False) -> None:
        """Show what is about to happen, and raise if that is not wanted."""


def accept(
    config: Config, name: str, *, skip: bool, by: str, note: str | None, confirm: Confirm
) -> str:
    """Release the held period, to be counted without its bad rows or else skipped. Returns it."""
    signed, decision = Signature(by, note), "skipped" if skip else "accepted"
    config.monitor(name)
    with open_store(config, create=False) as store:
        with store.reading() as connection:
            epoch = _epoch(connection, name)
            held = next(iter(current_holds(connection, epoch).values()), None)
        if held is None:
            raise InputError(f"{name} has no held period")
        if skip and held.cause is Cause.UNDATED:
            raise InputError("rows without a time are in no period to skip; leave out --skip")
        plan = _acceptance(name, held, skip=skip)
        if held.cause.is_assumption and not skip:
            confirm(plan, risky=True)
        else:
            confirm(plan)
        with store.writing() as connection:
            lock_monitor(connection, name)
            if held not in current_holds(connection, epoch).values():
                raise InputError(f"a run has just changed what is held for {name}; try again")
            end_hold(connection, held, decision, by, note)
            # A run under way has not seen the decision, and must begin again.
            update_epoch(connection, epoch, commits=epochs.c.commits + 1)
            if held.cause is Cause.UNDATED:
                update_epoch(connection, epoch, undated=held.totals["rows"])
            book = AlertBook(connection, epoch.monitor_id, epoch.id)
            book.resolve(
                by, signed.after(f"{held.period} was {decision}."), kind="quality", topic=held.topic
            )
            record_decision(
                connection, epoch.monitor_id, "skip" if skip else "accept", held.period, signed
            )
    return held.period


def _acceptance(name: str, held: StoredHold, *, skip: bool) -> str:
    what = "the early warning" if held.topic is Topic.EARLY else held.period
    lines = [f"{name}: {what} is held.", held.message]
    if skip:
        return "\n".join([*lines, "It will be left out."])
    cure = f"Instead: {for_monitor(held.cause.cure, name)}" * held.cause.is_assumption
    return "\n".join(
        filter(None, [*lines, held.cause.risk, cure, "Its good rows will become evidence."])
    )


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
    signed, monitor = Signature(by, note), config.monitor(name)
    with open_store(config, create=False) as store:
        with store.reading() as connection:
            old = _epoch(connection, name)
            first_day = first_day or (
                _after(connection, old, monitor) if reason == "reset" else old.first_day
            )
        channels_for(config, name)
        with open_source(monitor, config.folder):  # No epoch ends for a config that cannot work.
            confirm(
                f"{name}: epoch {old.number} will end and be kept, and its alerts will be "
                f"resolved. Epoch {old.number + 1} will test the predictions made "
                f"{f'from {first_day} on' if first_day else 'from the start'}, as a new test."
            )
        with store.writing() as connection:
            lock_monitor(connection, name)
            if ((present := _epoch(connection, name)).id, present.commits) != (old.id, old.commits):
                raise InputError(f"a run has just counted more of {name}; try again")
            ended = signed.after(f"The epoch ended with a {reason}.")
            for held in current_holds(connection, old).values():
                end_hold(connection, held, "abandoned", by, ended)
            AlertBook(connection, old.monitor_id, old.id).resolve(by, ended)
            record_decision(connection, old.monitor_id, reason, f"epoch {old.number + 1}", signed)
            why = {"reason": reason, "first_day": first_day, "started_by": by, "note": note}
            return begin_epoch(connection, name, monitor.evidence_settings(), **why)


def _after(connection: Connection, epoch: Epoch, monitor: Monitor) -> date | None:
    """The day after its last counted period, or after the open cohorts that would warn again."""
    early, same = load_early(connection, epoch), epoch.settings == monitor.evidence_settings()
    table = early_periods if same and early and early.status.alarm_period else periods
    last = connection.scalar(select(func.max(table.c.start)).filter_by(epoch_id=epoch.id))
    return epoch.period(last).end if last else epoch.first_day


def _epoch(connection: Connection, name: str) -> Epoch:
    if (epoch := find_epoch(connection, name)) is None:
        raise InputError(f"{name} has not run yet; start it with `calibwatch run`")
    return epoch
