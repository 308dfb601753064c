"""Drift of the whole book."""

from calib_monitor.notices import Kind, State

KIND = Kind(
    "drift",
    "Rule out a change in the data, then refit or recalibrate the model. Once the new one is "
    "live, start afresh from its first day with `calibwatch reset {name} --from DATE`.",
    State.DRIFT,
    "A calibrated model raises this alert with chance at most α, however long it is watched "
    "in one epoch.",
)
