"""What the periods that raised an alert could be, other than a lasting change."""

import shlex
from collections.abc import Mapping
from typing import Literal

import numpy as np

from calib_monitor.config import Model
from calib_monitor.detectors.swings import FEWEST_PERIODS, SWINGS_LEVEL, find_swings
from calib_monitor.findings import Step
from calib_monitor.numbers import INFINITE_LOG_E
from calib_monitor.periods import Period

Lookalike = Literal["seasons", "swings", "both", "spike", "short"]

_WORDS = {
    "seasons": "Actual / expected repeats with the time of year, so this looks like seasons, and "
    "not like a lasting change.",
    "swings": "Actual / expected swings up and down by more than the settings allow, so this looks "
    "like shocks, and not like a lasting change.",
    "both": "Besides a lasting change, actual / expected shows swings or seasons that the settings "
    "do not allow for.",
    "spike": "The jump is in the last period alone, so it may be a swing, such as a storm, and not "
    "a lasting change.",
    "short": "There are too few periods to tell a lasting change from a swing or a season.",
}


def looks_like(steps: Mapping[Period, Step], model: Model) -> Lookalike | None:
    if steps[max(steps)].log_e >= INFINITE_LOG_E:
        return None
    known = {period: step for period, step in steps.items() if step.variance}
    allowed = model.shock is not None or model.correlation is not None
    if len(steps) < FEWEST_PERIODS:
        return None if allowed else "short"
    totals = [(step.actual, step.expected, step.variance) for step in known.values()]
    actual, expected, variance = np.array(totals).reshape(-1, 3).T
    with np.errstate(all="ignore"):
        found = find_swings(list(known), actual, expected, variance, model.null.overlap)
    if found is None:
        return None
    spike = found.changes[-1:] == (max(steps),)
    if found.seasons or found.p_value <= SWINGS_LEVEL / 5:
        lasting = len(found.changes) > spike
        return "both" if lasting else "seasons" if found.seasons else "swings"
    return "spike" if spike and not allowed else None


def lookalike_sentence(found: Lookalike | None, monitor: str = "") -> str:
    estimated = bool(monitor) and found in ("seasons", "swings", "both")
    command = f" `calibwatch validate {shlex.quote(monitor)}` estimates them."
    return _WORDS[found] + command * estimated if found else ""
