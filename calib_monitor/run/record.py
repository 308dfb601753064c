"""The end of a monitor's run: its record, and the failure alert."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import func, insert, select

from calib_core.errors import CalibwatchError, InputError
from calib_monitor.alerts import messages
from calib_monitor.alerts.channels import Channel, channels_for
from calib_monitor.alerts.lifecycle import AlertBook
from calib_monitor.config import Config
from calib_monitor.detectors.estimates import read_estimates
from calib_monitor.errors import ConfigError
from calib_monitor.notices import AllClear, Notice
from calib_monitor.periods import now
from calib_monitor.run.loop import advance, audit_window
from calib_monitor.run.settings import record_changes
from calib_monitor.store import open_store
from calib_monitor.store.decisions import SYSTEM
from calib_monitor.store.epochs import Epoch, find_epoch, list_epochs, lock_monitor
from calib_monitor.store.members import members_of
from calib_monitor.store.quality import current_holds
from calib_monitor.store.schema import monitors, periods, runs


@dataclass(frozen=True)
class Outcome:
    """How one monitor stands after a run."""

    monitor: str
    #: How many periods this run counted.
    periods: int = 0
    #: A drift alert on a live model is unresolved.
    drift: bool = False
    #: The period that is held.
    held: str | None = None
    error: str | None = None
    #: The error is a mistake in the config or the data, rather than an outage.
    mistake: bool = False
    #: An early warning is unresolved.
    early: bool = False
    pocket: bool = False

    def __str__(self) -> str:
        if self.error:
            return f"failed: {self.error}"
        found = ["drift"] * self.drift + ["early warning"] * self.early + ["pocket"] * self.pocket
        found += [f"{self.held} is held"] * bool(self.held)
        return "; ".join(found) or "no evidence of drift"


def run_monitor(config: Config, name: str, as_of: datetime | None = None) -> Outcome:
    """The steps of one monitor in a row, with no retries and no delivery."""
    return run_monitors(config, name, as_of)[0]


def run_monitors(config: Config, name: str, as_of: datetime | None = None) -> list[Outcome]:
    """The same for a monitor or a group."""
    started = now()
    errors = advance(config, name, as_of or started)
    errors = audit_window(config, name) | errors
    return conclude_all(config, name, errors, started=started, as_of=as_of or started)


def conclude_all(
    config: Config, name: str, errors: Mapping[str, CalibwatchError], **run: Any
) -> list[Outcome]:
    """For a group, each member's. What failed for the group has failed for them all."""
    members = [name]
    with suppress(CalibwatchError):  # Each conclusion then meets that error, and tells it.
        if config.is_group(name):
            with open_store(config, create=False) as store, store.writing() as connection:
                if (members := members_of(connection, config, [name])) != [name]:
                    book = AlertBook(connection, lock_monitor(connection, name), None)
                    book.resolve(SYSTEM, "The group has found its members.")
    return [conclude(config, x, error=errors.get(x, errors.get(name)), **run) for x in members]


def conclude(
    config: Config,
    name: str,
    *,
    started: datetime,
    as_of: datetime,
    error: CalibwatchError | None = None,
    unattended: bool = False,
) -> Outcome:
    """Record the run. A monitor that has never run is for its author to see, not an alert."""
    try:
        if error is None or unattended or _has_run(config, name):
            return _record(config, name, started, as_of, error)
    except CalibwatchError as failure:
        error = error or failure
        if unattended:
            _send_unstored(config, name, error)
    return Outcome(name, error=str(error), mistake=isinstance(error, InputError))


def _has_run(config: Config, name: str) -> bool:
    with open_store(config, create=False) as store, store.reading() as connection:
        return find_epoch(connection, name) is not None


def _record(
    config: Config, name: str, started: datetime, as_of: datetime, error: CalibwatchError | None
) -> Outcome:
    with open_store(config) as store, store.writing() as connection:
        monitor_id = lock_monitor(connection, name)
        own = list_epochs(connection, name)
        holds = (
            hold
            for x in reversed(own)
            if not x.ended_at
            for hold in current_holds(connection, x).values()
        )
        held = next((hold.period for hold in holds), None)
        alerts = AlertBook(connection, monitor_id, None, _channels(config, name))
        live = {alert.kind for alert in alerts.unresolved() if alert.live}
        if error is None:
            alerts.take(AllClear("failure", "The run works again."))
        else:
            alerts.take(Notice("failure", "", None, "the run failed", [str(error)], replaces=True))
        new = select(func.count()).where(
            periods.c.epoch_id.in_([epoch.id for epoch in own]), periods.c.stored_at >= started
        )
        outcome = Outcome(
            name,
            periods=connection.execute(new).scalar_one(),
            drift="drift" in live,
            held=held,
            early="early" in live,
            pocket="pocket" in live,
            error=None if error is None else str(error),
            mistake=isinstance(error, InputError),
        )
        record_changes(connection, config, name, monitor_id)
        connection.execute(
            insert(runs).values(
                monitor_id=monitor_id,
                started_at=started,
                finished_at=now(),
                as_of=as_of,
                outcome="failed" if error else "held" if held else "ok",
                periods=outcome.periods,
                message=outcome.error or (held and f"{held} is held"),
                epochs=_left(alerts, name, own),
            )
        )
    return outcome


def _left(book: AlertBook, name: str, own: list[Epoch]) -> dict[str, Any]:
    """By open epoch, what `queries.past` cannot rebuild from the times of other records."""
    found, raised = read_estimates(book.connection, monitors.c.name == name), book.unresolved()
    estimates = [x for x in found[name] if any(x.is_behind(a.kind, a.subject) for a in raised)]
    return {
        str(epoch.number): {
            "role": epoch.role,
            "stale_period": epoch.stale_period,
            "diagnosis": asdict(epoch.diagnosis)
            if epoch.diagnosis and epoch.alarm_period
            else None,
            "estimates": [asdict(x) for x in estimates if x.epoch == epoch.number],
        }
        for epoch in own
        if not epoch.ended_at
    }


def _channels(config: Config, name: str) -> list[Channel]:
    with suppress(ConfigError):
        return channels_for(config, name)
    return []


def _send_unstored(config: Config, name: str, error: CalibwatchError) -> None:
    """Without a store there is no outbox, and silence would look like health."""
    for channel in _channels(config, name):
        if channel.wants("failure"):
            channel.send(messages.unstored_failure(name, str(error)))
