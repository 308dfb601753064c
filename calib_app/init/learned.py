"""The settings that a dry run of the guessed monitor calls for."""

from pathlib import Path
from typing import Any

from calib_core.errors import CalibwatchError
from calib_monitor.backtest.history import Suggestions
from calib_monitor.backtest.trial import TriedPeriods
from calib_monitor.config import Monitor
from calib_monitor.periods import now
from calib_monitor.quality.look import Look, looking

#: The latest periods that are read.
PERIODS = 120


def learn_settings(monitor: Monitor, folder: Path) -> Suggestions:
    """Each cure may uncover the next, so the rows are tried again with it."""
    settings: dict[str, Any] = {}
    sentences: list[str] = []
    while True:
        try:
            given = {key: getattr(monitor, key) for key in monitor.model_fields_set}
            trial = looking(type(monitor).model_validate(given | settings), folder, now(), _tried)
        except CalibwatchError as error:
            return Suggestions((*sentences, f"The rows could not be tried: {error}"), settings)
        failed = list(trial.failed.values())
        if not failed:
            found = trial.suggestions
            return Suggestions(
                (*sentences, *trial.hints, *found.sentences), settings | found.settings
            )
        sentences.append(failed[0].message)
        if failed[0].settings.keys() <= settings.keys():
            return Suggestions(tuple(sentences), settings)
        settings |= failed[0].settings


def _tried(look: Look) -> TriedPeriods:
    feed = TriedPeriods(look, PERIODS)
    feed.detectors = []  # Only the settings are wanted, and no findings.
    feed.play()
    return feed
