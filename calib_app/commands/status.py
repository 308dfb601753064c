"""The `status` command."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from calib_app.terminal import (
    DEFAULT_CONFIG,
    ConfigOption,
    JsonOption,
    plain,
    print_json,
    print_table,
    say,
)

if TYPE_CHECKING:
    from calib_monitor.config import Config
    from calib_monitor.queries.standing import Standing

_STYLES = {"alarm": "bold red", "warning": "bold yellow", "quiet": "", "fine": "green"}
_HEADERS = [
    "Monitor",
    "State",
    ">Evidence",
    ">Alert at",
    ">A/E",
    ">Periods",
    "Last period",
    ">Alerts",
]


def status(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="By default, every monitor.")
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    json: JsonOption = False,
) -> None:
    """Show where each monitor stands, worst first.

    Example: calibwatch status motor-frequency
    """
    from calib_monitor.config import load_config
    from calib_monitor.queries.records import as_json

    if json:
        print_json(as_json(_standings(load_config(config), names)))
    else:
        show_status(load_config(config), names)


def show_status(config: "Config", names: Sequence[str] | None = None) -> None:
    """A table of the monitors, then for each that needs attention why, and what to do."""
    from calib_monitor.queries.advice import advice
    from calib_monitor.queries.states import State

    standings = _standings(config, names)
    print_table(_HEADERS, map(_row, standings))
    for standing in standings:
        if standing.state is not State.NO_EVIDENCE:
            say()
            say(standing.name, "bold")
            for condition in standing.conditions:
                say(f"  {condition.sentence}".replace("\n", "\n  "))
            say(f"  {advice(standing, standing.state)}", "dim")
    if all(standing.state is State.NO_EVIDENCE for standing in standings):
        say("\nNo evidence of miscalibration.")


def _standings(config: "Config", names: Sequence[str] | None) -> "list[Standing]":
    from calib_monitor.queries.standing import overview
    from calib_monitor.store import open_store

    with open_store(config, create=False) as store, store.reading() as connection:
        return overview(connection, config, names)


def _row(standing: "Standing") -> list[object]:
    from calib_monitor.figures import format_evidence, format_ratio

    states = ", ".join(condition.state.label.lower() for condition in standing.conditions)
    return [
        standing.name,
        plain(states, _STYLES[standing.state.tone]),
        format_evidence(standing.log_e) if standing.periods else "-",
        format_evidence(standing.log_threshold),
        format_ratio(standing.actual, standing.expected) if standing.periods else "-",
        f"{standing.periods:,}",
        standing.last_period or "-",
        standing.open_alerts,
    ]
