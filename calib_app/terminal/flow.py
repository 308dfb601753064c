"""Running the flow from a terminal: progress and a verdict, without the libraries' chatter."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date

from calib_app.commands.status import show_status
from calib_app.service.prefect_server import prefect_server
from calib_app.terminal import Exit, note
from calib_monitor.config import Config
from calib_monitor.imports import without_collection
from calib_monitor.periods import now
from calib_monitor.run import Outcome

_PREFECT_DEFAULTS = {
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_HANDLERS_DEBUG_LEVEL": "CRITICAL",
}


def run_flow(config: Config, names: Sequence[str], as_of: date | None) -> Exit:
    """Run the monitors, print how they stand, and return the exit status."""
    if as_of and as_of > now().date():
        note(f"{as_of} is in the future, whose outcomes are not all in; running as of today.")
    for key, value in _PREFECT_DEFAULTS.items():
        os.environ.setdefault(key, value)
    with prefect_server(), _progress():
        with without_collection():
            from flows.monitoring import watch
            from flows.summary import RunFailedError
        try:
            summary = watch(str(config.path), list(names), as_of, unattended=False)
        except RunFailedError as failed:
            summary = failed.summary
    if worked := [outcome.monitor for outcome in summary.outcomes if not outcome.error]:
        show_status(config, worked)
        for line in dict.fromkeys(summary.undelivered):
            note(f"Warning: {line}", "yellow")
    by_cause: dict[str | None, list[str]] = {}
    for outcome in summary.failures:
        by_cause.setdefault(outcome.error, []).append(outcome.monitor)
    for cause, monitors in by_cause.items():
        note(f"Error: {', '.join(monitors)}: {cause}", "red")
    return Exit.worst(map(_status, summary.outcomes))


def _status(outcome: Outcome) -> Exit:
    if outcome.error:
        return Exit.BAD_INPUT if outcome.mistake else Exit.FAILURE
    if outcome.drift or outcome.early or outcome.pocket:
        return Exit.MISCALIBRATED
    return Exit.HELD if outcome.held else Exit.NO_EVIDENCE


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


@contextmanager
def _progress() -> Iterator[None]:
    log, handler = logging.getLogger("calibwatch"), _Notes()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
