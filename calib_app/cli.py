"""The command line: its commands, and how their errors become messages and exit statuses."""

import io
import os
import signal
import sys
import traceback
from typing import Any

import typer
from typer.core import TyperGroup

from calib_app.commands import (
    alerts,
    check,
    dashboard,
    decide,
    decisions,
    demo,
    ecb,
    export,
    history,
    init,
    pack,
    plan,
    recalibrate,
    report,
    run,
    status,
    up,
    validate,
)
from calib_app.terminal import Exit, note, say

_PANELS = {
    "Start": [demo.demo, check.check, init.init, validate.validate, plan.plan],
    "Watch": [run.run, up.up, dashboard.dashboard, status.status, history.history],
    "Act": [decide.accept, decide.reset, decide.rebuild, decide.retire, recalibrate.recalibrate],
    "Share": [report.report, pack.pack, ecb.ecb, decisions.decisions, export.export],
}


_signals: list[int] = []


def _stop(number: int, _: object) -> None:
    _signals.append(number)
    sys.exit(128 + number)


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except Exception as error:
            # A library may have turned the signal's SystemExit into an error of its own.
            if _signals:
                raise SystemExit(128 + _signals[0]) from None
            # Typer shows its own errors, and ends quietly when a pipe closes.
            if type(error).__module__.startswith(("typer", "click")) or isinstance(
                error, BrokenPipeError
            ):
                raise
            raise typer.Exit(_report(error)) from None


def _report(error: Exception) -> Exit:
    from calib_core.errors import InputError
    from calib_monitor.secrets import presentable, redact

    if os.environ.get("CALIBWATCH_TRACEBACK"):
        note(redact("".join(traceback.format_exception(error))))
    note(f"Error: {presentable(error)}", "red")
    return Exit.BAD_INPUT if isinstance(error, InputError) else Exit.FAILURE


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"calibwatch {version('calibwatch')}")
        raise typer.Exit


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)


@app.callback()
def _calibwatch(
    _: bool = typer.Option(False, "--version", callback=_version, help="Print the version."),
) -> None:
    """Watch live insurance and credit models for miscalibration, as often as you like.

    Example: calibwatch demo
    """


for panel, commands in _PANELS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)  # type: ignore[type-var]
app.add_typer(alerts.app, name="alerts", rich_help_panel="Act")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A label that the terminal cannot spell is no reason to fail.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # By default it would skip all clean-up, and leave a run unfinished in Prefect.
    signal.signal(signal.SIGTERM, _stop)
    # Typer would build the flags of every command before it runs one.
    named = [
        x for x in app.registered_commands if x.callback and x.callback.__name__ in sys.argv[1:2]
    ]
    app.registered_commands = named or app.registered_commands
    app(prog_name="calibwatch")
