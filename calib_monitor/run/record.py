"""The end of a monitor's run: its record, and the failure alert."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import func, insert, select

from calib_core.errors import CalibwatchError, InputError
from calib_monitor.alerts import messages
from calib_monitor.alerts.channels import Channel, channels_for
from calib_monitor.alerts.lifecycle import AlertBook
from calib_monitor.config import Config
from calib_monitor.errors import ConfigError
from calib_monitor.notices import AllClear, Notice
from calib_monitor.periods import now
from calib_monitor.run.loop import advance, audit_window
from calib_monitor.store import open_store
from calib_monitor.store.epochs import find_epoch, lock_monitor
from calib_monitor.store.quality import current_holds
from calib_monitor.store.schema import periods, runs


@dataclass(frozen=True)
class Outcome:
    """How one monitor stands after a run."""

    monitor: str
    #: How many periods this run counted.
    periods: int = 0
    #: A drift alert is unresolved.
    drift: bool = False
    #: The period that is held.
    held: str | None = None
    error: str | None = None
    #: The error is a mistake in the config or the data, rather than an outage.
    mistake: bool = False
    #: An early warning is unresolved.
    early: bool = False

    def __str__(self) -> str:
        if self.error:
            return f"failed: {self.error}"
        found = ["drift"] * self.drift + ["early warning"] * self.early
        found += [f"{self.held} is held"] * bool(self.held)
        return "; ".join(found) or "no evidence of drift"


def run_monitor(config: Config, name: str, as_of: datetime | None = None) -> Outcome:
    """The steps of one monitor in a row, with no retries and no delivery."""
    started = now()
    advance(config, name, as_of or started)
    audit_window(config, name)
    return conclude(config, name, started=started, as_of=as_of or started)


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
        epoch = find_epoch(connection, name)
        epoch_id, holds = (epoch.id, current_holds(connection, epoch)) if epoch else (None, {})
        held = next((hold.period for hold in holds.values()), None)
        alerts = AlertBook(connection, monitor_id, epoch_id, _channels(config, name))
        if error is None:
            alerts.take(AllClear("failure", "The run works again."))
        else:
            alerts.take(Notice("failure", "", None, "the run failed", [str(error)], replaces=True))
        new = select(func.count()).where(
            periods.c.epoch_id == epoch_id, periods.c.stored_at >= started
        )
        outcome = Outcome(
            name,
            periods=connection.execute(new).scalar_one(),
            drift=bool(alerts.unresolved(kind="drift")),
            held=held,
            early=bool(alerts.unresolved(kind="early")),
            error=None if error is None else str(error),
            mistake=isinstance(error, InputError),
        )
        connection.execute(
            insert(runs).values(
                monitor_id=monitor_id,
                started_at=started,
                finished_at=now(),
                as_of=as_of,
                outcome="failed" if error else "held" if held else "ok",
                periods=outcome.periods,
                message=outcome.error or (held and f"{held} is held"),
            )
        )
    return outcome


def _channels(config: Config, name: str) -> list[Channel]:
    with suppress(ConfigError):
        return channels_for(config, name)
    return []


def _send_unstored(config: Config, name: str, error: CalibwatchError) -> None:
    """Without a store there is no outbox, and silence would look like health."""
    for channel in _channels(config, name):
        if channel.wants("failure"):
            channel.send(messages.unstored_failure(name, str(error)))
