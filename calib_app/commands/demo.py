"""`calibwatch demo`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from calib_app.commands.dashboard import dashboard
from calib_app.terminal import Exit, note, say
from calib_monitor.config import load_config


def demo(
    folder: Annotated[
        Path, typer.Option(metavar="DIR", help="Where its databases and config go.")
    ] = Path("calibwatch-demo"),
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, metavar="N", help="The dashboard's port.")
    ] = None,
    data: Annotated[
        Literal["motor", "severity", "snapshots"] | None,
        typer.Option(help="Only write the simulated database for a walk-through in the manual."),
    ] = None,
) -> None:
    """Run seven simulated models through the real flow, and show the result.

    From a terminal it then serves the dashboard until Ctrl-C.

    Example: calibwatch demo
    """
    from calib_app.demo import write_demo, write_walk_through
    from calib_app.service.ports import PortTakenError
    from calib_app.terminal.flow import run_flow

    if data:
        path, tables = write_walk_through(data)
        sizes = ", ".join(f"{table} ({rows:,} rows)" for table, rows in tables.items())
        say(f"Wrote {path}, with simulated {sizes}.")
        return
    say("All of this data is simulated: three years of policies, loans and home claims.")
    path = write_demo(folder)
    note(f"Wrote the source database and the config {path}")
    config = load_config(path)
    # Its drift and its held month are the point, and no failure.
    if (status := run_flow(config, list(config.monitors), None)) in (Exit.FAILURE, Exit.BAD_INPUT):
        raise typer.Exit(status)
    say()
    if not (sys.stdin.isatty() and sys.stdout.isatty()):
        say(f"See it in a browser: calibwatch dashboard -c {shlex.quote(str(path))}")
        return
    try:
        dashboard(path, port=port)
    except PortTakenError:
        if port is not None:
            raise
        dashboard(path, port=0)
