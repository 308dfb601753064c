"""The `status` command."""

from collections.abc import Sequence
from textwrap import indent
from typing import TYPE_CHECKING

from calib_app.terminal import (
    DEFAULT_CONFIG,
    ConfigOption,
    JsonOption,
    NamesArgument,
    plain,
    print_json,
    print_table,
    say,
)
from calib_monitor.config import Config, load_config
from calib_monitor.detectors.drift.interval import interval_span, within_sentence
from calib_monitor.imports import without_collection
from calib_monitor.notices import State
from calib_monitor.numbers import format_evidence, format_ratio, span

if TYPE_CHECKING:
    from calib_monitor.queries.status import Status, VersionStatus

_STYLES = {"alarm": "bold red", "warning": "bold yellow", "quiet": "", "fine": "green"}
_HEADERS = [
    "Monitor",
    "Light",
    "State",
    ">Evidence",
    ">Alert at",
    ">A/E",
    ">True A/E",
    ">Periods",
    "Last period",
    ">Alerts",
]


def status(
    names: NamesArgument = None,
    config: ConfigOption = DEFAULT_CONFIG,
    json: JsonOption = False,
) -> None:
    """Show where each monitor stands, worst first.

    Example: calibwatch status motor-frequency
    """
    if json:
        with without_collection():
            from calib_monitor.store.records import as_json

        print_json(as_json(_standings(load_config(config), names)))
    else:
        show_status(load_config(config), names)


def show_status(config: Config, names: Sequence[str] | None = None) -> None:
    """A table of the monitors, then for each that needs attention why, and what to do."""

    standings = _standings(config, names)
    print_table(_HEADERS, map(_row, standings))
    # Monitors that stand alike, as after an outage, share a paragraph.
    alike: dict[str, list[Status]] = {}
    for standing in standings:
        if any(condition.state is not State.NO_EVIDENCE for condition in standing.conditions):
            why = "\n".join(condition.sentence for condition in standing.conditions)
            alike.setdefault(why, []).append(standing)
    for why, group in alike.items():
        say(f"\n{', '.join(one.name for one in group)}", "bold")
        say(indent(why, "  "))
        say(indent(group[0].conditions[0].advice, "  "), "dim")
    if not alike:
        say("\nNo evidence of miscalibration.")
    say("\n" + "\n".join(f"{x.name} is {x.light}. {x.light_reason}" for x in standings))
    if early := [f"{one.name}: {one.early.summary}" for one in standings if one.early]:
        say("\n" + "\n".join(early))
    for standing in standings:
        if standing.versions[1:]:
            say(f"\n{standing.name}", "bold")
            print_table(
                ["Version", "", "Finding", ">Evidence", ">A/E", ">Periods", "Rows in"],
                map(_version, standing.versions),
            )
        if shown := within_sentence(standing, standing.tolerance):
            say(f"{standing.name}: {shown}")
        if standing.challenger:
            say(f"{standing.name}: {standing.challenger}.")


def _version(one: "VersionStatus") -> list[object]:
    figures = [format_evidence(one.log_e), format_ratio(one.actual, one.expected), one.periods]
    seen = span(str(one.first_day), str(one.last_day)) if one.first_day else "-"
    return [one.version, "live" if one.live else "retired", one.state.label.lower(), *figures, seen]


def _standings(config: Config, names: Sequence[str] | None) -> "list[Status]":
    with without_collection():
        from calib_monitor.queries.status import overview
        from calib_monitor.store import open_store

    with open_store(config, create=False) as store, store.reading() as connection:
        return overview(connection, config, names)


def _row(standing: "Status") -> list[object]:
    states = ", ".join(standing.labels).lower()
    return [
        standing.name + f" ({standing.version})" * bool(standing.version),
        plain(standing.light, _STYLES[standing.light.tone]),
        plain(states, _STYLES[standing.state.tone]),
        format_evidence(standing.log_e) if standing.periods else "-",
        format_evidence(standing.log_threshold),
        "-" if standing.ratio is None else f"{standing.ratio:.2f}",
        "-" if standing.ae_low is None else interval_span(standing),
        f"{standing.periods:,}",
        standing.last_period or "-",
        standing.open_alerts,
    ]
