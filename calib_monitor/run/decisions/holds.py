"""What people decide about a held period."""

from typing import Protocol

from sqlalchemy import Connection

from calib_core.errors import InputError
from calib_monitor.alerts.kinds import for_monitor
from calib_monitor.alerts.lifecycle import AlertBook
from calib_monitor.config.root import Config
from calib_monitor.notices import Topic
from calib_monitor.quality.causes import Cause
from calib_monitor.store.connection import open_store
from calib_monitor.store.decisions import Signature, record_decision
from calib_monitor.store.epochs import Epoch, lock_monitor, open_epochs, update_epoch
from calib_monitor.store.members import one_monitor
from calib_monitor.store.quality import StoredHold, current_holds, end_hold
from calib_monitor.store.schema import epochs


class Confirm(Protocol):
    def __call__(self, plan: str, /, *, risky: bool = False) -> None:
        """Show what is about to happen, and raise if that is not wanted."""


def accept(
    config: Config, name: str, *, skip: bool, by: str, note: str | None, confirm: Confirm
) -> str:
    """Release the held period, to be counted without its bad rows or else skipped. Returns it."""
    signed, decision = Signature(by, note), "skipped" if skip else "accepted"
    with open_store(config, create=False) as store:
        with store.reading() as connection:
            found = _held(connection, config, name)
        if not found:
            raise InputError(f"{name} has no held period")
        first = found[0][1]
        if skip and first.cause is Cause.UNDATED:
            raise InputError("rows without a time are in no period to skip; leave out --skip")
        if first.cause is Cause.UNDEVELOPED and not skip:
            raise InputError(
                f"{first.period} cannot be accepted, since no verdict may rest on amounts that are "
                f"still developing. {for_monitor(first.cause.cure, name)}"
            )
        plan = _acceptance(name, found, skip=skip)
        if first.cause.is_assumption and not skip:
            confirm(plan, risky=True)
        else:
            confirm(plan)
        with store.writing() as connection:
            monitor_id = lock_monitor(connection, name)
            if [held for _, held in _held(connection, config, name)] != [held for _, held in found]:
                raise InputError(f"a run has just changed what is held for {name}; try again")
            for epoch, held in found:
                end_hold(connection, held, decision, by, note)
                undated = held.totals["rows"] if held.cause is Cause.UNDATED else epoch.undated
                # A run under way has not seen the decision, and must begin again.
                update_epoch(connection, epoch, commits=epochs.c.commits + 1, undated=undated)
                words = signed.after(f"{held.period} was {decision}.")
                AlertBook(connection, monitor_id, epoch.id).resolve(
                    by, words, kind="quality", topic=held.topic
                )
            record_decision(
                connection, monitor_id, "skip" if skip else "accept", first.period, signed
            )
    return first.period


def running_epochs(connection: Connection, config: Config, name: str) -> list[Epoch]:
    """Of one monitor about which something is to be decided."""
    if not (found := open_epochs(connection, one_monitor(connection, config, name))):
        raise InputError(f"{name} has not run yet; start it with `calibwatch run`")
    return found


def _held(connection: Connection, config: Config, name: str) -> list[tuple[Epoch, StoredHold]]:
    """The first hold, with those of other versions on the same period for the same cause."""
    found = [
        (epoch, held)
        for epoch in running_epochs(connection, config, name)
        for held in current_holds(connection, epoch).values()
    ]
    return [
        x for x in found if (x[1].period, x[1].cause) == (found[0][1].period, found[0][1].cause)
    ]


def _acceptance(name: str, found: list[tuple[Epoch, StoredHold]], *, skip: bool) -> str:
    lines, cause = [], found[0][1].cause
    for epoch, held in found:
        what = "the early warning" if held.topic is Topic.EARLY else held.period
        lines += [f"{name}{epoch.qualifier}: {what} is held.", held.message]
    if skip:
        return "\n".join([*lines, "It will be left out."])
    cure = f"Instead: {for_monitor(cause.cure, name)}" * cause.is_assumption
    return "\n".join(
        filter(None, [*lines, cause.risk, cure, "Its good rows will become evidence."])
    )
