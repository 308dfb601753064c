"""The `report` command."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from calib_app.commands.history import EpochOption
from calib_app.terminal import DEFAULT_CONFIG, ConfigOption, NameArgument, say
from calib_core.errors import InputError
from calib_monitor.config import load_config


def report(
    name: NameArgument,
    config: ConfigOption = DEFAULT_CONFIG,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="By default, NAME-report.html."),
    ] = None,
    epoch: EpochOption = None,
    kind: Annotated[
        Literal["html", "xlsx"] | None,
        typer.Option("--format", help="By default html, unless --out ends in .xlsx."),
    ] = None,
) -> None:
    """Write a monitor's report for a model committee, as HTML that prints well, or a workbook.

    Example: calibwatch report motor-frequency --out motor.html
    """
    from calib_app.report import file_name, write_monitor_report

    loaded = load_config(config)
    path = out or Path(file_name(loaded, name)).with_suffix(f".{kind or 'html'}")
    if kind and (kind == "xlsx") != (path.suffix.lower() == ".xlsx"):
        raise InputError(f"--format is {kind}, so --out must end in .{kind}")
    write_monitor_report(loaded, name, path, epoch=epoch)
    say(f"Wrote {path}")
