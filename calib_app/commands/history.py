"""The `history` command."""

from typing import TYPE_CHECKING, Annotated

import typer

from calib_app.terminal import (
    DEFAULT_CONFIG,
    ConfigOption,
    JsonOption,
    NameArgument,
    plain,
    print_json,
    print_table,
    say,
)
from calib_monitor.config import load_config
from calib_monitor.detectors.drift.interval import interval_span
from calib_monitor.numbers import format_evidence, format_ratio, format_total

if TYPE_CHECKING:
    from calib_monitor.store.epochs import StoredPeriod

EpochOption = Annotated[
    int | None, typer.Option(metavar="N", help="An earlier epoch instead of the current one.")
]
_HEADERS = [
    "Period",
    ">Rows",
    ">Set aside",
    ">Actual",
    ">Expected",
    ">A/E",
    ">True A/E so far",
    ">Evidence",
    "",
]


def history(
    name: NameArgument,
    config: ConfigOption = DEFAULT_CONFIG,
    epoch: EpochOption = None,
    version: Annotated[
        str | None, typer.Option(metavar="NAME", help="That of this version of the model.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """List a monitor's periods and the evidence after each, oldest first.

    Example: calibwatch history motor-frequency --json
    """
    from calib_monitor.store import open_store
    from calib_monitor.store.epochs import find_epoch, list_periods
    from calib_monitor.store.members import one_monitor
    from calib_monitor.store.records import as_json

    loaded = load_config(config)
    with open_store(loaded, create=False) as store, store.reading() as connection:
        chosen = find_epoch(connection, one_monitor(connection, loaded, name), epoch, version)
        periods = list_periods(connection, chosen)
    if json:
        print_json(as_json(periods))
    elif chosen and periods:
        print_table(_HEADERS, (_row(period, chosen.alarm_period) for period in periods))
    else:
        say(f"{name} has no evidence yet; `calibwatch run` counts every closed period.")


def _row(period: "StoredPeriod", alarm_period: str | None) -> list[object]:

    return [
        period.period,
        f"{period.rows:,}",
        f"{period.set_aside:,}",
        format_total(period.actual),
        format_total(period.expected),
        format_ratio(period.actual, period.expected),
        interval_span(period),
        format_evidence(period.log_e),
        plain("drift alert", "bold red") if period.period == alarm_period else "",
    ]
