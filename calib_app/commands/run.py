"""`calibwatch run`."""

import typer

from calib_app.terminal import DEFAULT_CONFIG, AsOfOption, ConfigOption, NamesArgument
from calib_monitor.config import load_config
from calib_monitor.imports import without_collection


def run(
    names: NamesArgument = None,
    config_path: ConfigOption = DEFAULT_CONFIG,
    as_of: AsOfOption = None,
) -> None:
    """Count every closed period that is new, audit, and send alerts.

    Exit status: 0 no evidence, 1 failure, 2 bad input, 3 an unresolved drift alert or early
    warning, 4 data held.

    Example: calibwatch run motor-frequency --as-of 2025-01-15
    """
    with without_collection():
        from calib_app.terminal.flow import run_flow

    config = load_config(config_path)
    raise typer.Exit(run_flow(config, config.select(names), as_of and as_of.date()))
