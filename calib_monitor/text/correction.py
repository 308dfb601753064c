"""What `recalibrate` says."""

import math
from typing import TYPE_CHECKING

from calib_core import Recalibration
from calib_core.arrays import REAL, UNIT
from calib_core.curves.line import Line
from calib_monitor.numbers import counted, span

if TYPE_CHECKING:
    from calib_monitor.backtest.refit import HeldOut, Window

METHODS = {"factor": "one factor", "line": "a level and a slope", "isotonic": "an isotonic mapping"}
NOT_HELD_OUT = (
    "There are too few periods or events to hold any out, so the kinds of correction were not "
    "compared. `--since` takes in earlier periods."
)
_REASONS = {
    "given": "",
    "drift": " That is since the drift's likely start, which was picked for standing out, so the "
    "correction may overshoot.",
    "recent": " No drift stands out now, so these are the latest periods.",
}


def window_sentence(window: "Window") -> str:
    periods = list(window.samples)
    covered = span(periods[0].label, periods[-1].label)
    return f"Learnt from {covered} ({counted(len(periods), 'period')}).{_REASONS[window.reason]}"


def choice_sentence(found: "HeldOut") -> str:
    best = f"Of the corrections, {METHODS[found.best]} does best on held-out periods."
    if found.corrected[found.best] < found.uncorrected:
        return best
    return f"{best} Even so, the predictions do better there as they are."


def describe(correction: Line | Recalibration) -> str:
    if isinstance(correction, Recalibration):
        knots = counted(len(correction.prediction), "knot")
        return f"The correction is an isotonic mapping with {knots}."
    limits, level, slope = correction.family.prediction_range, correction.level, correction.slope
    if limits == REAL:
        first = f"multiplies each prediction by {slope:.4g}, and " * (slope != 1)
        return f"The correction {first}adds {level:.4g}."
    what = "the odds of each prediction" if limits == UNIT else "each prediction"
    if slope == 1:
        return f"The correction multiplies {what} by {math.exp(level):.4g}."
    power = f"raises {what} to the power {slope:.4g}"
    return f"The correction {power}, and multiplies by {math.exp(level):.4g}."
