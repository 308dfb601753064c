"""What people decide about epochs: to start afresh, to replay corrected data, or to retire."""

from dataclasses import replace
from datetime import date
from typing import Literal

from sqlalchemy import Connection, Table, func, select, update

from calib_core.errors import InputError
from calib_monitor.alerts.channels import channels_for
from calib_monitor.alerts.lifecycle import AlertBook
from calib_monitor.config.monitor import Monitor
from calib_monitor.config.root import Config
from calib_monitor.detectors.early.results import load_early
from calib_monitor.errors import ConfigError
from calib_monitor.notices import Topic
from calib_monitor.numbers import span
from calib_monitor.periods import now
from calib_monitor.quality.causes import Cause
from calib_monitor.quality.look import looking
from calib_monitor.run.decisions.holds import Confirm, running_epochs
from calib_monitor.run.epochs import monitor_of
from calib_monitor.sources.parts import Selection, Sources
from calib_monitor.store.connection import open_store
from calib_monitor.store.decisions import NOTE_LENGTH, Signature, record_decision
from calib_monitor.store.epochs import (
    Epoch,
    begin_epoch,
    end_epoch,
    list_epochs,
    lock_monitor,
    open_epochs,
    update_epoch,
)
from calib_monitor.store.members import member_value
from calib_monitor.store.quality import current_holds, end_hold, list_revisions
from calib_monitor.store.schema import early_periods, epochs, monitors, periods
from calib_monitor.versions import Role


def new_epoch(
    config: Config,
    name: str,
    reason: Literal["reset", "rebuild"],
    *,
    first_day: date | None = None,
    abandon: bool = False,
    by: str,
    note: str | None,
    confirm: Confirm,
) -> Epoch:
    """Begin a new test under the config's settings, and resolve the old one's alerts.

    Unless `first_day` is given, a reset begins after the last counted period, and a rebuild where
    the old epoch did. After a reset the old one finishes its earlier periods, unless `abandon`.
    """
    signed, monitor = Signature(by, note), config.monitor(name)
    with open_store(config, create=False) as store:
        with store.reading() as connection:
            running = running_epochs(connection, config, name)
            current = [epoch for epoch in running if not epoch.last_day]
            after = [_after(connection, epoch, monitor) for epoch in current]
            usual = (
                max(filter(None, after), default=None)
                if reason == "reset"
                else current[0].first_day
            )
            first_day = first_day or usual
            # Those that are finishing go on, but for a rebuild that mends or covers their rows.
            older = [epoch for epoch in running if epoch.last_day]
            covered = [
                x for x in older if abandon or (x.last_day or date.min) > (first_day or date.min)
            ]
            revised = [x for x in older if reason == "rebuild" and list_revisions(connection, x)]
            latest = list_epochs(connection, name)[0].number
            counted_to = {epoch.id: _counted_to(connection, epoch, periods) for epoch in current}
        channels_for(config, name)
        with Sources(config.folder) as sources:
            sources.shared(monitor)  # No epoch ends for a config that cannot work.
            finishes = reason == "reset" and not abandon
            fates = {
                epoch.id: _fate(
                    sources, config, replace(epoch, last_day=first_day), counted_to[epoch.id]
                )
                for epoch in current
                if finishes and first_day
            }
        finishing = [epoch for epoch in current if epoch.id in fates and fates[epoch.id][0]]
        lines = [f"{name}: {fates.get(x.id, (False, _ends(x)))[1]}" for x in [*current, *covered]]
        replayed = [epoch for epoch in revised if epoch not in covered]
        number = latest + len(replayed) + 1
        start = f"from {first_day} on" if first_day else "from the start"
        confirm(
            "\n".join(lines)
            + f" Epoch {number} will test the predictions made {start}, as a new test."
        )
        with store.writing() as connection:
            monitor_id = lock_monitor(connection, name)
            if [(x.id, x.commits) for x in open_epochs(connection, name)] != [
                (x.id, x.commits) for x in running
            ]:
                raise InputError(f"a run has just counted more of {name}; try again")
            ended = Signature(by, signed.after(f"The epoch ended with a {reason}.")[:NOTE_LENGTH])
            why = {"reason": reason, "started_by": by, "note": note}
            for epoch in [*current, *covered, *replayed]:
                _close(connection, epoch, ended, first_day if epoch in finishing else None)
            for epoch in replayed:
                same = {
                    key: getattr(epoch, key) for key in ("first_day", "last_day", "version", "role")
                }
                begin_epoch(connection, name, epoch.settings, **why, **same)
            AlertBook(connection, monitor_id, None).resolve(by, str(ended.note), kind="failure")
            record_decision(connection, monitor_id, reason, f"epoch {number}", signed)
            undated = max(epoch.undated for epoch in current)
            return begin_epoch(
                connection,
                name,
                monitor.evidence_settings(),
                first_day=first_day,
                undated=undated,
                **why,
            )


def retire(
    config: Config, name: str, number: int | None, signed: Signature, confirm: Confirm
) -> None:
    """Expect no more rows of a monitor. Or end the epoch of that number, which is finishing."""
    with open_store(config, create=False) as store:
        with store.reading() as connection:
            running = running_epochs(connection, config, name)
        chosen = [epoch for epoch in running if epoch.last_day and epoch.number == number]
        if number is not None and not chosen:
            raise InputError(f"epoch {number} of {name} is not one that is finishing its periods")
        if chosen:
            confirm(f"{name}: epoch {number} will end and be kept, without its open periods.")
        else:
            monitor, selection = config.monitor(name), Selection(member_value(config, name))
            last = max(
                looking(monitor, config.folder, now(), lambda x: x.totals(None), selection),
                default=None,
            )
            confirm(
                f"{name} will count its open periods as they close, but expect no rows"
                f"{f' after {last}' if last else ''}. If more come, it is live again."
            )
        with store.writing() as connection:
            monitor_id = lock_monitor(connection, name)
            for epoch in chosen:
                _close(connection, epoch, signed, None)
            if not chosen:
                since = last.end if last else date.min
                connection.execute(
                    update(monitors).filter_by(id=monitor_id).values(retired_from=since)
                )
                own = update(epochs).filter_by(monitor_id=monitor_id)
                connection.execute(own.values(role=Role.RETIRED, stale_period=None))
                book = AlertBook(connection, monitor_id, None)
                book.resolve(signed.by, signed.after("The monitor was retired."), kind="stale")
            subject = f"epoch {number}" if chosen else "the monitor"
            record_decision(connection, monitor_id, "retire", subject, signed)


def _close(connection: Connection, epoch: Epoch, signed: Signature, last_day: date | None) -> None:
    """End it, or with a `last_day` leave it to finish. A hold on its own periods then stays."""
    book, words = AlertBook(connection, epoch.monitor_id, epoch.id), signed.note or "Retired."
    stays = None
    for held in current_holds(connection, epoch).values():
        if (
            last_day
            and held.topic is Topic.MAIN
            and held.cause is not Cause.UNDATED
            and epoch.period(held.start).end <= last_day
        ):
            stays = held.cause
        else:
            end_hold(connection, held, "abandoned", signed.by, words)
    for alert in book.unresolved():
        if not (stays and (alert.kind, alert.topic) == ("quality", Topic.MAIN)):
            book.resolve(signed.by, words, id=alert.id)
    if last_day:
        update_epoch(connection, epoch, last_day=last_day, role=Role.RETIRED, stale_period=None)
    else:
        end_epoch(connection, epoch)


def _fate(
    sources: Sources, config: Config, epoch: Epoch, counted_to: date | None
) -> tuple[bool, str]:
    """Whether the epoch has periods to finish by its `last_day`, and that in words."""
    selection = Selection(member_value(config, epoch.monitor), epoch.version, epoch.last_day)
    if counted_to and epoch.last_day and epoch.period(counted_to).end > epoch.last_day:
        return False, _ends(epoch)
    try:
        monitor = monitor_of(config, epoch)
        since = epoch.period(counted_to) if counted_to else epoch.first_period(monitor)
        left = list(sources.select(monitor, selection).survey(since).totals)
    except ConfigError as error:
        return False, f"{_ends(epoch)} It cannot finish its open periods: {error}."
    if not (left or epoch.version) and since and epoch.last_day:  # They may be still to load.
        left = since.through(monitor.calendar.period_of(epoch.last_day).shifted(-1))
    if not left:
        return False, _ends(epoch)
    closes = monitor.calendar.closes_at(left[-1]).astimezone(monitor.calendar.zone).date()
    return True, (
        f"epoch {epoch.number} will go on with {span(left[0].label, left[-1].label)} until "
        f"{closes}, as that of a model that is no longer live; --abandon gives those up. Its "
        "alerts so far will be resolved."
    )


def _ends(epoch: Epoch) -> str:
    return f"epoch {epoch.number} will end and be kept, and its alerts will be resolved."


def _after(connection: Connection, epoch: Epoch, monitor: Monitor) -> date | None:
    """The day after its last counted period, or after the open cohorts that would warn again."""
    early, same = load_early(connection, epoch), epoch.settings == monitor.evidence_settings()
    warns = same and early and early.status.alarm_period
    return _counted_to(connection, epoch, early_periods if warns else periods) or epoch.first_day


def _counted_to(connection: Connection, epoch: Epoch, table: Table) -> date | None:
    last = connection.scalar(select(func.max(table.c.start)).filter_by(epoch_id=epoch.id))
    return epoch.period(last).end if last else None
