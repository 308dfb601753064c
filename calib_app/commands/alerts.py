"""The `alerts` commands."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from calib_app.commands.decide import ByOption
from calib_app.terminal import (
    DEFAULT_CONFIG,
    ConfigOption,
    Exit,
    JsonOption,
    NamesArgument,
    plain,
    print_json,
    print_table,
    say,
)
from calib_monitor.config import Config, load_config
from calib_monitor.errors import ConfigError

if TYPE_CHECKING:
    from calib_monitor.alerts.lifecycle import AlertState
    from calib_monitor.queries.alerts import Alert

app = typer.Typer()

IdArgument = Annotated[int, typer.Argument(metavar="ID", help="As `calibwatch alerts` lists it.")]
NoteOption = Annotated[str | None, typer.Option(metavar="TEXT", help="Kept with the alert.")]

_HEADERS = [">Id", "Monitor", "Kind", "State", "Raised", "Delivery", "Finding"]


@app.callback(invoke_without_command=True)
def alerts(
    context: typer.Context,
    config: ConfigOption = DEFAULT_CONFIG,
    monitor: Annotated[str | None, typer.Option(metavar="NAME", help="Only its alerts.")] = None,
    kind: Annotated[str | None, typer.Option(help="Only one kind, such as drift.")] = None,
    state: Annotated[
        Literal["open", "acknowledged", "resolved", "unresolved"] | None,
        typer.Option(help="Only those in this state."),
    ] = None,
    json: JsonOption = False,
) -> None:
    """List alerts, the unresolved first; or acknowledge, resolve, reopen and test them.

    Example: calibwatch alerts --state unresolved
    """
    context.obj = config
    if context.invoked_subcommand:
        return
    from calib_monitor.queries.alerts import filter_for, list_alerts
    from calib_monitor.store import open_store
    from calib_monitor.store.records import as_json

    loaded = _load(context, config)
    with open_store(loaded, create=False) as store, store.reading() as connection:
        found = list_alerts(connection, filter_for(connection, loaded, monitor, kind, state))
    if monitor and not found:
        loaded.monitor(monitor)  # One that has left the config keeps its alerts.
    if json:
        print_json(as_json(found))
    elif found:
        print_table(_HEADERS, map(_row, found))
    else:
        say("No alerts match." if monitor or kind or state else "No alerts.")


@app.command()
def ack(
    context: typer.Context,
    alert: IdArgument,
    config: ConfigOption = DEFAULT_CONFIG,
    note: NoteOption = None,
    by: ByOption = None,
) -> None:
    """Acknowledge an alert, which stops its reminders.

    Example: calibwatch alerts ack 3 --note "Pricing is looking into it"
    """
    _change(_load(context, config), alert, "acknowledged", by, note)


@app.command()
def resolve(
    context: typer.Context,
    alert: IdArgument,
    config: ConfigOption = DEFAULT_CONFIG,
    note: NoteOption = None,
    by: ByOption = None,
) -> None:
    """Close an alert. Drift does not fire again in the same epoch.

    Example: calibwatch alerts resolve 3 --note "Refitted in March"
    """
    _change(_load(context, config), alert, "resolved", by, note)


@app.command()
def reopen(
    context: typer.Context,
    alert: IdArgument,
    config: ConfigOption = DEFAULT_CONFIG,
    note: NoteOption = None,
    by: ByOption = None,
) -> None:
    """Open an alert that a person has resolved. Both steps stay on record.

    Example: calibwatch alerts reopen 3 --note "The refit is not live yet"
    """
    _change(_load(context, config), alert, "open", by, note)


@app.command("test")
def trial(
    context: typer.Context,
    names: NamesArgument = None,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Send a trial message to every channel.

    Example: calibwatch alerts test
    """
    from calib_monitor.alerts.outbox import send_trial

    loaded = _load(context, config)
    results = send_trial(loaded, loaded.select(names))
    if not results:
        raise ConfigError(f"{loaded.path.name} names no channel; add Apprise URLs under `notify:`")
    outcomes = (
        (channel, plain(f"failed: {error}", "red") if error else plain("sent", "green"))
        for channel, error in results
    )
    print_table(["Channel", "Trial"], outcomes)
    if any(error for _, error in results):
        raise typer.Exit(Exit.FAILURE)


def _load(context: typer.Context, config: Path) -> Config:
    """-c may stand before the subcommand or after it."""

    return load_config(context.obj if config == DEFAULT_CONFIG else config)


def _change(
    config: Config,
    alert: int,
    state: "AlertState",
    by: str | None,
    note: str | None,
) -> None:
    from calib_monitor.alerts.lifecycle import change_state
    from calib_monitor.store import open_store
    from calib_monitor.store.decisions import Signature

    signed = Signature.under(config, by, note)
    with open_store(config, create=False) as store, store.writing() as connection:
        before = change_state(connection, alert, state, by=signed.by, note=note)
    if before.moves_to(state):
        say(f"Alert {alert} is {state}.")
    else:
        outcome = "Your note was added." if (note or "").strip() else "Nothing was changed."
        say(f"Alert {alert} is {before.state} already. {outcome}")


def _row(alert: "Alert") -> list[object]:
    return [
        alert.id,
        alert.monitor,
        alert.kind,
        plain(alert.state, {"open": "bold red", "resolved": "dim"}.get(alert.state, "")),
        f"{alert.raised_at:%Y-%m-%d}",
        "sent" if alert.delivered else "pending" if alert.waiting else "no channel",
        alert.title,
    ]
